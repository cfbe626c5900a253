"""One user's channel on one link: searched for, fitted, and kept from cycle to cycle.

A later cycle holds two views, until a sequential test decides between them. If the user stood still, every measurement
is kept. If they moved, what is kept is the place, spread by `user.step_m`; the strengths of both paths; and the
multipath's powers, with half of its gains. The test needs two captures or about five readings, and with a smaller
budget the user is taken to have moved.
"""

from copy import copy

import numpy as np

from irs_testbed.method.model import Location, Measurement, UserModel
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.refinement import polish
from irs_testbed.method.refinement.candidates import candidates
from irs_testbed.method.refinement.fitting import ChannelFit
from irs_testbed.method.refinement.forward import ForwardModel
from irs_testbed.method.refinement.posterior import PosteriorSamples
from irs_testbed.method.refinement.search import Search

_FOUND = 0.9  # the share of the field that the search's draws must agree on
_SAME_PLACE = 0.7  # the correlation of two places' waves
_LEAST_STEP_M, _WITHIN_STDS = 0.01, 3
_LOOSER, _LEAST_BEAMS = 4, 0.1
_FEWEST_TO_FIT = 4
_CONFIRMING = 8  # for so many equations the search goes on beside a fit, in case that is mistaken
_MOST_SEARCHED = 128
_OVER_NOISE = 10  # the strongest of many bins of noise is mistaken for a tone up to here
_LOST_DB, _FEWEST_TO_FIND = 2.7, 8
_SHORT_DB = 2.2  # in hindsight; a sound bench among strong walls stays under it 19 times in 20
_STILL_NATS, _MOVED_NATS = 4.0, -4.0
_USUAL_SURPRISE, _NATS_PER_SURPRISE, _NATS_PER_MEASUREMENT = 3.0, 0.4, (-2.5, 2.2)


