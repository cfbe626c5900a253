"""Making sure that every way out of a program passes through the code that silences the radios."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_guards: set[object] = set()


@contextmanager
def terminate_as_interrupt() -> Iterator[None]:
    """SIGTERM and SIGHUP unwind the stack as Ctrl-C does, unless the program has its own plans for them.

    That lasts until the last of several open benches has closed, in whichever order they do.
    """
    _guards.add(guard := object())
    _swap(signal.SIG_DFL, _interrupt)
    try:
        yield
    finally:
        _guards.remove(guard)
        if not _guards:
            _swap(_interrupt, signal.SIG_DFL)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """For a clean-up that has a time limit of its own, and that a second Ctrl-C must not cut short."""
    earlier = {number: signal.signal(number, signal.SIG_IGN) for number in _if_main([signal.SIGINT, *_ENDINGS])}
    try:
        yield
    finally:
        for number, before in earlier.items():
            signal.signal(number, signal.SIG_DFL if before is None else before)


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt


def _swap(old: object, new: "signal._HANDLER") -> None:
    for number in _if_main(_ENDINGS):
        if signal.getsignal(number) == old:
            signal.signal(number, new)


def _if_main(numbers: list[int]) -> list[int]:
    """Only the main thread may handle signals."""
    return numbers if threading.current_thread() is threading.main_thread() else []
