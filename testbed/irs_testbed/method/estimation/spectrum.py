"""The spectrum of one radio's channels: its peaks, and the noise under them."""

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, special

from irs_testbed.method.estimation.signals import FAINTEST, shared_power
from irs_testbed.method.ndarrays import Real, Samples

_MOST_BY_MATRIX = 64  # samples, up to which a product with a matrix is quicker than calling the FFT
_MOST_PEAKS = 5
_HANN_NOISE = 1.5  # the window's noise bandwidth, in bins
_FALSE_ALARMS = 1e-4  # how often noise alone passes for a tone
_FLOOR_BINS = 1024  # enough to know a channel's noise within 5%
_ROUNDING = 1e-9  # single precision leaves spurs this far under the strongest bin


class Spectrum:
    """Under a Hann window, so that a strong line leaks neither into the noise floor nor into another band."""

    def __init__(self, iq: Samples) -> None:
        """`iq` is channels x samples."""
        self.count = count = iq.shape[1]
        self.bins = iq.dot(_transform(count)) if count <= _MOST_BY_MATRIX else fft.fft(iq * _window(count))
        """Channels x bins. A tone in the middle of a bin reads its own amplitude there."""
        self._magnitudes = np.abs(self.bins)

    @cached_property
    def floors(self) -> Real:
        """Each channel's noise power in one bin. The median ignores the few bins with a signal."""
        some = np.sort(self._magnitudes[:, :: max(1, self.count // _FLOOR_BINS)])
        return some[:, some.shape[1] // 2].astype(float) ** 2 / math.log(2)

    @property
    def noise_power(self) -> float:
        """Of one sample, averaged over the channels."""
        return sum(self.floors.tolist()) / len(self.bins) * self.count / _HANN_NOISE

    def highest(self) -> int:
        """The bin with the most power."""
        return int(self._magnitudes.argmax()) % self.count

    def peaks(self, centre: float = 0, tolerance: float = 0.5) -> tuple[list[int], bool]:
        """The bins of the strongest peaks in a band (cycles per sample), and whether they stand out of the noise.

        If none does, the highest is given alone.
        """
        width = min(self.count, 2 * math.ceil(tolerance * self.count) + 1)
        first = round(centre * self.count) - width // 2
        band = shared_power(self._magnitudes).take(np.arange(first - 1, first + width + 1), mode="wrap")
        tops = band[1:-1] * (band[1:-1] >= np.maximum(band[:-2], band[2:]))
        margin = 1 + 64 / min(self.count, _FLOOR_BINS)  # a floor from few bins may be too low
        threshold = margin * float(special.gammainccinv(len(self.bins), _FALSE_ALARMS / width))
        floors = self.floors + (_ROUNDING * self._magnitudes.item(self._magnitudes.argmax()) ** 2 + 1e-60)
        peaks, faintest = list[int](), 0.0
        while len(peaks) < _MOST_PEAKS and tops.item(top := int(tops.argmax())) >= faintest:
            levels = self._magnitudes[:, peak := (first + top) % self.count]
            if (levels / floors).dot(levels) < threshold:
                return peaks or [peak], bool(peaks)
            if not self.at_dc(peak):  # an offset, however strong, hides nothing
                faintest = max(faintest, FAINTEST / 2 * tops.item(top))
            peaks.append(peak)
            tops[top] = -1
        return peaks, True

    def at_dc(self, peak: int) -> bool:
        return min(peak, self.count - peak) <= 1

    def frequency(self, peak: int) -> float:
        """In cycles per sample, by Jacobsen's interpolation, with the channels added in phase."""
        three = self.bins.take((peak - 1, peak, peak + 1), axis=1, mode="wrap")
        below, at, above = three[:, 1].conj().dot(three).tolist()
        curvature = 2 * at - below - above
        shift = (2 * (below - above) / curvature).real if curvature else 0
        return (peak + min(0.6, max(-0.6, shift))) / self.count

    def sides(self, peak: int) -> tuple[list[float], list[float]]:
        """Each channel's amplitude at this peak, and at minus its frequency."""
        return self._magnitudes[:, peak].tolist(), self._magnitudes[:, -peak].tolist()


@lru_cache(maxsize=8)
def _transform(count: int) -> Samples:
    return fft.fft(np.diag(_window(count)))


@lru_cache(maxsize=8)
def _window(count: int) -> Samples:
    return ((1 - np.cos(2 * np.pi * np.arange(count) / count)) / count).astype(np.complex64)
