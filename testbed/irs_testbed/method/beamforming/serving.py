"""One beam and one surface for several users: the remark that ends the paper's design."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from irs_drivers.errors import InputError
from irs_testbed.method.beamforming.fast import Optimum, optimize_fast
from irs_testbed.method.beamforming.merit import Merit
from irs_testbed.method.beamforming.power import MeanPower
from irs_testbed.method.beamforming.quantize import quantize
from irs_testbed.method.beamforming.starts import search_phases, search_states
from irs_testbed.method.model import Cells, Goal
from irs_testbed.method.ndarrays import Complex, Integers, Real, finite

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
    if not isinstance(goal := goal or Goal(), Goal):
        raise InputError(f"The second argument is a Goal, not {type(goal).__name__}. Give the cells as cells=.")
    heard, snrs = _checked_models(models, goal, cells), _checked_snr(snr, goal, len(models))
    served = [model for number, model in enumerate(models) if model and number not in goal.avoid]
    if len(heard) == 1:
        weights, reflection, states = _for_one(heard[0], cells, optimize)
    elif cells:
        weights, states = search_states(Merit.of(models, goal, snrs), served, cells)
        reflection = cells.values[states]
    else:
        weights, reflection = search_phases(Merit.of(models, goal, snrs), served)
        states = None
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
