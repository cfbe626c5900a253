"""A lab's own algorithms. What they hand back is checked before it goes any further."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.method.beamforming.fast import Optimum
from irs_testbed.method.beamforming.power import MeanPower
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.estimation.estimate import Estimate
from irs_testbed.method.estimation.observation import Observation
from irs_testbed.method.geometry import unit
from irs_testbed.method.model import Cells
from irs_testbed.method.ndarrays import Complex, Integers, finite
from irs_testbed.method.refinement.task import Refiner

Estimator = Callable[[Observation, Capture], Estimate]
"""Takes a value for each antenna, and the capture that they came from."""
Optimizer = Callable[[MeanPower, Cells], tuple[Complex, Complex]]
"""Gives weights for the transmitting antennas and a reflection for each element, to be rounded."""


@dataclass(frozen=True)
class OwnAlgorithms:
    estimator: Estimator | None = None
    optimizer: Optimizer | None = None
    refiner: Refiner | None = None


def own_estimate(estimator: Estimator, observation: Observation, capture: Capture) -> Estimate:
    given = estimator(observation, capture)
    if not isinstance(given, Estimate):
        raise InputError(f"An estimator must return an Estimate(direction, covariance), not {type(given).__name__}.")
    direction = finite(given.direction, (3,), float, "An estimate's direction")
    covariance = finite(given.covariance, (3, 3), float, "An estimate's covariance")
    if not direction.any() or np.linalg.eigvalsh(covariance)[0] < -1e-9:
        raise InputError("An estimate needs a direction that is not zero, and a covariance with no negative variance.")
    warnings = tuple(dict.fromkeys([*observation.warnings, *given.warnings]))  # it must not hide clipping, say
    heard = given.heard or observation
    return replace(given, direction=unit(direction), covariance=covariance, warnings=warnings, heard=heard)


def own_optimum(optimizer: Optimizer, power: MeanPower, cells: Cells) -> tuple[Complex, Integers]:
    """Its weights (1 x antennas) and setting. It is only rounded: the built-in quantiser would improve on it."""
    given = optimizer(power, cells)
    weights, reflection = (
        (given.weights, given.reflection) if isinstance(given, Optimum) else _pair(given, "reflections")
    )
    reflection = finite(reflection, power.outgoing.shape, complex, "The reflections")
    weights = _weights(weights, len(power.direct))
    return weights[None] / np.linalg.norm(weights), cells.furthest_along(cells.gather(reflection))


def own_setting(given: Any, ports: int, cells: Cells) -> tuple[Complex, Integers]:
    weights, setting = _pair(given, "a setting")
    states = finite(setting, (cells.count,), float, "A setting, with a state for each element group,")
    if (states % 1).any() or states.min() < 0 or states.max() >= len(cells.values):
        raise InputError(f"A setting's states are whole numbers from 0 to {len(cells.values) - 1}.")
    return _weights(weights, ports), states.astype(np.int64)


def _pair(given: Any, second: str) -> tuple[Any, Any]:
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(f"Expected a pair, weights and {second}; got {type(given).__name__}.")
    return given[0], given[1]


def _weights(given: Any, ports: int) -> Complex:
    if not (weights := finite(given, (ports,), complex, "The weights, one for each transmitting antenna,")).any():
        raise InputError("The weights must not all be zero.")
    return weights
