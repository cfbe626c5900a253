"""Model-guided refinement: spend a budget of patterns on learning every user's channel, and aim with it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irs_testbed.method.estimation.position import Location
from irs_testbed.method.measurement import Measurement
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.refinement.learner import Learner
from irs_testbed.method.refinement.lens import Lens, power_of
from irs_testbed.method.refinement.probe import Aim, Found, Known, Prior, Probe, Refined, Trial

_READ_SHARE, _FEWEST_READINGS, _MOST_READINGS = 0.5, 3, 10  # after listening, where the bench is not reciprocal
_WORTHWHILE = 0.001  # of the field, from all the measurements that are left: 0.01 dB
_IDLE_DIRECT, _FEWEST_TO_TELL = 5.0, 6  # a direct path this many times a focus leaves the surface 1.6 dB to add
_IDLE = (
    "What is measured hardly changes with the pattern. Either the surface does not switch, or the direct path is far "
    "stronger than the one by the surface. Check the board's power, and shield the antennas from each other."
)

Learners = Sequence[Learner | None]
"""One for each user, or None for one who was not heard."""


@dataclass(frozen=True, eq=False)
class _Choice:
    setting: Integers
    weights: Complex
    promise: float


class Guided:
    """Keeps what it has learned, so that the next cycle follows a moving user and improves on a still one."""

    def __init__(self, known: Known) -> None:
        self._known = known
        self._hearing, self._sending = Lens(known, listening=True), Lens(known, listening=False)
        self._memory: dict[tuple[Lens, int], Learner] = {}
        self._answer: Integers | None = None

    def refine(self, probe: Probe, priors: Sequence[Prior], aim: Aim, random: np.random.Generator) -> Refined:
        """Spends at most the probe's budget. By terminal, the last reading is of the answer."""
        heard: Learners = [None] * len(priors)
        read = heard
        if probe.can_listen:
            readings = self._readings_after_listening(probe)
            heard = self._learn(probe, self._hearing, priors, heard, random, spare=readings)
            if readings and any(heard):
                read = self._learn(probe, self._sending, priors, heard, random, spare=0)
        else:
            read = self._learn(probe, self._sending, priors, heard, random, spare=1 if probe.left > 1 else 0)
        users = [self._found(*learners) for learners in zip(heard, read, strict=True)]
        weights, setting = aim([user.channel if user else None for user in users])
        if not probe.can_listen and probe.left:
            probe.read(weights[0], setting)
        self._answer = setting
        idle = [_is_idle(each) for each in (heard if probe.can_listen else read) if each]
        return Refined(weights, setting, users, (_IDLE,) if idle and all(idle) else ())

    def expected_direct(self, place_m: Real) -> float:
        """The model's direct path from one antenna to this place, over the field of a focus on it."""
        return self._sending.direct_size(place_m)

    def _readings_after_listening(self, probe: Probe) -> int:
        readings = min(_MOST_READINGS, int(_READ_SHARE * probe.left))
        return readings if probe.can_read and not self._known.reciprocal and readings >= _FEWEST_READINGS else 0

    def _learn(
        self,
        probe: Probe,
        lens: Lens,
        priors: Sequence[Prior],
        hints: Learners,
        random: np.random.Generator,
        spare: int,
    ) -> Learners:
        """Measures until only `spare` of the budget is left, or until more would not be worth while."""
        learners = [
            Learner(lens, prior, self._memory.get((lens, user)), hint, random)
            for user, (prior, hint) in enumerate(zip(priors, hints, strict=True))
        ]
        if self._answer is None or any(hints):
            choice = self._choose(learners, random)
        else:  # the surface shows it already, and the link holds meanwhile
            choice = _Choice(self._answer, lens.weights, np.inf)
        while probe.left > spare and choice.promise * (probe.left - spare) > _WORTHWHILE:
            learners, choice = self._step(probe, lens, learners, choice, random, last=probe.left == spare + 1)
        self._memory |= {(lens, user): each for user, each in enumerate(learners) if each.heard}
        return [each if each.heard else None for each in learners]

    def _step(
        self,
        probe: Probe,
        lens: Lens,
        learners: list[Learner],
        choice: _Choice,
        random: np.random.Generator,
        last: bool,
    ) -> tuple[list[Learner], _Choice]:
        """One measurement, what it teaches, and the choice of the next."""
        cells, seed, outcomes = self._known.cells, random.integers(1 << 62), []
        reflection = cells.expand(cells.values[choice.setting])

        def learn(trial: Trial) -> None:
            own = np.random.default_rng(seed)  # so that a void measurement leaves no trace
            taught = [
                each.after(reflection, measurement, own) if measurement and measurement.power else each
                for each, measurement in zip(learners, trial.measurements, strict=True)
            ]
            outcomes.append((taught, choice if last else self._choose(taught, own)))

        if lens.listening:
            probe.listen(choice.setting, learn)
        else:
            learn(probe.read(choice.weights, choice.setting))
        return outcomes[-1]

    def _choose(self, learners: list[Learner], random: np.random.Generator) -> _Choice:
        """Of what anyone proposes, the pattern that is worth most to all. Only users who are heard have a say."""
        cells, learners = self._known.cells, [each for each in learners if each.heard] or learners
        proposed = [each.proposals(random) for each in learners]
        settings, weights = (np.concatenate(part) for part in zip(*proposed, strict=True))
        reflections = cells.expand(cells.values[settings])
        promises = np.sum([each.promise(reflections, weights) for each in learners], axis=0)
        best = promises.argmax()
        return _Choice(settings[best], weights[best], float(promises[best]))

    def _found(self, heard: Learner | None, read: Learner | None) -> Found | None:
        if not (learner := heard or read):
            return None
        belief, heard_direct = learner.belief, None
        direct, paths = belief.unit * belief.direct, belief.unit * belief.paths()
        if heard:
            antennas = len(direct)
            heard_direct = Measurement(direct, np.zeros(antennas, np.int64), np.eye(antennas, dtype=complex), True)
            direct, paths = self._downlink(direct, paths, read)
        place_m, covariance_m2 = belief.location.position_m, belief.location.covariance_m2
        location = Location(place_m, covariance_m2 + self._sending.pose_error_m(place_m) ** 2 * np.eye(3))
        return Found(self._sending.channel(direct, paths, belief.values), location, heard_direct, learner.ends_short())

    def _downlink(self, direct: Complex, paths: Complex, read: Learner | None) -> tuple[Complex, Complex]:
        """From the direct and the reflected paths as the array hears them, to those from the antennas that send."""
        sending, lit = self._known.tx_antennas, self._hearing.lit
        if read:
            return read.belief.unit * read.belief.direct, read.belief.unit * read.belief.paths()
        if self._known.reciprocal:
            return direct[sending], paths[:, sending]
        outgoing = (paths * lit.conj()).sum(axis=1) / power_of(lit).sum(axis=1)
        return np.zeros(len(sending), complex), outgoing[:, None] * self._sending.lit


def _is_idle(learner: Learner) -> bool:
    direct = learner.belief.direct
    return learner.measured >= _FEWEST_TO_TELL and power_of(direct).mean() > _IDLE_DIRECT**2
