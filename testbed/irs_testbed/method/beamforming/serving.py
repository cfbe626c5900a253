"""One beam and one surface for several users: the remark that ends the paper's design."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from irs_drivers.errors import InputError
from irs_testbed.method.beamforming.cells import Cells
from irs_testbed.method.beamforming.climbing import climb_phases, climb_states, merit_of
from irs_testbed.method.beamforming.fast import Optimum, optimize_fast
from irs_testbed.method.beamforming.goal import Goal
from irs_testbed.method.beamforming.merit import Merit
from irs_testbed.method.beamforming.power import MeanPower, unit_phasors
from irs_testbed.method.beamforming.quantize import quantize
from irs_testbed.method.ndarrays import Complex, Integers, Real, finite

_EFFORT = 768  # starts times switches: a small surface has the rougher landscape, and is cheap to search
_FEWEST_STARTS, _MOST_STARTS = 4, 96
_FIRST_SHARPNESS = 4.0
_FIRST_STEPS, _LAST_STEPS = 30, 40
_SWITCHES_TO_SHAKE = 64
_MOST_SHAKES = 4


@dataclass(frozen=True, eq=False)
class Shared:
    """A design for several users.

    Attributes:
        weights: Streams x antennas, of unit norm over all of them. The stream of a silent user is 0.
        reflection: For each element.
        states: For each element; None if the phases are continuous.
        gains: Models x streams: the power of each stream at each model, over all the power that is sent.
    """

    weights: Complex
    reflection: Complex
    states: Integers | None
    gains: Real


def serve(
    models: Sequence[MeanPower | None],
    goal: Goal | None = None,
    cells: Cells | None = None,
    snr: ArrayLike | None = None,
    optimize: Callable[[MeanPower, Cells | None], Optimum] = optimize_fast,
) -> Shared:
    """The weights and the pattern that serve several users at once, and keep some places quiet.

    The same arguments always give the same design.

    Args:
        models: The power at each user or place, from `spherical_wave_power`, `plane_wave_power` or
            `known_channel`. None stands for a silent user, who is left out.
        goal: One stream for all unless it says otherwise.
        cells: What the elements can do. Without them, each has a continuous phase.
        snr: The power that is sent over the noise power at a user, not in decibels: one number, or one for each
            model. A stream for each needs it; one stream needs it only if the users' noise differs.
        optimize: Finds the continuous design if there is one user and nothing to avoid. `quantize` follows it.
    """
    goal = goal or Goal()
    merit = Merit.of(_checked_models(models, goal, cells), goal, _checked_snr(snr, goal, len(models)))
    states: Integers | None = None
    if len(merit.models) == 1:
        optimum = optimize(merit.models[0], cells)
        weights, reflection = optimum.weights[None], optimum.reflection
        if cells:
            best = quantize(merit.models[0], optimum.weights, optimum.reflection, cells)
            weights, states, reflection = best.weights[None], best.states, cells.values[best.states]
    elif cells:
        weights, setting = _search_states(merit, cells)
        states = cells.states(setting)
        reflection = cells.values[states]
    else:
        free = merit.models[0].checked_cells(None)
        reflections, candidates = _search_phases(merit, free, 1.0, np.random.default_rng(0))
        best_start = merit_of(merit, free, reflections, candidates).argmax()
        weights, reflection = candidates[best_start], reflections[best_start]
    weights = with_silent_streams(weights, models, goal)
    gains = [model.slopes(reflection, weights)[0] if model else np.zeros(len(weights)) for model in models]
    return Shared(weights, reflection, states, np.maximum(gains, 0))


def sent_streams(models: Sequence[object | None], goal: Goal) -> list[int]:
    """The streams of the users who were heard."""
    streams = zip(models, goal.stream_of(len(models)), strict=True)
    return sorted({stream for model, stream in streams if model and stream is not None})


def with_silent_streams(weights: Complex, models: Sequence[object | None], goal: Goal) -> Complex:
    """`weights` of the `sent_streams`, with a row of 0 for each of the others."""
    every = np.zeros((goal.stream_count(len(models)), weights.shape[1]), complex)
    every[sent_streams(models, goal)] = weights
    return every


def _search_phases(merit: Merit, cells: Cells, size: float, random: np.random.Generator) -> tuple[Complex, Complex]:
    """Climb from mixtures of the users' own patterns. A soft minimum comes first, as it has the smoother slopes."""
    starts, served = min(max(_EFFORT // cells.count, _FEWEST_STARTS), _MOST_STARTS), len(merit.priorities)
    own = np.array([unit_phasors(cells.gather(model.steered())) for model in merit.models[:served]])
    reflections = size * unit_phasors(
        _gaussian(random, starts, served) @ own + 0.3 * _gaussian(random, starts, cells.count)
    )
    weights = np.array([_first_weights(merit, cells.expand(each), random) for each in reflections])
    soft = replace(merit, sharpness=_FIRST_SHARPNESS)
    return climb_phases(merit, cells, *climb_phases(soft, cells, reflections, weights, _FIRST_STEPS), _LAST_STEPS)


def _first_weights(merit: Merit, reflection: Complex, random: np.random.Generator) -> Complex:
    """For each user the beam with the most signal over leakage and noise. One stream takes a random sum of them."""
    served = len(merit.priorities)
    matrices = np.array([model.at(reflection).matrix for model in merit.models]) * merit.units[:, None, None]
    harmful = matrices.sum(axis=0) if merit.streams > 1 else matrices[served:].sum(axis=0)
    wanted = np.linalg.eigh(matrices[:served])[1][:, :, -1]
    noise = merit.streams + 1e-9 * np.trace(harmful).real
    beams = np.linalg.solve(harmful + noise * np.eye(len(harmful)), wanted.T).T
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    weights = beams if merit.streams > 1 else _gaussian(random, 1, served) @ beams
    return weights / np.linalg.norm(weights)


def _search_states(merit: Merit, cells: Cells) -> tuple[Complex, Integers]:
    """Round the continuous designs and climb from each. On a small surface, shake the best and climb again."""
    random = np.random.default_rng(0)
    reflections, weights = _search_phases(merit, cells, cells.reach, random)
    settings, weights, values = climb_states(merit, cells, cells.furthest_along(reflections), weights)
    for _ in range(min(_SWITCHES_TO_SHAKE // cells.count, _MOST_SHAKES)):
        best = np.argsort(-values)[np.arange(len(values)) // 8]
        shaken = random.random(settings.shape) < 2 / cells.count
        shaken[0] = False
        settings = np.where(shaken, random.integers(len(cells.values), size=settings.shape), settings[best])
        settings, weights, values = climb_states(merit, cells, settings, weights[best])
    return weights[values.argmax()], settings[values.argmax()]


def _gaussian(random: np.random.Generator, rows: int, columns: int) -> Complex:
    return random.normal(size=(rows, columns, 2)) @ np.array([1, 1j])


def _checked_models(models: Sequence[MeanPower | None], goal: Goal, cells: Cells | None) -> Sequence[MeanPower | None]:
    if not (isinstance(models, Sequence) and all(model is None or isinstance(model, MeanPower) for model in models)):
        raise InputError("`models` must be a list with a MeanPower for each user or place, or None for a silent user.")
    if not sent_streams(models, goal):
        raise InputError("There is nobody to serve: every user is silent or avoided.")
    heard = [model for model in models if model]
    if len(shapes := {model.cross.shape for model in heard}) > 1:
        raise InputError(f"The models must all have the same elements x antennas; got {sorted(shapes)}.")
    heard[0].checked_cells(cells)
    if (streams := goal.stream_count(len(models))) > (antennas := len(heard[0].direct)):
        raise InputError(
            f"A stream for each of {streams} users needs as many antennas that send; there are {antennas}."
        )
    return models


def _checked_snr(snr: ArrayLike | None, goal: Goal, count: int) -> Real:
    if snr is None and goal.stream_count(count) > 1:
        raise InputError("A stream for each needs `snr`, to weigh the interference against the noise.")
    given = 1.0 if snr is None else snr
    each = finite([given] * count if np.ndim(given) == 0 else given, (count,), float, "`snr`, one for each model,")
    if each.min() <= 0:
        raise InputError(f"`snr` is a ratio of powers above 0, not in decibels; got {snr}.")
    return each
