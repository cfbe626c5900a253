"""A cyclic transmit buffer as one receiver samples it: through the channel, both radios' filters and both clocks.

All of that is one filter, which is needed at every fraction of a sample. It is worked out at a few fractions from the
channel's frequency response, and a polynomial goes through their outputs (Farrow, 1988).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from irs_drivers.errors import InputError
from irs_sim import exact
from irs_sim.exact import Complex, Real

BINS = 128
FREQUENCIES: Real = np.arange(BINS) / BINS - 0.5
"""At which a frequency response is given, as shares of the sender's sample rate."""
_FLAT = 0.4  # of a radio's sample rate, to each side. From there its filter falls, to nothing at 0.5.
_TAIL, _LONGEST_DELAY = 24, 72  # samples, of the filters' ringing to each side and of the room
_FRACTIONS = (1 - exact.phasor((np.arange(6) + 0.5) / 12).real) / 2  # Chebyshev's nodes
_DAC_STEP, _TAP_BITS = 16, 24  # with these, every sum fits a float's 53 bits
_CHUNK = 4096


@dataclass(frozen=True, eq=False)
class CyclicSignal:
    """What multiplies a carrier in each of the receiver's channels, sample by sample."""

    codes: Complex
    """Ports x samples, as the sender's converter has them."""
    response: Complex
    """`FREQUENCIES` x ports x channels, for a code of 1."""
    delay: float
    """Of the longest path, in the sender's samples. So are the next two."""
    start: float
    stride: float
    """From one of the receiver's samples to the next."""
    offset: float
    """Of the carrier from the receiver's tuning, as a share of the receiver's rate."""

    def __post_init__(self) -> None:
        if self.stride > 2.01:
            raise InputError("The simulator cannot carry a waveform to a radio that samples at under half its rate.")
        if self.delay > _LONGEST_DELAY:
            raise InputError(
                f"The simulator cannot carry a waveform whose echoes last {self.delay:.0f} samples, but at most "
                f"{_LONGEST_DELAY}. Lower the sample rate, or make sim.walls_m smaller."
            )

    def steps(self, count: int) -> tuple[None, Complex]:
        """Samples x channels. Each lasts one sample."""
        whole, fractions = np.divmod(self.start + self.stride * np.arange(count), 1)
        period, first = self.codes.shape[1], int(whole[0])
        filtered = self._filtered(first + np.arange(min(period, int(whole[-1]) - first + 1)))
        rows, values = (whole.astype(np.int64) - first) % period, np.zeros((count, self.response.shape[2]), complex)
        for number, node in enumerate(_FRACTIONS):
            weights = np.ones(count)
            for other in np.delete(_FRACTIONS, number):
                weights *= (fractions - other) * (1 / (node - other))
            values += filtered[number][rows] * weights[:, None]
        return None, values

    def _filtered(self, times: NDArray[np.int64]) -> Complex:
        """Fractions x these consecutive times x channels. Whole numbers have the same sum in any order."""
        lags = np.arange(_TAIL + math.ceil(self.delay), -_TAIL - 1, -1)
        taps = self._taps(lags)
        unit = float(exact.magnitude(taps).max()) / (1 << _TAP_BITS) or 1.0
        real, imaginary = np.rint(taps.real / unit), np.rint(taps.imag / unit)
        matrix = np.stack([np.stack([real, imaginary], axis=-1), np.stack([-imaginary, real], axis=-1)], axis=2)
        matrix = matrix.reshape(2 * len(lags) * len(self.codes), -1)
        needed = np.arange(times[0] - lags[0], times[-1] - lags[-1] + 1) % self.codes.shape[1]
        parts = np.ascontiguousarray(self.codes.T[needed]).view(np.float64).ravel() / _DAC_STEP
        windows = sliding_window_view(parts, len(matrix))[:: 2 * len(self.codes)]
        sums = [np.ascontiguousarray(windows[at : at + _CHUNK]) @ matrix for at in range(0, len(times), _CHUNK)]
        outputs = (np.concatenate(sums) * (unit * _DAC_STEP)).view(np.complex128)
        return np.ascontiguousarray(outputs.reshape(len(times), len(_FRACTIONS), -1).transpose(1, 0, 2))

    def _taps(self, lags: NDArray[np.int64]) -> Complex:
        """Lags x ports x fractions x channels."""
        passed = _passed(FREQUENCIES) * _passed(FREQUENCIES * self.stride + self.offset) * (1 / BINS)
        waves = exact.phasor(FREQUENCIES[:, None, None] * (lags[:, None] + _FRACTIONS)) * passed[:, None, None]
        return exact.total(exact.times(waves[:, :, None, :, None], self.response[:, None, :, None, :]))


def _passed(frequencies: Real) -> Real:
    """A radio's filter. Its edge is so smooth that it rings only briefly."""
    edge = np.clip((0.5 - np.abs(frequencies)) * (1 / (0.5 - _FLAT)), 0, 1)
    return edge - exact.phasor(edge).imag * (1 / (2 * math.pi))
