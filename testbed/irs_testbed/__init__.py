"""A controller for experiments with an intelligent reflecting surface.

The names here and in `irs_testbed.maths` are the public interface; every other module is private.
They load on first use, which keeps the command line and the pytest plugin quick to start.
"""

from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from irs_drivers.board import Board, BoardOptions, BoardSize
    from irs_drivers.errors import BusyError, DeviceError, InputError, IrsError, UnknownStateError
    from irs_drivers.radio import Radio
    from irs_drivers.sequence import PatternSequence
    from irs_testbed.control.bench import Bench
    from irs_testbed.control.cycle.results import Cycle, Design, UserResult
    from irs_testbed.control.link.result import LinkCase, LinkResult
    from irs_testbed.control.scan.result import Scan
    from irs_testbed.devices.simulated.truth import Truth
    from irs_testbed.experiments.replay import Replayed, replay
    from irs_testbed.files.survey.stored import Survey
    from irs_testbed.method.estimation.capture import Capture
    from irs_testbed.method.estimation.estimate import Estimate
    from irs_testbed.method.estimation.observation import Observation
    from irs_testbed.method.model import Location, MeasuredChannel, Reading
    from irs_testbed.method.refinement.task import Task

__all__ = [
    "Bench", "Board", "BoardOptions", "BoardSize", "BusyError", "Capture", "Cycle", "Design", "DeviceError",
    "Estimate", "InputError", "IrsError", "LinkCase", "LinkResult", "Location", "MeasuredChannel", "Observation",
    "PatternSequence", "Radio", "Reading", "Replayed", "Scan", "Survey", "Task", "Truth", "UnknownStateError",
    "UserResult", "replay",
]  # fmt: skip

_HOMES = (  # the lightest first
    "irs_drivers.errors", "irs_drivers.board", "irs_drivers.radio", "irs_testbed.method.model",
    "irs_testbed.method.refinement.task", "irs_testbed.control.cycle.results",
    "irs_testbed.control.link.result", "irs_testbed.control.bench",
    "irs_testbed.experiments.replay",
)  # fmt: skip

# SciPy needs this module, which cannot be imported once the main thread has ended. A name's first use may come later
# than that, in another thread.
with suppress(RuntimeError):
    import_module("concurrent.futures.thread")


def __getattr__(name: str) -> object:
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := import_module(home), name):
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
