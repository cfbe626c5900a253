"""Algorithms 1 and 2 of the paper, with the repairs that docs/method/design.md lists."""

import math

import numpy as np

from irs_testbed.method.beamforming.fast import Optimum
from irs_testbed.method.beamforming.power import MeanPower
from irs_testbed.method.model import Cells
from irs_testbed.method.ndarrays import Complex, Real

_NORM = 20  # the paper's p
_BARRIER = 100.0  # its kappa, for a power scaled to about 1
_SLACK = 1.05  # of the barrier's limit, over the least p-norm on the sphere
_MOST_ROUNDS, _MOST_DESCENTS, _SETTLED = 100, 200, 1e-7
_STEPS = np.concatenate([[0], np.geomspace(1e-4, 0.9, 24)])[:, None]


def optimize_paper(
    model: MeanPower, cells: Cells | None = None, *, start: Complex | None = None, tolerance: float = 1e-5
) -> Optimum:
    """The paper's Algorithm 2, repaired: alternate between the best weights and Algorithm 1 for the phases.

    Args:
        model: The user's power.
        cells: Which elements are dead or switched together. Their states are left to `quantize`.
        start: A complex reflection for each element; `model.steered()` if left out.
        tolerance: It stops when a round gains less than this share of the power.

    Returns:
        `weights` (antennas), `reflection` (elements), their `power` as received over sent, and its `history`.
    """
    cells, start = model.checked_cells(cells), model.steered() if start is None else model.checked_reflection(start)
    phases = np.exp(1j * np.angle(cells.gather(start)))
    weights, power = model.at(cells.expand(phases)).best_weights()
    history = [power]
    for _ in range(_MOST_ROUNDS):
        trial = _surface_step(model, cells, weights, phases)
        trial_weights, trial_power = model.at(cells.expand(trial)).best_weights()
        gain = trial_power - power
        if gain > 0:  # the projection to unit modulus can lose what the descent gained
            phases, weights, power = trial, trial_weights, trial_power
        history.append(power)
        if gain <= tolerance * power:
            break
    return Optimum(weights, cells.expand(phases), tuple(history))


def _surface_step(model: MeanPower, cells: Cells, weights: Complex, x: Complex) -> Complex:
    """Algorithm 1: projected gradient descent on the sphere |x|^2 = M, with a barrier on the p-norm."""

    def slope(point: Complex) -> Complex:
        return cells.gather(model.at(cells.expand(point)).gradient(weights))

    radius, limit = math.sqrt(len(x)), _SLACK * len(x) ** (1 / _NORM)
    linear = slope(np.zeros_like(x))
    quadratic = slope(x) - linear
    for _ in range(_MOST_DESCENTS):
        scale = float(np.vdot(x, quadratic).real + 2 * abs(np.vdot(x, linear))) or 1.0
        norm = float(_p_norm(x))
        barrier = norm ** (1 - _NORM) * x * np.abs(x) ** (_NORM - 2) / (_BARRIER * (limit - norm))
        descent = 2 * (quadratic + linear) / scale - barrier
        descent -= np.vdot(x, descent).real / len(x) * x
        if not (size := np.linalg.norm(descent)):
            break
        toward = radius * descent / size
        # Q is linear, so one product with it serves the whole line search.
        points = (1 - _STEPS) * x + _STEPS * toward
        products = (1 - _STEPS) * quadratic + _STEPS * (slope(toward) - linear)
        back = radius / np.linalg.norm(points, axis=1, keepdims=True)
        points, products = points * back, products * back
        powers = (points.conj() * (products + 2 * linear)).real.sum(axis=1) / scale
        room = 1 - _p_norm(points) / limit
        objective = np.where(room > 0, -powers - np.log(np.maximum(room, 1e-300)) / _BARRIER, np.inf)
        best = int(objective.argmin())
        x, quadratic = points[best], products[best]
        if objective[0] - objective[best] < _SETTLED:
            break
    return np.exp(1j * np.angle(x))


def _p_norm(x: Complex) -> Real:
    return ((x.real**2 + x.imag**2) ** (_NORM // 2)).sum(axis=-1) ** (1 / _NORM)
