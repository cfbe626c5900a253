"""The set-up that both commands share: a virtual environment in the checkout, and Debian's packages."""

from __future__ import annotations  # so that an older Python gets as far as being told

import hashlib
import importlib.util
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
CONSTRAINTS, VENV = ROOT / "constraints.txt", ROOT / ".venv"
PROGRAMS = VENV / ("Scripts" if os.name == "nt" else "bin")
THIS_PYTHON = f"{sys.base_prefix} {sys.version}\n"


def call(*command: object) -> None:
    """Set-up talks on standard error, which leaves standard output to the product."""
    if status := subprocess.run([str(part) for part in command], stdout=sys.stderr).returncode:
        sys.exit(f"This failed with status {status}: {' '.join(map(str, command))}")


def install_system(*packages: str) -> None:
    if not shutil.which("apt-get"):
        print(f"No apt-get here. Install the equivalents of: {' '.join(packages)}", file=sys.stderr)
        return
    query = ["dpkg-query", "--show", "--showformat=${db:Status-Status}"]
    missing = [name for name in packages if subprocess.run([*query, name], capture_output=True).stdout != b"installed"]
    if missing and os.geteuid() and not shutil.which("sudo"):
        print(f"Neither root nor sudo here. Have these installed: {' '.join(missing)}", file=sys.stderr)
    elif missing:
        as_root = ["sudo"] if os.geteuid() else []
        apt = [*as_root, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
        call(*apt, "update")
        call(*apt, "install", "--yes", "--no-install-recommends", *missing)


def install_project(extra: str = "") -> None:
    """At the versions in constraints.txt. Quick when nothing has changed since the last time."""
    if sys.version_info < (3, 11):  # noqa: UP036 (this script may meet an older Python)
        sys.exit(f"irs-testbed needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    stamp = VENV / "installed"
    inputs = (ROOT / "pyproject.toml").read_bytes() + CONSTRAINTS.read_bytes() + THIS_PYTHON.encode()
    wanted = hashlib.sha256(inputs).hexdigest()
    if stamp.exists() and stamp.read_text() in (wanted + extra, wanted + "dev"):
        return
    print("Setting up .venv, which takes a minute the first time.", file=sys.stderr)
    stamp.unlink(missing_ok=True)  # an installation that is cut short is neither the old one nor the new
    if not _has_usable_venv():
        if not importlib.util.find_spec("ensurepip"):  # Debian splits it off
            install_system("python3-venv")
        call(sys.executable, "-m", "venv", "--clear", VENV)
    install = [PROGRAMS / "python", "-m", "pip", "install", "--quiet"]
    call(*install, "--constraint", CONSTRAINTS, *build_requirements(), *requirements(extra))
    # An isolated build would ignore the constraints, and take the newest backend.
    call(*install, "--no-build-isolation", "--no-deps", "--editable", ROOT)
    stamp.write_text(wanted + extra)


def build_requirements() -> list[str]:
    """hatchling asks for `editables` only once it is building."""
    return [*_pyproject()["build-system"]["requires"], "editables"]


def requirements(extra: str = "") -> list[str]:
    """The package's own, with those of an extra and of the extras that it names."""
    project = _pyproject()["project"]

    def of_extra(name: str) -> Iterator[str]:
        for each in project["optional-dependencies"][name]:
            inner = re.fullmatch(rf"{project['name']}\[(\w+)\]", each)
            yield from of_extra(inner[1]) if inner else [each]

    return [*project["dependencies"], *(of_extra(extra) if extra else ())]


def _pyproject() -> dict[str, Any]:
    import tomllib  # which an older Python lacks

    return tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))


def _has_usable_venv() -> bool:
    """Whether .venv is whole, and of the Python that runs this."""
    ask = "import pip, sys; print(sys.base_prefix, sys.version)"
    try:
        return subprocess.run([PROGRAMS / "python", "-c", ask], capture_output=True, text=True).stdout == THIS_PYTHON
    except OSError:
        return False
