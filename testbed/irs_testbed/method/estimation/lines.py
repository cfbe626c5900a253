"""A line of the spectrum, measured on the samples."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from irs_testbed.method.estimation.signals import energy
from irs_testbed.method.estimation.spectrum import Spectrum
from irs_testbed.method.ndarrays import Complex, Samples

PARTS = 16


class SpectralLine(NamedTuple):
    peak: int
    """Its bin in the spectrum."""
    frequency: float
    """In cycles per sample."""
    snapshots: Complex
    """Channels x `PARTS`: its amplitude in each part of the capture, with its rotation removed."""
    values: Complex
    """Their mean."""

    @property
    def samples(self) -> Complex:
        """As `Modulated.samples`."""
        return self.values[:, None]

    @property
    def steady(self) -> bool:
        """Whether it holds most of the power around its frequency, which a peak of a modulated signal does not."""
        return 2 * PARTS * energy(self.values) > energy(self.snapshots)


def measure(iq: Samples, spectrum: Spectrum, peak: int) -> SpectralLine:
    """Projects `iq` (channels x samples) on the frequency of a peak, which is linear in the samples.

    The I/Q image lies at minus that frequency and DC offset at zero, so this rejects both.
    """
    length, frequency = iq.shape[1] // PARTS, spectrum.frequency(peak)
    within = _rotation(-frequency, length, 1 / length).astype(np.complex64)
    parts = iq[:, : length * PARTS].reshape(-1, length).dot(within).reshape(-1, PARTS)
    if not spectrum.at_dc(peak):
        parts -= spectrum.bins[:, :1] * np.add.reduce(within)
    parts = parts.astype(complex)
    # The turn from the first half of the capture to the second gives the frequency more finely.
    half = length * PARTS // 2
    halves = parts.reshape(-1, PARTS // 2).dot(_rotation(-frequency * length, PARTS // 2))
    turns = cmath.phase(np.vdot(halves[::2], halves[1::2])) / (2 * math.pi)
    frequency += math.remainder(turns - frequency * half, 1) / half
    back = _rotation(-frequency * length, PARTS)
    return SpectralLine(peak, frequency, parts * back, parts.dot(back) / PARTS)


def without(iq: Samples, lines: list[SpectralLine]) -> Samples:
    """What these lines and the DC offset leave of the samples."""
    for line in lines:
        iq = iq - line.samples.astype(np.complex64) * _rotation(line.frequency, iq.shape[1]).astype(np.complex64)
    return iq - iq.mean(axis=1, keepdims=True)


def _rotation(frequency: float, count: int, size: float = 1) -> Complex:
    """size x exp(j 2 pi frequency n). Running products cost a third of what exponentials do."""
    steps = np.empty(count, complex)
    steps.fill(cmath.exp(2j * math.pi * frequency))
    steps[0] = size
    return np.multiply.accumulate(steps)
