"""Square constellations of unit mean power. A point's label is its bits as an integer: I's above Q's, Gray-mapped."""

import math

import numpy as np

from irs_testbed.method.ndarrays import Complex, Integers

MODULATIONS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
"""The bits in a symbol of each."""


def constellation(modulation: str) -> Complex:
    """The points, in the order of their labels."""
    side, step = _lattice(modulation)
    levels = (np.argsort(_gray(np.arange(side))) - (side - 1) / 2) * step
    return np.add.outer(levels, 1j * levels).ravel()


def decide(symbols: Complex, modulation: str) -> Integers:
    """The label of the nearest point to each symbol."""
    side, step = _lattice(modulation)
    i, q = np.clip(np.stack([symbols.real, symbols.imag]) / step + side / 2, 0, side - 1).astype(np.int64)
    return _gray(i) * side + _gray(q)


def _lattice(modulation: str) -> tuple[int, float]:
    """The number of levels on each axis, and the step between them."""
    side = 2 ** (MODULATIONS[modulation] // 2)
    return side, math.sqrt(6 / (side**2 - 1))


def _gray(levels: Integers) -> Integers:
    return levels ^ (levels >> 1)
