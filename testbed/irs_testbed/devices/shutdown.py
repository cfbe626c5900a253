"""Making sure that every way out of a program passes through the code that silences the radios, and gets through it."""

import _thread
import atexit
import math
import os
import signal
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType, TracebackType
from typing import Any, Literal

from irs_drivers.errors import BusyError, IrsError
from irs_drivers.holding import CLOSE_THE_FIRST
from irs_drivers.worker import start
from irs_testbed.devices.suspension import Suspender, complain

_USUAL_HANDLERS: dict[signal.Signals, Any] = {
    signal.SIGINT: signal.default_int_handler,
    **{getattr(signal, name): signal.SIG_DFL for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)},
}
_GRACE_S = 1.0
"""How long after one interrupt the next is ignored, so that the first can reach the clean-up."""
_RETRY_S = 0.01
_LONGEST_FINALIZER_S = 10
_owners: "weakref.WeakKeyDictionary[object, Teardown]" = weakref.WeakKeyDictionary()


class Teardown(ExitStack):
    """An exit stack that unwinds once and to the end: on an error, on any signal that can be caught, or at exit.

    Until then SIGTERM and SIGHUP act as Ctrl-C does, and Ctrl-Z falls silent first. Each thing on it must have a time
    limit of its own.
    """

    def __init__(self, last: Callable[[BaseException | None], None] = lambda error: None) -> None:
        """`last` is called after everything else, with the error that ended the work, if any."""
        super().__init__()
        self.closed, self._last, self._signals = False, last, ExitStack()
        self._signals.enter_context(terminate_as_interrupt())
        atexit.register(self._unwind, None)

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> Literal[False]:
        self.finish(error)
        return False

    def finish(self, error: BaseException | None) -> None:
        """Unwind. A failure in doing so is raised, unless `error` came first: it then becomes a note on that."""
        if not self.closed and (postponed := self._unwind(error)) and error is None:
            signal.raise_signal(postponed[0])
        if isinstance(error, BusyError) and CLOSE_THE_FIRST in str(error) and (names := _names_of_open_owners()):
            error.add_note(f"Type {' or '.join(f'{name}.close()' for name in names)}, and then try again.")

    def finish_when_dropped(self, owner: object) -> None:
        """Unwind once `owner` is collected. Nothing on the stack may refer to it."""
        _owners[owner] = self
        weakref.finalize(owner, self._abandon, os.getpid()).atexit = False

    def _unwind(self, error: BaseException | None) -> list[int]:
        with self._signals, _uninterrupted() as postponed:
            self._release(error)
        return postponed

    def _abandon(self, pid: int) -> None:
        """Garbage is collected in any thread, perhaps under a lock that unwinding needs. So another one unwinds."""

        def release() -> None:
            try:
                self._release(None)
            except Exception as error:  # there is no caller to raise it to
                complain(error)

        if not self.closed and pid == os.getpid():  # a forked child leaves its parent's devices alone
            with self._signals:
                start(release).wait(_LONGEST_FINALIZER_S)

    def _release(self, error: BaseException | None) -> None:
        self.closed = True
        atexit.unregister(self._unwind)
        try:
            super().__exit__(None, None, None)
        except Exception as failure:
            if error is None or isinstance(error, GeneratorExit):
                error = failure
                raise
            error.add_note(str(failure))
        finally:
            self._last(error)


def _names_of_open_owners() -> list[str]:
    """As the script or notebook knows them. In `bench = Bench(...)`, the old one lives until the new one is open."""
    open_ones = {id(owner) for owner, teardown in _owners.items() if not teardown.closed}
    variables = sorted(vars(sys.modules["__main__"]).items(), key=lambda item: item[0].startswith("_"), reverse=True)
    return list({id(value): name for name, value in variables if id(value) in open_ones}.values())


class _Interrupter:
    """The handler of every signal that ends a program. Those of Ctrl-Z come and go with it."""

    def __init__(self) -> None:
        self._guards: set[object] = set()
        self._raised_at, self._number = -math.inf, int(signal.SIGINT)
        self._usual_hook = sys.unraisablehook
        self._handlers: dict[signal.Signals, Any] = dict.fromkeys(_USUAL_HANDLERS, self) | Suspender().handlers

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if not self.has_just_raised:
            self._raised_at, self._number = time.monotonic(), number
            raise KeyboardInterrupt

    def install(self, guard: object) -> None:
        if not self._guards:
            self._raised_at = -math.inf
            self._usual_hook, sys.unraisablehook = sys.unraisablehook, self._on_unraisable
        self._guards.add(guard)
        for number in _signals(self._handlers):
            if signal.getsignal(number) == _USUAL_HANDLERS.get(number, signal.SIG_DFL):
                signal.signal(number, self._handlers[number])

    def remove(self, guard: object) -> None:
        self._guards.discard(guard)
        if self._guards:
            return
        if sys.unraisablehook == self._on_unraisable:
            sys.unraisablehook = self._usual_hook
        for number in _signals(self._handlers):
            is_exiting = number == signal.SIGINT and self.has_just_raised  # a second Ctrl-C may yet come
            if not is_exiting and signal.getsignal(number) is self._handlers[number]:
                signal.signal(number, _USUAL_HANDLERS.get(number, signal.SIG_DFL))

    @property
    def has_just_raised(self) -> bool:
        return time.monotonic() < self._raised_at + _GRACE_S

    def _on_unraisable(self, unraisable: "sys.UnraisableHookArgs") -> None:
        """Python drops an interrupt that lands in a finalizer, and the program would go on transmitting."""
        if unraisable.exc_type is KeyboardInterrupt and self.has_just_raised:
            start(self._signal_again)
        else:
            self._usual_hook(unraisable)

    def _signal_again(self) -> None:
        time.sleep(_RETRY_S)
        self._raised_at = -math.inf
        if not self._guards:
            return
        if hasattr(signal, "pthread_kill"):  # which also ends a wait
            signal.pthread_kill(threading.main_thread().ident or 0, self._number)
        else:
            _thread.interrupt_main()


_interrupter = _Interrupter()


@contextmanager
def terminate_as_interrupt() -> Iterator[None]:
    """SIGTERM and SIGHUP unwind the stack as Ctrl-C does, and a second signal right after the first is ignored.

    A signal that the program has its own plans for is left alone. All this lasts until the last of several such
    blocks has ended, in whichever order they do.
    """
    guard = object()
    try:
        _interrupter.install(guard)
        yield
    except Exception as error:
        if isinstance(error, IrsError) or not _interrupter.has_just_raised:
            raise
        interrupt = KeyboardInterrupt()  # which some libraries, pydantic among them, turn into an error of their own
        for note in getattr(error, "__notes__", ()):
            interrupt.add_note(note)
        raise interrupt from error
    finally:
        _interrupter.remove(guard)


@contextmanager
def _uninterrupted() -> Iterator[list[int]]:
    """For a clean-up that has a time limit of its own, and that no signal must cut short. Gives those that came."""
    postponed: list[int] = []
    earlier = {number: signal.getsignal(number) for number in _signals(_USUAL_HANDLERS)}
    try:
        for number in earlier:
            signal.signal(number, lambda number, frame: postponed.append(number))
        yield postponed
    finally:
        for number, before in earlier.items():
            signal.signal(number, signal.SIG_DFL if before is None else before)


def _signals(numbers: Iterable[signal.Signals]) -> list[signal.Signals]:
    """Only the main thread may handle signals. For a bench in another, the guardian steps in."""
    return list(numbers) if threading.current_thread() is threading.main_thread() else []
