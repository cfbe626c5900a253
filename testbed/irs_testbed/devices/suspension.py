"""Ctrl-Z: fall silent first, then stop, and carry on after `fg`."""

import os
import signal
import sys
from contextlib import suppress
from types import FrameType
from typing import Any

from irs_drivers.pausing import all_paused
from irs_drivers.worker import start


class Suspender:
    """The main thread may be in the middle of a call to a device when the signal comes, so another does the work."""

    def __init__(self) -> None:
        self._is_wanted = False
        self.handlers: dict[signal.Signals, Any] = (
            {signal.SIGTSTP: self._on_ctrl_z, signal.SIGCONT: self._on_continue} if hasattr(signal, "SIGTSTP") else {}
        )

    def _on_ctrl_z(self, number: int, frame: FrameType | None) -> None:
        if os.getpgrp() != os.getsid(0):  # otherwise there is no shell to type `fg` in, and Ctrl-Z never did anything
            self._is_wanted = True
            start(self._suspend)

    def _on_continue(self, number: int, frame: FrameType | None) -> None:
        """A script that runs this program stops at once, so `fg` may come before we have stopped."""
        self._is_wanted = False

    def _suspend(self) -> None:
        with all_paused(complain):
            if self._is_wanted:
                self._is_wanted = False
                signal.raise_signal(signal.SIGSTOP)  # sent to this thread, so it returns only after `fg`


def complain(error: Exception) -> None:
    """Where no caller could catch it."""
    with suppress(OSError):  # the terminal may have gone
        print(f"irs-testbed: {error}", file=sys.stderr, flush=True)
