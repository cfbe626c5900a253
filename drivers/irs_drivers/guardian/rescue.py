"""What the guardian does once its controller has died, and how it and a later run keep out of each other's way."""

import pkgutil
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import NamedTuple

from irs_drivers.errors import BusyError
from irs_drivers.holding import hold
from irs_drivers.worker import start

PATIENCE_S = 3.0
"""How long the guardian begins new attempts. It must not lie in wait for a device that a lab's script may use next."""
_LONGEST_LIFE_S = 8.0  # so that on a busy computer, an attempt that is merely slow can end
_PAUSE_S = 0.05


class Ward(NamedTuple):
    name: str
    identity: str
    silencer: str
    arguments: Sequence[str]


def take_in_turn(ward: Ward, stack: ExitStack) -> None:
    """Hold the device for a run. A guardian that is busy with it is waited for, while another run is an error."""
    deadline = time.monotonic() + _LONGEST_LIFE_S + 1
    with ExitStack() as turn:
        while True:
            try:
                turn.enter_context(hold(ward.name, _turn_at(ward)))
                break
            except BusyError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(_PAUSE_S)
        stack.enter_context(hold(ward.name, ward.identity))


def rescue(wards: Sequence[Ward]) -> None:
    """Silence them all at once, and name each that may still be sending."""
    troubles = {ward.name: "it does not answer" for ward in wards}
    deadline = time.monotonic() + _LONGEST_LIFE_S
    jobs = [start(partial(_insist, ward, troubles)) for ward in wards]
    for job in jobs:
        job.wait(max(0, deadline - time.monotonic()))
    for name, trouble in list(troubles.items()):
        with suppress(OSError):  # the terminal may have gone with the controller
            print(
                f"irs-testbed: the controller has died, and {name} could not be silenced ({trouble}). "
                "Unplug it, or run `irs-testbed safe` once it answers.",
                file=sys.stderr,
                flush=True,
            )


def _insist(ward: Ward, troubles: dict[str, str]) -> None:
    """It goes on while the lock is taken: the dead run's may linger, and a later run may fail before it connects."""
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        try:
            silence = pkgutil.resolve_name(ward.silencer)
            with hold(ward.name, _turn_at(ward)), hold(ward.name, ward.identity):
                troubles.setdefault(ward.name, "it does not answer")
                silence(*ward.arguments)
        except BusyError:
            troubles.pop(ward.name, None)  # it is that run's to silence
        except Exception as error:
            troubles[ward.name] = str(error)
        else:
            del troubles[ward.name]
            return
        time.sleep(_PAUSE_S)


def _turn_at(ward: Ward) -> str:
    return f"turn at {ward.identity}"
