"""The word that `irs-testbed safe` leaves beside a device's lock.

A run cannot always tell `safe` from a dropped connection or a reboot, after which it would transmit again.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from irs_drivers.holding import note_path, write_note

STOPPED = "`irs-testbed safe` has silenced it, so it stays off. Open the bench anew to transmit again."
_runs: list[dict[str, int]] = []
"""For each `one_run` that is under way: by device, the time of the word that lay there when it was first seen."""


def request_stop(identity: str) -> None:
    """Before the device is silenced, so that its holder finds the word when it notices."""
    write_note(identity, "stop", "")


def watch_for_stop(identity: str) -> Callable[[], bool]:
    """Gives a function that tells whether a stop has been requested since. Older word does not count."""
    first_seen = _runs[-1] if _runs else {}
    before = first_seen.setdefault(identity, _requested_at(identity))
    return lambda: _requested_at(identity) not in (0, before)


@contextmanager
def one_run(seen: dict[str, int] | None = None) -> Iterator[None]:
    """Within it, a stop holds even if the device is opened anew, as a scan or a sweep does.

    Blocks that are given the same `seen`, empty at first, are one run; or part of the run that is under way.
    """
    _runs.append({} if seen is None else _runs[-1] if _runs else seen)
    try:
        yield
    finally:
        _runs.pop()


def _requested_at(identity: str) -> int:
    with suppress(OSError):
        return note_path(identity, "stop").stat().st_mtime_ns
    return 0
