"""Making sure that every way out of a program passes through the code that silences the radios, and gets through it."""

import _thread
import atexit
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType, TracebackType
from typing import Any, Literal

from irs_drivers.errors import IrsError
from irs_drivers.worker import start

_USUAL_HANDLERS: dict[signal.Signals, Any] = {
    signal.SIGINT: signal.default_int_handler,
    **{getattr(signal, name): signal.SIG_DFL for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)},
}
_GRACE_S = 1.0
"""How long after one interrupt the next is ignored, so that the first can reach the clean-up."""
_RETRY_S = 0.01


class Teardown(ExitStack):
    """An exit stack that unwinds once and to the end: on an error, on any signal that can be caught, or at exit.

    Until then SIGTERM and SIGHUP act as Ctrl-C does. Each thing on it must have a time limit of its own.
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

    def _unwind(self, error: BaseException | None) -> list[int]:
        with self._signals, _uninterrupted() as postponed:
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
        return postponed


class _Interrupter:
    """The handler of every signal that ends a program."""

    def __init__(self) -> None:
        self._guards: set[object] = set()
        self._raised_at, self._number = -math.inf, int(signal.SIGINT)
        self._usual_hook = sys.unraisablehook

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if not self.has_just_raised:
            self._raised_at, self._number = time.monotonic(), number
            raise KeyboardInterrupt

    def install(self, guard: object) -> None:
        if not self._guards:
            self._raised_at = -math.inf
            self._usual_hook, sys.unraisablehook = sys.unraisablehook, self._on_unraisable
        self._guards.add(guard)
        for number in _signals():
            if signal.getsignal(number) == _USUAL_HANDLERS[number]:
                signal.signal(number, self)

    def remove(self, guard: object) -> None:
        self._guards.discard(guard)
        if self._guards:
            return
        if sys.unraisablehook == self._on_unraisable:
            sys.unraisablehook = self._usual_hook
        for number in _signals():
            is_exiting = number == signal.SIGINT and self.has_just_raised  # a second Ctrl-C may yet come
            if not is_exiting and signal.getsignal(number) is self:
                signal.signal(number, _USUAL_HANDLERS[number])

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
    earlier = {number: signal.getsignal(number) for number in _signals()}
    try:
        for number in earlier:
            signal.signal(number, lambda number, frame: postponed.append(number))
        yield postponed
    finally:
        for number, before in earlier.items():
            signal.signal(number, signal.SIG_DFL if before is None else before)


def _signals() -> list[signal.Signals]:
    """Only the main thread may handle signals. For a bench in another, the guardian steps in."""
    return list(_USUAL_HANDLERS) if threading.current_thread() is threading.main_thread() else []
