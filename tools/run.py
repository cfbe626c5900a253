"""Set up, then run the cycle. The arguments are those of `irs-testbed run`."""

import os
import sys

from environment import PROGRAMS, install_project

install_project()
os.execv(PROGRAMS / "irs-testbed", ["irs-testbed", "run", *sys.argv[1:]])
