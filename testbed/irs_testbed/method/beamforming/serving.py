"""One beam and one surface for several users: the remark that ends the paper's design."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from irs_drivers.errors import InputError
from irs_testbed.method.beamforming.cells import Cells
from irs_testbed.method.beamforming.climbing import climb_phases, climb_states
from irs_testbed.method.beamforming.fast import Optimum, optimize_fast
from irs_testbed.method.beamforming.goal import Goal
from irs_testbed.method.beamforming.merit import Merit
from irs_testbed.method.beamforming.power import MeanPower, unit_phasors
from irs_testbed.method.beamforming.quantize import quantize
from irs_testbed.method.ndarrays import Complex, Integers, Real, finite

_EFFORT = 20_000  # starts times switches squared: a small surface has the rougher landscape, and is cheap to search
_FEWEST_STARTS, _MOST_STARTS = 4, 160
_MOST_TRIES, _TRIED_SWITCHES = 64, 4096
_JITTER, _TINY = 0.1, 1e-100
_FIRST_SHARPNESS = 3.0
_FIRST_STEPS, _LAST_STEPS = 14, 60
_SWITCHES_TO_SHAKE = 64
_MOST_SHAKES = 4
_SHAKEN = 2  # switches in each design

_Optimizer = Callable[[MeanPower, Cells | None], Optimum]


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
    optimize: _Optimizer = optimize_fast,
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
    heard, snrs = _checked_models(models, goal, cells), _checked_snr(snr, goal, len(models))
    served = [model for number, model in enumerate(models) if model and number not in goal.avoid]
    if len(heard) == 1:
        weights, reflection, states = _for_one(heard[0], cells, optimize)
    elif cells:
        weights, setting = _search_states(Merit.of(models, goal, snrs), served, cells)
        states = cells.states(setting)
        reflection = cells.values[states]
    else:
        merit, free = Merit.of(models, goal, snrs), heard[0].checked_cells(None)
        reflections, candidates = _search_phases(merit, served, free, 1.0, np.random.default_rng(0))
        best = merit.value(merit.stack.at(reflections, candidates)[0]).argmax()
        weights, reflection, states = candidates[best], reflections[best], None
    weights = with_silent_streams(weights, models, goal)
    gains = [[model.power(stream, reflection) if model else 0 for stream in weights] for model in models]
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


def _for_one(model: MeanPower, cells: Cells | None, optimize: _Optimizer) -> tuple[Complex, Complex, Integers | None]:
    """With nobody else to consider, the weights and each rounding have a closed form, which is quicker."""
    optimum = optimize(model, cells)
    if cells is None:
        return optimum.weights[None], optimum.reflection, None
    best = quantize(model, optimum.weights, optimum.reflection, cells)
    return best.weights[None], cells.values[best.states], best.states


def _search_phases(
    merit: Merit, served: Sequence[MeanPower], cells: Cells, size: float, random: np.random.Generator
) -> tuple[Complex, Complex]:
    """Climb from mixtures of the users' own patterns. A softer minimum comes first, for its smoother slopes."""
    starts = min(max(_EFFORT // cells.count**2, _FEWEST_STARTS), _MOST_STARTS)
    tries = max(starts, min(_MOST_TRIES, _TRIED_SWITCHES // cells.count))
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
    noise = merit.streams + 1e-9 * np.abs(harm).max()
    best_beams = np.moveaxis(np.linalg.eigh(matrices[:served])[1][..., -1], 0, -1)
    beams = np.linalg.solve(harm + noise * np.eye(harm.shape[-1]), best_beams).mT
    beams /= np.linalg.norm(beams, axis=2, keepdims=True)
    weights = beams if merit.streams > 1 else _gaussian(random, len(beams), served)[:, None] @ beams
    return weights / np.linalg.norm(weights, axis=(1, 2), keepdims=True)


def _search_states(merit: Merit, served: Sequence[MeanPower], cells: Cells) -> tuple[Complex, Integers]:
    """Round the continuous designs and climb from each. On a small surface, shake the best and climb again."""
    random = np.random.default_rng(0)
    reflections, weights = _search_phases(merit, served, cells, cells.reach, random)
    settings, weights, values = climb_states(merit, cells, cells.furthest_along(reflections), weights)
    for _ in range(min(_SWITCHES_TO_SHAKE // cells.count, _MOST_SHAKES)):
        best = np.argsort(-values)[np.arange(len(values)) // 8]
        shaken = random.random(settings.shape) < _SHAKEN / cells.count
        shaken[0] = False
        settings = np.where(shaken, random.integers(len(cells.values), size=settings.shape), settings[best])
        settings, weights, values = climb_states(merit, cells, settings, weights[best])
    return weights[values.argmax()], settings[values.argmax()]


def _gaussian(random: np.random.Generator, rows: int, columns: int) -> Complex:
    return random.normal(size=(rows, columns, 2)) @ np.array([1, 1j])


def _checked_models(models: Sequence[MeanPower | None], goal: Goal, cells: Cells | None) -> list[MeanPower]:
    """Those that are not silent."""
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
    return heard


def _checked_snr(snr: ArrayLike | None, goal: Goal, count: int) -> Real:
    if snr is None and goal.stream_count(count) > 1:
        raise InputError("A stream for each needs `snr`, to weigh the interference against the noise.")
    given = 1.0 if snr is None else snr
    each = finite([given] * count if np.ndim(given) == 0 else given, (count,), float, "`snr`, one for each model,")
    if each.min() <= 0:
        raise InputError(f"`snr` is a ratio of powers above 0, not in decibels; got {snr!r}.")
    return each
