"""The achievable rate in bit/s/Hz. `snr` is the transmitted power over the noise power at the user."""

import math

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.method.beamforming.power import MeanPower
from irs_testbed.method.ndarrays import Complex


def rate(model: MeanPower, reflection: Complex, snr: float) -> float:
    """The rate in bit/s/Hz by Theorem 3, with the best weights for this pattern.

    Args:
        model: The user's power.
        reflection: Complex, for each element.
        snr: The power that is sent over the noise power at the user, not in decibels.
    """
    return _bits(snr, model.at(model.checked_reflection(reflection)).best_weights()[1])


def approximate_rate(model: MeanPower, reflection: Complex, snr: float) -> float:
    """The rate in bit/s/Hz by Corollary 2, which takes the trace of T for its top eigenvalue.

    It is close if the Rician factor is large and both paths leave the array together.

    Args:
        model: The user's power.
        reflection: Complex, for each element.
        snr: The power that is sent over the noise power at the user, not in decibels.
    """
    return _bits(snr, np.trace(model.at(model.checked_reflection(reflection)).matrix).real)


def rate_upper_bound(model: MeanPower, snr: float) -> float:
    """The bound of Proposition 3 in bit/s/Hz: every path in phase at every antenna, and no error in the angles.

    Args:
        model: The user's power.
        snr: The power that is sent over the noise power at the user, not in decibels.
    """
    sizes = np.abs(model.incident @ model.modes)
    reflected = np.abs(model.outgoing) @ sizes
    sighted = reflected**2 + 2 * reflected * model.direct_sight
    scattered = model.rescatter @ sizes**2 + model.diffuse.sum()
    return _bits(snr, float((sighted + scattered + model.direct.diagonal().real).sum()))


def _bits(snr: float, gain: float) -> float:
    if not 0 <= snr < math.inf:
        raise InputError(f"`snr` is a ratio of powers from 0 up, not in decibels; got {snr}.")
    return math.log2(1 + snr * gain)
