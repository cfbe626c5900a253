"""The spectrum of one radio's channels: its strongest line, and the noise under it."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from irs_testbed.method.ndarrays import Samples

_MOST_BY_MATRIX = 64  # up to here, a product with a matrix is quicker than calling the FFT
_MEDIAN_SHORTFALL = 0.32  # how far the median of a sum of unit exponentials lies under its mean
_FALSE_ALARM_NATS = 9.0  # noise alone passes for a tone about once in e^9 captures


class Spectrum:
    def __init__(self, iq: Samples, expected: float | None, tolerance: float) -> None:
        channels, self._count = iq.shape
        self.bins = iq.dot(_transform(self._count)) if self._count <= _MOST_BY_MATRIX else fft.fft(iq, axis=1)
        self._magnitude = magnitude = np.abs(self.bins)
        ones = _ones(channels)
        self.power = ones.dot(magnitude * magnitude)
        # Products between channels only: a spur in one channel alone does not win.
        self.common = np.square(ones.dot(magnitude)) - 0.999 * self.power
        if expected is not None:
            self.common[_outside(self._count, expected, tolerance)] = -1
        self.at_dc, self.common[0] = self.common.item(0), -1
        self.peak = int(self.common.argmax())
        # The median ignores the few bins with a signal.
        some = self.power[1 :: max(1, self._count // 1024)].copy()
        some.sort()
        self.noise = some.item(len(some) // 2) / (channels - _MEDIAN_SHORTFALL)
        """In one bin of one channel, with what the strongest line leaks into it."""
        nats = math.log(self._count) + _FALSE_ALARM_NATS
        self.threshold = self.noise * (channels + math.sqrt(2 * channels * nats) + nats)  # Laurent and Massart

    def stands_out(self, peak: int, margin: float = 1) -> bool:
        return self.power.item(peak) > margin * self.threshold

    def near_dc(self, bins: int) -> bool:
        return min(self.peak, self._count - self.peak) <= bins

    def shared(self, peak: int) -> bool:
        """Whether a second channel has this line too, within 20 dB."""
        return len(self.bins) == 1 or self.common.item(peak) > 0.2 * self.power.item(peak)

    def frequency(self, peak: int) -> float | None:
        """Jacobsen's interpolation, with the channels added in phase. None on the skirt of a stronger line."""
        three = self.bins.take((peak - 1, peak, peak + 1), axis=1, mode="wrap")
        below, at, above = three[:, 1].conj().dot(three).tolist()
        curvature = 2 * at - below - above
        windowed = abs(curvature) ** 2 / (4 * abs(at) or 1)  # a line keeps its power under a window; a skirt does not
        if windowed < max(0.3 * abs(at), self.threshold) and self.power[1:].max() > 4 * self.power[peak]:
            return None
        return (peak + (min(0.6, max(-0.6, ((below - above) / curvature).real)) if curvature else 0)) / self._count

    def mirrored(self, peak: int) -> tuple[int, ...]:
        here, opposite = self._magnitude[:, peak].tolist(), self._magnitude[:, -peak].tolist()
        floor = max(max(here) / 4, 6 * math.sqrt(self.noise))
        if max(opposite) <= floor:
            return ()
        return tuple(n for n, level in enumerate(opposite) if level > floor and level > 4 * here[n])


def noise_floor(bins: np.ndarray) -> float:
    """The noise power of one sample, from a spectrum (channels x bins), however strong its lines are.

    Without a window, a tone's leakage would pass for noise and no SNR would read much above 25 dB.
    """
    channels, count = bins.shape
    windowed = bins[:, 1:-1] - 0.5 * (bins[:, :-2] + bins[:, 2:])  # Hann's, with 1.5 times the noise power
    power = np.square(np.abs(windowed)).sum(axis=0)
    return float(np.median(power)) / (channels - _MEDIAN_SHORTFALL) / (1.5 * count)


@lru_cache(maxsize=8)
def _outside(count: int, expected: float, tolerance: float) -> np.ndarray:
    return np.abs((fft.fftfreq(count) - expected + 0.5) % 1 - 0.5) > tolerance + 1 / count


@lru_cache(maxsize=8)
def _transform(count: int) -> Samples:
    return fft.fft(np.eye(count)).astype(np.complex64)


@lru_cache(maxsize=8)
def _ones(count: int) -> np.ndarray:
    return np.ones(count, np.float32)
