"""What the controller needs of a radio, real or simulated."""

from dataclasses import dataclass
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import NDArray

ADC_FULL_SCALE = 2048
DAC_FULL_SCALE = 32768
LONGEST_RECORDING = 1 << 20
"""In samples of each channel."""

Counts = NDArray[np.int16]
"""Raw samples: channels x samples x (I, Q)."""
Baseband = NDArray[np.complex128]
"""What a transmitter repeats: ports x samples, with 1 as full scale. A bare carrier has one sample."""
SILENCE: Baseband = np.zeros((0, 1), np.complex128)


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
        return self.timeout_for(self.samples)

    def timeout_for(self, samples: int) -> float:
        """With the time that so many samples take to record, and to cross USB at 3 MS/s."""
        return self.timeout_s + samples / self.sample_rate_hz + samples / 3e6

    @property
    def rx_lo_hz(self) -> int:
        return round(self.carrier_hz - self.tone_offset_hz)

    @property
    def tx_lo_hz(self) -> int:
        return round(self.carrier_hz)


class Radio(Protocol):
    """Channels that share one oscillator and one sample clock.

    A script's own radio, given as `Bench(radios=..., terminal=...)`, needs these members and no base class. It takes
    its settings from wherever it likes, but they must be the bench file's: it receives at `carrier_hz` less
    `radio.tone_offset_hz`, at `radio.sample_rate_hz` and a fixed gain, and it transmits at `carrier_hz`.

    Four members are optional. `record(samples)` is `capture` with a length, of up to 2**20 samples with no gap.
    Without it, a sounding and a survey take their patterns one at a time, and a terminal receives no data.
    `send(waveform)` is `transmit` with complex ports x samples, up to 2**17 of them at `radio.sample_rate_hz`. It
    repeats them without a gap until the next `send` or `transmit`. Without it, a base station sends no data.
    `full_scale` is the count at which the converter clips, such as 32768 for 16 bits; it is 2048 if left out.
    `phase_draws` counts the tunings that left the phase between its channels to chance, each of which voids a
    calibration; it is 0 if left out.

    Calls come from any thread, one at a time. Each must end within a time limit of its own, as `close` waits for it.
    A radio that has failed for good raises `DeviceError`.
    """

    name: str
    """For messages and `Bench.health`."""
    serial: str
    """What ties a calibration to this very radio, or "" if unknown. `open` may set it."""
    tunings: int
    """How often it has been set up: 1 after `open`, and one more each time that it had to be put right."""

    def open(self) -> None:
        """Connect, fall silent, and apply the settings. It is called once, before the others."""

    def capture(self) -> Counts:
        """Return `radio.samples` samples of each channel, all taken after this call began.

        Returns:
            An int16 array of channels x samples x 2, with I before Q, in counts within the full scale. A radio of the
            array has the channels of its row in `base_station.channels`, and a terminal has one. The carrier must
            appear at plus `radio.tone_offset_hz`.
        """

    def check(self) -> None:
        """Confirm that the radio is still set as asked. It is called after each measurement.

        If it is not, put it right, send again what it was sending, and add 1 to `tunings`. The measurement is then
        taken again.
        """

    def transmit(self, values: NDArray[np.complex128]) -> None:
        """Send each value times the carrier until the next call, and return once that is on the air.

        It is called only if `radio.allow_transmit` is true.

        Args:
            values: One for each transmit port in use, with 1 as full scale. All zeros mutes, and the radio must not
                hear its own oscillator then. With `base_station.shared_clock`, the carrier's phase must instead last
                for as long as `tunings` stays the same.
        """

    def close(self) -> None:
        """Fall silent and disconnect. It may be called twice, and even if `open` failed or was never called."""


def can_record(radio: object) -> bool:
    return callable(getattr(radio, "record", None))


def can_send(radio: object) -> bool:
    return callable(getattr(radio, "send", None))


def full_scale_of(radio: object) -> float:
    """In counts. It is known once the radio is open."""
    return getattr(radio, "full_scale", ADC_FULL_SCALE)


def phase_draws_of(radio: object) -> int:
    return getattr(radio, "phase_draws", 0)


def rail_of(full_scale: float) -> float:
    """The count from which a sample has clipped. 16 bits may hold those of a 12-bit converter, which stop short."""
    return full_scale - max(1, full_scale / ADC_FULL_SCALE)


def samples_from(radio: Radio, count: int | None) -> Counts:
    """A capture, or with a `count` a recording."""
    return radio.capture() if count is None else cast(Any, radio).record(count)


def dac_codes(values: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Values rounded and clipped to the top 12 bits of an int16, which is all that the DAC reads."""
    parts = np.ascontiguousarray(values, np.complex128).view(np.float64)
    return (np.clip(np.rint(parts * 2048), -2048, 2047) * 16).view(np.complex128)
