"""The joint optimum of weights and continuous phases, in time and memory that grow with M alone."""

import cmath
from dataclasses import dataclass

import numpy as np

from irs_testbed.method.beamforming.power import MeanPower, PowerAt, unit_phasors
from irs_testbed.method.model import Cells
from irs_testbed.method.ndarrays import Complex

_MOST_STEPS = 500


@dataclass(frozen=True, eq=False)
class Optimum:
    """A design with continuous phases.

    Attributes:
        weights: For each antenna that sends, of unit norm.
        reflection: For each element; of unit size unless it is dead.
        history: The power at the start and after each iteration. It never falls.
    """

    weights: Complex
    reflection: Complex
    history: tuple[float, ...]

    @property
    def power(self) -> float:
        """Received over sent, as a ratio."""
        return self.history[-1]


def optimize_fast(
    model: MeanPower, cells: Cells | None = None, *, start: Complex | None = None, tolerance: float = 2e-5
) -> Optimum:
    """The weights and continuous phases that give one user the most mean power.

    It turns each element to the phase of its gradient, with momentum, and solves for the weights again. The power is
    convex in the reflections, so the plain step cannot lower it. A step with momentum can, and is then taken back.

    Args:
        model: The user's power.
        cells: Which elements are dead or switched together. Their states are left to `quantize`.
        start: A complex reflection for each element; `model.steered()` if left out.
        tolerance: It stops when a step gains less than this share of the power.

    Returns:
        `weights` (antennas), `reflection` (elements), their `power` as received over sent, and its `history`.
    """
    cells, start = model.checked_cells(cells), model.steered() if start is None else model.checked_reflection(start)
    turnable = not cells.fixed.any()
    point = model.at(cells.expand(unit_phasors(cells.gather(start))))
    weights, power = point.best_weights()
    history, earlier, streak = [power], None, 0
    for _ in range(_MOST_STEPS):
        aligned, promise = _in_phase(point, weights) if turnable else (point, 0.0)
        gradient = cells.gather(aligned.gradient(weights))
        target = unit_phasors(gradient)
        promise += 2 * np.vdot(gradient, target - aligned.reflection[cells.leaders]).real
        if promise < 0.1 * tolerance * power:
            break
        ahead = target if earlier is None else unit_phasors(target + streak / (streak + 2) * (target - earlier))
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


def _in_phase(point: PowerAt, weights: Complex) -> tuple[PowerAt, float]:
    """The whole pattern turned to add to the direct path, which gradient steps do only slowly; and the gain."""
    mixed = complex(np.vdot(weights, point.mixed @ weights))
    return point.turned(cmath.exp(1j * cmath.phase(mixed))), 2 * (abs(mixed) - mixed.real)
