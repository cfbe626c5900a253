"""The model of one bench, and the open-loop designs that follow from it. It touches no device."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.control.own_algorithms import own_optimum
from irs_testbed.control.results import Design
from irs_testbed.files.bench import Config
from irs_testbed.files.bench.base_station import Array, array_of
from irs_testbed.files.bench.places import Place, checked_user, position_of
from irs_testbed.files.bench.surface import layout_of
from irs_testbed.files.survey.layout import Surveyed, surveyed
from irs_testbed.files.survey.stored import Survey, stored_survey
from irs_testbed.method.beamforming.aims import with_places
from irs_testbed.method.beamforming.cells import Cells
from irs_testbed.method.beamforming.fast import optimize_fast
from irs_testbed.method.beamforming.goal import Goal
from irs_testbed.method.beamforming.paper import optimize_paper
from irs_testbed.method.beamforming.plane import plane_wave_power
from irs_testbed.method.beamforming.power import MeanPower
from irs_testbed.method.beamforming.serving import serve
from irs_testbed.method.beamforming.site import Site
from irs_testbed.method.beamforming.spherical import spherical_wave_power
from irs_testbed.method.estimation.parking import parked_patterns
from irs_testbed.method.estimation.position import Location
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.refinement.probe import Known, Prior
from irs_testbed.method.units import decibels

Optimizer = Callable[[MeanPower, Cells], tuple[Complex, Complex]]
"""Gives weights for the transmitting antennas and a reflection for each element, to be rounded."""

_STRONG_WEIGHT = 0.3  # of the largest
_WORTH_SPREADING_DB = 0.5
_UNKNOWN_SPREAD = 0.4  # of the distance, for a user of whom nothing is known


@dataclass(frozen=True, eq=False)
class Plan:
    """An open-loop design, and the model of each user that it was made for."""

    design: Design
    models: list[MeanPower | None]


class Planner:
    def __init__(
        self,
        config: Config,
        optimizer: Optimizer | None = None,
        survey: Survey | None = None,
        simulated: Sequence[str] | None = None,
    ) -> None:
        """Without a `survey`, the bench file's is used, unless it was made with other devices `simulated`."""
        self.config, self.array, self._optimizer = config, array_of(config), optimizer
        self.survey, warnings = (survey, []) if survey else stored_survey(config, simulated)
        facts = surveyed(config, self.survey) if self.survey else _as_described(config)
        self.layout, self.settle_s, self.warnings = facts.layout, facts.settle_s, (*warnings, *facts.warnings)
        self.known = _known(config, self.array, facts)
        self.site, cells, grid = self.known.site, self.layout.cells, self.layout.grid
        self.users = config.every_user
        self.served = [number for number, user in enumerate(self.users) if not user.avoid]
        avoided = [number for number, user in enumerate(self.users) if user.avoid]
        self.goal = Goal(config.method.streams, [user.priority for user in self.users], avoided)
        self.snr = 10 ** ((config.model.tx_power_dbm - config.model.noise_dbm) / 10)
        """The power that is sent, over a user's noise."""
        patterns = parked_patterns(cells.values, cells.switches.reshape(grid.rows, grid.columns))
        self.parked = [self.states_of(each[cells.leaders]) for each in patterns][: config.method.captures]

    @cached_property
    def avoided_m(self) -> list[Real]:
        return [position_of(self.config, place) for place in self.config.method.avoid_m]

    @cached_property
    def avoided_models(self) -> list[MeanPower]:
        return [self.mean_power(Location(position_m)) for position_m in self.avoided_m]

    def stated(self, user: int, place: Place | None = None) -> Location | None:
        """The place that the caller, or else the bench file, gives for this user."""
        keys = self.users[user]
        if (place := keys.position_m if place is None else place) is None:
            return None
        return Location(checked_user(self.config, place), keys.position_std_m**2 * np.eye(3))

    def assumed(self, user: int, location: Location | None) -> Location:
        """Without a location: the user's region, or else a wide patch ahead of the surface."""
        if location:
            return location
        if region_m := self.users[user].region_m:
            low, high = np.array(region_m)
            return Location((low + high) / 2, np.diag((high - low) ** 2 / 12))
        surface = self.layout.panel
        distance_m = surface.distance_to(self.array.panel.position_m)
        spread_m = _UNKNOWN_SPREAD * distance_m
        return Location(surface.position_m + distance_m * surface.axes[2], spread_m**2 * np.eye(3))

    def prior(self, user: int, location: Location | None) -> Prior:
        keys = self.users[user]
        return Prior(location, np.array(keys.region_m) if keys.region_m else None, keys.step_m)

    def pose_std_m(self, location: Location) -> float:
        """Seen from the surface, an error in its pose is a shift of the user. A mirror doubles a tilt."""
        known, distance_m = self.known, self.layout.panel.distance_to(location.position_m)
        return math.hypot(known.pose_std_m, 2 * math.radians(known.pose_std_deg) * distance_m)

    def mean_power(self, location: Location, *, pose_known: bool = False) -> MeanPower:
        pose_m2 = 0 if pose_known else self.pose_std_m(location) ** 2
        build = plane_wave_power if self.site.plane_waves else spherical_wave_power
        return build(self.site, location.position_m, location.covariance_m2 + pose_m2 * np.eye(3))

    def plan(
        self, locations: Sequence[Location | None], *, pose_known: bool = False, left_out: Collection[int] = ()
    ) -> Plan:
        """A user without a location is taken to be anywhere in their region. One to be avoided is then left out."""
        models: list[MeanPower | None] = [None] * len(locations)
        for user, location in enumerate(locations):
            if user not in left_out and (location or user in self.served):
                models[user] = self.mean_power(self.assumed(user, location), pose_known=pose_known)
        first = next(model for user in self.served if (model := models[user]))
        weights, states = self._own_design(self._optimizer, first) if self._optimizer else self._shared_design(models)
        design = self.assemble(weights, states)
        if len(models) == 1 and not (pose_known or self._optimizer or self.avoided_m or self.site.plane_waves):
            design = self._focused_unless_worse(design, first, self.assumed(0, locations[0]))
        predicted = replace(
            design,
            predicted_snr_db=decibels(self.snr * max(self.expected(first, design))),
            predicted_without_surface_db=decibels(self.snr * first.without_surface()),
        )
        return Plan(predicted, models)

    def expected(self, model: MeanPower, design: Design) -> list[float]:
        """The mean gain of each stream."""
        power = model.at(self.layout.cells.values[design.states.ravel()]).matrix
        return [max(0.0, float(np.vdot(beam, power @ beam).real)) for beam in design.beams[:, self.array.tx_antennas]]

    def _focused_unless_worse(self, spread: Design, model: MeanPower, location: Location) -> Design:
        """The best mean over a wide uncertainty can give up 9 dB at its centre to win a fraction of one overall."""
        centre = self.mean_power(Location(location.position_m), pose_known=True)
        focused = self.assemble(*self._shared_design([centre]))
        gain_db = decibels(self.expected(model, spread)[0]) - decibels(self.expected(model, focused)[0])
        return spread if gain_db > _WORTH_SPREADING_DB else focused

    def _shared_design(self, models: list[MeanPower | None]) -> tuple[Complex, Integers]:
        goal, snr = with_places(self.goal, [1 / self.snr] * len(models), len(self.avoided_m))
        optimize = optimize_fast if self.config.method.optimizer == "fast" else optimize_paper
        shared = serve([*models, *self.avoided_models], goal, self.layout.cells, snr, optimize)
        assert shared.states is not None  # since there are cells
        return shared.weights, shared.states

    def _own_design(self, optimizer: Optimizer, model: MeanPower) -> tuple[Complex, Integers]:
        """It is only rounded: the built-in quantiser would improve on it, and so hide it."""
        if len(self.users) > 1 or self.avoided_m:
            raise InputError("An optimizer of your own designs for one user, with no place to avoid.")
        cells = self.layout.cells
        weights, reflection = own_optimum(optimizer(model, cells), len(model.direct), len(model.outgoing))
        return weights[None], cells.states(cells.furthest_along(cells.gather(reflection)))

    def assemble(self, tx_weights: Complex, states: Integers) -> Design:
        """From streams x transmitting antennas. Each stream's first strong weight is made real and positive."""
        sizes = np.abs(tx_weights)
        strong = (sizes > _STRONG_WEIGHT * sizes.max(axis=1, keepdims=True)).argmax(axis=1)
        anchors = np.take_along_axis(tx_weights, strong[:, None], axis=1)
        beams = self.on_every_antenna(tx_weights * np.exp(-1j * np.angle(anchors)) / np.linalg.norm(sizes))
        first = next(beam for beam in beams if beam.any())
        states = states.reshape(self.layout.grid.rows, -1)
        return Design(first / np.linalg.norm(first), states, streams=beams if len(beams) > 1 else None)

    def on_every_antenna(self, tx_weights: Complex) -> Complex:
        """With 0 for the antennas that do not transmit, along the last axis."""
        weights = np.zeros((*tx_weights.shape[:-1], len(self.array.panel.local_m)), complex)
        weights[..., self.array.tx_antennas] = tx_weights
        return weights

    def states_of(self, setting: Integers) -> Integers:
        """Rows x columns, from a state for each switch."""
        return self.layout.cells.states(setting).reshape(self.layout.grid.rows, -1)

    def setting_of(self, states: Integers) -> Integers:
        return states.ravel()[self.layout.cells.leaders]


