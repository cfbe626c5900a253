"""After the user is found: a Kalman filter on every switch's gain, and on the direct path.

It begins unsure mainly of the place, which also covers errors in the surface's pose. Once that is
settled, what remains is each element's scattering, and further readings go there by themselves.
"""

import numpy as np

from irs_testbed.method.beamforming.cells import Cells
from irs_testbed.method.ndarrays import Complex, Integers, Real

_TURN_RAD = 1.15  # far enough to feel a phase error, while the field stays well clear of zero
_TRIES = 6


class Polish:
    """The state is the channel as real numbers. Its covariance is never formed: it is the draws' spread,
    plus a diagonal, less one term for each reading."""

    def __init__(self, draws: Complex, scatter: Real, noise: float, cells: Cells, budget: int) -> None:
        """`draws` are likely channels; `scatter` is each entry's further variance, and `noise` a reading's."""
        self.channel: Complex = draws.mean(axis=0)
        self._spread = ((draws - self.channel).view(float) / np.sqrt(len(draws))).astype(np.float32)
        self._diagonal = np.repeat(scatter / 2, 2).astype(np.float32)
        self._learned = np.empty((min(budget, 20_000_000 // len(self._diagonal)), len(self._diagonal)), np.float32)
        self._count, self._noise, self._cells = 0, noise / 2, cells
        self.surprise = 0.0
        """How many standard deviations the last reading lay from its prediction."""
        self.promise = np.inf
        """The share of the field that the last proposal is expected to win."""

    @property
    def full(self) -> bool:
        return self._count == len(self._learned)

    def propose(self, random: np.random.Generator) -> Integers:
        """Turn one part of the surface forward and the rest back, along what is least certain."""
        channel = self.channel
        along = 1j * np.exp(1j * np.angle(channel))
        doubts = self._times_covariance(random.standard_normal((_TRIES, len(channel))) * along)
        phases = (doubts * along.conj()).real[:, :-1]
        sides = np.sign(phases - np.median(phases, axis=1, keepdims=True) + 1e-30)
        sides[0] = 1.3 * random.choice([-1, 1])  # all of it, against the direct path
        wanted = channel[:-1].conj() * np.exp(1j * (np.angle(channel[-1]) + _TURN_RAD * sides))
        settings = self._cells.furthest_along(wanted)
        steps, _, _ = self._steps(self._cells.values[settings])
        # A phase error costs its square, weighted by the entry's size. The common phase costs nothing.
        sizes, turns = np.abs(channel), (steps * along.conj()).real
        floor = np.append(np.full(len(sizes) - 1, 0.5 * sizes[:-1].mean()), 0.05 * sizes.sum())
        wins = (turns**2 / np.maximum(sizes, floor)).sum(axis=1) - turns.sum(axis=1) ** 2 / sizes.sum()
        self.promise = float(wins.max() / (2 * sizes.sum()))
        return settings[wins.argmax()]

    def add(self, reflection: Complex, amplitude: float) -> None:
        steps, predicted, spread = self._steps(reflection[None])
        self.surprise = float((amplitude - predicted[0]) / spread[0])
        self.channel = self.channel + steps[0] * np.clip(self.surprise, -4, 4)
        self._learned[self._count] = steps[0].view(np.float32)
        self._count += 1

    def _steps(self, reflections: Complex) -> tuple[np.ndarray, Real, Real]:
        """For each pattern: how one standard deviation of surprise moves the channel, the amplitude, its spread."""
        patterns = np.column_stack([reflections, np.ones(len(reflections))])
        fields = patterns @ self.channel
        slopes = patterns.conj() * np.exp(1j * np.angle(fields))[:, None]
        moved = self._times_covariance(slopes)
        variance = np.maximum((moved * slopes.conj()).real.sum(axis=1), 0)
        # A magnitude is linear only while the field is large against its uncertainty.
        curvature = variance**2 / (2 * np.abs(fields) ** 2 + variance + 1e-30)
        spread = np.sqrt(variance + curvature + self._noise)
        return moved / spread[:, None].astype(np.float32), np.sqrt(np.abs(fields) ** 2 + self._noise), spread

    def _times_covariance(self, vectors: Complex) -> np.ndarray:
        real, learned = vectors.astype(np.complex64).view(np.float32), self._learned[: self._count]
        return (real @ self._spread.T @ self._spread + real * self._diagonal - real @ learned.T @ learned).view(
            np.complex64
        )
