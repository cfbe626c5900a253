"""How much each part of a recording counts. The noise is not modelled: its spectrum is measured on the residual.

The noise on the field is slow. Phase noise is slow too, and lies in one direction: across the steady field. So that
direction has a spectrum of its own, and the other directions share one.
"""

from functools import lru_cache

import numpy as np

from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.sounding.slots import Slots

_FIRST_BAND, _BAND_GROWTH = 12, 1.35
_OUTLIER = 20.0  # times the median, beyond which a single measurement's misfit is no ordinary noise
_LEAST_NOISE = 1e-7  # of the signal's power


class Weighting:
    """The inverse of the noise's covariance, for one receiver's slots."""

    def __init__(self, slots: Slots, residual: Complex, spare: float) -> None:
        """`spare` is the share of the noise that the fit has left in `residual`."""
        steady, count = slots.values.mean(axis=0), len(residual)
        self._across = 1j * steady / (np.linalg.norm(steady) or 1)
        self._trust = np.sqrt(np.broadcast_to(slots.trust, count))[:, None]
        self._is_white = slots.phases != "tracked"
        floor = max(slots.noise_power, _LEAST_NOISE * float(np.mean(np.abs(slots.values) ** 2)), 1e-100)
        if self._is_white:
            powers = (np.abs(residual) ** 2).mean(axis=1)
            excess = powers / (_OUTLIER * np.median(powers) + floor)
            self._trust = 1 / np.maximum(excess, 1)[:, None]
            noises = np.full((2, count), max(np.mean(powers * self._trust[:, 0] ** 2) / spare, floor))
        else:
            powers = np.abs(self._spectra(residual)[:count]) ** 2 / (2 * count)
            others = powers[:, :-1].sum(axis=1) / (residual.shape[1] - 0.5)
            noises = np.maximum([_falling(others / spare), _falling(2 * powers[:, -1] / spare)], floor)
        self.information: Real = np.mean(1 / noises, axis=1) * float(np.sum(self._trust**2))
        """What all slots tell of a field that is white: in the other directions, and across the steady field."""
        self.steady_information = count / float(noises[0, 0])
        self.noise_power = float(noises[0].mean())
        mirrored = np.concatenate([noises, noises[:, -1:], noises[:, :0:-1]], axis=1)
        self._weights = 1 / mirrored[[0] * residual.shape[1] + [1]].T

    def __call__(self, residual: Complex) -> Complex:
        if self._is_white:
            return residual * (self._trust**2 / self.noise_power)
        parts = np.fft.ifft(self._spectra(residual) * self._weights, axis=0)[: len(residual)]
        return (parts[:, :-1] + parts[:, -1:].real * self._across) * self._trust

    def _spectra(self, residual: Complex) -> Complex:
        """Of the other directions, and last of the one across. The slots are mirrored, so that their ends meet."""
        residual = residual * self._trust
        across = (residual @ self._across.conj()).real[:, None]
        parts = np.concatenate([residual - across * self._across, across], axis=1)
        return np.fft.fft(np.concatenate([parts, parts[::-1]]), axis=0)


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
