"""Runs irs-testbed again and again without paying for its imports: each run is a fork that ends as a program does.

For each line of JSON arguments on standard input, it prints the run's process id and then its exit status.
Each time that the run stops in between, it prints "stopped".
"""

import gc
import importlib
import json
import os
import pkgutil
import signal
import sys

import irs_testbed.control.survey.measuring
import irs_testbed.devices
import irs_testbed.display
from irs_drivers.pluto.library import load_libiio
from irs_testbed.cli import main
from irs_testbed.files.bench import load_config

ALSO_NEEDED = (
    *("irs_testbed.experiments.sweep.running", "irs_testbed.files.records.scan", "irs_drivers.boards.framed"),
    *("matplotlib.backends.backend_agg", "PIL.PngImagePlugin", "scipy.optimize", "pyvisa_py", "encodings.idna"),
)
SHORT_SURVEY = 64  # measurements, so that a run is over in a second and endings fall in its fit too


def preload():
    load_libiio()
    load_config("horn")  # builds the schema
    for package in (irs_testbed.control, irs_testbed.devices, irs_testbed.display):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    for name in ALSO_NEEDED:
        importlib.import_module(name)
    gc.freeze()


def become(arguments):
    os.setpgid(0, 0)  # as a shell does
    signal.signal(signal.SIGTSTP, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.dup2(os.open("errors.txt", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 2)
    try:
        main(arguments)
    finally:
        # Python itself answers a first Ctrl-C during its exit with a traceback, though the command is over by then.
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, signal.SIG_DFL)


if __name__ == "__main__":
    preload()
    assert irs_testbed.control.survey.measuring._MEASUREMENTS > SHORT_SURVEY
    irs_testbed.control.survey.measuring._MEASUREMENTS = SHORT_SURVEY
    for line in sys.stdin:
        if not (pid := os.fork()):
            become(json.loads(line))
        print(pid, flush=True)
        while os.WIFSTOPPED(status := os.waitpid(pid, os.WUNTRACED)[1]):
            print("stopped", flush=True)
        print(os.waitstatus_to_exitcode(status), flush=True)
