"""Taking every transmitter of this process off the air for a while, without spoiling a measurement."""

import os
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from irs_drivers.bank import on_each


class Pausable:
    """A device that holds its `lock` throughout each call. One that only listens needs nothing more."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        with _enrolling:
            _devices.add(self)

    def pause(self) -> None:
        """Fall silent, or raise `DeviceError`. The caller holds the lock, until after `resume`."""

    def resume(self) -> None:
        """Send again what was being sent."""


@contextmanager
def all_paused(complain: Callable[[Exception], object]) -> Iterator[None]:
    """Every call that is under way ends first, so no device listens while another is paused. New calls wait."""

    def tell_all(step: Callable[[Pausable], None]) -> None:
        try:
            on_each(devices, step)
        except Exception as error:  # a lab's own radio may raise anything
            complain(error)

    with _enrolling, ExitStack() as locks:
        devices = list(_devices)
        for device in devices:
            locks.enter_context(device.lock)
        tell_all(lambda device: device.pause())
        yield
        tell_all(lambda device: device.resume())


def _forget_devices() -> None:
    """Those of a forked child are its parent's."""
    global _enrolling
    _devices.clear()
    _enrolling = threading.Lock()


_devices: weakref.WeakSet[Pausable] = weakref.WeakSet()
_enrolling = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_devices)
