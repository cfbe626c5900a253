"""How much each value counts. The noise is not modelled: it is measured on the residual."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.sounding.slots import Slots

_FIRST_BAND, _BAND_GROWTH = 12, 1.35
_OUTLIER = 20.0  # times the median, beyond which a single measurement's misfit is no ordinary noise
_LEAST_NOISE = 1e-7  # of the signal's power


class Weighting:
    """The inverse of the noise's covariance, for one receiver's slots. This one is for white noise."""

    def __init__(self, noise_power: float, trust: Real) -> None:
        self.noise_power, self._trust = noise_power, trust[:, None]
        self.information: Real = np.full(2, trust.sum() / noise_power)
        """What all slots tell of a field that is white: in the other directions, and across the steady field."""
        self.steady_information = float(self.information[0])

    def __call__(self, residual: Complex) -> Complex:
        return residual * (self._trust / self.noise_power)


class SpectralWeighting(Weighting):
    """For a recording, in which the noise on the field is slow.

    Phase noise is slow too, and lies in one direction: across the steady field. So that direction has a spectrum of its
    own, and the other directions share one.
    """

    def __init__(self, slots: Slots, residual: Complex, spare: float) -> None:
        steady, (count, channels) = slots.values.mean(axis=0), residual.shape
        self._across = 1j * steady / (np.linalg.norm(steady) or 1)
        self._taper = np.sqrt(np.broadcast_to(slots.trust, count))[:, None]
        powers = np.abs(self._spectra(residual)[:count]) ** 2 / (2 * count * spare)
        others, across = powers[:, :-1].sum(axis=1) / (channels - 0.5), 2 * powers[:, -1]
        noises = np.maximum([_falling(others), _falling(across)], _least_noise(slots))
        mirrored = np.concatenate([noises, noises[:, -1:], noises[:, :0:-1]], axis=1)
        self._weights = 1 / mirrored[[0] * channels + [1]].T
        self.noise_power, self.steady_information = float(noises[0].mean()), count / float(noises[0, 0])
        self.information = np.mean(1 / noises, axis=1) * float(np.sum(self._taper**2))

    def __call__(self, residual: Complex) -> Complex:
        parts = np.fft.ifft(self._spectra(residual) * self._weights, axis=0)[: len(residual)]
        return (parts[:, :-1] + parts[:, -1:].real * self._across) * self._taper

    def _spectra(self, residual: Complex) -> Complex:
        """Of the other directions, and last of the one across. The slots are mirrored, so that their ends meet."""
        residual = residual * self._taper
        across = (residual @ self._across.conj()).real[:, None]
        parts = np.concatenate([residual - across * self._across, across], axis=1)
        return np.fft.fft(np.concatenate([parts, parts[::-1]]), axis=0)


def weightings_for(heard: Sequence[Slots], residuals: Sequence[Complex], spare: float) -> list[Weighting]:
    """`spare` is the share of the noise that the fit has left in the residuals."""
    if heard[0].phases == "tracked":
        return [SpectralWeighting(*each, spare) for each in zip(heard, residuals, strict=True)]
    # One level serves all passes. With one each, a fit would cling to those that it has met first.
    powers, least = np.concatenate([(np.abs(each) ** 2).mean(axis=1) for each in residuals]), _least_noise(heard[0])
    trust = 1 / np.maximum(powers / (_OUTLIER * np.median(powers) + least), 1) ** 2
    noise_power = max(float(np.mean(powers * trust)) / spare, least)
    return [Weighting(noise_power, each) for each in np.split(trust, np.cumsum(list(map(len, residuals)))[:-1])]


def _least_noise(slots: Slots) -> float:
    return max(slots.noise_power, _LEAST_NOISE * float(np.mean(np.abs(slots.values) ** 2)), 1e-100)


def _falling(powers: Real) -> Real:
    """A smooth spectrum that never rises. Tracking the phase takes out the lowest frequencies, signal and all."""
    starts = _bands(len(powers))
    widths = np.diff(starts, append=len(powers))
    means = np.maximum.accumulate((np.add.reduceat(powers, starts) / widths)[::-1])[::-1]
    return np.exp(np.interp(np.arange(len(powers)), starts + widths / 2, np.log(means + 1e-300)))


@lru_cache(maxsize=16)
def _bands(count: int) -> Integers:
    starts, width = [0], float(_FIRST_BAND)
    while starts[-1] + 2 * width < count:
        starts.append(starts[-1] + round(width))
        width *= _BAND_GROWTH
    return np.array(starts)
