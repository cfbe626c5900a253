"""One cycle's measurements: taking them, keeping them, and holding refinement to its budget."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.control.planner import Planner
from irs_testbed.control.results import Design
from irs_testbed.control.stopwatch import Stopwatch
from irs_testbed.devices.calibrating import relative_phase
from irs_testbed.devices.rig import Devices, Preview
from irs_testbed.method.estimation.capture import Capture, observe_capture
from irs_testbed.method.estimation.observation import Observation
from irs_testbed.method.measurement import Measurement, Reading, summed
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.refinement.probe import Trial

Readings = list[Reading | None]
"""One for each user."""


@dataclass(frozen=True, eq=False)
class _Heard:
    """What one pattern gave, for each user."""

    captures: Sequence[Capture | None]
    observations: list[Observation | None]
    trial: Trial

    @classmethod
    def of(cls, setting: Integers, captures: Sequence[Capture | None]) -> "_Heard":
        observations = [observe_capture(each, every_channel=True) if each else None for each in captures]
        antennas = max((len(each.positions_m) for each in captures if each), default=0)
        measurements = [Measurement.of_observation(each, antennas) if each else None for each in observations]
        return cls(captures, observations, Trial(setting.copy(), measurements))


class Prober:
    """The `Probe` of one cycle. `listen` and `read` spend the budget, and the other methods come on top of it."""

    def __init__(self, planner: Planner, devices: Devices, clock: Stopwatch) -> None:
        self._planner, self._devices, self._clock = planner, devices, clock
        self.left = planner.config.method.probes
        self.trials: list[Trial] = []
        self.captures: list[list[Capture]] = [[] for _ in planner.users]
        self.observations: list[list[Observation]] = [[] for _ in planner.users]
        """Of the captures that `listen` took."""
        self._taken: list[tuple[Integers, Complex, Readings]] = []
        self._aligned_from = 0
        self._shown: Integers | None = None

    @property
    def can_listen(self) -> bool:
        return self._planner.config.method.feedback == "array"

    @property
    def can_read(self) -> bool:
        return self._devices.can_read

    def readings_of(self, user: int) -> tuple[Reading, ...]:
        return tuple(reading for _, _, readings in self._taken if (reading := readings[user]))

    def probed_reading(self, user: int) -> Reading | None:
        """One of this user's readings, if refinement has read any."""
        was_read = any((each := trial.measurements[user]) and not each.listened for trial in self.trials)
        return max(self.readings_of(user), key=lambda reading: reading.power) if was_read else None

    def listen(self, setting: Integers, learn: Callable[[Trial], object] = lambda trial: None) -> Trial:
        """`learn` runs while the capture is still being confirmed. Its last call is with the trial that is returned."""
        self._spend()
        latest: _Heard | None = None

        def digest(captures: Sequence[Capture | None]) -> _Heard:
            nonlocal latest
            with self._clock("refine"):
                heard = _Heard.of(setting, captures)
                learn(heard.trial)
            latest = heard  # only now, so that a failure in `learn` is met again once the capture is confirmed
            return heard

        captures = self.capture(self._planner.states_of(setting), lambda capture: digest([capture]))
        heard = latest if latest and latest.captures[0] is captures[0] else digest(captures)
        for kept, observation in zip(self.observations, heard.observations, strict=True):
            if observation:
                kept.append(observation)
        self.trials.append(heard.trial)
        return heard.trial

    def read(self, weights: Complex, setting: Integers) -> Trial:
        self._spend()
        sent = self._planner.on_every_antenna(weights / max(1, float(np.linalg.norm(weights))))
        readings = self.take(self._planner.states_of(setting), sent)
        self.trials.append(
            Trial(setting.copy(), [Measurement.of_reading(each, sent) if each else None for each in readings])
        )
        return self.trials[-1]

    def capture_parked(self) -> None:
        """One capture under each parked pattern. Where the array gives the feedback, they count against the budget."""
        parked = self._planner.parked
        if self.can_listen:
            parked = parked if self.left >= len(parked) else parked[:1]
            self.left -= len(parked)
        for states in parked:
            self.capture(states)

    def capture(self, states: Integers, preview: Preview | None = None) -> list[Capture | None]:
        with self._clock("capture"):
            captures = self._devices.capture(self._if_new(states), preview)
        for kept, capture in zip(self.captures, captures, strict=True):
            if capture:
                kept.append(capture)
        return captures

    def take(self, states: Integers, weights: Complex) -> Readings:
        """`weights` has one value for each antenna."""
        self._devices.send(weights)
        readings = self._devices.read(self._if_new(states))
        self._taken.append((states, weights, readings))
        return readings

    def under(self, states: Integers, weights: Complex) -> Readings | None:
        """The latest readings under these states and weights, whatever the weights' common phase."""
        for shown, sent, readings in reversed(self._taken[self._aligned_from :]):
            turn = np.exp(1j * np.angle(np.vdot(sent, weights)))
            if np.array_equal(shown, states) and np.allclose(sent * turn, weights, rtol=0, atol=1e-6):
                return readings
        return None

    def apply(self, design: Design) -> None:
        if (states := self._if_new(design.states)) is not None:
            self._devices.show(states)
        self._devices.send(design.weights)

    def apply_during(self, design: Design, work: Callable[[], None]) -> None:
        """As `apply`, with the board, the transmitter and this work all going on at once."""
        if (states := self._if_new(design.states)) is None:
            work()
            self._devices.send(design.weights)
        else:
            self._devices.show(states, [work, lambda: self._devices.send(design.weights)])

    def read_parked(self) -> Readings:
        """What each user would read with the surface parked, under the best beam for that.

        The best beam's power is the sum of each port's alone, so no phase has to be found.
        """
        planner = self._planner
        ports = planner.on_every_antenna(np.eye(len(planner.array.tx_antennas), dtype=complex))
        by_port = [self.take(planner.parked[0], port) for port in ports]
        return [summed(each) if all(each) else None for each in zip(*by_port, strict=True)]

    def align(self, design: Design) -> None:
        """Radios on one clock still lock at unknown phases. Turn each until it adds to the first."""
        if not (self.can_read and (radios := self._devices.begin_alignment())):
            return
        turns = np.ones(len(design.weights), complex)
        for antennas in radios[1:]:
            turns[antennas] = self._turn(design, radios[0], antennas)
        self._devices.align(turns)
        self._aligned_from = len(self._taken)

    def _turn(self, design: Design, first: list[int], other: list[int]) -> complex:
        def power_at(turn: complex) -> float:
            weights = np.zeros_like(design.weights)
            for antennas, factor in ((first, 1), (other, turn)):
                part = design.weights[antennas]
                weights[antennas] = part * factor / (np.sqrt(2) * np.linalg.norm(part) or 1)
            readings = self.take(design.states, weights)
            return next((each.power for user in self._planner.served if (each := readings[user])), 0.0)

        return relative_phase(power_at, 3)[0]

    def _spend(self) -> None:
        if self.left < 1:
            raise InputError("The refinement asked for more measurements than method.probes allows.")
        self.left -= 1

    def _if_new(self, states: Integers) -> Integers | None:
        """None for the states that this cycle has pushed last, which need not be pushed again."""
        before, self._shown = self._shown, states
        return None if before is not None and np.array_equal(before, states) else states
