"""Finding the user: a posterior over candidate places and direct paths, given the readings' amplitudes.

A hypothesis says that a reading's amplitude is scale * |field of the pattern at a place + direct|.
Places and direct paths are enumerated. The scale has a closed form, so no absolute power is needed.
"""

from dataclasses import dataclass

import numpy as np

from irs_testbed.method.beamforming.cells import Cells
from irs_testbed.method.ndarrays import Complex, Integers, Real, Samples
from irs_testbed.method.refinement.aperture import Aperture

_RINGS = {0.0: 1, 0.04: 4, 0.08: 6, 0.14: 8, 0.23: 10, 0.36: 12, 0.6: 12, 1.0: 12, 2.0: 12, 4.5: 12}
"""The direct path's amplitude over the focused reflection's, and how many phases are tried at each."""
RING_SIZES = np.array(list(_RINGS))
_RING = np.repeat(np.arange(len(_RINGS)), list(_RINGS.values()))
_DIRECTS = np.concatenate([size * np.exp(2j * np.pi * np.arange(n) / n) for size, n in _RINGS.items()])
# Every fourth direct path is tried again for readings that are far noisier than the bench file says.
_NOISY = np.arange(len(_RING) + len(_RING[::4])) >= len(_RING)
_RING, _DIRECTS = np.append(_RING, _RING[::4]), np.append(_DIRECTS, _DIRECTS[::4])
_NOISIER, _NOISIEST = 50, 0.2
_MISMATCH = 0.1  # of a field, for lying between two candidates
_BATCHES = 6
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
    noisy_share: float
    """How many of them take the readings for noisier than assumed."""
    noise: float
    """The power of a reading's noise, relative to the focused reflection."""

    @property
    def agreement(self) -> float:
        """The share of a focused field that one pattern for all of them would keep."""
        return float(np.abs(self.gains.mean(axis=0)).sum() / np.abs(self.gains[0]).sum())

    def mean_channel(self) -> Complex:
        """Each switch's gain, and last the direct path."""
        return np.average(np.column_stack([self.gains, self.directs]) * self.scales[:, None], axis=0).astype(complex)


class Search:
    """The candidates join in batches, one for each draw, so that no single pattern waits for all of them.
    The first readings rule out little, and a part of the candidates chooses those as well as the whole."""

    def __init__(
        self, places_m: Real, aperture: Aperture, ring_prior: Real, noisy_prior: float, noise: float, scatter: float
    ) -> None:
        """`places_m` are in random order. `noise` and `scatter` are powers, relative to the focused reflection."""
        self._places_m, self._aperture = places_m[: len(places_m) // _BATCHES * _BATCHES], aperture
        self._gains = np.empty((_BATCHES, len(places_m) // _BATCHES, len(aperture.switch_power)), np.complex64)
        prior = (ring_prior / list(_RINGS.values()))[_RING] * np.where(_NOISY, 4 * noisy_prior, 1 - noisy_prior)
        self._log_prior = np.log(prior)[:, None].astype(np.float32)
        self._noise = np.where(_NOISY, max(noise, min(_NOISIER * noise, _NOISIEST)), noise)
        sizes = np.abs(_DIRECTS)[:, None]
        floor = self._noise[:, None] * (1 + sizes) ** 2 + scatter
        self._variance = (floor / 2 + (_MISMATCH * np.minimum(sizes, 0.5)) ** 2 + 0.01**2).astype(np.float32)
        self._parts = np.stack(
            [2 * _DIRECTS.real, 2 * _DIRECTS.imag, (sizes**2 + floor / 2)[:, 0], 1 + 0 * _RING], axis=1
        ).astype(np.float32)
        self._sums: list[np.ndarray] = []
        """For each batch that has joined, 3 x directs x places: weighted sums over the readings, of a^2, a g,
        and g^2 less the log of the weight, where a is read and g is predicted."""
        self._prior_sums = np.zeros((3, 1, 1), np.float32)
        self._readings: list[tuple[Samples, float]] = []
        self.count = 0

    def expect_scale(self, scale: float, share: float) -> None:
        """Before the first draw. Knowing the scale to within a share is like one more reading, of a field of 1."""
        self._prior_sums[:2, 0, 0] = (scale / share) ** 2, scale / share**2
        self.count += 1

    def add(self, reflection: Complex, amplitude: float) -> None:
        self._readings.append((reflection.astype(np.complex64), float(amplitude)))
        for batch in range(len(self._sums)):
            self._weigh(batch, *self._readings[-1])
        self.count += 1

    def draw(self, random: np.random.Generator, count: int, *, last: bool = False) -> Hypotheses:
        """The `last` draw decides, so all candidates take part in it."""
        for batch in range(len(self._sums), _BATCHES if last else min(_BATCHES, len(self._sums) + 1)):
            self._join(batch)
        inverses, scores = zip(*map(self._score, self._sums), strict=True)
        best = max(score.max() for score in scores)
        odds = np.concatenate([np.exp(np.maximum(score - best, -40)) for score in scores], axis=1)
        # First a place, then a direct path for it.
        shares = odds.sum(axis=0).cumsum(dtype=float)
        place = np.searchsorted(shares, (random.permutation(count) + random.random()) * (shares[-1] / count))
        shares = odds[:, place].cumsum(axis=0)
        direct = (shares < random.random(count) * shares[-1]).sum(axis=0)
        scales = 1 / np.concatenate(inverses, axis=1)[direct, place].astype(float)
        gains = self._gains.reshape(len(self._places_m), -1)[place]
        noisy_share, noise = float(_NOISY[direct].mean()), float(np.median(self._noise[direct]))
        return Hypotheses(self._places_m[place], gains, _DIRECTS[direct], scales, _RING[direct], noisy_share, noise)

    def _join(self, batch: int) -> None:
        size = self._gains.shape[1]
        self._gains[batch] = self._aperture.gains(self._places_m[batch * size : (batch + 1) * size])
        self._sums.append(np.tile(self._prior_sums, (1, len(_DIRECTS), size)))
        for reading in self._readings:
            self._weigh(batch, *reading)

    def _weigh(self, batch: int, reflection: Samples, amplitude: float) -> None:
        aa, ag, gg = self._sums[batch]
        field = self._gains[batch].dot(reflection)
        power = field.real**2 + field.imag**2
        predicted = self._parts.dot(np.array([field.real, field.imag, np.ones_like(power), power]))
        variance = self._variance + _MISMATCH**2 * power
        weight = 1 / variance
        gg += np.log(variance, out=variance)
        gg += np.multiply(predicted, weight, out=variance)
        weight *= amplitude
        aa += np.multiply(weight, amplitude, out=variance)
        weight *= np.sqrt(np.abs(predicted, out=predicted), out=predicted)
        ag += weight

    def _score(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scale's inverse x that maximises count log x - (aa x^2 - 2 ag x + gg) / 2, and the log-posterior."""
        aa, ag, gg = sums
        inverse = (ag + np.sqrt(ag * ag + 4 * self.count * aa)) / (2 * aa)
        return inverse, self.count * np.log(inverse) + 0.5 * (ag * inverse - gg) + self._log_prior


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
