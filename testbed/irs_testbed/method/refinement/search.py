"""Finding the user: a posterior over candidate places, which grow denser where the user is likely to be."""

from copy import copy

import numpy as np

from irs_testbed.method.model import Measurement
from irs_testbed.method.ndarrays import Integers, Real
from irs_testbed.method.refinement.fitting import ChannelFit
from irs_testbed.method.refinement.forward import ForwardModel, squared
from irs_testbed.method.refinement.likelihood import Expected, Guesses, Likelihood
from irs_testbed.method.refinement.posterior import PosteriorSamples

_DRAWS = 48
_DIRECT_SIZES = (0.1, 3.0)  # the model's direct path is believed only this far
_SCALE_PRECISION = 0.15**-2
_SPLIT_SHARE = 0.08
_JITTER_BEAMS, _JITTER_RANGE = 0.12, 0.04


class Search:
    """It never changes: `after` gives a new one."""

    def __init__(
        self,
        forward: ForwardModel,
        places_m: Real,
        log_prior: Real,
        last: ChannelFit | PosteriorSamples | None,
        random: np.random.Generator,
    ) -> None:
        """`last` is what the last cycle found. The two paths' strengths change little from one to the next."""
        count = len(places_m)
        self._forward, self._places_m, self._waves = forward, places_m, forward.waves(places_m)
        self._log_prior = self._log_posterior = log_prior.astype(np.float32)
        direct = np.sqrt(squared(last.direct).mean()) if last else forward.direct_size(places_m.mean(axis=0))
        self._expected = Expected(float(np.clip(direct, *_DIRECT_SIZES)) ** 2, _SCALE_PRECISION if last else 0.0)
        self._measurements: list[Measurement] = []
        self._unit = abs(last.unit) if last else 0.0
        """Values are counted in the last cycle's focus, or else the first measurement, to stay in single precision."""
        self._ports = np.empty((0, len(forward.weights)), complex)
        self._port_of = np.empty(0, np.int64)
        self._passed = np.empty((0, len(forward.lit)), np.complex64)
        """Entries x elements: what each element passes on."""
        self._fields = np.empty((0, count), np.complex64)
        self._guesses = Guesses(np.ones(count, np.complex64), self._fields, np.ones(count, np.float32))
        self._inliers = np.empty((0, count), bool)
        self.posterior = self._draw(random)

    def after(self, measurements: list[Measurement], random: np.random.Generator) -> "Search":
        search = copy(self)
        if self._measurements:
            search._split(random)
        for measurement in measurements:
            search._append(measurement, random)
        search._weigh(len(measurements))
        search.posterior = search._draw(random)
        return search

    def _append(self, measurement: Measurement, random: np.random.Generator) -> None:
        self._unit = self._unit or float(np.linalg.norm(measurement.values))
        self._measurements = [*self._measurements, measurement]
        reflection = self._forward.cells.values[measurement.states]
        passed = (measurement.beams @ self._forward.lit.T * reflection).astype(np.complex64)
        self._passed = np.vstack([self._passed, passed])
        self._fields = np.vstack([self._fields, (self._waves @ passed.T).T])
        unused = ~(measurement.beams[:, None] == self._ports).all(axis=2).any(axis=1)
        if unused.any():  # each candidate starts from a direct path of its own, so that all phases are tried
            guesses, self._ports = self._guesses, np.vstack([self._ports, measurement.beams[unused]])
            parts = random.normal(0, np.sqrt(self._expected.direct_power / 2), (unused.sum(), 2 * len(guesses.inverse)))
            directs = np.vstack([guesses.directs, parts.view(complex).astype(np.complex64)])
            self._guesses = Guesses(guesses.inverse, directs, guesses.noisier)
        self._port_of = np.append(self._port_of, (measurement.beams[:, None] == self._ports).all(axis=2).argmax(axis=1))

    def _weigh(self, new: int) -> None:
        values = (np.concatenate([each.values for each in self._measurements]) / self._unit).astype(np.complex64)
        likelihood = Likelihood(self._forward, self._measurements, values, self._port_of, self._fields, self._expected)
        self._guesses, log_evidence, self._inliers = likelihood.weigh(self._guesses, new)
        self._log_posterior = self._log_prior + log_evidence

    def _draw(self, random: np.random.Generator) -> PosteriorSamples:
        drawn = np.append(self._log_posterior.argmax(), _sample(self._log_posterior, _DRAWS - 1, random))
        guesses = self._guesses.of(drawn)
        return PosteriorSamples(
            self._forward,
            self._places_m[drawn],
            self._waves[drawn],
            ((self._unit or 1) / guesses.inverse).astype(complex),
            (np.linalg.pinv(self._ports, rtol=0.1) @ guesses.directs).T.astype(complex),
            guesses.noisier,
            self._inliers[:, drawn[0]],
        )

    def _split(self, random: np.random.Generator) -> None:
        """The least likely candidates move beside likely ones, and each family shares its parent's prior."""
        forward, count = self._forward, int(_SPLIT_SHARE * len(self._places_m))
        parents = _sample(self._log_posterior / 2, count, random)
        children = np.argpartition(self._log_posterior, count)[:count]
        offsets_m = self._places_m[parents] - forward.site.surface.position_m
        aside_m = _JITTER_BEAMS * forward.beam_rad * np.linalg.norm(offsets_m, axis=1, keepdims=True)
        source = np.arange(len(self._places_m))
        source[children] = parents
        self._log_prior = self._log_prior[source] - np.log(np.bincount(source)[source], dtype=np.float32)
        self._guesses = self._guesses.of(source)
        self._places_m, self._waves, self._fields = self._places_m[source], self._waves.copy(), self._fields.copy()
        self._places_m[children] += aside_m * random.standard_normal((count, 3))
        self._places_m[children] += offsets_m * random.normal(0, _JITTER_RANGE, (count, 1))
        self._waves[children] = waves = forward.waves(self._places_m[children])
        self._fields[:, children] = self._passed @ waves.T


def _sample(log_odds: np.ndarray, count: int, random: np.random.Generator) -> Integers:
    """Systematic sampling."""
    shares = np.exp(log_odds - log_odds.max(), dtype=float).cumsum()
    return np.searchsorted(shares, (np.arange(count) + random.random()) * (shares[-1] / count))
