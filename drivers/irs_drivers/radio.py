"""What the controller needs of a radio, real or simulated."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

ADC_FULL_SCALE = 2048
DAC_FULL_SCALE = 32768
MUTE_GAIN_DB = -89.75

Counts = NDArray[np.int16]
"""Raw 12-bit samples: channels x samples x (I, Q)."""


@dataclass(frozen=True)
class RadioSettings:
    """The transmitter sits on the carrier and the receiver beside it, clear of DC and the I/Q image."""

    carrier_hz: float
    tone_offset_hz: float
    sample_rate_hz: int
    samples: int
    rx_gain_db: int
    tx_gain_db: float
    channels: int = 2
    allow_transmit: bool = False
    timeout_s: float = 2.0

    @property
    def reply_timeout_s(self) -> float:
        """With the time that a capture takes to record, and to cross USB at 3 MS/s."""
        return self.timeout_s + self.samples / self.sample_rate_hz + self.samples / 3e6

    @property
    def rx_lo_hz(self) -> int:
        return round(self.carrier_hz - self.tone_offset_hz)

    @property
    def tx_lo_hz(self) -> int:
        return round(self.carrier_hz)


class Radio(Protocol):
    """Channels that share one oscillator and one sample clock."""

    name: str
    serial: str
    tunings: int
    """How often the oscillators were set. Their phase is unknown after each time."""

    def open(self) -> None:
        """Connect, fall silent, and apply the settings."""

    def capture(self) -> Counts:
        """Samples that were all taken after this call began."""

    def check(self) -> None:
        """Confirm that the radio is still there and set as asked, or put it right."""

    def transmit(self, values: NDArray[np.complex128]) -> None:
        """Send each value (1 is full scale) times the carrier, one for each port. All zeros mutes."""

    def close(self) -> None:
        """Fall silent and disconnect."""


def dac_codes(values: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Values rounded and clipped to the top 12 bits of an int16, which is all that the DAC reads."""
    parts = np.ascontiguousarray(values, np.complex128).view(np.float64)
    return (np.clip(np.rint(parts * 2048), -2048, 2047) * 16).view(np.complex128)
