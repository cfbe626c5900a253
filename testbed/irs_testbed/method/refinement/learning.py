"""Model-guided refinement: spend a budget of patterns on learning every user's channel, and aim with it."""

from collections.abc import Sequence

import numpy as np

from irs_testbed.method.measurement import Measurement
from irs_testbed.method.refinement.learner import Learner
from irs_testbed.method.refinement.lens import Lens
from irs_testbed.method.refinement.probe import Aim, Found, Known, Prior, Probe, Refined

_READ_SHARE, _MOST_READINGS = 0.4, 8
_WORTHWHILE = 0.002  # of the field, from all measurements that are left: 0.02 dB


class Guided:
    """Keeps what it has learned, so that the next cycle follows a moving user and improves on a still one."""

    def __init__(self, known: Known) -> None:
        self._known = known
        self._heard, self._sent = Lens(known, listening=True), Lens(known, listening=False)
        self._memory: dict[tuple[Lens, int], Learner] = {}

    def refine(self, probe: Probe, priors: Sequence[Prior], aim: Aim, random: np.random.Generator) -> Refined:
        known, nobody = self._known, [None] * len(priors)
        heard: Sequence[Learner | None] = nobody
        read: Sequence[Learner | None] = nobody
        if probe.can_listen:
            reads = probe.can_read and not known.reciprocal
            readings = min(_MOST_READINGS, int(_READ_SHARE * probe.left)) if reads else 0
            heard = self._learn(probe, self._heard, priors, nobody, random, spare=readings)
            if readings:
                read = self._learn(probe, self._sent, priors, heard, random, spare=0)
        elif probe.left > 1:
            read = self._learn(probe, self._sent, priors, nobody, random, spare=1)
        users = [self._found(*learners) for learners in zip(heard, read, strict=True)]
        if any(users):
            weights, setting = aim([user and user.channel for user in users])
        else:
            weights, setting = self._sent.weights[None], np.zeros(known.cells.count, np.int64)
        if not probe.can_listen and probe.left:
            probe.read(weights[0], setting)
        return Refined(weights, setting, users)

    def _learn(
        self,
        probe: Probe,
        lens: Lens,
        priors: Sequence[Prior],
        hints: Sequence[Learner | None],
        random: np.random.Generator,
        spare: int,
    ) -> list[Learner | None]:
        cells = self._known.cells
        learners = [
            Learner(self._known, lens, prior, hint or self._memory.get((lens, user)), random)
            for user, (prior, hint) in enumerate(zip(priors, hints, strict=True))
        ]
        active = learners
        while probe.left > spare:
            settings, weights = (np.concatenate(part) for part in zip(*(each.proposals() for each in active)))
            reflections = (
                cells.values[settings] if cells._plain else np.array([cells.expand(cells.values[s]) for s in settings])
            )
            promises = sum(each.promise(reflections, weights) for each in active)
            best = int(np.argmax(promises))
            if promises[best] * (probe.left - spare) < _WORTHWHILE:
                break
            trial = probe.listen(settings[best]) if lens.listening else probe.read(weights[best], settings[best])
            for learner, measurement in zip(learners, trial.measurements, strict=True):
                if measurement and measurement.power:
                    learner.add(reflections[best], measurement)
            active = [each for each in learners if each.heard] or learners
        self._memory |= {(lens, user): each for user, each in enumerate(learners) if each.heard}
        return [each if each.heard else None for each in learners]

    def _found(self, heard: Learner | None, read: Learner | None) -> Found | None:
        known, heard_direct = self._known, None
        if heard:
            direct, paths = heard.paths()
            heard_direct = Measurement(
                direct, np.zeros(len(direct), np.int64), np.eye(len(direct), dtype=complex), True
            )
            if known.reciprocal:
                direct, paths = direct[known.tx_antennas], paths[:, known.tx_antennas]
            else:
                shape = (paths * self._heard.lit.conj()).sum(axis=1) / (np.abs(self._heard.lit) ** 2).sum(axis=1)
                direct, paths = np.zeros(len(known.tx_antennas), complex), shape[:, None] * self._sent.lit
        if read:
            direct, paths = read.paths()
        learner = heard or read
        return learner and Found(self._sent.channel(direct, paths), learner.location(), heard_direct)
