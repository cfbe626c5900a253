"""Several radios, worked at once."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from irs_drivers.errors import DeviceError, IrsError
from irs_drivers.worker import start

Item = TypeVar("Item")
Result = TypeVar("Result")


def on_each(radios: Sequence[Item], action: Callable[[Item], Result], *, parallel: bool = True) -> list[Result]:
    """Run `action` on every radio, even if some fail. One error then lists all that did."""
    results: dict[int, Result] = {}
    failures: dict[int, Exception] = {}

    def work(index: int) -> None:
        try:
            results[index] = action(radios[index])
        except Exception as error:
            failures[index] = error

    jobs = [start(partial(work, index)) for index in range(1, len(radios))] if parallel else []
    for index in range(len(radios) - len(jobs)):
        work(index)
    for job in jobs:
        job.result()

    errors = [failures[index] for index in sorted(failures)]
    for error in errors:
        if len(errors) == 1 or not isinstance(error, IrsError):
            raise error
    if errors:
        reasons = "".join(f"\n  {reason}" for reason in dict.fromkeys(map(str, errors)))
        raise DeviceError(f"{len(errors)} of {len(radios)} radios failed:{reasons}")
    return [results[index] for index in range(len(radios))]
