"""After the user is found: a Bayesian fit of the whole channel.

With the equations' slopes H, the prior variances G and the noise N, the posterior has

    mean = prior mean + G H^T K^-1 residual,      covariance = G - G H^T K^-1 H G,      K = H G H^T + N

Each measurement is one step of a Kalman filter. From time to time all are fitted anew. The outliers, the noise's factor
and the multipath's powers are then estimated too.

The loss is taken to be 20 log10((sqrt(arriving) + |d|) / (mean|s| + |d|)), where `arriving` is mean|s|^2 plus the power
of the multipath that is still unknown. A miswired board shows in it, since its misplaced elements act as a large echo.
"""

from copy import copy
from typing import Self

import numpy as np
from scipy.linalg import eigh, lapack

from irs_testbed.method.model import Location, Measurement
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.refinement.equations import Equations
from irs_testbed.method.refinement.forward import OUTLIER_SHARE, mean_cosine, squared
from irs_testbed.method.refinement.multipath import Multipath
from irs_testbed.method.refinement.posterior import PosteriorSamples
from irs_testbed.method.refinement.unknowns import Unknowns

_SCALE_STD, _GAIN_STD, _LEAST_DIRECT_STD = 0.3, 0.1, 0.2
_BEND_STD_RAD, _UNEVEN_STD = 0.3, 0.12
_LASTING = 0.5  # of the echoes when one end has moved: those of the other leg stay
_FIELD_ERROR = 0.02  # of a measured field: what the cells' table and a drifting gain leave unexplained
_NOISE_TRUST = 4  # the assumed noise counts as this many equations
_ROUNDS = 2
_REFIT_GROWTH = 1.3
_ECHO_LEVELS = np.geomspace(0.1, 100, 31)
_MOST_REVIEWED = 128  # equations
_MOST_EQUATIONS, _MOST_NUMBERS = 1280, 3_000_000  # beyond either, the oldest measurements are forgotten


