"""Three ways from a coarse direction to a fine one. Each returns sines; see `Manifold`."""

from collections.abc import Callable

import numpy as np

from irs_testbed.method.estimation.manifold import Manifold
from irs_testbed.method.ndarrays import Complex, Real

_Refine = Callable[[Manifold, Complex, Real], Real]
"""Takes the manifold, a value for each entry, and the sines of a peak of the beam scan."""


def phase_difference(manifold: Manifold, values: Complex, sines: Real) -> Real:
    """Theorem 1, unwrapped: a least-squares plane through the phases that the coarse beam leaves over.

    On a rectangular array this is the paper's weighted sum over mirror pairs, since the two antennas
    of a pair have opposite slopes. The coarse beam supplies the whole turns that the paper drops.
    """
    for _ in range(1 if manifold.linear else 3):
        steered = values * manifold.steering(sines)
        left = steered * manifold.members.dot(steered).conj().dot(manifold.members)
        sines = manifold.visible(sines + manifold.fit(sines).inverse.dot(np.arctan2(left.imag, left.real)))
    return sines


def maximum_likelihood(manifold: Manifold, values: Complex, sines: Real) -> Real:
    """The exact top of the beam's power, by Newton's method."""
    for _ in range(20):
        steered, slopes = values * manifold.steering(sines), manifold.fit(sines).slopes
        aligned = steered * (manifold.members.dot(steered).conj() / manifold.sizes).dot(manifold.members)
        gradient = aligned.imag.dot(slopes)
        # Magnitudes in place of real parts keep the matrix positive far from the top.
        curvature = slopes.T @ (slopes * np.abs(aligned)[:, None])
        step = np.linalg.solve(curvature + 1e-12 * np.trace(curvature) * np.eye(len(sines)), gradient)
        sines = manifold.visible(sines + step)
        if step @ step < 1e-10:
            break
    return sines


def signal_subspace(manifold: Manifold, snapshots: Complex) -> Complex:
    """For MUSIC with one source. The steering vector furthest from the noise subspace is the one nearest to
    the covariance's principal eigenvector, so the search is that of maximum likelihood, on this vector."""
    principal = np.zeros(len(snapshots), np.complex128)
    for members in manifold.members.astype(bool):
        principal[members] = np.linalg.svd(snapshots[members], full_matrices=False)[0][:, 0]
    return principal


ESTIMATORS: dict[str, _Refine] = {
    "phase-difference": phase_difference,
    "ml": maximum_likelihood,
    "music": maximum_likelihood,
}


def beam_power(manifold: Manifold, values: Complex, sines: Real) -> float:
    """|a^H x|^2 / N, summed over the groups."""
    sums = manifold.members.dot(values * manifold.steering(sines))
    return complex(np.vdot(sums, sums / manifold.sizes)).real
