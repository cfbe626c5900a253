"""Set up, then run the linters and the tests. With arguments, it runs only pytest, with those."""

import os
import sys

from environment import PROGRAMS, ROOT, call, install_project, install_system

FOR_FIRMWARE = ("gcc", "libc6-dev", "gcc-avr", "avr-libc", "arduino-core-avr", "libsimavr-dev", "libelf-dev")

install_system("libiio0", "libiio-utils", *FOR_FIRMWARE, "chromium")
install_system("g++", "libsoapysdr-dev")  # and no module for a real radio: some broadcast as they look for one
install_project("dev")
os.chdir(ROOT)
if len(sys.argv) == 1:
    call(PROGRAMS / "ruff", "check")
    call(PROGRAMS / "ruff", "format", "--check")
    call(PROGRAMS / "mypy")
    call(PROGRAMS / "lint-imports")
os.execv(
    PROGRAMS / "python",
    [str(PROGRAMS / "python"), "-m", "pytest", *(sys.argv[1:] or ["--numprocesses=3", "--dist=worksteal"])],
)
