"""The model of a series of measurements, and its fit.

    values[m, e] = exp(j phase[m, group of e]) * (direct[e] + sum over n of states[pattern[m, n]] * gains[n, e]) + noise

The unknown phases are integrated out, and the most probable gains, states and direct path are found by descent.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from irs_testbed.method.model import Series
from irs_testbed.method.ndarrays import Complex, Real

_STEPS = 25  # of descent, between two estimates of the noise
_MOST_ROUNDS = 12
_SHIFTS = (1, 7, 19, 43)
_OUTLIER = 50.0  # a misfit this many times the median is no ordinary noise
_LEAST_NOISE = 1e-5  # of the power that changes: single precision, and no model is better


@dataclass(frozen=True, eq=False)
class GainModel:
    """In a unit in which the part of an entry that changes has a power of about 1."""

    gains: Complex
    states: Complex
    direct: Complex
    noise: float = 0.5
    """The power of an entry's noise."""

    def fields(self, series: Series) -> Complex:
        states, gains = self.states.astype(np.complex64), self.gains.astype(np.complex64)
        return np.concatenate([states.take(patterns) @ gains for _, patterns in series.chunks()]) + self.direct


def linear_starts(series: Series, count: int) -> list[GainModel]:
    """While the steady field is the larger, a measurement's swing is linear in each output's reflection."""
    means = series.mean_by_state(series.swings, count)
    table = (means - means.mean(axis=0)).reshape(count, -1)
    # The swings hold the states and their conjugates, which span one real plane. Its two axes make the states.
    axes, sizes, _ = np.linalg.svd(np.hstack([table.real, table.imag]), full_matrices=False)
    states = _standard(axes[:, :2] @ (sizes[:2] * np.array([1, 1j])[: len(sizes)]))
    gains = [np.tensordot(each.conj(), means, 1) / count for each in (states, states.conj())]
    if np.linalg.norm(gains[1]) > np.linalg.norm(gains[0]):
        states, gains = states.conj(), gains[::-1]
    start = _sized(gains[0])
    if count > 2 or series.dimensions > 1:
        return [_with_direct(series, start, states)]
    # Two states swing a power only by the gains' real parts. The descent has to find the rest, and may go astray.
    starts = [_with_direct(series, start + 0.6j * np.roll(start, shift), states) for shift in _SHIFTS]
    # The mean of the powers passes for a direct path even where there is none, as between two horns.
    return [*starts[:2], *(replace(each, direct=0 * each.direct) for each in starts[2:])]


def described_starts(series: Series, states: Complex, expected: Complex) -> list[GainModel]:
    """The bench file's gains, at several phases against the direct path; the best fit first."""
    gains, states = _sized(expected), _standard(states)
    turned = [_with_direct(series, gains * turn, states) for turn in np.exp(2j * np.pi * np.arange(6) / 6)]
    return sorted(turned, key=lambda model: float(np.median(series.misfits(model.fields(series)))))


def _standard(states: Complex) -> Complex:
    return (states - states.mean()) / (states.std() or 1)


def _sized(gains: Complex) -> Complex:
    return gains * (0.7 * math.sqrt(gains.shape[1]) / (np.linalg.norm(gains) or 1))


def _with_direct(series: Series, gains: Complex, states: Complex) -> GainModel:
    model = GainModel(gains, states, np.zeros_like(series.steady))
    return replace(model, direct=series.steady - model.fields(series).mean(axis=0))


def converged(series: Series, model: GainModel) -> GainModel:
    """Descend, and estimate the noise again, until the misfit stops falling."""
    misfits, before = series.misfits(model.fields(series)), math.inf
    for _ in range(_MOST_ROUNDS):
        model = _descended(series.part(is_inlier(misfits)), model)
        misfits = series.misfits(model.fields(series))
        inliers = misfits[is_inlier(misfits)]
        told = len(inliers) * series.dimensions
        noise = max(2 * inliers.sum() / max(told - 2 * model.gains.size, told / 4), _LEAST_NOISE)
        model = replace(model, noise=noise)
        if noise > 0.99 * before:
            break
        before = noise
    return model


def is_inlier(misfits: Real) -> NDArray[np.bool_]:
    return misfits <= _OUTLIER * np.median(misfits) + _LEAST_NOISE


def _descended(series: Series, model: GainModel) -> GainModel:
    from scipy.optimize import minimize
    from scipy.special import i0e, i1e

    count, noise, members = len(model.states), model.noise, series.members
    is_held, ridge = 1 - members.sum(axis=1), noise * len(model.gains)
    stretch = math.sqrt(count / series.values.shape[1])  # so that the cost curves alike along every unknown

    def unpacked(numbers: Real) -> GainModel:
        states, direct, gains = np.split(np.asarray(numbers.view(complex), complex), [count, count + len(model.direct)])
        return GainModel(gains.reshape(model.gains.shape), np.multiply(states, stretch), direct, noise)

    def packed(states: Complex, direct: Complex, gains: Complex) -> Real:
        return np.concatenate([states, direct, gains.ravel()]).astype(complex).view(float)

    def cost_and_slope(numbers: Real) -> tuple[float, Real]:
        now = unpacked(numbers)
        states, gains = now.states.astype(np.complex64), now.gains.astype(np.complex64)
        state_power, gain_power = np.mean(np.abs(now.states) ** 2), np.sum(np.abs(now.gains) ** 2)
        cost, by_direct = ridge * state_power * gain_power, np.zeros_like(now.direct)
        by_states, by_gains = ridge * gain_power * now.states / count, ridge * state_power * now.gains
        for rows, patterns in series.chunks():
            reflections, values = states.take(patterns), series.values[rows]
            fields = reflections @ gains + now.direct
            agreement = (values * fields.conj()) @ members
            sureness, turns = 2 * np.abs(agreement) / noise, np.exp(-1j * np.angle(agreement))
            cost += (np.abs(fields - values * (turns @ members.T + is_held)) ** 2).sum()
            cost -= noise * np.log(i0e(sureness)).sum()
            errors = fields - values * ((turns * i1e(sureness) / i0e(sureness)) @ members.T + is_held)
            by_direct += errors.sum(axis=0)
            errors = errors.astype(np.complex64)
            by_gains += (errors.conj().T @ reflections).conj().T
            if count > 2:  # any two states differ from any other two only by a factor and an offset
                shares, flat = (errors @ gains.conj().T).ravel(), patterns.ravel()
                by_states += np.bincount(flat, shares.real, count) + 1j * np.bincount(flat, shares.imag, count)
        by_states *= stretch if count > 2 else 0
        return float(cost) / len(series.values), packed(by_states, by_direct, by_gains) * (2 / len(series.values))

    start = packed(model.states / stretch, model.direct, model.gains)
    options = {"maxiter": _STEPS, "maxfun": 2 * _STEPS, "ftol": 1e-4 * noise, "gtol": 0}
    found = unpacked(minimize(cost_and_slope, start, jac=True, method="L-BFGS-B", options=options).x)
    direct = found.direct + found.states.mean() * found.gains.sum(axis=0)
    return GainModel(found.gains * found.states.std(), _standard(found.states), direct, noise)
