"""The model of one bench, and the open-loop designs that follow from it. It touches no device."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from irs_testbed.control.own_algorithms import own_optimum
from irs_testbed.control.results import Design
from irs_testbed.files.bench import Config
from irs_testbed.files.bench.base_station import array_of
from irs_testbed.files.bench.places import Place, checked_user
from irs_testbed.files.bench.surface import layout_of
from irs_testbed.method.beamforming.cells import Cells
from irs_testbed.method.beamforming.fast import optimize_fast
from irs_testbed.method.beamforming.paper import optimize_paper
from irs_testbed.method.beamforming.plane import plane_wave_power
from irs_testbed.method.beamforming.power import MeanPower
from irs_testbed.method.beamforming.quantize import Quantized, quantize
from irs_testbed.method.beamforming.site import Site
from irs_testbed.method.beamforming.spherical import spherical_wave_power
from irs_testbed.method.estimation.parking import parked_patterns
from irs_testbed.method.estimation.position import Location
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.refinement.probe import Known, Prior
from irs_testbed.method.units import decibels

Optimizer = Callable[[MeanPower, Cells], tuple[Complex, Complex]]
"""Gives weights for the transmitting antennas and a reflection for each element, to be rounded."""

_STRONG_WEIGHT = 0.3  # of the largest
_UNKNOWN_SPREAD = 0.4  # of the distance, for a user of whom nothing is known


class Planner:
    def __init__(self, config: Config, optimizer: Optimizer | None = None) -> None:
        self.config, self.array, self.layout = config, array_of(config), layout_of(config)
        self.users, self._optimizer = config.every_user, optimizer
        self.served = [number for number, user in enumerate(self.users) if not user.avoid]
        model, panel, cells, grid = config.model, self.array.panel, self.layout.cells, self.layout.grid
        exponents = model.path_loss_exponent
        heard_site = Site(
            config.wavelength_m,
            panel,
            self.layout.panel,
            grid,
            model.rician_k,
            (exponents[0], exponents[1], exponents[2]) if exponents else None,
            model.direct_loss_db,
            model.waves == "plane",
        )
        self.site = replace(heard_site, transmitter=replace(panel, local_m=panel.local_m[self.array.tx_antennas]))
        self.known = Known(
            site=self.site,
            heard_site=heard_site,
            tx_antennas=self.array.tx_antennas,
            cells=cells,
            reciprocal=config.base_station.reciprocal,
            reading_snr_db=model.reading_snr_db,
            pose_std_m=model.pose_std_m,
            pose_std_deg=model.pose_std_deg,
        )
        patterns = parked_patterns(cells.values, cells.switches.reshape(grid.rows, grid.columns))
        self.parked = [self.states_of(each[cells.leaders]) for each in patterns][: config.method.captures]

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

    def design(self, locations: Sequence[Location | None], *, pose_known: bool = False) -> Design:
        """For a location of each user."""
        power, cells = self.mean_power(self.assumed(0, locations[0]), pose_known=pose_known), self.layout.cells
        if self._optimizer:
            # A lab's design is only rounded: the built-in quantiser would improve on it, and so hide it.
            weights, reflection = own_optimum(self._optimizer(power, cells), len(power.direct), len(power.outgoing))
            weights = weights / np.linalg.norm(weights)
            states = cells.states(cells.furthest_along(cells.gather(reflection)))
            best = Quantized(weights, states, power.power(weights, cells.values[states]))
        else:
            optimize = optimize_fast if self.config.method.optimizer == "fast" else optimize_paper
            optimum = optimize(power, cells=cells)
            best = quantize(power, optimum.weights, optimum.reflection, cells)
        budget_db = self.config.model.tx_power_dbm - self.config.model.noise_dbm
        return replace(
            self.assemble(best.weights[None], best.states),
            predicted_snr_db=budget_db + decibels(best.power),
            predicted_without_surface_db=budget_db + decibels(power.without_surface()),
        )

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
