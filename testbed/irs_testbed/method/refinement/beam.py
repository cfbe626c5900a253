"""Tuning the transmit beam by readings, for a pattern that is settled."""

import numpy as np

from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.refinement.aperture import toward_surface
from irs_testbed.method.refinement.task import Task

BEAM_READINGS = 3


def tune_beam(task: Task, weights: Complex, setting: Integers, amplitude: float) -> Complex:
    """`amplitude` is what `weights` give.

    Two paths leave the array, so the best beam needs only one more than the present one. Mixing that
    in at three phases shows its gain, from how the power beats.
    """
    array = task.site.transmitter
    toward_user = np.exp(-1j * task.site.wavenumber * array.local_m @ array.direction_to(task.location.position_m))
    beams = np.array([toward_user / np.sqrt(len(weights)), toward_surface(task.site), 0.01 * np.eye(len(weights))[0]])
    beams -= np.outer(beams @ weights.conj(), weights)
    other = beams[np.linalg.norm(beams, axis=1).argmax()]
    other /= np.linalg.norm(other)
    turns = np.exp(2j * np.pi * np.arange(BEAM_READINGS) / BEAM_READINGS)
    powers = np.array([task.read((weights + turn * other) / np.sqrt(2), setting) for turn in turns])
    tuned = amplitude**2 * weights + 2 * (powers @ turns) / BEAM_READINGS * other
    return tuned / np.linalg.norm(tuned) if tuned.any() else weights
