"""Finding the user: a posterior over candidate places and direct paths, given the readings' amplitudes.

A hypothesis says that a reading's amplitude is scale * |field of the pattern at a place + direct|.
Places and direct paths are enumerated. The scale has a closed form, so no absolute power is needed.
"""

from dataclasses import dataclass

import numpy as np

from irs_testbed.arrays import Complex, Integers, Real, Samples
from irs_testbed.beamforming.cells import Cells

_RINGS = {0.0: 1, 0.04: 4, 0.08: 6, 0.14: 8, 0.23: 10, 0.36: 12, 0.6: 12, 1.0: 12, 2.0: 12, 4.5: 12}
"""The direct path's amplitude over the focused reflection's, and how many phases are tried at each."""
RING_SIZES = np.array(list(_RINGS))
_RING = np.repeat(np.arange(len(_RINGS)), list(_RINGS.values()))
_DIRECTS = np.concatenate([size * np.exp(2j * np.pi * np.arange(n) / n) for size, n in _RINGS.items()])
_MISMATCH = 0.1  # of a field, for lying between two candidates
_BEAMS = (1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 2, 2, 2, 3, 3, 3, 3, 4, 4, 4, 6, 6, 6, 9, 9, 14, 20)


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """Equally likely draws from the posterior."""

    places_m: Real
    gains: Samples
    """Draws x switches."""
    directs: Complex
    scales: Real
    rings: Integers

    @property
    def agreement(self) -> float:
        """The share of a focused field that one pattern for all of them would keep."""
        return float(np.abs(self.gains.mean(axis=0)).sum() / np.abs(self.gains[0]).sum())

    def mean_channel(self) -> Complex:
        """Each switch's gain, and last the direct path."""
        return np.average(np.column_stack([self.gains, self.directs]) * self.scales[:, None], axis=0).astype(complex)


class Search:
    def __init__(self, places_m: Real, gains: Samples, ring_prior: Real, noise: float, scatter: float) -> None:
        """`noise` and `scatter` are powers, relative to the focused reflection."""
        self._places_m, self._gains = places_m, gains
        self._log_prior = np.log(ring_prior / list(_RINGS.values()))[_RING, None].astype(np.float32)
        sizes = np.abs(_DIRECTS)[:, None]
        floor = noise * (1 + sizes) ** 2 + scatter
        self._floor = (floor / 2).astype(np.float32)
        self._variance = (floor / 2 + (_MISMATCH * np.minimum(sizes, 0.5)) ** 2 + 0.01**2).astype(np.float32)
        self._parts = np.stack(
            [2 * _DIRECTS.real, 2 * _DIRECTS.imag, (sizes**2 + floor / 2)[:, 0], 1 + 0 * _RING], axis=1
        ).astype(np.float32)
        # Weighted sums over the readings, of a^2, a g, and g^2 less the log of the weight, where g is predicted.
        self._aa, self._ag, self._gg = np.zeros((3, len(_DIRECTS), len(places_m)), np.float32)
        self.count = 0

    def expect_scale(self, scale: float, share: float) -> None:
        """Knowing the scale to within a share is like one more reading, of a field of 1."""
        self._aa += (scale / share) ** 2
        self._ag += scale / share**2
        self.count += 1

    def add(self, reflection: Complex, amplitude: float) -> None:
        field = self._gains @ reflection.astype(np.complex64)
        power = field.real**2 + field.imag**2
        predicted = self._parts @ np.stack([field.real, field.imag, np.ones_like(power), power])
        variance = self._variance + np.float32(_MISMATCH**2) * power
        weight = 1 / variance
        self._gg += predicted * weight + np.log(variance)
        weight *= np.float32(amplitude)
        self._aa += weight * np.float32(amplitude)
        self._ag += weight * np.sqrt(np.abs(predicted, out=predicted), out=predicted)
        self.count += 1

    def draw(self, random: np.random.Generator, count: int) -> Hypotheses:
        # Maximise count log x - (aa x^2 - 2 ag x + gg) / 2 over x, the scale's inverse.
        inverse = (self._ag + np.sqrt(self._ag**2 + np.float32(4 * self.count) * self._aa)) / (2 * self._aa)
        score = self.count * np.log(inverse) + (self._ag * inverse - self._gg) / 2 + self._log_prior
        likely = np.flatnonzero(score > score.max() - 12)
        shares = np.cumsum(np.exp(score.flat[likely] - score.max()), dtype=float)
        picked = likely[np.searchsorted(shares, (random.permutation(count) + random.random()) * (shares[-1] / count))]
        direct, place = np.divmod(picked, len(self._places_m))
        scales = 1 / inverse.flat[picked].astype(float)
        return Hypotheses(self._places_m[place], self._gains[place], _DIRECTS[direct], scales, _RING[direct])


def most_telling(draws: Hypotheses, cells: Cells, noise: float, random: np.random.Generator) -> Integers:
    """Of some patterns with beams at several likely places, the one whose reading is hardest to foresee."""
    count = len(draws.scales)
    chosen = random.random((len(_BEAMS), count)).argsort(axis=1) < np.array(_BEAMS)[:, None]
    mixtures = (chosen * np.exp(2j * np.pi * random.random(chosen.shape))).astype(np.complex64)
    settings = cells.furthest_along((mixtures @ draws.gains).conj())
    fields = cells.values[settings].astype(np.complex64) @ draws.gains.T
    # Against each draw's own scale: a reading that only tells the scale does not help to aim.
    amplitudes = np.sort(np.abs(fields + draws.directs), axis=1)
    gaps = amplitudes[:, 6:] - amplitudes[:, :-6]
    blur = 0.2 * np.sqrt(noise + (_MISMATCH * amplitudes[:, 3:-3] / 2) ** 2)
    return settings[np.log1p(gaps / blur).mean(axis=1).argmax()]
