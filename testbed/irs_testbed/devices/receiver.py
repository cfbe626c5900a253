"""What reads the signal at a user: a terminal, an instrument, or a lab's own function."""

from typing import Protocol

from irs_testbed.method.model import Reading


class Receiver(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def serial(self) -> str: ...

    @property
    def tunings(self) -> int:
        """How often it has been connected and set up."""

    @property
    def can_read(self) -> bool:
        """False for one that would have to transmit, and may not."""

    def open(self) -> None: ...

    def read(self) -> Reading:
        """Taken wholly after this call began."""

    def close(self) -> None:
        """Fall silent and disconnect."""
