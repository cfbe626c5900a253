"""Multipath as waves across the surface, beside the line of sight: one for each bin of a 2-D Fourier transform.

Each wave's power follows MacKay's rule, drawn toward what rooms usually give:

    G_k = (level usual_k + |beta_k|^2) / (1 + known_k)

Here known_k is the share of G_k that the measurements have explained. Most of the usual power lies on a cross through
the line of sight, since a floor keeps a wave's bearing and a wall keeps its elevation. A few strong waves thus come out
sparse, and diffuse scattering or stuck elements come out as a free fit of every element.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from irs_testbed.method.geometry import Grid
from irs_testbed.method.ndarrays import Complex, Real
from irs_testbed.method.refinement.forward import ForwardModel, squared

_DIFFUSE_SHARE = 0.2
_ARM_BINS = 0.9  # half the width of the cross's arms
_NEAR = 1.0  # the extra weight of the nearest waves, which a grazing reflection gives
_WAVE_TRUST, _LEVEL_TRUST = 1.0, 3.0  # what is expected counts as this many waves that were well measured


@dataclass(frozen=True, eq=False)
class Multipath:
    """How strong each wave is believed to be, against the line of sight."""

    usual: Real
    """Its power in a room that has not been measured."""
    level: float
    """This room's echoes over those."""
    powers: Real
    """Its prior variance, as learned."""
    variances: Real
    """Its posterior variance."""

    @classmethod
    def expected(cls, forward: ForwardModel) -> "Multipath":
        """Most of the power lies on a cross through the line of sight.

        A floor or a ceiling leaves a wave's bearing nearly as it was, and a wall leaves its elevation.
        """
        grid = forward.site.grid
        down, across = (np.abs(np.fft.fftfreq(count, 1 / count)) for count in (grid.rows, grid.columns))
        walls, floors = (1 / (1 + (bins / _ARM_BINS) ** 3) for bins in (down[:, None], across))
        cross = (walls + floors + _NEAR * walls * floors).ravel()
        cross[0] = 0  # the line of sight itself
        usual = forward.scatter * ((1 - _DIFFUSE_SHARE) * cross / (cross.sum() or 1) + _DIFFUSE_SHARE / cross.size)
        return cls(usual, 1.0, usual, usual)

    def learned(self, gains: Complex, explained: Real) -> "Multipath":
        """MacKay's rule, drawn toward what is expected: a power is what was seen, over how well it could be seen.

        `gains` are the waves' posterior means, less their prior ones; `explained` is the variance that each has lost.
        """
        seen, known = squared(gains), explained / self.powers
        level = float((_LEVEL_TRUST + self.level * (seen / self.powers).sum()) / (_LEVEL_TRUST + known.sum()))
        powers = (_WAVE_TRUST * level * self.usual + seen) / (_WAVE_TRUST + known)
        return Multipath(self.usual, level, powers, np.maximum(self.powers - explained, 0))

    def reopened(self) -> "Multipath":
        """After a small move the waves come from the same directions, with other phases."""
        return replace(self, variances=self.powers)


def transformed(values: Complex, grid: Grid) -> Complex:
    """From the waves' gains to their sum at each element, along the last axis.

    The transform is symmetric, so it also takes what each element passes on to what each wave does.
    """
    return scipy.fft.fft2(values.reshape(-1, grid.rows, grid.columns)).reshape(values.shape)
