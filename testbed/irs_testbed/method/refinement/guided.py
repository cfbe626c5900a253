"""Model-guided refinement: spend a budget of patterns on learning every user's channel, and aim with it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irs_testbed.method.model import BenchModel, Link, Location, MeasuredChannel, Measurements, UserModel
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.refinement.budget import Budget, Stage
from irs_testbed.method.refinement.forward import ForwardModel, squared
from irs_testbed.method.refinement.learner import Learner
from irs_testbed.method.refinement.probe import Aim, Found, Probe, Refined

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
    expected_gain: float


class Guided:
    """Keeps what it has learned, so that the next cycle follows a moving user and improves on a still one."""

    def __init__(self, model: BenchModel) -> None:
        self._model = model
        self._forward_models = {link: ForwardModel(model, link) for link in (model.uplink, model.downlink)}
        self._sending = self._forward_models[model.downlink]
        self._memory: dict[tuple[Link, int], Learner] = {}
        self._answer: Integers | None = None

    def refine(
        self, probe: Probe, budget: Budget, users: Sequence[UserModel], aim: Aim, random: np.random.Generator
    ) -> Refined:
        """The search, and the reading of its answer."""
        nobody: Learners = [None] * len(users)
        learned, hints = dict[Link, Learners](), nobody
        for stage in budget.search:
            learned[stage.link] = hints = self._learn(probe, stage, users, hints, random)
            if not any(hints):
                break
        heard, read = (learned.get(link, nobody) for link in (self._model.uplink, self._model.downlink))
        found = [self._found(*learners) for learners in zip(heard, read, strict=True)]
        weights, self._answer = aim([each.channel if each else None for each in found])
        if budget.answer and probe.left > budget.answer.spare:
            probe.measure(budget.answer.link, self._answer, weights[0])
        idle = [_is_idle(each) for each in learned[budget.search[0].link] if each]
        return Refined(weights, self._answer, found, (_IDLE,) if idle and all(idle) else ())

    def expected_direct(self, place_m: Real) -> float:
        """The model's direct path from one antenna to this place, over the field of a focus on it."""
        return self._sending.direct_size(place_m)

    def _learn(
        self, probe: Probe, stage: Stage, users: Sequence[UserModel], hints: Learners, random: np.random.Generator
    ) -> Learners:
        """Measures until the stage's share is spent, or until more would not be worth while."""
        (link, spare), forward = stage, self._forward_models[stage.link]
        learners = [
            Learner(forward, user, self._memory.get((link, number)), hint, random)
            for number, (user, hint) in enumerate(zip(users, hints, strict=True))
        ]
        if self._answer is None or any(hints):
            choice = self._choose(learners, random)
        else:  # the surface shows it already, and the link holds meanwhile
            choice = _Choice(self._answer, forward.weights, np.inf)
        while probe.left > spare and choice.expected_gain * (probe.left - spare) > _WORTHWHILE:
            learners, choice = self._step(probe, stage, learners, choice, random)
        self._memory |= {(link, number): each for number, each in enumerate(learners) if each.heard}
        return [each if each.heard else None for each in learners]

    def _step(
        self, probe: Probe, stage: Stage, learners: list[Learner], choice: _Choice, random: np.random.Generator
    ) -> tuple[list[Learner], _Choice]:
        """One measurement, what it teaches, and the choice of the next."""
        seed, is_last, outcomes = random.integers(1 << 62), probe.left == stage.spare + 1, []

        def learn(measurements: Measurements) -> None:
            own = np.random.default_rng(seed)  # so that a void measurement leaves no trace
            taught = [
                each.after(measurement, own) if measurement and measurement.power else each
                for each, measurement in zip(learners, measurements, strict=True)
            ]
            outcomes.append((taught, choice if is_last else self._choose(taught, own)))

        probe.measure(stage.link, choice.setting, choice.weights, learn)
        return outcomes[-1]

    def _choose(self, learners: list[Learner], random: np.random.Generator) -> _Choice:
        """Of what anyone proposes, the pattern that is worth most to all. Only users who are heard have a say."""
        cells, learners = self._model.layout.cells, [each for each in learners if each.heard] or learners
        proposed = [each.proposals(random) for each in learners]
        settings, weights = (np.concatenate(part) for part in zip(*proposed, strict=True))
        reflections = cells.expand(cells.values[settings])
        gains = np.sum([each.expected_gain(reflections, weights) for each in learners], axis=0)
        best = gains.argmax()
        return _Choice(settings[best], weights[best], float(gains[best]))

    def _found(self, heard: Learner | None, read: Learner | None) -> Found | None:
        if not (learner := heard or read):
            return None
        belief, uplink = learner.belief, None
        direct, paths = belief.unit * belief.direct, belief.unit * belief.paths()
        if heard:
            antennas = np.arange(len(direct))
            uplink = MeasuredChannel(direct, self._model.layout.cells.gather(paths), antennas, 0 * antennas, "uplink")
            direct, paths = self._downlink(direct, paths, read)
        place_m, covariance_m2 = belief.location.position_m, belief.location.covariance_m2
        location = Location(place_m, covariance_m2 + self._model.pose_error_m(place_m) ** 2 * np.eye(3))
        return Found(self._sending.channel(direct, paths, belief.values), location, uplink, learner.ends_short())

    def _downlink(self, direct: Complex, paths: Complex, read: Learner | None) -> tuple[Complex, Complex]:
        """From the direct and the reflected paths as the array hears them, to those from the antennas that send."""
        sending, lit = self._model.downlink.antennas, self._forward_models[self._model.uplink].lit
        if read:
            return read.belief.unit * read.belief.direct, read.belief.unit * read.belief.paths()
        if self._model.reciprocal:
            return direct[sending], paths[:, sending]
        outgoing = (paths * lit.conj()).sum(axis=1) / squared(lit).sum(axis=1)
        return np.zeros(len(sending), complex), outgoing[:, None] * self._sending.lit


def _is_idle(learner: Learner) -> bool:
    direct = learner.belief.direct
    return learner.measured >= _FEWEST_TO_TELL and squared(direct).mean() > _IDLE_DIRECT**2