def _as_described(config: Config) -> Surveyed:
    """What stands in for a survey until there is one."""
    model = config.model
    return Surveyed(
        layout=layout_of(config),
        heard=None,
        heard_error=None,
        sent=None,
        sent_error=None,
        pose_std_m=model.pose_std_m,
        pose_std_deg=model.pose_std_deg,
        settle_s=config.surface.settle_s,
        warnings=(),
    )


def _known(config: Config, array: Array, facts: Surveyed) -> Known:
    model, exponents = config.model, config.model.path_loss_exponent
    heard_site = Site(
        wavelength_m=config.wavelength_m,
        transmitter=array.panel,
        surface=facts.layout.panel,
        grid=facts.layout.grid,
        rician_k=model.rician_k,
        exponents=(exponents[0], exponents[1], exponents[2]) if exponents else None,
        direct_loss_db=model.direct_loss_db,
        plane_waves=model.waves == "plane",
        incident=facts.heard,
        incident_error=facts.heard_error,
    )
    sending = replace(array.panel, local_m=array.panel.local_m[array.tx_antennas])
    return Known(
        site=replace(heard_site, transmitter=sending, incident=facts.sent, incident_error=facts.sent_error),
        heard_site=heard_site,
        tx_antennas=array.tx_antennas,
        cells=facts.layout.cells,
        reciprocal=config.base_station.reciprocal,
        reading_snr_db=model.reading_snr_db,
        pose_std_m=facts.pose_std_m,
        pose_std_deg=facts.pose_std_deg,
    )
