"""From what the array heard of one user to a direction, and to a place in the room."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.control.estimating import estimate_capture
from irs_testbed.control.own_algorithms import own_estimate
from irs_testbed.files.bench import Config
from irs_testbed.files.bench.base_station import array_of
from irs_testbed.files.bench.places import hidden_from
from irs_testbed.files.bench.schema import User
from irs_testbed.method.estimation.capture import Capture, observe_capture
from irs_testbed.method.estimation.direction import Estimate
from irs_testbed.method.estimation.observation import Observation
from irs_testbed.method.estimation.parking import cancel_reflection
from irs_testbed.method.estimation.position import Location, confine, locate
from irs_testbed.method.measurement import Measurement

Estimator = Callable[[Observation, Capture], Estimate]
"""Takes a value for each antenna, and the capture that they came from."""

_BEHIND = "The estimate puts the user behind the surface. Check user.range_m and the panels' poses."


@dataclass(frozen=True, eq=False)
class Sighting:
    """The paper's estimate."""

    observation: Observation
    estimate: Estimate
    location: Location


def observe_parked(captures: Sequence[Capture]) -> Observation:
    """The direct path, from one capture or from one under each parked pattern."""
    return cancel_reflection([observe_capture(capture) for capture in captures])


def observe_listened(direct: Measurement, observations: Sequence[Observation]) -> Observation:
    """The direct path that refinement has fitted to these captures, with what was wrong with them."""
    clearest = max(observations, key=lambda each: (bool(each.clipped), float(np.linalg.norm(each.values))))
    return replace(
        clearest,
        snapshots=direct.values[:, None],
        antennas=np.abs(direct.beams).argmax(axis=1),
        groups=direct.groups,
        noise_power=direct.noise_power,
    )


class Sighter:
    def __init__(self, config: Config, estimator: Estimator | None = None) -> None:
        self._config, self._panel, self._estimator = config, array_of(config).panel, estimator

    def sight(self, user: User, observation: Observation, capture: Capture) -> Sighting:
        estimate = self.estimate(user, observation, capture)
        return Sighting(observation, estimate, self.locate(user, estimate))

    def estimate(self, user: User, observation: Observation, capture: Capture) -> Estimate:
        if self._estimator is None:
            return estimate_capture(observation, capture, self._config, user=user)
        own = own_estimate(self._estimator(observation, capture))
        # A lab's estimator must not hide clipping or a stale calibration.
        return replace(own, warnings=tuple(dict.fromkeys([*observation.warnings, *own.warnings])))

    def locate(self, user: User, estimate: Estimate) -> Location:
        if user.range_m is None:
            raise InputError("A direction gives a place only with user.range_m, which this bench file does not set.")
        location = locate(estimate, self._panel, user.range_m, user.range_std_m, user.height_m, user.height_std_m)
        if user.region_m:
            location = confine(location, np.array(user.region_m))
        if hidden_from(self._config, location.position_m, ("surface",)):
            location = replace(location, warnings=(*location.warnings, _BEHIND))
        return location