class ChannelFit:
    """A Gaussian over the state, seen as real numbers. It never changes: `after` and `refreshed` give a new one.

    The covariance is never formed. It is the prior's diagonal, less one outer product for each equation.
    """

    def __init__(
        self, posterior: PosteriorSamples, place: Location, measurements: list[Measurement], earlier: Self | None
    ) -> None:
        """`place` is a prior. `earlier` is a fit for the same user, before they moved or through other antennas."""
        self.forward = forward = posterior.forward
        root_m = np.linalg.cholesky(place.covariance_m2).astype(float)
        self.unknowns = unknowns = Unknowns(forward, place.position_m, root_m)
        self.unit, self._noisier = posterior.unit, float(posterior.noisiers[0])
        self._multipath: Multipath = earlier._multipath.reopened() if earlier else Multipath.expected(forward)
        self._mean = np.zeros(unknowns.count, complex)
        self._mean[0] = 1
        if earlier:
            self._mean[unknowns.bends.start :] = _LASTING * earlier.state[earlier.unknowns.bends.start :]
        state = self._mean.copy()
        state[unknowns.directs] = posterior.directs[0]
        self._take(state)
        self._measurements = self._prepared(measurements)
        self._trust = posterior.inliers.astype(float)
        self.surprise = 0.0
        """The mean square of the last measurements' residuals, in their predicted standard deviations."""
        self._refit()

    @property
    def direct(self) -> Complex:
        """At each antenna, in a perfect focus's field."""
        return self.state[self.unknowns.directs]

    @property
    def values(self) -> Complex:
        """The reflection in each state."""
        table = self.forward.cells.values
        return table + self.forward.unevenness(table) @ self.state[self.unknowns.uneven]

    def paths(self) -> Complex:
        """Elements x antennas."""
        return self.unknowns.wave[:, None] * self.forward.lit * (self.shape[:, None] + self.state[self.unknowns.gains])

    @property
    def location(self) -> Location:
        unknowns, root_m = self.unknowns, self.unknowns.root_m
        learned = self._learned.view(complex)[:, unknowns.moves].real
        place_m = unknowns.place_m + root_m @ self.state[unknowns.moves].real
        return Location(place_m, root_m @ (np.eye(3) - learned.T @ learned) @ root_m.T)

    @property
    def kept(self) -> float:
        """The field that a pattern for what is known would give, over the line of sight's."""
        return float(np.abs(self.shape).mean())

    @property
    def arriving(self) -> float:
        """The power on the surface over the line of sight's, if more echoes are what makes the measurements noisier."""
        assumed = self.noise / self._noisier
        unexplained = max(self.noise - assumed, 0) / (assumed + self.forward.speckle)
        return float(squared(self.shape).mean() + self._multipath.variances.sum() + unexplained)

    def arriving_in_hindsight(self) -> float:
        """The same, with the echoes as strong as the newest measurements make them, however unusual that is.

        The fit holds the echoes near those of a usual room, and lets the noise take up the rest. That serves the
        design, but it hides a miswired board, whose misplaced elements are one large echo.
        """
        count = self._newest(_MOST_REVIEWED)
        design, equations = self._stacked(self._measurements[-count:])
        slopes, residuals, noise = self.linearised(design, equations)
        residuals += slopes @ (self.state - self._mean).view(float)
        excess = (self.noise - self.noise / self._noisier) / 2
        assumed = self._diluted(noise - excess, self._trust[-count:][equations.measurement_of])
        moved, first = slopes * self._prior_variances(), 2 * self.unknowns.multipath.start
        of_echoes, of_rest = moved[:, first:] @ slopes[:, first:].T, moved[:, :first] @ slopes[:, :first].T
        strengths, directions = eigh(of_echoes, of_rest + np.diag(assumed))
        variances = 1 + _ECHO_LEVELS[:, None] * strengths
        log_evidence = -((residuals @ directions) ** 2 / variances + np.log(variances)).sum(axis=1) / 2
        level = np.exp(np.average(np.log(_ECHO_LEVELS), weights=np.exp(log_evidence - log_evidence.max())))
        return float(squared(self.shape).mean() + level * self._multipath.variances.sum())

    @property
    def noise(self) -> float:
        """The power of one entry's noise."""
        return self._noisier * self.forward.noise * self.best

    def times_covariance(self, vectors: Real) -> Real:
        return vectors * self._variances - vectors @ self._learned.T @ self._learned

    def linearised(self, design: Complex, equations: Equations) -> tuple[Real, Real, Real]:
        """Each equation's slope along the state, its residual, and the variance of its noise."""
        fields, targets, noise = design @ self.state, equations.targets / abs(self.unit), self.noise
        along = fields[..., equations.first_of]
        turns = np.exp(1j * np.where(equations.held, np.angle(self.unit), -np.angle(along)))
        # A magnitude is linear in the state only while it is large against what is unknown of the field.
        unknown = squared(design[..., self.unknowns.multipath]) @ self._multipath.variances + noise
        cosine = np.where(equations.held, 1, mean_cosine(2 * np.abs(targets * along) / unknown))
        variances = noise / 2 + targets**2 * ((1 - cosine**2) ** 2 / 2 + _FIELD_ERROR**2)
        slopes = design * turns[..., None]
        return np.conjugate(slopes, out=slopes).view(float), targets * cosine - (fields * turns).real, variances

    def after(self, measurements: list[Measurement]) -> "ChannelFit":
        """One step of an extended Kalman filter."""
        fit, new = copy(self), self._prepared(measurements)
        design, equations = self._stacked(new)
        slopes, residuals, noise = self.linearised(design, equations)
        moved, measurement_of = self.times_covariance(slopes), equations.measurement_of
        spread = moved @ slopes.T
        trust = self._trusted(residuals, spread.diagonal() + noise, measurement_of)
        whiten = _inverse_root(spread + np.diag(self._diluted(noise, trust[measurement_of])))
        steps = whiten @ moved
        fit.surprise = float(np.mean((_inverse_root(spread + np.diag(noise)) @ residuals) ** 2))
        fit._take(self.state + (whiten @ residuals @ steps).view(complex))
        fit._learned = np.vstack([self._learned, steps])
        fit._measurements, fit._trust = self._measurements + new, np.append(self._trust, trust)
        return fit

    def refreshed(self) -> "ChannelFit":
        """Fitted to all its measurements anew, if they have grown by enough."""
        if len(self._learned) < _REFIT_GROWTH * self._fitted:
            return self
        fit = copy(self)
        fit._refit()
        return fit

    def _prepared(self, measurements: list[Measurement]) -> list[tuple[Complex, Equations]]:
        """Each one's reflections and equations."""
        return [(self.forward.cells.values[each.states], Equations.of(each)) for each in measurements]

    def _take(self, state: Complex) -> None:
        self.state, self.shape = state, self.unknowns.shape(state)
        self.best = float(1 + np.linalg.norm(self.direct) / np.sqrt(len(self.direct))) ** 2
        """The power of a focus and the direct path together."""

    def _refit(self) -> None:
        """Gauss-Newton, with the outliers, the noise and the echoes' powers estimated between its steps."""
        self._forget()
        self._recentre()
        design, equations = self._stacked(self._measurements)
        measurement_of, echoes = equations.measurement_of, self.unknowns.multipath
        for _ in range(_ROUNDS):
            self._variances = self._prior_variances()
            slopes, residuals, noise = self.linearised(design, equations)
            residuals += slopes @ (self.state - self._mean).view(float)
            diluted, moved = self._diluted(noise, self._trust[measurement_of]), slopes * self._variances
            whiten = _inverse_root(moved @ slopes.T + np.diag(diluted))
            pulls, precisions = whiten @ residuals @ whiten, (whiten**2).sum(axis=0)
            share = self._trust[measurement_of] * diluted * self.noise / 2 / noise
            self._noisier = (_NOISE_TRUST + self._noisier * share @ pulls**2) / (_NOISE_TRUST + share @ precisions)
            left_out = np.maximum(1 / precisions - diluted, 0) + noise  # each equation, as the others predict it
            self._trust = self._trusted(pulls / precisions, left_out, measurement_of)
            change, self._learned = (pulls @ moved).view(complex), whiten @ moved
            explained = np.einsum("ij,ij->j", self._learned, self._learned).reshape(-1, 2).sum(axis=1)
            self._multipath = self._multipath.learned(change[echoes], explained[echoes])
            self._take(self._mean + change)
        self._fitted = len(self._learned)

    def _forget(self) -> None:
        count = self._newest(min(_MOST_EQUATIONS, _MOST_NUMBERS // self.unknowns.count))
        self._measurements, self._trust = self._measurements[-count:], self._trust[-count:]

    def _newest(self, most_equations: int) -> int:
        """How many of the newest measurements fit into so many equations; at least one."""
        sizes = np.cumsum([len(equations.targets) for _, equations in reversed(self._measurements)])
        return max(1, int((sizes <= most_equations).sum()))

    def _recentre(self) -> None:
        """Takes the line of sight's gain into the unit, and the move into the place."""
        unknowns, moves = self.unknowns, self.unknowns.moves
        self.unit, self.state, self._mean = self.unit * self.state[0], self.state / self.state[0], self._mean.copy()
        if (step := self.state[moves].real.copy()).any():
            self.unknowns = Unknowns(self.forward, unknowns.place_m + unknowns.root_m @ step, unknowns.root_m)
            self._mean[moves] -= step
            self.state[moves] = 0

    def _prior_variances(self) -> Real:
        unknowns, variances = self.unknowns, np.empty((self.unknowns.count, 2))
        variances[0], variances[unknowns.gains] = _SCALE_STD**2, _GAIN_STD**2 / 2
        variances[unknowns.moves], variances[unknowns.bends] = (1, 0), (_BEND_STD_RAD**2, 0)
        variances[unknowns.directs] = (squared(self.direct).mean() + _LEAST_DIRECT_STD**2) / 2
        variances[unknowns.uneven] = _UNEVEN_STD**2 / 2
        variances[unknowns.multipath] = self._multipath.powers[:, None] / 2
        return variances.ravel()

    def _stacked(self, measurements: list[tuple[Complex, Equations]]) -> tuple[Complex, Equations]:
        equations = Equations.joined([each for _, each in measurements])
        reflections = np.array([reflection for reflection, _ in measurements])[equations.measurement_of]
        return self.unknowns.design(reflections, equations.rows), equations

    def _trusted(self, residuals: Real, variances: Real, measurement_of: Integers) -> Real:
        """For each measurement, the probability that it is no outlier."""
        wide = variances + self.best / 2
        log_odds = np.bincount(measurement_of, residuals**2 * (1 / variances - 1 / wide) + np.log(variances / wide)) / 2
        return np.exp(-np.logaddexp(0, log_odds + np.log(OUTLIER_SHARE)))

    def _diluted(self, noise: Real, trust: Real) -> Real:
        """The variance that gives an equation the weight that it deserves."""
        return 1 / (trust / noise + (1 - trust) / (noise + self.best / 2))


def _inverse_root(matrix: Real) -> Real:
    """The inverse of the lower Cholesky factor."""
    return lapack.dtrtri(np.linalg.cholesky(matrix), lower=True)[0]
