"""The direct path and every gain at one receiver, by generalised least squares.

    values[slot] = exp(j phase) * (direct + reflections[slot] @ gains) + noise

Three things are estimated in turn: the phases that are unknown, the noise, and the gains. The gains have a Gaussian
prior with their own mean power. Recordings need three turns. Values with a phase each need dozens, and the turns are
then the EM algorithm for phase retrieval, with momentum.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irs_testbed.method.ndarrays import Complex
from irs_testbed.method.refinement.forward import mean_cosine
from irs_testbed.method.sounding.design_matrix import DesignMatrix, GainIndex
from irs_testbed.method.sounding.faults import Flaw
from irs_testbed.method.sounding.slots import Slots
from irs_testbed.method.sounding.weighting import Weighting, weightings_for

_TURNS, _STEPS = 3, 30
_FREE_TURNS, _FREE_STEPS = 60, 2
_MOMENTUM, _ASTRAY, _LEAST_PRIOR = 0.9, 0.3, 0.5
_VAGUE = 30.0  # times the gains' power: the first turn's prior, since all of the signal still counts as noise
_MOST_LEVERAGE = 0.7  # the share of the noise that the fit takes up
_SURE = 3.0  # standard deviations
_MOST_TURN_RAD, _MOST_LAG = 0.2, 0.07
_PARTS, _MOST_WANDER = 32, 0.05  # of a recording; and of the field of a focus
_SMOOTH = 1.3  # the size of the parts, over their steps; that of noise is 0.7
_SETTLED = 2e-4  # the squared step that is left, over the variance of the gains' errors


@dataclass(frozen=True, eq=False)
class GainFit:
    gains: Complex
    """Unknowns x channels. The first row is the direct path."""
    clarity: float
    """The share of the gains' power that has been resolved from the noise, from 0 to 1."""
    direct_variance: float
    has_free_phases: bool
    flaw: Flaw | None = None
    """Of a recording, if the residual shows one."""


def fit_gains(index: GainIndex, heard: Sequence[Slots], earlier: GainFit | None = None) -> GainFit:
    """`earlier` is the fit to the first few of them, if any. It ties the phases of the recordings that were added."""
    matrices, is_free = [DesignMatrix(index, each) for each in heard], heard[0].phases == "free"
    kept = 1 - is_free / (2 * heard[0].values.shape[1])  # of the numbers in a value: a free phase takes one
    values, swing = _tied_by_pilots(heard), _mean_swing(heard, matrices)
    gains = before = earlier.gains if earlier and not is_free else _start(heard[-1], values[-1], index.count, swing)
    prior, leverage = swing * (1 if is_free else _VAGUE), 0.0
    for turn in range(_FREE_TURNS if is_free else _TURNS):
        gains, before = gains + _MOMENTUM * is_free * (gains - before), gains
        fields = [each.times(gains) for each in matrices]
        if turn or earlier or is_free:
            values = list(map(_turned, heard, fields))
        else:  # what the other tiles reflect is not yet known, but it is no noise
            fields = [np.broadcast_to(each.mean(axis=0), each.shape) for each in values]
        weightings = weightings_for(heard, list(map(np.subtract, values, fields)), kept * (1 - leverage))
        if is_free:
            values = [_as_sure(*each, weightings[0].noise_power) for each in zip(values, fields, strict=True)]
        equations = _NormalEquations(matrices, weightings, prior)
        gains = equations.solved(values, gains, _FREE_STEPS if is_free else _STEPS)

        information = equations.information[1:]
        if not (measured := information[:, 0] > 0).any():
            return GainFit(gains, 1.0, 1 / float(equations.information[0, 0]), is_free)
        resolved = float(np.mean(np.abs(gains[1:][measured]) ** 2))
        power = resolved + float(np.mean(1 / (kept * information[measured] + 1 / prior)))
        prior = max(power, _LEAST_PRIOR * swing * is_free)  # or a poor start could take all for noise, and stay there
        leverage = min(resolved / power * measured.sum() / (kept * sum(map(len, values))), _MOST_LEVERAGE)
    focus = float(np.linalg.norm(gains, axis=1).sum())
    flaws = [
        _flaw_in(own, matrix.times(gains), by, focus)
        for each, own, matrix, by in zip(heard, values, matrices, weightings, strict=True)
        if each.phases == "tracked"
    ]
    flaw = next(filter(None, flaws), None)
    return GainFit(gains, resolved / power, 1 / float(equations.information[0, 0]), is_free, flaw)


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


def _mean_swing(heard: Sequence[Slots], matrices: Sequence[DesignMatrix]) -> float:
    """A first guess at a gain's power, from how much the level changes from slot to slot."""
    changing = np.mean([np.mean(np.diff(np.abs(each.values), axis=0) ** 2) for each in heard])
    return float(changing / (np.mean([np.sum(np.abs(each.swing) ** 2) for each in matrices]) + 1e-30)) + 1e-200


def _start(slots: Slots, values: Complex, count: int, power: float) -> Complex:
    """The steady field as the direct path, and no gains to speak of."""
    if slots.phases != "free":
        return np.vstack([values.mean(axis=0), np.zeros((count - 1, values.shape[1]))])
    # From real gains, powers under two states would never lead to complex ones.
    astray = (
        _ASTRAY * math.sqrt(power) * np.exp(2j * np.pi * np.random.default_rng(0).random((count - 1, values.shape[1])))
    )
    _, sizes, ways = np.linalg.svd(values, full_matrices=False)
    return np.vstack([ways[0] * sizes[0] / math.sqrt(len(values)), astray])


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


def _flaw_in(values: Complex, fields: Complex, weighting: Weighting, focus: float) -> Flaw | None:
    """Each row comes twice in a recording, so the gains can take up little of what is looked for here."""
    residual, reflected = values - fields, fields - fields.mean(axis=0)

    def surely(shape: Complex, weighted: Complex) -> float:
        """How much of this shape the residual has, at the least."""
        information = np.vdot(weighted, shape).real + 1e-30
        return float(abs(np.vdot(weighted, residual).real) / information - _SURE / math.sqrt(information))

    # Slow cells leave some of the slot before. That is slow too, so the weighting would take it for noise.
    before = np.roll(reflected, 1, axis=0)
    if surely(before, 2 * before / (np.mean(np.abs(residual) ** 2) + 1e-200)) > _MOST_LAG:
        return Flaw.SLOW_CELLS
    # The reflection may turn within the recording, or against the other recordings.
    turns = [1j * reflected * each for each in (np.linspace(-0.5, 0.5, len(fields))[:, None], 0.5)]
    has_turned = max(surely(each, weighting(each)) for each in turns) > _MOST_TURN_RAD
    return Flaw.MOVED if has_turned or _has_wandered(residual, focus) else None


def _has_wandered(residual: Complex, focus: float) -> bool:
    """A direct path that changes, or even turns right round, leaves a residual that is large and yet smooth."""
    parts = np.array([each.mean(axis=0) for each in np.array_split(residual, _PARTS)])
    size, step = (np.median(np.linalg.norm(each, axis=1)) for each in (parts, np.diff(parts, axis=0)))
    return bool(size > max(_MOST_WANDER * focus, _SMOOTH * step))


def _as_sure(values: Complex, fields: Complex, noise_power: float) -> Complex:
    """The mean over each value's phase, which is the less sure the weaker the field is."""
    agreement = np.abs((fields * values.conj()).sum(axis=1, keepdims=True))
    return values * mean_cosine(2 * agreement / noise_power)
