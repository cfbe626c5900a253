"""The maths of a cycle, set up as one bench file asks. It touches no device."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from irs_testbed.control.own_algorithms import own_estimate, own_optimum
from irs_testbed.control.results import Design
from irs_testbed.files.bench import Config
from irs_testbed.files.bench.base_station import array_of
from irs_testbed.files.bench.places import checked_user, hidden_from
from irs_testbed.files.bench.surface import layout_of
from irs_testbed.method.beamforming.cells import Cells
from irs_testbed.method.beamforming.fast import optimize_fast
from irs_testbed.method.beamforming.paper import optimize_paper
from irs_testbed.method.beamforming.plane import plane_wave_power
from irs_testbed.method.beamforming.power import MeanPower
from irs_testbed.method.beamforming.quantize import Quantized, quantize
from irs_testbed.method.beamforming.site import Site
from irs_testbed.method.beamforming.spherical import spherical_wave_power
from irs_testbed.method.estimation.capture import Capture, observe_capture
from irs_testbed.method.estimation.direction import Estimate, estimate_direction
from irs_testbed.method.estimation.observation import Observation
from irs_testbed.method.estimation.parking import cancel_reflection, parked_patterns
from irs_testbed.method.estimation.position import Location, confine, locate
from irs_testbed.method.geometry import LIGHT_M_PER_S
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.units import decibels

Estimator = Callable[[Observation, Capture], Estimate]
"""Takes a value for each antenna, and the capture that they came from."""
Optimizer = Callable[[MeanPower, Cells], tuple[Complex, Complex]]
"""Gives weights for the transmitting antennas and a reflection for each element, to be rounded."""


def estimate_capture(
    observation: Observation, capture: Capture, config: Config | None, method: str | None = None
) -> Estimate:
    """With what a bench knows, if there is one. `method` outranks its estimator."""
    known: dict[str, Any] = {"method": method} if method else {}
    if config:
        known.setdefault("method", config.method.estimator)
        known |= {"rician_k": config.model.rician_k, "field_of_view_deg": config.base_station.field_of_view_deg}
        known |= {"range_m": config.user.range_m} if config.model.waves == "spherical" else {}
    positions_m = capture.positions_m - capture.positions_m.mean(axis=0)
    return estimate_direction(observation, positions_m, LIGHT_M_PER_S / capture.carrier_hz, **known)


class Planner:
    def __init__(self, config: Config, estimator: Estimator | None = None, optimizer: Optimizer | None = None) -> None:
        self.config, self.array, self.layout = config, array_of(config), layout_of(config)
        self._estimator, self._optimizer = estimator, optimizer
        model, panel, cells, grid = config.model, self.array.panel, self.layout.cells, self.layout.grid
        exponents = model.path_loss_exponent
        self.site = Site(
            config.wavelength_m,
            replace(panel, local_m=panel.local_m[self.array.tx_antennas]),
            self.layout.panel,
            grid,
            model.rician_k,
            (exponents[0], exponents[1], exponents[2]) if exponents else None,
            model.direct_loss_db,
            model.waves == "plane",
        )
        patterns = parked_patterns(cells.values, cells.switches.reshape(grid.rows, grid.columns))
        self.parked = [cells.states(each[cells.leaders]).reshape(grid.rows, -1) for each in patterns]
        self.parked = self.parked[: config.method.captures]

    def observe(self, captures: Sequence[Capture]) -> Observation:
        """From one capture, or from one under each parked pattern."""
        return cancel_reflection([observe_capture(capture) for capture in captures])

    def estimate(self, observation: Observation, capture: Capture) -> Estimate:
        if self._estimator is None:
            return estimate_capture(observation, capture, self.config)
        own = own_estimate(
            self._estimator(observation, capture)
        )  # a lab's estimator must not hide clipping or a stale calibration
        return replace(own, warnings=tuple(dict.fromkeys([*observation.warnings, *own.warnings])))

    def locate(self, estimate: Estimate) -> Location:
        user = self.config.user
        location = locate(estimate, self.array.panel, user.range_m, user.range_std_m, user.height_m, user.height_std_m)
        if user.region_m:
            location = confine(location, np.array(user.region_m))
        if hidden_from(self.config, location.position_m, ("surface",)):
            warning = "The estimate puts the user behind the surface. Check user.range_m and the panels' poses."
            location = replace(location, warnings=(*location.warnings, warning))
        return location

    def pose_std_m(self, location: Location) -> float:
        """Seen from the surface, an error in its pose is a shift of the user. A mirror doubles a tilt."""
        model, distance_m = self.config.model, self.layout.panel.distance_to(location.position_m)
        return math.hypot(model.pose_std_m, 2 * math.radians(model.pose_std_deg) * distance_m)

    def mean_power(self, location: Location, *, pose_known: bool = False) -> MeanPower:
        pose_m2 = 0 if pose_known else self.pose_std_m(location) ** 2
        build = plane_wave_power if self.site.plane_waves else spherical_wave_power
        return build(self.site, location.position_m, location.covariance_m2 + pose_m2 * np.eye(3))

    def design(self, location: Location, *, pose_known: bool = False) -> Design:
        power, cells = self.mean_power(location, pose_known=pose_known), self.layout.cells
        if self._optimizer:
            # A lab's design is only rounded: the built-in quantiser would improve on it, and so hide it.
            weights, reflection = own_optimum(self._optimizer(power, cells), len(power.direct), len(power.outgoing))
            weights, states = (
                weights / np.linalg.norm(weights),
                cells.states(cells.furthest_along(cells.gather(reflection))),
            )
            best = Quantized(weights, states, power.power(weights, cells.values[states]))
        else:
            optimize = optimize_fast if self.config.method.optimizer == "fast" else optimize_paper
            optimum = optimize(power, cells=cells)
            best = quantize(power, optimum.weights, optimum.reflection, cells)
        budget_db = self.config.model.tx_power_dbm - self.config.model.noise_dbm
        return replace(
            self.assemble(best.weights, best.states),
            predicted_snr_db=budget_db + decibels(best.power),
            predicted_without_surface_db=budget_db + decibels(power.without_surface()),
        )

    def design_for(self, position_m: ArrayLike) -> Design:
        """For a user whose place in the room is known."""
        return self.design(Location(checked_user(self.config, position_m)), pose_known=True)

    def assemble(self, tx_weights: Complex, states: Integers) -> Design:
        """From weights for the transmitting antennas alone. The first strong one is made real and positive."""
        sizes = np.abs(tx_weights)
        anchor = tx_weights[np.argmax(sizes > 0.3 * sizes.max())]
        weights = np.zeros(len(self.array.panel.local_m), complex)
        weights[self.array.tx_antennas] = tx_weights * (anchor.conjugate() / abs(anchor) / np.linalg.norm(sizes))
        return Design(weights, states.reshape(self.layout.grid.rows, -1))
