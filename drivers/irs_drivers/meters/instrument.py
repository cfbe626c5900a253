"""What the controller needs of an analyser, whether real or simulated."""

from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from irs_drivers.meters.families import PLACEHOLDERS


@dataclass(frozen=True)
class InstrumentSettings:
    carrier_hz: float
    bandwidth_hz: float
    """A network analyser's IF bandwidth, or a spectrum analyser's resolution bandwidth."""
    span_hz: float
    """Around the carrier, in which a spectrum analyser looks for the tone."""
    points: int
    """That a network analyser takes, all at the carrier."""
    power_dbm: float
    """At a network analyser's port 1."""
    allow_transmit: bool = False
    timeout_s: float = 5

    def fill(self, line: str) -> str:
        """With the value of each setting that it names in braces."""
        for name in PLACEHOLDERS:
            line = line.replace(f"{{{name}}}", f"{getattr(self, name):.12g}")
        return line


@dataclass(frozen=True, eq=False)
class Trace:
    """One sweep."""

    values: NDArray[Any]
    """For each point, a complex S21 or a level in dBm."""
    overloaded: bool = False
    remarks: tuple[str, ...] = ()
    """What else the instrument reported, each as a sentence that begins with its name."""


class Instrument(Protocol):
    name: str
    serial: str
    tunings: int
    """How often it has been connected and set up."""

    def open(self) -> None:
        """Connect, fall silent, and take the settings."""

    def sweep(self) -> Trace:
        """Begun after this call began. A network analyser transmits from its first sweep until it is closed."""

    def close(self) -> None:
        """Fall silent and disconnect."""
