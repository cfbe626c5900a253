"""Raising the merit of many designs at once: over continuous phases, over the weights, and over the cells' states.

Settings are designs x groups, and weights are designs x streams x antennas, of unit norm in each design.
"""

import math

import numpy as np

from irs_testbed.method.beamforming.ascent import ascend
from irs_testbed.method.beamforming.merit import Merit
from irs_testbed.method.model import Cells
from irs_testbed.method.ndarrays import Complex, Integers, Real

_WEIGHT_STEPS = 25
_MOST_ROUNDS, _MOST_MOVES = 3, 200
_NEIGHBOURS = 3  # the nearest states, to which an element group may move in one step
_WORTHWHILE = 2e-4  # of the merit: 0.001 dB


def climb_phases(
    merit: Merit, cells: Cells, reflections: Complex, weights: Complex, steps: int
) -> tuple[Complex, Complex]:
    """The best phases and weights near these. `reflections` are designs x groups, and keep their sizes."""
    count, sizes = cells.count, np.abs(reflections)
    stretch = math.sqrt(count)  # one phase bends the merit 1/count as much as a weight does

    def unpack(points: Real) -> tuple[Complex, Complex, Real]:
        return sizes * np.exp(1j * stretch * points[:, :count]), *_unit_weights(points[:, count:], merit.streams)

    def function(points: Real) -> tuple[Real, Real]:
        turned, weights, norms = unpack(points)
        powers, by_reflection, by_weights = merit.stack.at(cells.expand(turned), weights)
        value, slopes = merit.value_and_slopes(powers)
        gradient = cells.gather((slopes[..., None] * by_reflection).sum(axis=(0, 2)).T).T
        by_phase = 2 * stretch * (gradient * turned.conj()).imag
        return value, np.concatenate([by_phase, _on_sphere(slopes, by_weights, weights) / norms], axis=1)

    return unpack(ascend(function, np.hstack([np.angle(reflections) / stretch, _as_points(weights)]), steps))[:2]


def climb_states(merit: Merit, cells: Cells, settings: Integers, weights: Complex) -> tuple[Integers, Complex, Real]:
    """Solve for the weights and move single groups, in turn. Also gives each design's merit."""
    weights = _climb_weights(merit, cells.expand(cells.values[settings]), weights)
    for _ in range(_MOST_ROUNDS):
        before, settings = settings, move_groups(merit, cells, settings, weights)
        if weights[0].size == 1 or np.array_equal(before, settings):
            break
        weights = _climb_weights(merit, cells.expand(cells.values[settings]), weights)
    return settings, weights, merit.value(merit.stack.at(cells.expand(cells.values[settings]), weights)[0])


def move_groups(merit: Merit, cells: Cells, settings: Integers, weights: Complex) -> Integers:
    """Make the best move of one element group until none pays. A power is quadratic in it, so all are tried at once."""
    nearest = np.argsort(np.abs(cells.values - cells.values[:, None]), axis=1, kind="stable")[:, : _NEIGHBOURS + 1]
    own_powers = merit.stack.own_powers(weights, cells)[..., None]
    settings, active = settings.copy(), np.arange(len(settings))
    for _ in range(_MOST_MOVES):
        now = cells.values[settings[active]]
        powers, by_reflection, _ = merit.stack.at(cells.expand(now), weights[active])
        changes = (cells.values[nearest[settings[active]]] - now[..., None])[:, None]
        gains = 2 * (cells.gather(by_reflection.T).T[..., None].conj() * changes).real
        moved = powers[..., None, None] + gains + own_powers[:, active] * np.abs(changes) ** 2
        values = merit.value(np.moveaxis(moved, 2, -1).reshape(len(powers), -1, merit.streams)).reshape(len(now), -1)
        paying = values.max(axis=1) > merit.value(powers) + _WORTHWHILE
        switches, ranks = np.divmod(values.argmax(axis=1)[paying], nearest.shape[1])
        active = active[paying]
        if not len(active):
            break
        settings[active, switches] = nearest[settings[active, switches], ranks]
    return settings


def _climb_weights(merit: Merit, reflections: Complex, weights: Complex) -> Complex:
    transposed = merit.stack.matrices(reflections).mT

    def function(points: Real) -> tuple[Real, Real]:
        weights, norms = _unit_weights(points, merit.streams)
        by_weights = weights @ transposed
        value, slopes = merit.value_and_slopes(np.vecdot(weights, by_weights).real)
        return value, _on_sphere(slopes, by_weights, weights) / norms

    return _unit_weights(ascend(function, _as_points(weights), _WEIGHT_STEPS), merit.streams)[0]


def _on_sphere(slopes: Real, by_weights: Complex, weights: Complex) -> Real:
    """The merit's gradient by the weights, less the part that would only change their norm."""
    gradient, points = _as_points((slopes[..., None] * by_weights).sum(axis=0)), _as_points(weights)
    return 2 * (gradient - np.vecdot(points, gradient)[:, None] * points)


def _as_points(weights: Complex) -> Real:
    return np.ascontiguousarray(weights).reshape(len(weights), -1).view(float)


def _unit_weights(points: Real, streams: int) -> tuple[Complex, Real]:
    """Weights from their real and imaginary parts, and the norm that was taken out."""
    norms = np.sqrt(np.vecdot(points, points))[:, None]
    return np.ascontiguousarray(points / norms).view(complex).reshape(len(points), streams, -1), norms
