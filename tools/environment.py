"""The set-up that both commands share: a virtual environment in the checkout, and Debian's packages."""

import hashlib
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROGRAMS = ROOT / ".venv" / ("Scripts" if os.name == "nt" else "bin")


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


def install_project(extras: str = "") -> None:
    """Quick when nothing has changed since the last time."""
    if sys.version_info < (3, 11):  # noqa: UP036 (this script may meet an older Python)
        sys.exit(f"irs-testbed needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    stamp = ROOT / ".venv" / f"installed{extras}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print("Setting up .venv, which takes a minute the first time.", file=sys.stderr)
    if not importlib.util.find_spec("ensurepip"):  # Debian splits it off
        install_system("python3-venv")
    call(sys.executable, "-m", "venv", ROOT / ".venv")
    call(PROGRAMS / "python", "-m", "pip", "install", "--quiet", "--editable", f"{ROOT}{extras}")
    stamp.write_text(wanted)