class Learner:
    """It never changes: `after` gives a new one, so a measurement that proves void can be taken back."""

    def __init__(
        self,
        forward: ForwardModel,
        user: UserModel,
        last: "Learner | None",
        hint: "Learner | None",
        random: np.random.Generator,
    ) -> None:
        """`last` is the last cycle's on this link, and `hint` is this cycle's on the other."""
        earlier = hint or last
        self._forward, self._earlier = forward, earlier._fit if earlier else None
        trusted = last if last and not last.is_lost else None
        self._last_place, self._step_m = earlier.belief.location if earlier else None, user.step_m
        places = candidates(forward, user, self._last_place, random)
        self._search = Search(forward, *places, trusted.belief if trusted else None, random)
        self._fit: ChannelFit | None = None
        self._confirmed = 0
        """How many equations the fit has explained since it began."""
        self._still = trusted._fit if trusted else None
        """The last cycle's fit, for as long as it may be that the user has not moved."""
        self._still_nats = 0.0
        self._measurements: list[Measurement] = []
        self.measured = 0
        self.heard = False
        beams = forward.link.beams(forward.weights)
        nothing = np.zeros(len(beams), np.int64)
        self._like = [Measurement(forward.link, nothing, nothing.astype(complex), nothing, beams)]
        """The form that the next measurement is expected to have."""

    @property
    def belief(self) -> ChannelFit | PosteriorSamples:
        return self._fit or self._search.posterior

    @property
    def is_lost(self) -> bool:
        """Whether the belief is too poor to build on: by its own account, or since no place was ever borne out."""
        never_confirmed = self.measured >= _FEWEST_TO_FIND and not self._confirmed
        return never_confirmed or self._loss_db(self.belief.arriving) > _LOST_DB

    def ends_short(self) -> bool:
        """Whether the link falls far short of what the surface should give.

        Hindsight is for finding a miswired board. A survey has ruled that out, and strong echoes would pass for one.
        """
        if not self._fit or self._forward.site.incident is not None:
            return self.is_lost
        return self._loss_db(self._fit.arriving_in_hindsight()) > _SHORT_DB

    def after(self, measurement: Measurement, random: np.random.Generator) -> "Learner":
        learner, measurements = copy(self), measurement.coherent_parts()
        learner._measurements, learner._like = self._measurements + measurements, measurements
        learner.measured = self.measured + 1
        learner.heard |= measurement.power > _OVER_NOISE * measurement.noise_power * len(measurement.values)
        equations = sum(2 * len(measurement.values) - (not measurement.is_held) for measurement in measurements)
        if not learner._resumes(measurements, equations):
            learner._take_in(measurements, equations, random)
        return learner

    def proposals(self, random: np.random.Generator) -> tuple[Integers, Complex]:
        """Settings that are worth a measurement, and weights for each."""
        return polish.proposals(self._fit, random) if self._fit else self._search.posterior.proposals(random)

    def expected_gain(self, reflections: Complex, weights: Complex) -> Real:
        """What a measurement under each pattern and its weights is worth."""
        if self._fit:
            return polish.expected_gain(self._fit, reflections, weights, self._like)
        return self._search.posterior.expected_gain(reflections, weights, self._like)

    def _loss_db(self, arriving: float) -> float:
        """How far a pattern for what is known falls under the best, if so much power arrives on the surface."""
        direct = abs(self.belief.direct @ self._forward.weights)
        return float(20 * np.log10((np.sqrt(arriving) + direct) / (self.belief.kept + direct)))

    def _place(self) -> Location:
        """The fit's prior: a step from the last place, if the search agrees.

        Otherwise it is the search's posterior, made so loose that no measurement counts twice.
        """
        forward, found = self._forward, self._search.posterior.location
        if last := self._last_place:
            stepped_m2 = last.covariance_m2 + (self._step_m**2 + _LEAST_STEP_M**2) * np.eye(3)
            gap_m = found.position_m - last.position_m
            if gap_m @ np.linalg.solve(stepped_m2, gap_m) < _WITHIN_STDS**2:
                return Location(last.position_m, stepped_m2)
        least_m = _LEAST_BEAMS * forward.beam_rad * forward.site.surface.distance_to(found.position_m)
        return Location(found.position_m, _LOOSER * found.covariance_m2 + least_m**2 * np.eye(3))

    def _resumes(self, measurements: list[Measurement], equations: int) -> bool:
        """A sequential test of whether the last cycle's fit still holds. No one outlier can decide it."""
        if not self._still:
            return False
        self._still = self._still.after(measurements)
        nats = equations * _NATS_PER_SURPRISE * (_USUAL_SURPRISE - self._still.surprise)
        self._still_nats += float(np.clip(nats, *_NATS_PER_MEASUREMENT))
        if self._still_nats > _STILL_NATS:
            self._fit, self._still, self._confirmed = self._still.refreshed(), None, _CONFIRMING
            return True
        if self._still_nats < _MOVED_NATS:
            self._still = None
        return False

    def _take_in(self, measurements: list[Measurement], equations: int, random: np.random.Generator) -> None:
        if self._confirmed < _CONFIRMING:
            self._search = self._search.after(measurements, random)
            posterior, exhausted = self._search.posterior, self.measured >= _MOST_SEARCHED
            if self.measured < _FEWEST_TO_FIT or not (posterior.kept > _FOUND or exhausted):
                self._fit, self._confirmed = None, 0
                return
            if not self._fit or abs(np.mean(self._fit.unknowns.wave * posterior.waves[0].conj())) < _SAME_PLACE:
                self._fit, self._confirmed = ChannelFit(posterior, self._place(), self._measurements, self._earlier), 0
                return
        assert self._fit
        self._fit = self._fit.after(measurements).refreshed()
        if self._confirmed < _CONFIRMING and (
            self.measured >= _MOST_SEARCHED or self._loss_db(self._fit.arriving) <= _LOST_DB
        ):
            self._confirmed += min(equations, _CONFIRMING // 2)
