"""Threads that a Ctrl-C cannot confuse.

An interrupt may leave `Thread.join`, `Event.wait` or a future with a wrong idea of its own state. The caller of a job
here waits on nothing but a bare lock, and the job goes on undisturbed.
"""

import _thread
import os
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")


class Job(Generic[Result]):
    def __init__(self, work: Callable[[], Result]) -> None:
        self._work = work
        self._value: Result
        self._error: BaseException | None = None
        self._done, self._running = False, _thread.allocate_lock()
        self._running.acquire()

    def run(self) -> None:
        try:
            self._value = self._work()
        except BaseException as error:
            self._error = error
        self._done = True
        self._running.release()

    def wait(self, timeout_s: float = -1) -> bool:
        """Whether it has ended."""
        return self._done or self._running.acquire(timeout=timeout_s)

    def result(self) -> Result:
        """What the work returned or raised, once it has ended."""
        self.wait()
        if self._error:
            raise self._error
        return self._value


class Worker:
    """One thread that does its jobs in order. It cannot hold up the program's exit."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[Job[Any] | None] = SimpleQueue()
        self._has_thread = True
        try:
            _thread.start_new_thread(self._serve, ())
        except RuntimeError:  # an interpreter that is exiting may refuse, and the caller then does the work
            self._has_thread = False

    def submit(self, work: Callable[[], Result]) -> Job[Result]:
        job = Job(work)
        if self._has_thread:
            self._jobs.put(job)
        else:
            job.run()
        return job

    def retire(self) -> None:
        """End the thread, after the jobs that it has been given."""
        self._jobs.put(None)

    def _serve(self) -> None:
        while job := self._jobs.get():
            job.run()
            del job  # an idle thread must not keep the last job's objects alive


_idle: list[Worker] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def start(work: Callable[[], Result]) -> Job[Result]:
    """Begin `work` at once, on a thread that is kept for later work."""
    try:
        worker = _idle.pop()
    except IndexError:
        worker = Worker()

    def work_and_rest() -> Result:
        try:
            return work()
        finally:
            _idle.append(worker)

    return worker.submit(work_and_rest)
