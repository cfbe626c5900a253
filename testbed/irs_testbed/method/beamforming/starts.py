"""The search for the best merit, from several starts.

1. The starts are mixtures of the users' own patterns: few on a large surface, and many on a small one.
2. L-BFGS climbs over the phases and the weights, from all starts at once.
3. The phases are rounded to the cells' states. The best move of one element group, and the weights, then take turns.
4. On a small surface, the best designs are shaken and step 3 is repeated.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from irs_testbed.method.beamforming.climbing import climb_phases, climb_states
from irs_testbed.method.beamforming.merit import Merit
from irs_testbed.method.beamforming.power import MeanPower, unit_phasors
from irs_testbed.method.model import Cells
from irs_testbed.method.ndarrays import Complex, Integers

_EFFORT = 20_000  # starts times groups squared: a small surface has the rougher landscape, and is cheap to search
_FEWEST_STARTS, _MOST_STARTS = 4, 160
_MOST_TRIES, _TRIED_GROUPS = 64, 4096  # the starts are the best of so many mixtures
_JITTER = 0.1  # of a mixture
_FIRST_SHARPNESS, _FIRST_STEPS, _LAST_STEPS = 3.0, 14, 60
_GROUPS_TO_SHAKE, _MOST_SHAKES = 64, 4
_COPIES, _SHAKEN = 8, 2  # of each good design; and the groups that change in a copy
_LEAST_NOISE = 1e-9  # of the harm, to keep its inverse well conditioned
_TINY = 1e-100


def search_phases(merit: Merit, served: Sequence[MeanPower]) -> tuple[Complex, Complex]:
    """The weights (streams x antennas) and each element's reflection, for continuous phases."""
    reflections, weights = _climbed_starts(merit, served, served[0].checked_cells(None), 1.0, np.random.default_rng(0))
    best = merit.value(merit.stack.at(reflections, weights)[0]).argmax()
    return weights[best], reflections[best]


def search_states(merit: Merit, served: Sequence[MeanPower], cells: Cells) -> tuple[Complex, Integers]:
    """The weights (streams x antennas) and each element's state.

    The continuous designs are rounded, and each climbs on. On a small surface, the best are shaken and climb again.
    """
    random = np.random.default_rng(0)
    reflections, weights = _climbed_starts(merit, served, cells, cells.reach, random)
    settings, weights, values = climb_states(merit, cells, cells.furthest_along(reflections), weights)
    for _ in range(min(_GROUPS_TO_SHAKE // cells.count, _MOST_SHAKES)):
        best = np.argsort(-values)[np.arange(len(values)) // _COPIES]
        shaken = random.random(settings.shape) < _SHAKEN / cells.count
        shaken[0] = False
        settings = np.where(shaken, random.integers(len(cells.values), size=settings.shape), settings[best])
        settings, weights, values = climb_states(merit, cells, settings, weights[best])
    return weights[values.argmax()], cells.states(settings[values.argmax()])


def _climbed_starts(
    merit: Merit, served: Sequence[MeanPower], cells: Cells, size: float, random: np.random.Generator
) -> tuple[Complex, Complex]:
    """Climb from mixtures of the users' own patterns. A softer minimum comes first, for its smoother slopes.

    Every reflection has this `size`. Rounding to states shrinks a pattern's field, and a null must allow for that.
    """
    starts = min(max(_EFFORT // cells.count**2, _FEWEST_STARTS), _MOST_STARTS)
    tries = max(starts, min(_MOST_TRIES, _TRIED_GROUPS // cells.count))
    own = np.array([cells.gather(model.outgoing * model.incident[:, 0]).conj() for model in served])
    own /= np.abs(own).mean(axis=1, keepdims=True) + _TINY
    mixtures = _gaussian(random, tries, len(own)) @ own + _JITTER * _gaussian(random, tries, cells.count)
    reflections = size * unit_phasors(mixtures)
    weights = _first_weights(merit, cells.expand(reflections), random)
    soft = replace(merit, sharpness=_FIRST_SHARPNESS)
    kept = np.argsort(-soft.value(soft.stack.at(cells.expand(reflections), weights)[0]))[:starts]
    reflections, weights = climb_phases(soft, cells, reflections[kept], weights[kept], _FIRST_STEPS)
    return climb_phases(merit, cells, reflections, weights, _LAST_STEPS)


def _first_weights(merit: Merit, reflections: Complex, random: np.random.Generator) -> Complex:
    """Each user's best beam, turned away from those whom it would harm. One stream takes a random sum of them."""
    served, matrices = len(merit.priorities), merit.stack.matrices(reflections)
    harm = matrices.sum(axis=0) if merit.streams > 1 else matrices[served:].sum(axis=0)
    noise = merit.streams + _LEAST_NOISE * np.abs(harm).max()
    best_beams = np.moveaxis(np.linalg.eigh(matrices[:served])[1][..., -1], 0, -1)
    beams = np.linalg.solve(harm + noise * np.eye(harm.shape[-1]), best_beams).mT
    beams /= np.linalg.norm(beams, axis=2, keepdims=True)
    weights = beams if merit.streams > 1 else _gaussian(random, len(beams), served)[:, None] @ beams
    return weights / np.linalg.norm(weights, axis=(1, 2), keepdims=True)


def _gaussian(random: np.random.Generator, rows: int, columns: int) -> Complex:
    return random.normal(size=(rows, columns, 2)) @ np.array([1, 1j])
