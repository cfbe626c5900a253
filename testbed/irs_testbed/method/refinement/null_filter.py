"""What is known of the field at one terminal, near one design."""

import math

import numpy as np
from scipy.special import i0e

from irs_testbed.method.beamforming.channels import best_gain
from irs_testbed.method.model import Cells, Channel
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.refinement.probe import Found

_GROUP_ERROR = 0.4  # of an element group's own field
_DIRECT_ERROR = 0.1  # of the field of a focus on the terminal
_SOUNDED_DIRECT_ERROR = 0.01  # the same after a sounding, which also knows the error of its element groups
_PARTICLES = 512
_OUTLIER = 16  # a squared miss of so many variances is a faulty measurement


class NullFilter:
    """A channel, with a Gaussian error for each element group and for each antenna's direct path.

    Given the phase of every measurement, the errors follow by a Kalman filter. A power reading has no phase, so there
    are many particles, each with its own guess at those phases. They share the errors' covariance.
    """

    def __init__(self, found: Found, cells: Cells, reading_snr_db: float, random: np.random.Generator) -> None:
        channel, sounded = found.channel, found.measured
        focus = best_gain(channel, cells) or 1.0
        self._channel, self._cells, self._random = channel, cells, random
        self._group_error = math.sqrt(1 / min(max(sounded.clarity, 0.5), 1) - 1) if sounded else _GROUP_ERROR
        self._direct_error = (_SOUNDED_DIRECT_ERROR if sounded else _DIRECT_ERROR) * np.sqrt(focus)
        self._noise = focus * 10 ** (-reading_snr_db / 10)
        self._learned = np.zeros((0, cells.count + len(channel.direct)), complex)
        """Measurements x errors. The errors' covariance is I - learned^T conj(learned)."""
        self._surprises = np.zeros((_PARTICLES, 0), complex)
        """Particles x measurements. A particle's mean of the errors is surprises @ learned."""

    def add_size(self, beam: Complex, setting: Integers, size: float) -> None:
        """The size of the field under these weights and this setting."""
        expected, gain, variance = self._expect(beam, setting)
        misses, sureness = (size - np.abs(expected)) ** 2 / variance, 2 * size * np.abs(expected) / variance
        if misses.min() > _OUTLIER:
            return
        chances = i0e(sureness) * np.exp(-misses)  # Rice's density
        kept = self._random.choice(_PARTICLES, _PARTICLES, p=chances / chances.sum())
        fields = size * np.exp(1j * self._random.vonmises(np.angle(expected[kept]), sureness[kept]))
        self._surprises = self._surprises[kept]
        self._learn(fields - expected[kept], gain, variance)

    def add_fields(self, beams: Complex, setting: Integers, fields: Complex) -> None:
        """The field under each of these weights, but for one phase that they share."""
        expected = np.array([self._expect(beam, setting)[0].mean() for beam in beams])
        for beam, field in zip(beams, fields * np.exp(1j * np.angle(np.vdot(fields, expected))), strict=True):
            each, gain, variance = self._expect(beam, setting)
            if np.abs(field - each).min() ** 2 <= _OUTLIER * variance:
                self._learn(field - each, gain, variance)

    def channel(self, *, guess: bool) -> Channel:
        """By one particle, or by the mean of them all."""
        errors = (self._surprises[0] if guess else self._surprises.mean(axis=0)) @ self._learned
        count, channel = self._cells.count, self._channel
        cascaded = channel.cascaded * (1 + self._group_error * errors[:count, None])
        return Channel(channel.direct + self._direct_error * errors[count:], cascaded)

    def _expect(self, beam: Complex, setting: Integers) -> tuple[Complex, Complex, float]:
        """Each particle's field; its covariance with each error; and the variance of a measurement of it."""
        fields = self._cells.values[setting] * (self._channel.cascaded @ beam)
        slopes = np.concatenate([self._group_error * fields, self._direct_error * beam])
        overlaps = self._learned @ slopes
        gain = slopes.conj() - overlaps.conj() @ self._learned
        expected = self._channel.direct @ beam + fields.sum() + self._surprises @ overlaps
        return expected, gain, max(float((slopes @ gain).real), 0) + self._noise

    def _learn(self, misses: Complex, gain: Complex, variance: float) -> None:
        self._surprises = np.column_stack([self._surprises, misses / np.sqrt(variance)])
        self._learned = np.vstack([self._learned, gain / np.sqrt(variance)])
