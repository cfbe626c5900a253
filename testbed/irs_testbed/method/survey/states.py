"""The cells' states as all places measured them, beside those that the bench file describes.

No measurement shows a common factor, nor a common offset, which passes for part of the direct path. Both are taken
from the described states.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.survey.response import Response

_TOLERANCE = 0.04  # of a state's size: 2.3 degrees or 0.35 dB, which costs nothing
_SIGMAS = 3.5
_COLLINEAR = 0.15  # states thinner than this across their line look the same with either sign


@dataclass(frozen=True, eq=False)
class Match:
    values: Complex
    """The measured states, with the factor and the offset that bring them nearest to the described ones."""
    errors: Real
    """The standard deviation of each."""
    order: Integers
    """For each measured state, the described one that it is."""
    opposite: bool
    """Whether the phases have the opposite sign."""
    same_values: bool
    """Whether the described states, in that order, are within the errors. The sign then needs nothing more."""


def _onto(values: Complex, target: Complex, weights: Real) -> Complex:
    """`values`, turned, scaled and moved to lie on `target`, with its size."""
    values, middle = values - np.average(values, weights=weights), np.average(target, weights=weights)
    size = np.sqrt(weights @ np.abs(target - middle) ** 2 / (weights @ np.abs(values) ** 2 + 1e-30))
    return middle + values * size * np.exp(1j * np.angle(weights @ (values.conj() * target)))


def _misfit(values: Complex, target: Complex, weights: Real) -> float:
    return float(np.average(np.abs(_onto(values, target, weights) - target) ** 2, weights=weights))


def are_collinear(states: Complex) -> bool:
    sizes = np.linalg.svd([(states - states.mean()).real, (states - states.mean()).imag], compute_uv=False)
    return bool(sizes[1] < _COLLINEAR * sizes[0])


def with_one_sign(responses: Sequence[Response], described: Complex) -> list[Response]:
    """Those that are blind to the sign get that of one that is not, or else the one nearer to the bench file's."""

    def nearer(response: Response, target: Complex) -> Response:
        both = (response, response.conjugated()) if response.is_blind_to_sign else (response,)
        return min(both, key=lambda each: round(_misfit(each.states, target, each.state_weights), 9))

    first = nearer(min(responses, key=lambda each: each.is_blind_to_sign), described)
    return [nearer(each, first.states) for each in responses]


def pooled_states(responses: Sequence[Response]) -> tuple[Complex, Real]:
    """The states of all places together, and one over the variance of each."""
    first = max(responses, key=lambda each: each.state_weights.sum()).states
    weights = np.array([each.state_weights for each in responses])
    values = np.array([_onto(each.states, first, each.state_weights) for each in responses])
    pooled = (weights * values).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-30)
    # Places that disagree by more than their errors have larger errors than they know of.
    freedom = max(1, (len(responses) - 1) * (len(pooled) - 2))
    return pooled, weights.sum(axis=0) / max(1, np.sum(weights * np.abs(values - pooled) ** 2) / freedom)


def matched(values: Complex, weights: Real, described: Complex) -> Match:
    """A state that was never measured stays as described."""
    from scipy.optimize import linear_sum_assignment

    known, straight = weights > 0, np.arange(len(values))
    errors = np.abs(described - described.mean()).mean() / np.sqrt(np.maximum(weights, 1e-12))
    allowed = np.maximum(_TOLERANCE * np.abs(described).max(), _SIGMAS * errors)
    evenly = known.astype(float)

    # Each described state in turn is taken to be the largest measured one, and the others then find their nearest.
    start, centred = _onto(values, described, evenly) - described.mean(), described - described.mean()
    orders = [straight]
    for turn in np.exp(1j * (np.angle(centred) - np.angle(start[np.argmax(np.abs(start) * known)]))):
        distances = np.abs(start[:, None] * turn - centred) ** 2 * evenly[:, None]
        orders.append(linear_sum_assignment(distances - 1e-9 * np.eye(len(values)))[1])
    misfits = np.array([_misfit(values, described[order], evenly) for order in orders])
    # Of orders that fit alike, as the turns of evenly spaced states do, the one that changes least.
    alike = misfits <= 1.5 * misfits.min() + np.mean(errors[known] ** 2) + 1e-9
    order = max((orders[n] for n in np.flatnonzero(alike)), key=lambda each: (each[0] == 0, np.sum(each == straight)))

    reordered = _misfit(values, described[order], evenly)
    opposite = _misfit(values, described.conj(), evenly) < min(1.5 * reordered + 1e-9, misfits[0] / 2)
    target = described[order]
    same = bool((np.abs(_onto(values, target, evenly) - target) <= allowed).all())
    if opposite and not same:
        order, target = straight, described.conj()
    return Match(np.where(known, _onto(values, target, evenly), target), errors, order, opposite, same)
