"""The joint optimum of weights and continuous phases, in time and memory that grow with M alone."""

import cmath
from dataclasses import dataclass

import numpy as np

from irs_testbed.arrays import Complex
from irs_testbed.beamforming.cells import Cells
from irs_testbed.beamforming.power import MeanPower, PowerAt


@dataclass(frozen=True, eq=False)
class Optimum:
    weights: Complex
    reflection: Complex
    """For each element; of unit size unless it is dead."""
    history: tuple[float, ...]
    """The power at the start and after each iteration. It never falls."""

    @property
    def power(self) -> float:
        return self.history[-1]


def optimize_fast(
    model: MeanPower, start: Complex | None = None, cells: Cells | None = None, tolerance: float = 2e-5
) -> Optimum:
    """Turn each element to the phase of its gradient, with momentum, and solve for the weights again.

    The power is convex in the reflections, so the plain step cannot lower it. A step with momentum can,
    and is then taken back.
    """
    cells = cells or Cells.independent(np.ones(1, complex), len(model.outgoing))
    turnable = not cells.fixed.any()
    start = model.steered() if start is None else start
    point = model.at(cells.expand(_unit(cells.gather(start))))
    weights, power = point.best_weights()
    history, earlier, streak = [power], None, 0
    for _ in range(500):
        if turnable:
            point = _in_phase(point, weights)
        target = _unit(cells.gather(point.gradient(weights)))
        ahead = target if earlier is None else _unit(target + streak / (streak + 2) * (target - earlier))
        trial = model.at(cells.expand(ahead))
        trial_weights, trial_power = trial.best_weights()
        gain = trial_power - power
        if gain > 0:
            point, weights, power = trial, trial_weights, trial_power
        history.append(power)
        if gain > tolerance * power:
            earlier, streak = target, streak + 1
        elif earlier is None:
            break
        else:
            earlier, streak = None, 0
    return Optimum(weights, point.reflection, tuple(history))


def _in_phase(point: PowerAt, weights: Complex) -> PowerAt:
    """Turn the whole pattern to add to the direct path, which gradient steps do only slowly."""
    return point.turned(cmath.exp(1j * cmath.phase(np.vdot(weights, point.mixed @ weights))))


def _unit(values: Complex) -> Complex:
    sizes = np.abs(values)
    return np.divide(values, sizes, out=np.ones_like(values), where=sizes > 0)
