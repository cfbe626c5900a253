"""The direct path and every gain at one receiver, by generalised least squares.

    values[slot] = exp(j phase) * (direct + reflections[slot] @ gains) + noise

Three things are estimated in turn: the phases that are unknown, the noise, and the gains. The gains have a Gaussian
prior with their own mean power. Recordings need three turns. Values with a phase each need dozens, and the turns are
then the EM algorithm for phase retrieval.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irs_testbed.method.ndarrays import Complex
from irs_testbed.method.refinement.forward import mean_cosine
from irs_testbed.method.sounding.design_matrix import DesignMatrix, Unknowns
from irs_testbed.method.sounding.slots import Slots
from irs_testbed.method.sounding.weighting import Weighting

_TURNS, _STEPS = 3, 30
_FREE_TURNS, _FREE_STEPS = 40, 2
_MOST_LEVERAGE = 0.8  # the share of the noise that the fit takes up
_SETTLED = 2e-4  # the squared step that is left, over the variance of the gains' errors


@dataclass(frozen=True, eq=False)
class GainFit:
    gains: Complex
    """Unknowns x channels. The first row is the direct path."""
    clarity: float
    """The share of the gains' power that has been resolved from the noise, from 0 to 1."""
    direct_variance: float
    has_free_phases: bool


def fit_gains(unknowns: Unknowns, heard: Sequence[Slots], start: GainFit | None = None) -> GainFit:
    """With a `start`, the new slots are turned to agree with it. Otherwise their pilots must tie them together."""
    matrices = [DesignMatrix(unknowns, each) for each in heard]
    is_free, channels = heard[0].phases == "free", heard[0].values.shape[1]
    kept = 1 - is_free / (2 * channels)  # of the numbers in a value: a free phase takes one
    values = [each.values for each in heard] if start else _tied_by_pilots(heard)
    gains = (
        start.gains if start else np.vstack([_steady(heard[-1], values[-1]), np.zeros((unknowns.count - 1, channels))])
    )
    changing = np.mean([np.mean(np.diff(np.abs(each), axis=0) ** 2) for each in values])
    prior = changing / (np.mean([np.sum(np.abs(each.swing) ** 2) for each in matrices]) + 1e-30) + 1e-200
    leverage = 0.0
    for turn in range(_FREE_TURNS if is_free else _TURNS):
        fields = [each.times(gains) for each in matrices]
        if turn or start or is_free:
            values = list(map(_turned, heard, fields))
        else:  # what the other tiles reflect is not yet known, but it is no noise
            fields = [np.broadcast_to(each.mean(axis=0), each.shape) for each in values]
        spare = kept * (1 - min(leverage, _MOST_LEVERAGE))
        weightings = [
            Weighting(each, value - field, spare) for each, value, field in zip(heard, values, fields, strict=True)
        ]
        if is_free:
            values = list(map(_as_sure, values, fields, weightings))
        equations = _NormalEquations(matrices, weightings, prior)
        gains = equations.solved(values, gains, _FREE_STEPS if is_free else _STEPS)

        measured = np.flatnonzero(equations.information[1:, 0]) + 1
        if not len(measured):
            return GainFit(gains, 1.0, 1 / float(equations.information[0, 0]), is_free)
        resolved = float(np.mean(np.abs(gains[measured]) ** 2))
        prior = resolved + float(np.mean(1 / (kept * equations.information[measured] + 1 / prior)))
        leverage = resolved / prior * len(measured) / (kept * sum(map(len, values)))
    return GainFit(gains, resolved / prior, 1 / float(equations.information[0, 0]), is_free)


class _NormalEquations:
    def __init__(self, matrices: Sequence[DesignMatrix], weightings: Sequence[Weighting], prior: float) -> None:
        self._parts = list(zip(matrices, weightings, strict=True))
        self.information = np.zeros((len(matrices[0].steady), 2))
        """Their diagonal, as unknowns x 2: in the other directions, and across the steady field."""
        for matrix, weighting in self._parts:
            self.information[matrix.playing] += np.abs(matrix.swing) ** 2 * weighting.information
            self.information[0] += weighting.steady_information
        self._ridge = np.append(0, np.full(len(self.information) - 1, 1 / prior))[:, None]

    def solved(self, values: Sequence[Complex], gains: Complex, most_steps: int) -> Complex:
        """By conjugate gradients from these `gains`, with the diagonal as the preconditioner."""
        slope, scales = -self._ridge * gains, 1 / (self.information[:, :1] + self._ridge)
        for (matrix, weighting), each in zip(self._parts, values, strict=True):
            slope = slope + matrix.adjoint(weighting(each - matrix.times(gains)))
        direction = scales * slope
        left = np.vdot(slope, direction).real
        for _ in range(most_steps):
            if left <= _SETTLED * slope.size:
                break
            pushed = self._ridge * direction
            for matrix, weighting in self._parts:
                pushed = pushed + matrix.adjoint(weighting(matrix.times(direction)))
            length = left / np.vdot(direction, pushed).real
            gains, slope = gains + length * direction, slope - length * pushed
            before, left = left, np.vdot(slope, scales * slope).real
            direction = scales * slope + left / before * direction
        return gains


def _steady(slots: Slots, values: Complex) -> Complex:
    if slots.phases != "free":
        return values.mean(axis=0)
    _, sizes, ways = np.linalg.svd(values, full_matrices=False)
    return ways[0] * sizes[0] / np.sqrt(len(values))


def _tied_by_pilots(heard: Sequence[Slots]) -> list[Complex]:
    """Every board's recording has the first pattern in it, and one board's recordings have the second too."""
    tied = []
    for each in heard:
        shared = 2 if each.excitation.board == heard[0].excitation.board else 1
        agreement = np.vdot(each.pilots()[:shared], heard[0].pilots()[:shared]) if each.phases == "tracked" else 1
        tied.append(each.values * np.exp(1j * np.angle(agreement)))
    return tied


def _turned(slots: Slots, fields: Complex) -> Complex:
    """The values, with the unknown phases that bring them nearest to `fields`."""
    if slots.phases == "held":
        return slots.values
    if slots.phases == "free":
        return slots.values * np.exp(1j * np.angle((fields * slots.values.conj()).sum(axis=1, keepdims=True)))
    return slots.values * np.exp(1j * np.angle(np.vdot(slots.values, fields)))


def _as_sure(values: Complex, fields: Complex, weighting: Weighting) -> Complex:
    """The mean over each value's phase, which is the less sure the weaker the field is."""
    agreement = np.abs((fields * values.conj()).sum(axis=1, keepdims=True))
    return values * mean_cosine(2 * agreement / weighting.noise_power)
