"""Which elements do not respond.

A fade also leaves an element silent. But a fade is made of the waves that the other elements see, and a dead element
is not.
"""

from collections.abc import Sequence

import numpy as np

from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.survey.ratios import Ratios
from irs_testbed.method.survey.waves import from_the_others

_LEAK = 0.005  # of a working element's power: what one that is dead may still seem to do
_LEAST_SCATTER = 0.02
_USUAL_SHARE = 0.001  # of a surface's elements are expected to be dead, until it shows more
_SILENT_PART = 0.04  # the power, of what it should have, under which a whole part is dead
_ROUNDS = 5


def chance_dead(places: Sequence[Ratios], shape: tuple[int, int], parts: Sequence[Integers]) -> Real:
    """For each element. `parts` lists sets of elements that may fail together, such as boards, rows and columns."""
    values, noise = (np.column_stack(each) for each in zip(*(place.pooled() for place in places), strict=True))
    lost = np.zeros(len(values))
    for part in parts:
        power, unsure = np.mean(np.abs(values[part]) ** 2 - noise[part]), noise[part].mean() / noise[part].size ** 0.5
        if len(part) >= max(2, min(shape)) and power < _SILENT_PART + 2 * unsure < 0.25:
            lost[part] = 1

    quiet = (noise + _LEAK)[:, None] * np.eye(len(places))
    silent, chance, expected = _log_density(values, quiet), lost, np.ones_like(values)
    for _ in range(_ROUNDS):
        trust = (1 - chance[:, None]) * (noise < 1)
        filled = (trust * values + (1 - trust) * expected).reshape(*shape, -1)
        expected = 1 + from_the_others(filled - 1).reshape(values.shape)
        # The places share the reflections on the base station's side, so their misfits are alike.
        misfit = (values - expected) * np.sqrt(trust)
        scatter = (misfit.T @ misfit.conj() - np.diag((trust * noise).sum(axis=0))) / (trust.sum(axis=0).max() + 1e-9)
        sizes, axes = np.linalg.eigh(scatter)
        scatter = (axes * np.maximum(sizes, _LEAST_SCATTER)) @ axes.conj().T
        working = _log_density(values - expected, scatter + noise[:, None] * np.eye(len(places)))
        # A fade on the base station's side scales all that an element does, and so silences it at every place.
        shared = max(float(scatter[np.triu_indices(len(places), len(places) > 1)].real.mean()), 0)
        faded = _log_density(values - expected, quiet + shared * expected[:, :, None] * expected[:, None].conj())
        odds = silent - np.maximum(working, faded)
        share = float(np.clip(((chance - lost).sum() - 1) / len(chance), _USUAL_SHARE, 0.5))
        chance = np.maximum(lost, 1 / (1 + np.exp(-np.clip(odds, -50, 50)) * (1 - share) / share))
    return chance


def _log_density(values: Complex, covariances: Complex | Real) -> Real:
    """Of each row of `values`, under a circular normal distribution of its own."""
    distances = (values.conj() * np.linalg.solve(covariances, values[..., None])[..., 0]).real.sum(axis=1)
    return -distances - np.linalg.slogdet(covariances)[1]
