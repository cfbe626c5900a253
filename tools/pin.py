"""Bring constraints.txt up to date: the newest versions that serve every supported Python.

It needs each of them, in pyenv or on the PATH as python3.11 and so on. Run the test command afterwards.
"""

import json
import os
import re
import sys
import tempfile
from pathlib import Path

from environment import CONSTRAINTS, PROGRAMS, build_requirements, call, requirements

PYTHONS = ("3.11", "3.12", "3.13")
"""The oldest comes first and chooses the versions, since packages drop it first. The others add what only they need."""


def text_of(pins: dict[str, str]) -> str:
    return "".join(f"{name}=={version}\n" for name, version in sorted(pins.items()))


def resolve(python: str, pins: dict[str, str]) -> dict[str, str]:
    """All that pip would install under this Python, if it keeps to `pins`."""
    os.environ["PYENV_VERSION"] = python
    with tempfile.TemporaryDirectory() as folder:
        venv, earlier, report = (Path(folder, name) for name in ("venv", "pins.txt", "report.json"))
        earlier.write_text(text_of(pins))
        try:
            call(f"python{python}", "-m", "venv", venv)
        except FileNotFoundError:
            sys.exit(f"python{python} is not on the PATH. The pins must be tried under each of {', '.join(PYTHONS)}.")
        pip = [venv / PROGRAMS.name / "python", "-m", "pip", "install", "--quiet", "--dry-run", "--ignore-installed"]
        wheels = "--only-binary=:all:"  # building a source package would bring in tools that have no pin
        call(*pip, wheels, "--report", report, "--constraint", earlier, *build_requirements(), *requirements("dev"))
        packages = [each["metadata"] for each in json.loads(report.read_text("utf-8"))["install"]]
    return {re.sub(r"[-_.]+", "-", each["name"]).lower(): each["version"] for each in packages}


if __name__ == "__main__":
    pins: dict[str, str] = {}
    for python in PYTHONS:
        pins |= resolve(python, pins)
    CONSTRAINTS.write_text(text_of(pins), newline="\n")
    print(f"Pinned {len(pins)} packages in {CONSTRAINTS.name}.")
