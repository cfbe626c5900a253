"""Many independent trials, on this machine's cores or on a Dask cluster."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any, TypeVar

import joblib
from joblib.externals.loky.backend import resource_tracker as loky_tracker  # type: ignore[import-untyped]

from irs_drivers.errors import DeviceError, InputError, IrsError
from irs_testbed.method.threads import one_thread

Result = TypeVar("Result")


def run_all(
    work: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], jobs: int = -1, scheduler: str | None = None
) -> Generator[Result, None, None]:
    """Each task is the arguments of one call. Results come as they finish, in any order.

    With one job, a task begins only when the result before it has been taken.
    """
    if jobs == 1 and not scheduler:
        yield from (_call(work, task) for task in tasks)
        return
    with ExitStack() as stack:
        if scheduler:
            stack.enter_context(_dask_client(scheduler))
            stack.enter_context(joblib.parallel_config("dask"))
        else:
            stack.enter_context(joblib.parallel_config("loky", initializer=_follow_parent, initargs=(os.getpid(),)))
        with _ctrl_c_held_back():
            results = joblib.Parallel(jobs, return_as="generator_unordered")(
                joblib.delayed(_call)(work, task) for task in tasks
            )
            stack.callback(_cancel, results)
        try:
            for result in results:  # noqa: UP028 (`yield from` would close `results` before `_cancel` can)
                yield result
        except BrokenExecutor:
            raise IrsError("A worker process was killed, perhaps for lack of memory. Try fewer --jobs.") from None


def _call(work: Callable[..., Result], task: tuple[Any, ...]) -> Result:
    with one_thread():
        return work(*task)


def _cancel(results: Generator[Any, None, None]) -> None:
    with warnings.catch_warnings(action="ignore"):  # that tasks were cancelled, which is the point
        results.close()


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """A terminal sends Ctrl-C to every process. Workers that start in here never hear it: the parent ends them."""
    if os.name != "posix":
        yield
        return
    for tracker in (resource_tracker, loky_tracker):  # starting one lets the signal through again
        tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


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
