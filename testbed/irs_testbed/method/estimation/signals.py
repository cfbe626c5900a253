"""How signals are compared. A signal's `values` are its amplitude in each channel."""

import numpy as np

from irs_testbed.method.ndarrays import Complex

FAINTEST = 0.01
"""A signal with less than this share of the strongest one's power is no source: a mixer's image is as strong."""

_ALIKE = 0.95


def energy(values: np.ndarray) -> float:
    return complex(np.vdot(values, values)).real


def shared_power(magnitudes: np.ndarray) -> np.ndarray:
    """The products between channels (the first axis), so that a spur in one channel alone has next to none."""
    return np.add.reduce(magnitudes) ** 2 - 0.999 * np.add.reduce(magnitudes * magnitudes)


def is_shared(values: Complex) -> bool:
    """Whether a second channel has this signal too, within 20 dB."""
    levels = sorted(map(abs, values.tolist()))
    return len(levels) == 1 or levels[-2] > levels[-1] / 10


def alike(first: Complex, second: Complex) -> bool:
    """Whether two signals differ only in strength and phase, and so come from one place."""
    return bool(abs(np.vdot(first, second)) ** 2 >= _ALIKE * energy(first) * energy(second))
