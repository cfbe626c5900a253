"""What came through a link, measured against what was sent."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from irs_testbed.method.ndarrays import Complex, Real
from irs_testbed.method.ofdm.numerology import IN_BAND_OFFSET, SUBCARRIERS
from irs_testbed.method.units import decibels


@dataclass(frozen=True, eq=False)
class Reception:
    """Of one recording or several. Only the frames that were found count towards the bits, the EVM and the SNR."""

    frames_expected: int
    frames_found: int = 0
    bits: int = 0
    bit_errors: int = 0
    error_power: float = 0.0
    """The mean square distance of `symbols` from those that were sent."""
    offset: float = 0.0
    """How far the carrier lies above the receiver's tuning, as a share of the sample rate, from -0.5 to 0.5."""
    clock_error: float = 0.0
    """The share by which the sender's sample clock is faster. Times the carrier, it is a rough offset in hertz that
    does not wrap round at half the sample rate."""
    snr: Real = field(default_factory=lambda: np.zeros(len(SUBCARRIERS)), repr=False)
    """At each of the waveform's `frequencies`, as a ratio. It is unbiased, so in a deep notch it may be below 0."""
    symbols: Complex = field(default_factory=lambda: np.zeros((0, len(SUBCARRIERS)), complex), repr=False)
    """Some x subcarriers: the data after a zero-forcing equaliser, on the scale of the waveform's `symbols`."""

    @property
    def evm_db(self) -> float | None:
        """Against the sent symbols, and negative when good. Notches weigh heavily in it. None without a frame."""
        return decibels(self.error_power) if self.frames_found else None

    @property
    def rate(self) -> float:
        """The mean of log2(1 + SNR) over the used subcarriers, in bit/s/Hz, with nothing taken off for overheads."""
        return float(np.mean(np.log2(1 + np.maximum(self.snr, 0))))

    @property
    def error_rate_bound(self) -> float | None:
        """If there were bits and no errors, the 95% upper bound on the bit error rate: about 3 / bits."""
        return 1 - 0.05 ** (1 / self.bits) if self.bits and not self.bit_errors else None

    @property
    def in_band(self) -> bool:
        """False if the offset put subcarriers beyond the receiver's band. Then retune it, or sample faster."""
        return abs(self.offset) <= IN_BAND_OFFSET


def pool(receptions: Sequence[Reception]) -> Reception:
    """Several recordings of one link and one modulation, as one."""
    expected, found = sum(each.frames_expected for each in receptions), sum(each.frames_found for each in receptions)
    if not found:
        return Reception(expected)
    means: dict[str, Any] = {
        name: sum(getattr(each, name) * each.frames_found for each in receptions) / found
        for name in ("error_power", "offset", "clock_error", "snr")
    }
    bits, errors = sum(each.bits for each in receptions), sum(each.bit_errors for each in receptions)
    return Reception(expected, found, bits, errors, **means, symbols=np.vstack([each.symbols for each in receptions]))


def subcarrier_snr(heard: Complex, sent: Complex) -> Real:
    """From data that are not yet equalised (frames x symbols x subcarriers), by fitting a gain to each frame."""
    energies = np.sum(np.abs(sent) ** 2, axis=1)
    gains = np.sum(heard * sent.conj(), axis=1) / energies
    freedom = len(sent) * (sent.shape[1] - 1)
    # One less makes the noise's reciprocal unbiased; and the noise in each gain would count as signal.
    noise = np.sum(np.abs(heard - gains[:, None] * sent) ** 2, axis=(0, 1)) / (freedom - 1)
    return np.mean(np.abs(gains) ** 2 / noise - 1 / energies, axis=0)
