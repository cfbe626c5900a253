"""Three ways from a coarse direction to a fine one. Each returns sines; see `Manifold`."""

import math
from collections.abc import Callable

import numpy as np

from irs_testbed.arrays import Complex, Real
from irs_testbed.estimation.manifold import EDGE, Manifold

Estimator = Callable[[Manifold, Complex, Real], Real]
"""Takes the manifold, snapshots (entries x parts) and the sines of a peak of the beam scan."""


def phase_difference(manifold: Manifold, snapshots: Complex, sines: Real) -> Real:
    """Theorem 1, unwrapped: a least-squares plane through the phases that the coarse beam leaves over.

    On a rectangular array this is the paper's weighted sum over mirror pairs, since the two antennas
    of a pair have opposite slopes. The coarse beam supplies the whole turns that the paper drops.
    """
    values = snapshots.sum(axis=1)
    for _ in range(1 if manifold.linear else 3):
        left = _aligned(manifold, values, sines)[0]
        sines = _visible(sines + manifold.slopes(sines)[1] @ np.arctan2(left.imag, left.real))
    return sines


def maximum_likelihood(manifold: Manifold, snapshots: Complex, sines: Real) -> Real:
    """The exact top of the beam's power, by Newton's method."""
    values = snapshots.mean(axis=1)
    for _ in range(20):
        aligned, sums = _aligned(manifold, values, sines)
        slopes, weights = manifold.slopes(sines)[0], manifold.members.T @ (sums / manifold.sizes)
        gradient = slopes.T @ (weights * aligned.imag)
        # Magnitudes in place of real parts keep the matrix positive far from the top.
        curvature = slopes.T @ (slopes * (weights * np.abs(aligned))[:, None])
        step = np.linalg.solve(curvature + 1e-12 * np.trace(curvature) * np.eye(len(sines)), gradient)
        sines = _visible(sines + step)
        if step @ step < 1e-10:
            break
    return sines


def music(manifold: Manifold, snapshots: Complex, sines: Real) -> Real:
    """MUSIC for one source. The steering vector furthest from the noise subspace is the one nearest to
    the covariance's principal eigenvector, so the search is the same as for maximum likelihood."""
    principal = np.zeros(len(snapshots), np.complex128)
    for members in manifold.members.astype(bool):
        principal[members] = np.linalg.svd(snapshots[members], full_matrices=False)[0][:, 0]
    return maximum_likelihood(manifold, principal[:, None], sines)


ESTIMATORS: dict[str, Estimator] = {"phase-difference": phase_difference, "ml": maximum_likelihood, "music": music}


def beam_power(manifold: Manifold, values: Complex, sines: Real) -> float:
    """|a^H x|^2 / N, summed over the groups."""
    sums = manifold.members @ (values * np.exp(-1j * manifold.phases(sines)))
    return float(np.vdot(sums, sums / manifold.sizes).real)


def _aligned(manifold: Manifold, values: Complex, sines: Real) -> tuple[Complex, Real]:
    """The values less the plane wave and each group's own phase, and the size of each group's sum."""
    steered = values * np.exp(-1j * manifold.phases(sines))
    sums = manifold.members @ steered
    sizes = np.abs(sums)
    return steered * (sums.conj() / (sizes + 1e-300) @ manifold.members), sizes


def _visible(sines: Real) -> Real:
    size = math.hypot(*sines.tolist())
    return sines if size <= EDGE else sines * (EDGE / size)
