"""Hearing the user's direct path while the surface, which cannot be switched off, reflects too."""

from dataclasses import replace

import numpy as np

from irs_testbed.method.estimation.observation import Observation
from irs_testbed.method.ndarrays import Complex, Integers

_SIGNS = np.array([1, 1, -1, -1])
_TURNS = np.exp(2j * np.pi * np.arange(24) / 24)


def parked_patterns(values: Complex, switches: Integers) -> list[Integers]:
    """Four patterns for a surface whose element groups (rows x columns) are given: two, each with its opposite.

    They alternate between the two states that cancel best, as finely as the groups allow, which
    throws the reflection along the surface and away from the room.
    """
    cancelling = np.abs(values[:, None] + values) / np.maximum(np.abs(values[:, None] - values), 1e-9)
    pair = np.array(divmod(int(cancelling.round(6).argmin()), len(values)))
    row = np.cumsum((np.diff(switches, axis=0, prepend=switches[:1]) != 0).mean(axis=1) > 0.5)[:, None]
    column = np.cumsum((np.diff(switches, axis=1, prepend=switches[:, :1]) != 0).mean(axis=0) > 0.5)
    chequers, stripes = row + column, (row + 0 * column if row.any() else column // 2 + row)
    return [pair[(pattern.ravel() + flip) % 2] for pattern in (chequers, stripes) for flip in (0, 1)]


def cancel_reflection(observations: list[Observation]) -> Observation:
    """The direct path alone, from captures under the four `parked_patterns`.

    Opposite patterns reflect opposite fields, so their captures would add up to the direct path if
    each had not its own unknown phase. Those phases are the ones that make both pairs' sums agree.
    """
    first = max(observations, key=lambda each: (each.found, len(each.antennas)))
    clipped = tuple(sorted({channel for each in observations for channel in each.clipped}))
    warnings = next((each.warnings for each in observations if each.clipped), first.warnings)
    first = replace(first, clipped=clipped, warnings=warnings)
    alike = all(
        np.array_equal(each.antennas, first.antennas) and each.snapshots.shape == first.snapshots.shape
        for each in observations
    )
    if len(observations) < 4 or not alike:
        return first
    stack = np.stack([each.snapshots for each in observations], axis=-1)
    snapshots = np.empty_like(first.snapshots)
    for group in np.unique(first.groups):
        members = first.groups == group
        snapshots[members] = stack[members] @ _phases(stack[members].mean(axis=1), first.noise_power) / 4
    signals = (snapshots.mean(axis=1, keepdims=True), *first.signals[1:]) if first.signals else ()
    return replace(first, snapshots=snapshots, noise_power=first.noise_power / 4, signals=signals)


def _phases(values: Complex, noise_power: float) -> Complex:
    """Four unit numbers for `values` (antennas x 4).

    The sums' disagreement is weighed against the noise, and the size of the reflection against what
    the captures' spread allows. Where the surface is faint, this reduces to adding them in phase.
    """
    gram = values.conj().T @ values
    spread = np.linalg.eigvalsh(gram)[:-1].sum() / (3 * max(1, len(values) - 1))
    halves = np.kron(np.eye(2), [[1, -1], [-1, 1]])
    floor = noise_power + 1e-5 * np.trace(gram).real / values.size + 1e-30
    cost = gram * (np.outer(_SIGNS, _SIGNS) / (4 * floor) + halves / (2 * floor + 4 * max(0, spread - floor)))
    phases, offsets = np.ones(4, complex), _TURNS
    for _ in range(5):  # a search over three phases, ever finer round the best so far
        grids = np.meshgrid([1], *(phase * offsets for phase in phases[1:]), indexing="ij")
        tried = np.stack(grids, axis=-1).reshape(-1, 4)
        phases = tried[np.einsum("ij,ij->i", tried.conj(), tried @ cost.T).real.argmin()]
        offsets = np.exp(1j * np.angle(offsets[1] / offsets[0]) * np.arange(-4, 5) / 2.5)
    return phases
