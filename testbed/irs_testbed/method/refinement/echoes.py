"""Echoes as waves across the surface, beside the line of sight: one for each bin of a 2-D Fourier transform."""

from functools import lru_cache

import numpy as np
import scipy.fft

from irs_testbed.method.geometry import Grid
from irs_testbed.method.ndarrays import Complex, Real

_DIFFUSE_SHARE = 0.2
_RIDGE_BINS = 0.9
_NEAR = 1.0


@lru_cache(maxsize=4)
def expected_shares(grid: Grid) -> Real:
    """For each wave, its share of the echoes' power in a room that has not been measured.

    A floor or a ceiling leaves a wave's bearing nearly as it was, and a wall leaves its elevation. So most of the
    power lies on a cross through the line of sight.
    """
    down, across = (np.abs(np.fft.fftfreq(count, 1 / count)) for count in (grid.rows, grid.columns))
    level, upright = (1 / (1 + (bins / _RIDGE_BINS) ** 3) for bins in (down, across))
    cross = level[:, None] + upright + _NEAR * level[:, None] * upright
    cross[0, 0] = 0  # the line of sight itself
    return ((1 - _DIFFUSE_SHARE) * cross / (cross.sum() or 1) + _DIFFUSE_SHARE / cross.size).ravel()


def transformed(values: Complex, grid: Grid) -> Complex:
    """From the waves' gains to their sum at each element, along the last axis.

    The transform is symmetric, so it also takes what each element passes on to what each wave does.
    """
    return scipy.fft.fft2(values.reshape(-1, grid.rows, grid.columns)).reshape(values.shape)
