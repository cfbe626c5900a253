"""One user's channel through one lens: searched for, fitted, and kept from cycle to cycle."""

from dataclasses import replace

import numpy as np

from irs_testbed.method.estimation.position import Location
from irs_testbed.method.measurement import Measurement
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.refinement.candidates import candidates
from irs_testbed.method.refinement.fitting import Fit
from irs_testbed.method.refinement.lens import Lens, Look
from irs_testbed.method.refinement.locating import Search
from irs_testbed.method.refinement.probe import Known, Prior

_FOUND = 0.9
_FEWEST = 3
_MOST_SEARCHED = 40
_STILL, _MOVED = 2.5, -4.0
_NATS = 0.02


class Learner:
    def __init__(
        self, known: Known, lens: Lens, prior: Prior, earlier: "Learner | None", random: np.random.Generator
    ) -> None:
        self._lens, self._random = lens, random
        last = earlier.location() if earlier else None
        self._earlier = earlier.fit if earlier else None
        self._still = self._earlier if earlier and earlier._lens is lens else None
        self._odds = 0.0
        self._search: Search | None = Search(
            lens, *candidates(lens, prior, last, (known.pose_std_m, known.pose_std_deg), random), random
        )
        self.fit: Fit | None = None
        self._looks: list[Look] = []
        self._count = 0
        antennas = len(lens.weights)
        beams = np.eye(antennas, dtype=complex) if lens.listening else lens.weights[None]
        self._like = [Look(np.zeros(0, complex), np.zeros(len(beams), complex), beams, held=False)]

    @property
    def heard(self) -> bool:
        return bool(self._looks)

    def add(self, reflection: Complex, measurement: Measurement) -> None:
        self._like = looks = self._lens.looks(reflection, measurement)
        self._looks += looks
        self._count += 1
        if self._still:
            surprise = self._still.add(looks)
            rows = sum(2 * len(look.values) - 1 for look in looks)
            self._odds += float(np.clip(rows * (1.2 - 0.4 * surprise), -2.5, 1.3))
            if self._odds > _STILL:
                self.fit, self._search, self._still = self._still, None, None
                return
            if self._odds < _MOVED:
                self._still = None
        if self._search:
            self._search.add(looks)
            if self._search.agreement < _FOUND or self._count < _FEWEST:
                self.fit = None
            elif not self.fit or self._strayed(self.fit, self._search):
                self.fit = Fit(self._lens, self._search.start(), self._looks, self._earlier)
                return
        if self.fit:
            self.fit.add(looks)
            if self._count >= _MOST_SEARCHED:
                self._search = None

    def _strayed(self, fit: Fit, search: Search) -> bool:
        ours, theirs = self._lens.waves(np.array([fit.place_m, search.start().place_m]))
        return bool(abs(np.vdot(ours, theirs)) < 0.7 * len(ours))

    def proposals(self) -> tuple[Integers, Complex]:
        if self.fit:
            return self.fit.proposals(self._random)
        settings = self._search.proposals()
        return settings, np.tile(self._lens.weights, (len(settings), 1))

    def promise(self, reflections: Complex, weights: Complex) -> Real:
        like = self._like
        if self.fit:
            if not self._lens.listening:
                like = [replace(like[0], beams=weights[:, None])]
            return self.fit.promise(reflections, like)
        if not self._lens.listening:
            like = [replace(like[0], beams=self._lens.weights[None])]
        usual = np.abs(weights @ self._lens.weights.conj()) > 0.999
        return _NATS * usual * self._search.information(reflections, like) + 1

    def paths(self) -> tuple[Complex, Complex]:
        return self.fit.paths() if self.fit else self._search.mean_paths()

    def location(self) -> Location:
        if self.fit:
            return Location(*self.fit.position())
        start = self._search.start()
        return Location(start.place_m, start.covariance_m2)
