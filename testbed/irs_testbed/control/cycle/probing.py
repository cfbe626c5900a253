"""One cycle's measurements: taking them, keeping them, and holding refinement to its budget."""

from collections.abc import Sequence

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.control.cycle.results import Design
from irs_testbed.control.cycle.stopwatch import Stopwatch
from irs_testbed.control.measuring import Digest, Measurer, Progress
from irs_testbed.devices.surface import Work
from irs_testbed.files.bench.schema import MethodKeys
from irs_testbed.method.estimation.beating import relative_phase
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.model import BenchModel, Excitation, Link, Measurements, Reading, summed
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.refinement.probe import Learn
from irs_testbed.method.trial import Trial

Readings = Sequence[Reading | None]
"""One for each user."""


class Prober:
    """One cycle's `Probe` and `Instruments`. `measure` spends the budget, and the other methods come on top of it."""

    def __init__(
        self,
        model: BenchModel,
        method: MethodKeys,
        measurer: Measurer,
        clock: Stopwatch,
        progress: Progress | None = None,
    ) -> None:
        self.progress = progress or (lambda done, total: None)
        self._model, self._measurer, self._clock, self._left = model, measurer, clock, method.probes
        self.feedback = model.uplink if method.feedback == "array" else model.downlink
        self.trials: list[Trial] = []
        self.measured: list[Measurements] = []
        """What `measure` and `take` have given."""
        self._aligned_from = 0
        self._shown: Integers | None = None

    @property
    def left(self) -> int:
        return self._left

    @property
    def can_read(self) -> bool:
        return self._measurer.devices.can_read

    @property
    def has_feedback(self) -> bool:
        return self.feedback.is_uplink or self.can_read

    def captures_of(self, user: int) -> tuple[Capture, ...]:
        return tuple(each for trial in self.trials if trial.captures and (each := trial.captures[user]))

    def readings_of(self, user: int) -> tuple[Reading, ...]:
        return tuple(each for trial in self.trials if trial.readings and (each := trial.readings[user]))

    def has_measured(self, user: int) -> bool:
        recorded = any(trial.recordings[user] for trial in self.trials if trial.recordings)
        return bool(recorded or self.captures_of(user) or self.readings_of(user))

    def probed_reading(self, user: int) -> Reading | None:
        """One of this user's readings, if refinement has read any."""
        was_read = any((each := measurements[user]) and not each.link.is_uplink for measurements in self.measured)
        return max(self.readings_of(user), key=lambda reading: reading.power) if was_read else None

    def measure(
        self, link: Link, setting: Integers, weights: Complex, learn: Learn = lambda measurements: None
    ) -> Measurements:
        if self._left < 1:
            raise InputError("The refinement asked for more measurements than method.probes allows.")
        self._left -= 1

        def digest(trial: Trial) -> None:
            with self._clock("refine"):
                learn(trial.measurements(link))

        self.take(link, self._model.layout.states_of(setting), weights, digest)
        return self.measured[-1]

    def take(self, link: Link, states: Integers, weights: Complex, digest: Digest | None = None) -> Trial:
        """`weights` are for the antennas that send."""
        if link.is_uplink:
            self._listen(states, digest)
        else:
            self.read(states, link.on_every_antenna(weights / max(1, float(np.linalg.norm(weights)))))
            if digest:
                digest(self.trials[-1])
        self.measured.append(self.trials[-1].measurements(link))
        return self.trials[-1]

    def shortest_slot_s(self, link: Link) -> float:
        return self._measurer.shortest_slot_s(uplink=link.is_uplink)

    def record(self, link: Link, excitation: Excitation, samples: int, weights: Complex) -> Sequence[Capture | None]:
        with self._clock("capture"):
            if not link.is_uplink:
                self._measurer.send(link.on_every_antenna(weights))
            self.trials.append(trial := self._measurer.record(excitation, samples, uplink=link.is_uplink))
        self._shown = excitation.first
        return trial.captures or trial.recordings

    def capture_parked(self) -> None:
        """One capture under each parked pattern. Where the array gives the feedback, they count against the budget."""
        parked = self._model.parked
        if self.feedback.is_uplink:
            parked = parked if self._left >= len(parked) else parked[:1]
            self._left -= len(parked)
        for states in parked:
            self._listen(states)

    def read(self, states: Integers, weights: Complex) -> Readings:
        """`weights` has one value for each antenna."""
        self._measurer.send(weights)
        self.trials.append(self._measurer.read(self._if_new(states)))
        return self.trials[-1].readings

    def under(self, states: Integers, weights: Complex) -> Readings | None:
        """The latest readings under these states and weights, whatever the weights' common phase."""
        for trial in reversed(self.trials[self._aligned_from :]):
            if trial.weights is not None and trial.shows(states):
                turn = np.exp(1j * np.angle(np.vdot(trial.weights, weights)))
                if np.allclose(trial.weights * turn, weights, rtol=0, atol=1e-6):
                    return trial.readings
        return None

    def apply(self, design: Design, meanwhile: Sequence[Work] = ()) -> None:
        """The board, the transmitter and the work that is to be done `meanwhile` all go on at once."""
        works: list[Work] = [*meanwhile, lambda: self._measurer.send(design.weights)]
        if (states := self._if_new(design.states)) is not None:
            self._measurer.show(states, works)
        else:
            for work in works:
                work()

    def read_parked(self) -> Readings:
        """What each user would read with the surface parked, under the best beam for that.

        The best beam's power is the sum of each port's alone, so no phase has to be found.
        """
        downlink = self._model.downlink
        ports = downlink.on_every_antenna(np.eye(len(downlink.antennas), dtype=complex))
        by_port = [self.read(self._model.parked[0], port) for port in ports]
        return [summed(each) if all(each) else None for each in zip(*by_port, strict=True)]

    def align(self, design: Design) -> None:
        """Radios on one clock still lock at unknown phases. Turn each until it adds to the first."""
        if not (self.can_read and (radios := self._measurer.begin_alignment())):
            return
        turns = np.ones(len(design.weights), complex)
        for antennas in radios[1:]:
            turns[antennas] = self._turn(design, radios[0], antennas)
        self._measurer.devices.align(turns)
        self._aligned_from = len(self.trials)

    def _turn(self, design: Design, first: list[int], other: list[int]) -> complex:
        def power_at(turn: complex) -> float:
            weights = np.zeros_like(design.weights)
            for antennas, factor in ((first, 1), (other, turn)):
                part = design.weights[antennas]
                weights[antennas] = part * factor / (np.sqrt(2) * np.linalg.norm(part) or 1)
            readings = self.read(design.states, weights)
            return next((each.power for user in self._model.served if (each := readings[user])), 0.0)

        return relative_phase(power_at, 3)[0]

    def _listen(self, states: Integers, digest: Digest | None = None) -> None:
        with self._clock("capture"):
            self.trials.append(self._measurer.listen(self._if_new(states), digest))

    def _if_new(self, states: Integers) -> Integers | None:
        """None for the states that this cycle has pushed last, which need not be pushed again."""
        before, self._shown = self._shown, states
        return None if before is not None and np.array_equal(before, states) else states
