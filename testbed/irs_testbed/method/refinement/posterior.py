"""What the search believes, as draws from its posterior; and the patterns that would tell those apart.

With D_ij the squared distance between the values that draws i and j foresee, and v their variances, a pattern is worth

    -mean_i log mean_j 1 / (1 + D_ij / (2 (v_i + v_j)))
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irs_testbed.method.model import Location, Measurement
from irs_testbed.method.ndarrays import Complex, Integers, Real, Samples
from irs_testbed.method.refinement.forward import ForwardModel, squared
from irs_testbed.method.refinement.likelihood import MISMATCH

_MIXED_BEAMS = (1, 1, 1, 2, 2, 2, 2, 3, 3, 4, 4, 6, 6, 9, 14, 24)
_BLUR = 4  # two draws count as told apart once they differ by this many times the noise's power
_SAME_WEIGHTS = 0.999


@dataclass(frozen=True, eq=False)
class PosteriorSamples:
    """Each array has a row for each draw. The first is the likeliest."""

    forward: ForwardModel
    places_m: Real
    waves: Samples
    units: Complex
    """The value that a perfect focus gives."""
    directs: Complex
    """At each antenna, in that unit."""
    noisiers: np.ndarray
    """The noise's power over what is assumed."""
    inliers: np.ndarray
    """For each measurement, whether the likeliest draw takes it for an inlier."""

    @cached_property
    def kept(self) -> float:
        """The share of a focused field that one pattern for all the draws would keep."""
        return float(np.abs(self.waves.mean(axis=0)).mean())

    @property
    def arriving(self) -> float:
        """The power on the surface over the line of sight's, if echoes are what makes the measurements noisier."""
        return float(np.median(self.noisiers))

    @cached_property
    def location(self) -> Location:
        offsets_m = self.places_m - (mean_m := self.places_m.mean(axis=0))
        return Location(mean_m, offsets_m.T @ offsets_m / len(offsets_m))

    @property
    def direct(self) -> Complex:
        """At each antenna, in a perfect focus's field."""
        return self.directs.mean(axis=0)

    @property
    def unit(self) -> complex:
        return complex(self.units[0])

    @property
    def values(self) -> Complex:
        """The reflection in each state, which the search takes from the table."""
        return self.forward.cells.values

    def paths(self) -> Complex:
        """Elements x antennas: the mean path by each element."""
        return self.waves.mean(axis=0)[:, None] * self.forward.lit

    def proposals(self, random: np.random.Generator) -> tuple[Integers, Complex]:
        """Settings with beams at one likely place or at several, and weights for each."""
        forward, shape = self.forward, (len(_MIXED_BEAMS), len(self.waves))
        chosen = random.random(shape).argsort(axis=1) < np.array(_MIXED_BEAMS)[:, None]
        mixtures = (chosen * np.exp(2j * np.pi * random.random(shape))).astype(np.complex64)
        settings = forward.focused(mixtures @ self.waves * forward.beam.astype(np.complex64))
        return settings, np.tile(forward.weights, (len(settings), 1))

    def expected_gain(self, reflections: Complex, weights: Complex, like: list[Measurement]) -> Real:
        """For each pattern: 1, plus the nats by which measurements `like` these would tell the draws apart.

        That is far more than a fit can expect, so a user who has not been found comes first.
        """
        forward = self.forward
        fields = (reflections * forward.beam).astype(np.complex64) @ self.waves.T
        gaps = sum(self._gaps(fields, measurement) for measurement in like)
        variance = (forward.noise + forward.scatter * forward.speckle) * self.noisiers + MISMATCH**2 * squared(fields)
        blur = _BLUR / 2 * (variance[:, :, None] + variance[:, None])
        nats = -np.log((blur / (blur + np.abs(gaps))).mean(axis=2)).mean(axis=1)
        return (1 + nats) * (np.abs(weights @ forward.weights.conj()) > _SAME_WEIGHTS)

    def _gaps(self, fields: Samples, measurement: Measurement) -> np.ndarray:
        """Patterns x draws x draws: the squared distance between two draws' values, at the nearest phase if it is free.

        The surface adds to the values along one direction only. The rest is the direct path's, and fixes the phase.
        """
        beams = measurement.beams_under(self.forward.weights)
        along, directs = beams @ self.forward.weights.conj(), self.directs @ beams.T
        size = float(np.linalg.norm(along)) or 1.0
        direct_along = directs @ along.conj() / size
        rest = np.sqrt(np.abs(squared(directs).sum(axis=1) - squared(direct_along))).astype(np.float32)
        values = fields * size + direct_along.astype(np.complex64)
        if measurement.is_held:
            values *= np.sign(self.units)
        overlap = values[:, :, None] * values[:, None].conj() + rest[:, None] * rest
        power = squared(values) + rest**2
        return power[:, :, None] + power[:, None] - 2 * (overlap.real if measurement.is_held else np.abs(overlap))
