"""Many independent trials, on this machine's cores or on a Dask cluster."""

import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any, TypeVar

import joblib

from irs_drivers.errors import DeviceError, InputError
from irs_testbed.method.threads import one_thread

Result = TypeVar("Result")


def run_all(
    work: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], jobs: int = -1, scheduler: str | None = None
) -> Iterator[Result]:
    """Each task is the arguments of one call. Results come as they finish, in any order."""
    with ExitStack() as stack:
        if scheduler:
            stack.enter_context(_dask_client(scheduler))
            stack.enter_context(joblib.parallel_config("dask"))
        elif jobs != 1:
            stack.enter_context(joblib.parallel_config("loky", initializer=_follow_parent, initargs=(os.getpid(),)))
        results = joblib.Parallel(jobs, return_as="generator_unordered")(
            joblib.delayed(_call)(work, task) for task in tasks
        )
        try:
            for result in results:  # noqa: UP028 (`yield from` would close `results` before the filter is set)
                yield result
        finally:
            with warnings.catch_warnings(action="ignore"):  # that tasks were cancelled, which is the point
                results.close()


def _call(work: Callable[..., Result], task: tuple[Any, ...]) -> Result:
    with one_thread():
        return work(*task)


def _follow_parent(parent: int) -> None:
    """A worker would otherwise outlive a parent that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install the extra: pip install ".[cluster]" in the checkout.'
        ) from None
    try:
        return Client(address, timeout=10)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise DeviceError(f"Cannot reach the Dask scheduler at {address}: {error}") from None
