"""How well each candidate place explains the measurements, in the package's symbols.

The search takes s = 1, and counts multipath as noise. For a place whose line of sight gives the fields f, and with
w = 1/u (`inverse`), a measurement has

    variance     v = q (n B + scatter speckle + 0.12^2 mean|f|^2)
    overlap      o = (w y)^H (f + d),    and the concentration k = 2 |o| / v
    misfit       r = (|w y|^2 + |f + d|^2 - 2 |o|) / v
    log inlier   -r - E log v - log(1 + 2 pi k) / 2
    log outlier  -|w y|^2 / B - E log B + log 0.03

`speckle` is the power that a random pattern gives, and `scatter` is the multipath's power over the line of sight's.
For an S21, Re o takes the place of |o|, and k is 0.

Expectation-maximisation fits all places at once. Each measurement is turned by the mean of its von Mises phase,
(o/|o|) I1(k)/I0(k), and weighted by Student's t. Least squares then give d as a linear function of w. What is left for
L entries is 2 L log|w| - A |w|^2 + 2 C |w|, with A and C as `value_power` and `matched`, so

    |w| = (C + sqrt(C^2 + 4 A L)) / (2 A)

A place's log-posterior is its log prior, plus the larger of inlier and outlier for each measurement, plus 2 L log|w|,
plus the log priors of d and q, less the log of the precisions of d and w (Laplace's approximation).

Arrays are measurements, entries or ports x candidates, in single precision. A port is a beam that has been used: an
antenna that listens, or one set of weights.
"""

from dataclasses import dataclass

import numpy as np

from irs_testbed.method.model import Measurement
from irs_testbed.method.ndarrays import Integers, Samples
from irs_testbed.method.refinement.forward import OUTLIER_SHARE, ForwardModel, mean_cosine, squared

MISMATCH = 0.12
"""Of a field, for lying between two candidates."""

_ROUNDS = 3
_TAIL = 3  # Student's degrees of freedom, for each real number in a measurement
_NEW_TRUST = 0.3  # the newest measurements get a hearing, even from a candidate that did not foresee them
_NOISE_NATS, _NOISY_NATS, _NOISIEST = 4.0, 3.0, 100
_TINY = 1e-12


@dataclass(frozen=True)
class Expected:
    direct_power: float
    """At one port."""
    scale_precision: float
    """How sure it is that a focus gives a value of size 1: one over the variance, or 0."""


@dataclass(frozen=True, eq=False)
class Guesses:
    """What each candidate needs besides its place. It says that inverse * value * turn = field + direct + noise."""

    inverse: Samples
    """Of the value that a perfect focus gives."""
    directs: Samples
    """At each port."""
    noisier: np.ndarray
    """The noise's power over what is assumed."""

    def of(self, chosen: Integers) -> "Guesses":
        return Guesses(self.inverse[chosen], self.directs[:, chosen], self.noisier[chosen])


@dataclass(frozen=True, eq=False)
class _Residuals:
    turns: Samples
    """The mean of each measurement's turn of phase."""
    concentration: np.ndarray
    """How sharply that turn is known."""
    misfit: np.ndarray
    """The power of the measurement's residual, over `variance`."""
    variance: np.ndarray
    best: np.ndarray
    """The power of a focus and the direct path together."""


