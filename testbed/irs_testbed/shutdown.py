"""Making sure that every way out of a program passes through the code that silences the radios."""

import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType
from typing import Any

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def terminate_as_interrupt() -> AbstractContextManager[None]:
    """SIGTERM and SIGHUP unwind the stack as Ctrl-C does, unless the program has its own plans for them."""
    return _handled([number for number in _ENDINGS if signal.getsignal(number) == signal.SIG_DFL], _interrupt)


def uninterrupted() -> AbstractContextManager[None]:
    """For a clean-up that has a time limit of its own, and that a second Ctrl-C must not cut short."""
    return _handled([signal.SIGINT, *_ENDINGS], signal.SIG_IGN)


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt


@contextmanager
def _handled(numbers: list[int], handler: Any) -> Iterator[None]:
    on_main = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, handler) for number in numbers if on_main}
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            for number, before in earlier.items():
                signal.signal(number, signal.SIG_DFL if before is None else before)
