"""One user's channel through one lens: searched for, fitted, and kept from cycle to cycle."""

from copy import copy

import numpy as np

from irs_testbed.method.estimation.position import Location
from irs_testbed.method.measurement import Measurement
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.refinement import polish
from irs_testbed.method.refinement.candidates import candidates
from irs_testbed.method.refinement.fitting import Fit
from irs_testbed.method.refinement.lens import Lens, Look
from irs_testbed.method.refinement.likely import Likely
from irs_testbed.method.refinement.probe import Prior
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
_USUAL_SURPRISE, _NATS_PER_SURPRISE, _NATS_PER_LOOK = 3.0, 0.4, (-2.5, 2.2)


class Learner:
    """It never changes: `after` gives a new one, so a measurement that proves void can be taken back."""

    def __init__(
        self, lens: Lens, prior: Prior, last: "Learner | None", hint: "Learner | None", random: np.random.Generator
    ) -> None:
        """`last` is the last cycle's through this lens, and `hint` is this cycle's through the other."""
        earlier = hint or last
        self._lens, self._earlier = lens, earlier._fit if earlier else None
        trusted = last if last and not last.is_lost else None
        self._last_place, self._step_m = earlier.belief.location if earlier else None, prior.step_m
        places = candidates(lens, prior, self._last_place, random)
        self._search = Search(lens, *places, trusted.belief if trusted else None, random)
        self._fit: Fit | None = None
        self._confirmed = 0
        """How many equations the fit has explained since it began."""
        self._still = trusted._fit if trusted else None
        """The last cycle's fit, for as long as it may be that the user has not moved."""
        self._still_nats = 0.0
        self._looks: list[Look] = []
        self.measured = 0
        self.heard = False
        beams = np.eye(len(lens.weights), dtype=complex) if lens.listening else lens.weights[None]
        self._like = [Look(np.zeros(0, complex), np.zeros(len(beams), complex), beams, held=False)]

    @property
    def belief(self) -> Fit | Likely:
        return self._fit or self._search.likely

    @property
    def is_lost(self) -> bool:
        """Whether the belief is too poor to build on: by its own account, or since no place was ever borne out."""
        never_confirmed = self.measured >= _FEWEST_TO_FIND and not self._confirmed
        return never_confirmed or self._loss_db(self.belief.arriving) > _LOST_DB

    def ends_short(self) -> bool:
        """Whether the link falls far short of what the surface should give."""
        return self._loss_db(self._fit.arriving_in_hindsight()) > _SHORT_DB if self._fit else self.is_lost

    def after(self, reflection: Complex, measurement: Measurement, random: np.random.Generator) -> "Learner":
        learner, looks = copy(self), self._lens.looks(reflection, measurement)
        learner._looks, learner._like, learner.measured = self._looks + looks, looks, self.measured + 1
        learner.heard |= measurement.power > _OVER_NOISE * measurement.noise_power * len(measurement.values)
        equations = sum(2 * len(look.values) - (not look.held) for look in looks)
        if not learner._resumes(looks, equations):
            learner._take_in(looks, equations, random)
        return learner

    def proposals(self, random: np.random.Generator) -> tuple[Integers, Complex]:
        """Settings that are worth a measurement, and weights for each."""
        return polish.proposals(self._fit, random) if self._fit else self._search.likely.proposals(random)

    def promise(self, reflections: Complex, weights: Complex) -> Real:
        """What a measurement under each pattern and its weights is worth."""
        if self._fit:
            return polish.promise(self._fit, reflections, weights, self._like)
        return self._search.likely.promise(reflections, weights, self._like)

    def _loss_db(self, arriving: float) -> float:
        """How far a pattern for what is known falls under the best, if so much power arrives on the surface."""
        direct = abs(self.belief.direct @ self._lens.weights)
        return float(20 * np.log10((np.sqrt(arriving) + direct) / (self.belief.kept + direct)))

    def _place(self) -> Location:
        """The fit's prior: a step from the last place, if the search agrees.

        Otherwise it is the search's posterior, made so loose that no look counts twice.
        """
        lens, found = self._lens, self._search.likely.location
        if last := self._last_place:
            stepped_m2 = last.covariance_m2 + (self._step_m**2 + _LEAST_STEP_M**2) * np.eye(3)
            gap_m = found.position_m - last.position_m
            if gap_m @ np.linalg.solve(stepped_m2, gap_m) < _WITHIN_STDS**2:
                return Location(last.position_m, stepped_m2)
        least_m = _LEAST_BEAMS * lens.beam_rad * lens.site.surface.distance_to(found.position_m)
        return Location(found.position_m, _LOOSER * found.covariance_m2 + least_m**2 * np.eye(3))

    def _resumes(self, looks: list[Look], equations: int) -> bool:
        """A sequential test of whether the last cycle's fit still holds. No one wild look can decide it."""
        if not self._still:
            return False
        self._still = self._still.after(looks)
        nats = equations * _NATS_PER_SURPRISE * (_USUAL_SURPRISE - self._still.surprise)
        self._still_nats += float(np.clip(nats, *_NATS_PER_LOOK))
        if self._still_nats > _STILL_NATS:
            self._fit, self._still, self._confirmed = self._still.refreshed(), None, _CONFIRMING
            return True
        if self._still_nats < _MOVED_NATS:
            self._still = None
        return False

    def _take_in(self, looks: list[Look], equations: int, random: np.random.Generator) -> None:
        if self._confirmed < _CONFIRMING:
            self._search = self._search.after(looks, random)
            likely, exhausted = self._search.likely, self.measured >= _MOST_SEARCHED
            if self.measured < _FEWEST_TO_FIT or not (likely.kept > _FOUND or exhausted):
                self._fit, self._confirmed = None, 0
                return
            if not self._fit or abs(np.mean(self._fit.unknowns.wave * likely.waves[0].conj())) < _SAME_PLACE:
                self._fit, self._confirmed = Fit(likely, self._place(), self._looks, self._earlier), 0
                return
        assert self._fit
        self._fit = self._fit.after(looks).refreshed()
        if self._confirmed < _CONFIRMING and (
            self.measured >= _MOST_SEARCHED or self._loss_db(self._fit.arriving) <= _LOST_DB
        ):
            self._confirmed += min(equations, _CONFIRMING // 2)
