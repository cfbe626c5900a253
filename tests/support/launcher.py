"""Runs irs-testbed again and again without paying for its imports: each run is a fork that ends as a program does.

For each line of JSON arguments on standard input, it prints the run's process id and then its exit status.
"""

import gc
import importlib
import json
import os
import pkgutil
import signal
import sys

import irs_testbed.control
import irs_testbed.devices
from irs_drivers.pluto.library import load_libiio
from irs_testbed.cli import main


def preload():
    load_libiio()
    for package in (irs_testbed.control, irs_testbed.devices):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    for name in sys.argv[1:]:
        importlib.import_module(name)
    gc.freeze()


def become(arguments):
    os.setsid()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.dup2(os.open("errors.txt", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 2)
    main(arguments)


if __name__ == "__main__":
    preload()
    for line in sys.stdin:
        if not (pid := os.fork()):
            become(json.loads(line))
        print(pid, flush=True)
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
