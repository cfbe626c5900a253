"""Raising the merit of many designs at once: over continuous phases, over the weights, and over the cells' states.

Settings are designs x switches, and weights are designs x streams x antennas, of unit norm in each design.
"""

import math

import numpy as np

from irs_testbed.method.beamforming.ascent import ascend
from irs_testbed.method.beamforming.cells import Cells
from irs_testbed.method.beamforming.merit import Merit
from irs_testbed.method.ndarrays import Complex, Integers, Real

_WEIGHT_STEPS = 25
_MOST_ROUNDS, _MOST_MOVES = 3, 200
_NEIGHBOURS = 3  # the nearest states, to which a switch may move in one step
_WORTHWHILE = 2e-4  # of the merit: 0.001 dB


def climb_phases(
    merit: Merit, cells: Cells, reflections: Complex, weights: Complex, steps: int
) -> tuple[Complex, Complex]:
    """The best phases and weights near these. `reflections` are designs x switches, and keep their sizes."""
    count, sizes = cells.count, np.abs(reflections)
    stretch = math.sqrt(count)  # one phase bends the merit 1/count as much as a weight does

    def unpack(points: Real) -> tuple[Complex, Complex]:
        return sizes * np.exp(1j * stretch * points[:, :count]), _as_weights(points[:, count:], weights.shape)

    def function(points: Real) -> tuple[Real, Real]:
        turned, loose = unpack(points)
        value, by_reflection, by_weights = _slopes(merit, cells.expand(turned), loose)
        by_phase = 2 * stretch * (_gather(cells, by_reflection) * turned.conj()).imag
        return value, np.hstack([by_phase, by_weights])

    reflections, loose = unpack(
        ascend(function, np.hstack([np.angle(reflections) / stretch, _as_points(weights)]), steps)
    )
    return reflections, loose / _norms(loose)


def climb_states(merit: Merit, cells: Cells, settings: Integers, weights: Complex) -> tuple[Integers, Complex, Real]:
    """Solve for the weights and move single switches, in turn. Also gives each design's merit."""
    weights = _climb_weights(merit, cells, settings, weights)
    for _ in range(_MOST_ROUNDS):
        before, settings = settings, _move_switches(merit, cells, settings, weights)
        if weights[0].size == 1 or np.array_equal(before, settings):
            break
        weights = _climb_weights(merit, cells, settings, weights)
    return settings, weights, merit_of(merit, cells, cells.values[settings], weights)


def merit_of(merit: Merit, cells: Cells, reflections: Complex, weights: Complex) -> Real:
    """For each design. `reflections` are designs x switches."""
    return merit.value(merit.powers(cells.expand(reflections), weights)[0])


def _climb_weights(merit: Merit, cells: Cells, settings: Integers, weights: Complex) -> Complex:
    reflections = cells.expand(cells.values[settings])

    def function(points: Real) -> tuple[Real, Real]:
        value, _, by_weights = _slopes(merit, reflections, _as_weights(points, weights.shape))
        return value, by_weights

    loose = _as_weights(ascend(function, _as_points(weights), _WEIGHT_STEPS), weights.shape)
    return loose / _norms(loose)


def _move_switches(merit: Merit, cells: Cells, settings: Integers, weights: Complex) -> Integers:
    """Make the best move of one switch until none pays. A power is quadratic in it, so all are tried at once."""
    nearest = np.argsort(np.abs(cells.values - cells.values[:, None]), axis=1, kind="stable")[:, : _NEIGHBOURS + 1]
    own = np.stack([unit * each.own_powers(weights, cells) for each, unit in zip(merit.models, merit.units)], axis=1)
    settings, active = settings.copy(), np.arange(len(settings))
    for _ in range(_MOST_MOVES):
        now = settings[active]
        powers, slopes, _ = merit.powers(cells.expand(cells.values[now]), weights[active])
        changes = (cells.values[nearest[now]] - cells.values[now][..., None]).transpose(0, 2, 1)[:, None, None]
        slopes = _gather(cells, slopes)[..., None, :]
        gains = 2 * (slopes.conj() * changes).real + own[active][..., None, :] * np.abs(changes) ** 2
        values = merit.value(np.moveaxis(powers[..., None] + gains.reshape(*powers.shape, -1), -1, 1))
        paying = values.max(axis=1) > merit.value(powers) + _WORTHWHILE
        ranks, switches = np.divmod(values.argmax(axis=1)[paying], cells.count)
        active = active[paying]
        if not len(active):
            break
        settings[active, switches] = nearest[settings[active, switches], ranks]
    return settings


def _slopes(merit: Merit, reflections: Complex, loose: Complex) -> tuple[Real, Complex, Real]:
    """The merit for weights of any norm; half its gradient by each element, and its gradient by their parts."""
    norms = _norms(loose)
    weights = loose / norms
    powers, by_reflection, by_weights = merit.powers(reflections, weights)
    value, slopes = merit.value_and_slopes(powers)
    along = (slopes * powers).sum(axis=(1, 2), keepdims=True) * weights
    across = (slopes[..., None] * by_weights).sum(axis=1) - along
    return value, (slopes[..., None] * by_reflection).sum(axis=(1, 2)), _as_points(2 * across / norms)


def _gather(cells: Cells, per_element: Complex) -> Complex:
    return cells.gather(per_element.T).T


def _norms(weights: Complex) -> Real:
    return np.sqrt((weights.real**2 + weights.imag**2).sum(axis=(1, 2), keepdims=True))


def _as_points(weights: Complex) -> Real:
    return np.ascontiguousarray(weights).reshape(len(weights), -1).view(float)


def _as_weights(points: Real, shape: tuple[int, ...]) -> Complex:
    return np.ascontiguousarray(points).view(complex).reshape(shape)