class Likelihood:
    """Weighs the candidates against all the measurements so far."""

    def __init__(
        self,
        forward: ForwardModel,
        measurements: list[Measurement],
        values: Samples,
        port_of: Integers,
        fields: Samples,
        expected: Expected,
    ) -> None:
        """`values`, `port_of` and `fields` have a row for each entry."""
        self._forward, self._port_of, self._fields, self._expected = forward, port_of, fields, expected
        sizes = [len(measurement.values) for measurement in measurements]
        self._measurement_of = np.repeat(np.arange(len(measurements)), sizes)
        self._held = np.array([each.is_held for each in measurements])
        self._sizes = np.array(sizes, np.float32)[:, None]
        self._freedoms = np.where(self._held[:, None], self._sizes, self._sizes - 0.5)
        self._in_measurement = (self._measurement_of == np.arange(len(measurements))[:, None]).astype(np.float32)
        self._in_port = (port_of == np.arange(port_of.max() + 1)[:, None]).astype(np.float32)
        self._port_values = (self._in_port * values) @ self._in_measurement.T
        self._value_power = self._in_measurement @ squared(values)[:, None]
        self._value_field = (self._in_measurement * values.conj()) @ fields
        self._mismatch = MISMATCH**2 * self._in_measurement / self._sizes @ squared(fields)

    def weigh(self, guesses: Guesses, new: int) -> tuple[Guesses, np.ndarray, np.ndarray]:
        """Better guesses, the log of each candidate's evidence, and which measurements it takes for inliers.

        It goes on from the last `guesses` by expectation-maximisation. The last `new` measurements are just in.
        """
        for done in range(_ROUNDS):
            residuals = self._residuals(guesses)
            trust = (_TAIL + 1) * self._freedoms / (_TAIL * self._freedoms + residuals.misfit)
            noisier = guesses.noisier
            if done:
                seen, room = noisier * (trust * residuals.misfit).sum(axis=0), (trust * self._freedoms).sum(axis=0)
                noisier = np.clip((1 + seen) / (1 + room), 1, _NOISIEST)
            else:
                trust[-new:] = np.maximum(trust[-new:], _NEW_TRUST)
            inverse, directs, log_sharpness = self._solve(guesses, residuals, trust)
            guesses = Guesses(inverse, directs, noisier)
        inlier, outlier = self._likelihoods(guesses)
        likelihood = np.maximum(inlier, outlier).sum(axis=0) + len(self._fields) * np.log(squared(guesses.inverse))
        return guesses, likelihood + self._log_prior(guesses) - log_sharpness, inlier > outlier

    def _residuals(self, guesses: Guesses) -> _Residuals:
        forward, inverse, directs = self._forward, guesses.inverse, guesses.directs
        best = (1 + np.sqrt(squared(directs).mean(axis=0))) ** 2
        variance = (self._mismatch + (forward.noise * best + forward.scatter * forward.speckle)) * guesses.noisier
        overlap = (self._value_field + self._port_values.conj().T @ directs) * inverse.conj()
        matched = np.abs(overlap)
        concentration = 2 * matched / variance
        turns = overlap * (mean_cosine(concentration) / (matched + _TINY))
        turns[self._held], matched[self._held], concentration[self._held] = 1, overlap[self._held].real, 0
        predicted_power = self._in_measurement @ squared(self._fields + directs[self._port_of])
        misfit = np.abs(self._value_power * squared(inverse) + predicted_power - 2 * matched) / variance
        return _Residuals(turns, concentration, misfit, variance, best)

    def _solve(self, guesses: Guesses, residuals: _Residuals, trust: np.ndarray) -> tuple[Samples, Samples, np.ndarray]:
        """The inverse scale and the direct paths, by weighted least squares; and the log of their precision."""
        weights, entries = trust / residuals.variance, len(self._fields)
        turns = residuals.turns * weights
        ridge = (1 + len(guesses.directs)) / (self._expected.direct_power + squared(guesses.directs).sum(axis=0))
        precision = self._in_port @ self._in_measurement.T @ weights + ridge
        port_value = self._port_values @ turns
        port_field = self._in_port @ (weights[self._measurement_of] * self._fields)
        mean_value = port_value * (1 / precision)
        value_power = (self._value_power * (weights + np.maximum(1 - trust, 0) / residuals.best)).sum(axis=0)
        value_power = np.maximum(value_power - (mean_value * port_value.conj()).real.sum(axis=0), _TINY)
        cross = (turns.conj() * self._value_field).sum(axis=0) - (mean_value.conj() * port_field).sum(axis=0) + _TINY
        value_power += self._expected.scale_precision / 2
        matched = np.abs(cross) + self._expected.scale_precision / 2
        size = (matched + np.sqrt(matched**2 + 4 * value_power * entries)) / (2 * value_power)
        inverse = np.sign(cross) * size
        log_sharpness = np.log(precision).sum(axis=0) + np.log(value_power * size**2 + entries)
        return inverse, inverse * mean_value - port_field * (1 / precision), log_sharpness

    def _likelihoods(self, guesses: Guesses) -> tuple[np.ndarray, np.ndarray]:
        """The log of each measurement's likelihood as an inlier, and as an outlier."""
        left = self._residuals(guesses)
        inlier = -left.misfit - self._sizes * np.log(left.variance) - 0.5 * np.log1p(2 * np.pi * left.concentration)
        outlier = -self._value_power * (squared(guesses.inverse) / left.best) - self._sizes * np.log(left.best)
        return inlier, outlier + np.float32(np.log(OUTLIER_SHARE))

    def _log_prior(self, guesses: Guesses) -> np.ndarray:
        """The direct path and the noise have heavy tails, since they may be far from what the bench file says."""
        direct = (1 + len(guesses.directs)) * np.log(self._expected.direct_power + squared(guesses.directs).sum(axis=0))
        excess = np.log(guesses.noisier)
        scale = self._expected.scale_precision / 2 * (np.abs(guesses.inverse) - 1) ** 2
        return -direct - scale - np.minimum(_NOISE_NATS * (excess + 1 / guesses.noisier - 1), _NOISY_NATS + excess / 2)
