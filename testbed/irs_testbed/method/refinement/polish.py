"""What to measure next once the user is found: patterns that feel out what the fit is least sure of."""

from dataclasses import replace

import numpy as np

from irs_testbed.method.model import Measurement
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.refinement.equations import Equations
from irs_testbed.method.refinement.fitting import ChannelFit
from irs_testbed.method.refinement.forward import ForwardModel, squared

_PART_TURNS_RAD = (0.9, 1.15, 1.15, 1.4)  # far enough to feel a phase error, while the field stays clear of zero
_WHOLE_TURNS_RAD = (1.0, 2.2)
_OTHER_WEIGHTS = 2
_WARP_RAD = 0.55
_POWER_STEPS = 2
_LEAST_PATH, _LEAST_DIRECT = 0.5, 0.15  # under these sizes, an error costs as if they were that large


def proposals(fit: ChannelFit, random: np.random.Generator) -> tuple[Integers, Complex]:
    """Settings, and weights for each.

    They are the focus with one part turned forward and the rest back; with all of it turned against the direct path;
    with its phases warped toward some of the states; and, where the base station sends, under other weights.
    """
    forward, errors = fit.forward, _phase_errors(fit, random)
    paths = fit.unknowns.wave * fit.shape * forward.beam * np.exp(-1j * np.angle(fit.direct @ forward.weights))
    ahead = np.exp(1j * np.array(_PART_TURNS_RAD))[:, None]
    parts = np.where(errors < np.sort(errors, axis=1)[:, [len(paths) // 2]], ahead.conj(), ahead)
    whole = np.full(len(paths), np.exp(1j * np.copysign(random.uniform(*_WHOLE_TURNS_RAD), random.normal())))
    rates = np.arange(1, forward.harmonics.max(initial=0))[:, None]
    warps = np.exp(1j * _WARP_RAD * np.sin(rates * np.angle(paths) + random.uniform(0, 2 * np.pi, rates.shape)))
    others = _other_weights(forward, random)
    turns = np.vstack([parts, whole, warps, np.ones((len(others), len(paths)))])
    return forward.focused(paths * turns), np.vstack([np.tile(forward.weights, (len(turns) - len(others), 1)), others])


def expected_gain(fit: ChannelFit, reflections: Complex, weights: Complex, like: list[Measurement]) -> Real:
    """For each pattern, the share of the field that measurements `like` these are expected to win."""
    fields = fit.unit * (fit.direct + reflections @ fit.paths())
    like = [replace(measurement, beams=measurement.beams_under(weights)) for measurement in like]
    foreseen = [replace(measurement, values=(measurement.beams @ fields[..., None])[..., 0]) for measurement in like]
    equations = Equations.joined([Equations.of(measurement) for measurement in foreseen])
    slopes, _, noise = fit.linearised(fit.unknowns.design(reflections[:, None], equations.rows), equations)
    moved = fit.times_covariance(slopes.reshape(-1, slopes.shape[-1])).reshape(slopes.shape)
    spread = moved @ slopes.mT + noise[..., None] * np.eye(noise.shape[1])
    steps = np.linalg.inv(np.linalg.cholesky(spread)) @ moved
    return _cost(fit, steps.view(complex)).sum(axis=1)


def _other_weights(forward: ForwardModel, random: np.random.Generator) -> Complex:
    """The usual weights, mixed half and half with some at right angles to them."""
    count = _OTHER_WEIGHTS if len(forward.weights) > 1 and not forward.link.is_uplink else 0
    others = random.standard_normal((count, 2 * len(forward.weights))).view(complex)
    others -= np.outer(others @ forward.weights.conj(), forward.weights)
    return (forward.weights + others / np.linalg.norm(others, axis=1, keepdims=True)) / np.sqrt(2)


def _phase_errors(fit: ChannelFit, random: np.random.Generator) -> Real:
    """Errors in the elements' phases that the fit cannot rule out: noise, put through their covariance."""
    back = np.sign(fit.shape).conj()
    errors = random.standard_normal((len(_PART_TURNS_RAD), len(back)))
    for _ in range(_POWER_STEPS):
        pulls = fit.unknowns.through_shape(-1j * back * (errors - errors.mean(axis=1, keepdims=True))).conj()
        errors = (fit.unknowns.shape(fit.times_covariance(pulls.view(float)).view(complex)) * back).imag
    return errors


def _cost(fit: ChannelFit, errors: Complex) -> Real:
    """The share of the field that each error in the state would cost, to second order.

    A path's error of phase costs its square, weighted by the path's size, and the common phase costs nothing.
    An error across the weights costs its square too, and a harmonic of the states that of the warp that it calls for.
    """
    unknowns, weights = fit.unknowns, fit.forward.weights
    shape, direct = fit.shape, fit.direct @ weights
    sizes, turns = np.abs(shape), (unknowns.shape(errors) * np.sign(shape).conj()).imag
    common = turns.sum(axis=-1) / sizes.sum()
    of_elements = (turns - common[..., None] * sizes) ** 2 @ (1 / np.maximum(sizes, _LEAST_PATH)) / sizes.sum()
    direct_turn = (errors[..., unknowns.directs] @ weights * np.exp(-1j * np.angle(direct))).imag - common * abs(direct)
    at_antennas = errors[..., unknowns.directs] + errors[..., unknowns.gains] * weights.conj()
    of_weights = squared(at_antennas).sum(axis=-1) - squared(at_antennas @ weights)
    of_states = squared(errors[..., unknowns.uneven]) @ (fit.forward.harmonics - 1) ** 2 / 2
    return (of_elements + of_states + (direct_turn**2 / max(abs(direct), _LEAST_DIRECT) + of_weights) / fit.best) / 2
