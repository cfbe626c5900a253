"""From what the array heard of one user to a direction, and to a place in the room."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.control.cycle.own_algorithms import Estimator, own_estimate
from irs_testbed.files.bench import Config, array_of, hidden_from
from irs_testbed.files.bench.algorithms import named_algorithms, own_algorithm
from irs_testbed.method.estimation.capture import Capture, observe_capture
from irs_testbed.method.estimation.direction import ANGLE_ERROR_DEG, estimate_direction
from irs_testbed.method.estimation.estimate import Estimate
from irs_testbed.method.estimation.observation import Observation
from irs_testbed.method.estimation.parking import cancel_reflection
from irs_testbed.method.estimation.position import confine, locate
from irs_testbed.method.model import Location, MeasuredChannel

_BEHIND = "The estimate puts the user behind the surface. Check user.range_m and the panels' poses."


@dataclass(frozen=True, eq=False)
class Fix:
    """The paper's estimate of where a user is."""

    observation: Observation
    estimate: Estimate
    location: Location


def assumptions(config: Config | None, user: int = 0) -> dict[str, Any]:
    """The keywords of `estimate_direction`, for this user of the bench."""
    if config is None:
        return {"angle_error_deg": ANGLE_ERROR_DEG}
    model, range_m = config.model, config.every_user[user].range_m
    usual_error_deg = 0 if model.waves == "plane" else ANGLE_ERROR_DEG  # plane waves are the paper's own model
    assumed: dict[str, Any] = {
        "rician_k": model.rician_k,
        "field_of_view_deg": config.base_station.field_of_view_deg,
        "angle_error_deg": usual_error_deg if model.angle_error_deg is None else model.angle_error_deg,
    }
    if "estimator" not in named_algorithms(config):
        assumed["method"] = config.method.estimator
    if range_m and model.waves == "spherical":
        assumed["range_m"] = range_m
    return assumed


def estimate_capture(observation: Observation, capture: Capture, config: Config, user: int = 0) -> Estimate:
    return estimate_direction(observation, capture.centred_m, capture.wavelength_m, **assumptions(config, user))


def observe_parked(captures: Sequence[Capture]) -> Observation:
    """The direct path, from one capture or from one under each parked pattern."""
    return cancel_reflection([observe_capture(capture) for capture in captures])


def observe_listened(uplink: MeasuredChannel, observations: Sequence[Observation]) -> Observation:
    """The direct path that refinement has fitted to these captures, with what was wrong with them."""
    clearest = max(observations, key=lambda each: (bool(each.clipped), float(np.linalg.norm(each.values))))
    direct, variance = uplink.direct[:, None], uplink.direct_variance
    return replace(clearest, snapshots=direct, antennas=uplink.antennas, groups=uplink.groups, noise_power=variance)


class DirectionFinder:
    def __init__(self, config: Config, estimator: Estimator | None = None) -> None:
        self._config, self._panel = config, array_of(config).panel
        self._estimator = estimator or own_algorithm(config.method.estimator, "estimator")

    def fix(self, user: int, observation: Observation, capture: Capture) -> Fix:
        estimate = self.estimate(user, observation, capture)
        return Fix(observation, estimate, self.locate(user, estimate))

    def estimate(self, user: int, observation: Observation, capture: Capture) -> Estimate:
        if self._estimator is None:
            return estimate_capture(observation, capture, self._config, user)
        return own_estimate(self._estimator, observation, capture)

    def locate(self, number: int, estimate: Estimate) -> Location:
        user = self._config.every_user[number]
        if user.range_m is None:
            raise InputError("A direction gives a place only with user.range_m, which this bench file does not set.")
        location = locate(estimate, self._panel, user.range_m, user.range_std_m, user.height_m, user.height_std_m)
        if user.region_m:
            location = confine(location, np.array(user.region_m))
        if hidden_from(self._config, location.position_m, ("surface",)):
            location = replace(location, warnings=(*location.warnings, _BEHIND))
        return location
