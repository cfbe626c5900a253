"""From what is believed of the users, or what was learned of their channels, to a design. It touches no device."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from irs_testbed.control.cycle.own_algorithms import Optimizer, own_optimum
from irs_testbed.control.cycle.results import Design
from irs_testbed.files.bench.algorithms import own_algorithm
from irs_testbed.method.beamforming.channels import design_for, powers_of, strongest
from irs_testbed.method.beamforming.fast import optimize_fast
from irs_testbed.method.beamforming.paper import optimize_paper
from irs_testbed.method.beamforming.plane import plane_wave_power
from irs_testbed.method.beamforming.power import MeanPower
from irs_testbed.method.beamforming.spherical import spherical_wave_power
from irs_testbed.method.model import BenchModel, Cells, Channel, Location, UserModel
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.units import decibels

_STRONG_WEIGHT = 0.3  # of the largest
_WORTH_SPREADING_DB = 0.5
_NOT_USED = "Your optimizer was not used: it designs for one user with no place to avoid. The built-in one was."


@dataclass(frozen=True, eq=False)
class OpenLoop:
    """A design from the model alone, and the mean power of each user that it was made for."""

    design: Design
    powers: list[MeanPower | None]


def mean_power(model: BenchModel, location: Location, *, pose_known: bool = False) -> MeanPower:
    site, pose_m2 = model.downlink.site, 0 if pose_known else model.pose_error_m(location.position_m) ** 2
    build = plane_wave_power if site.plane_waves else spherical_wave_power
    return build(site, location.position_m, location.covariance_m2 + pose_m2 * np.eye(3))


def design_of(model: BenchModel, weights: Complex, states: Integers) -> Design:
    """From streams x antennas that send. Each stream's first strong weight is made real and positive."""
    sizes = np.abs(weights)
    strong = (sizes > _STRONG_WEIGHT * sizes.max(axis=1, keepdims=True)).argmax(axis=1)
    anchors = np.take_along_axis(weights, strong[:, None], axis=1)
    beams = model.downlink.on_every_antenna(weights * np.exp(-1j * np.angle(anchors)) / np.linalg.norm(sizes))
    first = next(beam for beam in beams if beam.any())
    return Design(first / np.linalg.norm(first), states, streams=beams if len(beams) > 1 else None)


def controls_of(model: BenchModel, design: Design) -> tuple[Complex, Integers]:
    """The weights (streams x antennas that send) and the setting."""
    return design.beams[:, model.downlink.antennas], model.layout.setting_of(design.states)


def gains_under(model: BenchModel, design: Design, user: MeanPower | Channel) -> Real:
    """The power of each stream: in the mean by the model, or through a channel that was learned."""
    (weights, setting), cells = controls_of(model, design), model.layout.cells
    if isinstance(user, Channel):
        return user.gains(weights, setting, cells)
    matrix = user.at(cells.values[design.states.ravel()]).matrix
    return np.array([max(0.0, float(np.vdot(beam, matrix @ beam).real)) for beam in weights])


class Designer:
    def __init__(self, model: BenchModel, method: str, optimizer: Optimizer | None = None) -> None:
        """`method` is the bench file's `method.optimizer`. A lab's own `optimizer` outranks it, where it can serve."""
        optimizer = optimizer or own_algorithm(method, "optimizer")
        self.model, self._optimizer = model, optimizer if model.has_lone_user else None
        self._optimize = optimize_paper if method == "paper" else optimize_fast
        self.warnings = (_NOT_USED,) if optimizer and not self._optimizer else ()

    @cached_property
    def avoided_powers(self) -> list[MeanPower]:
        return [mean_power(self.model, Location(position_m)) for position_m in self.model.avoided_m]

    def open_loop(
        self, users: Sequence[UserModel], *, pose_known: bool = False, left_out: Collection[int] = ()
    ) -> OpenLoop:
        """A user without a location is taken to be anywhere in their region. One to be avoided is then left out."""
        model = self.model
        powers: list[MeanPower | None] = [None] * len(users)
        for number, user in enumerate(users):
            if number not in left_out and (user.location or not user.avoid):
                powers[number] = mean_power(model, model.assumed(user), pose_known=pose_known)
        first = next(power for user in model.served if (power := powers[user]))
        design = self._for_powers(powers)
        if model.has_lone_user and not (pose_known or self._optimizer or model.downlink.site.plane_waves):
            design = self._focused_unless_worse(design, first, model.assumed(users[0]))
        predicted = replace(
            design,
            predicted_snr_db=decibels(model.snr * gains_under(model, design, first).max()),
            predicted_without_surface_db=decibels(model.snr * first.without_surface()),
        )
        return OpenLoop(predicted, powers)

    def for_channels(
        self, channels: Sequence[Channel | MeanPower | None], noises: Sequence[float]
    ) -> tuple[Complex, Integers]:
        """The weights and the setting. `noises` has each user's noise, in the square of its channel's unit."""
        cells = self.model.layout.cells
        if self.model.has_lone_user and isinstance(channel := channels[0], Channel):
            if not self._optimizer and self._optimize is optimize_fast:
                return strongest(channel, cells)  # which is exact where the channel is known
            cells = channel.as_learned(cells)
        return self._optimum(powers_of(channels, cells), cells, noises)

    def _for_powers(self, powers: list[MeanPower | None]) -> Design:
        weights, setting = self._optimum(powers, self.model.layout.cells, [1 / self.model.snr] * len(powers))
        return design_of(self.model, weights, self.model.layout.states_of(setting))

    def _optimum(
        self, powers: list[MeanPower | None], cells: Cells, noises: Sequence[float]
    ) -> tuple[Complex, Integers]:
        if self._optimizer and (power := powers[0]):
            return own_optimum(self._optimizer, power, cells)
        return design_for(powers, self.model.goal, cells, noises, self.avoided_powers, self._optimize)

    def _focused_unless_worse(self, spread: Design, power: MeanPower, location: Location) -> Design:
        """The best mean over a wide uncertainty can give up 9 dB at its centre to win a fraction of one overall."""
        focused = self._for_powers([mean_power(self.model, Location(location.position_m), pose_known=True)])
        spread_db, focused_db = (decibels(gains_under(self.model, each, power)[0]) for each in (spread, focused))
        return spread if spread_db - focused_db > _WORTH_SPREADING_DB else focused
