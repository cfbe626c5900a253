"""From the samples of one radio to one complex value for each of its channels."""

import cmath
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from irs_drivers.errors import InputError
from irs_testbed.arrays import Complex, Samples

_FEWEST_FOR_SPECTRUM = 32
_MOST_BY_MATRIX = 64  # up to here, a product with a matrix is quicker than calling the FFT
_SNAPSHOTS = 16
_MOST_MISSED_TURN = 0.06  # within one part, which costs 0.05 dB of the amplitude
_FALSE_ALARM_NATS = 9.0  # noise alone passes for a tone about once in e^9 captures
_TAKEN_FOR_DC = "A stronger signal at 0 Hz was taken for DC offset. If it is the source, set tone_offset_hz to 0."


class Tone(NamedTuple):
    snapshots: Complex
    """Channels x parts of the capture: the tone's amplitude in each part, with its rotation removed."""
    values: Complex
    """Their mean."""
    noise_power: float
    """For one sample."""
    samples: int
    found: bool = True
    warnings: tuple[str, ...] = ()
    mirrored: tuple[int, ...] = ()
    """Channels that have the tone at minus its frequency."""


def find_tone(iq: Samples, expected: float | None = None, tolerance: float = 0.5) -> Tone:
    """The strongest signal that the channels of `iq` (channels x samples, all finite) have in common.

    `expected` and `tolerance` bound the search, in cycles per sample. The I/Q image lies at minus the
    tone's frequency and DC offset at zero, so projecting on the tone's own frequency rejects both.
    """
    count = iq.shape[1]
    if count < _FEWEST_FOR_SPECTRUM:
        return _common_signal(iq)
    if count >= 128 * _SNAPSHOTS and (tone := _plain_tone(iq, expected, tolerance)):
        return tone
    spectrum = _Spectrum(iq, expected, tolerance)
    peak, common, warnings = spectrum.peak, spectrum.common, tuple[str, ...]()
    if spectrum.at_dc > common[peak]:
        if not spectrum.stands_out(peak) or common[peak] < spectrum.at_dc / 100 or spectrum.near_dc(1) or expected == 0:
            peak = 0
        else:
            warnings = (_TAKEN_FOR_DC,)
    frequency = spectrum.frequency(peak)
    dc = spectrum.bins[:, :1] / count
    parts = _project(iq - dc if peak and not spectrum.near_dc(1) else iq, frequency)
    snapshots, values = _unwind(parts, frequency * (count // _SNAPSHOTS))
    strength = _energy(values) * count**2
    if expected is None and strength < 0.2 * spectrum.power[1:].sum():
        # Most of the power is not in this line: the source may be modulated.
        wide = _common_signal(iq - dc)
        if wide.found and _energy(wide.values) * count**2 > 4 * strength:
            return wide
    found = strength > spectrum.threshold or spectrum.stands_out(peak)
    return Tone(snapshots, values, spectrum.noise / count, count, found, warnings, spectrum.mirrored(peak))


def _plain_tone(iq: Samples, expected: float | None, tolerance: float) -> Tone | None:
    """The usual case, quickly: a tone that dominates the capture's first part, and holds steady after it."""
    channels, count = iq.shape
    length, shorter = count // _SNAPSHOTS, min(4, max(1, channels // 4))  # many channels make up for a short look
    spectrum = _Spectrum(iq[:, : length // shorter], expected, tolerance)
    peak = spectrum.peak
    clear_of_dc = spectrum.at_dc <= spectrum.common.item(peak) and not spectrum.near_dc(8 // shorter)
    if not (clear_of_dc and spectrum.stands_out(peak, 5)):
        return None
    frequency = spectrum.frequency(peak)
    parts = _project(iq, frequency)
    # Over many parts, the turn from each to the next gives the frequency far more finely.
    turn = cmath.phase(np.vdot(parts[:-1], parts[1:])) / (2 * math.pi)
    if abs(missed := math.remainder(turn - frequency * length, 1)) > _MOST_MISSED_TURN:
        parts = _project(iq, frequency + missed / length)
    snapshots, values = _unwind(parts, turn)
    steady, whole = _energy(values), _energy(parts) / _SNAPSHOTS
    if not steady > 0.9 * whole > 0.5 * _energy(parts[0]):
        return None
    # A strong tone leaks into a short spectrum's floor, and a wandering phase into the parts' scatter.
    scatter = max(0.0, whole - steady) * length / channels * _SNAPSHOTS / (_SNAPSHOTS - 1)
    noise = min(spectrum.noise / (length // shorter), scatter)
    return Tone(snapshots, values, noise, count, True, (), spectrum.mirrored(peak))


class _Spectrum:
    def __init__(self, iq: Samples, expected: float | None, tolerance: float) -> None:
        channels, self._count = iq.shape
        self.bins = iq.dot(_transform(self._count)) if self._count <= _MOST_BY_MATRIX else fft.fft(iq, axis=1)
        self._magnitude = magnitude = np.abs(self.bins)
        ones = _ones(channels)
        self.power = ones.dot(magnitude * magnitude)
        # Products between channels only: a spur in one channel alone does not win.
        self.common = np.square(ones.dot(magnitude)) - 0.999 * self.power
        if expected is not None:
            self.common[_outside(self._count, expected, tolerance)] = -1
        self.at_dc, self.common[0] = self.common.item(0), -1
        self.peak = int(self.common.argmax())
        # The median ignores the few bins with a signal. For a sum of exponentials it lies 1/3 under the mean.
        some = self.power[1 :: max(1, self._count // 1024)].copy()
        some.sort()
        self.noise = some.item(len(some) // 2) / (channels - 0.32)
        """In one bin of one channel."""
        nats = math.log(self._count) + _FALSE_ALARM_NATS
        self.threshold = self.noise * (channels + math.sqrt(2 * channels * nats) + nats)  # Laurent and Massart

    def stands_out(self, peak: int, margin: float = 1) -> bool:
        return self.power.item(peak) > margin * self.threshold

    def near_dc(self, bins: int) -> bool:
        return min(self.peak, self._count - self.peak) <= bins

    def frequency(self, peak: int) -> float:
        """Jacobsen's interpolation, with the channels added in phase."""
        three = self.bins.take((peak - 1, peak, peak + 1), axis=1, mode="wrap")
        below, at, above = three[:, 1].conj().dot(three).tolist()
        curvature = 2 * at - below - above
        return (peak + (min(0.6, max(-0.6, ((below - above) / curvature).real)) if curvature else 0)) / self._count

    def mirrored(self, peak: int) -> tuple[int, ...]:
        here, opposite = self._magnitude[:, peak].tolist(), self._magnitude[:, -peak].tolist()
        floor = max(max(here) / 4, 6 * math.sqrt(self.noise))
        if max(opposite) <= floor:
            return ()
        return tuple(n for n, level in enumerate(opposite) if level > floor and level > 4 * here[n])


def peak_of(iq: Samples) -> float:
    """The largest I or Q. It must be finite, and small enough for a spectrum in single precision."""
    parts = iq.ravel("K").view(iq.real.dtype)
    peak = max(parts.item(parts.argmax()), -parts.item(parts.argmin()))
    if peak * iq.size < 1e18:
        return peak
    bad = np.argwhere(~np.isfinite(iq))
    if len(bad) == 0:
        raise InputError("The samples are absurdly large. Is their datatype right?")
    channel, sample = bad[0]
    raise InputError(f"{len(bad)} samples are NaN or infinite; the first is sample {sample} of channel {channel}.")


@lru_cache(maxsize=8)
def _outside(count: int, expected: float, tolerance: float) -> np.ndarray:
    return np.abs((fft.fftfreq(count) - expected + 0.5) % 1 - 0.5) > tolerance + 1 / count


@lru_cache(maxsize=8)
def _transform(count: int) -> Samples:
    return fft.fft(np.eye(count)).astype(np.complex64)


@lru_cache(maxsize=8)
def _ones(count: int) -> np.ndarray:
    return np.ones(count, np.float32)


def _rotation(frequency: float, count: int, size: float) -> Complex:
    """size x exp(-j 2 pi frequency n). Running products cost a third of what exponentials do."""
    steps = np.empty(count, np.complex128)
    steps.fill(cmath.exp(-2j * math.pi * frequency))
    steps[0] = size
    return np.multiply.accumulate(steps)


def _energy(values: Complex) -> float:
    return complex(np.vdot(values, values)).real


def _project(iq: Samples, frequency: float) -> Complex:
    """Parts x channels: the amplitude at this frequency in each part, referred to the part's own start."""
    length = iq.shape[1] // _SNAPSHOTS
    within = _rotation(frequency, length, 1 / length).astype(np.complex64)
    parts = iq[:, : length * _SNAPSHOTS].reshape(-1, length).dot(within)
    return parts.reshape(-1, _SNAPSHOTS).T.astype(complex, order="C")


def _unwind(parts: Complex, turns_per_part: float) -> tuple[Complex, Complex]:
    """The snapshots, and their mean."""
    rotation = _rotation(turns_per_part, _SNAPSHOTS, 1)
    return parts.T * rotation, rotation.dot(parts) * (1 / _SNAPSHOTS)


def _common_signal(iq: Samples) -> Tone:
    """The principal component, for captures too short for a spectrum and for sources that are no tone."""
    channels, count = iq.shape
    powers, vectors = np.linalg.eigh((iq @ iq.conj().T).astype(complex) / count)
    others = min(channels, count) - 1
    noise = max(0.0, float(powers[:-1].sum())) / others * min(1, count / channels) if others else 0.0
    noise_edge = noise * (1 + math.sqrt(channels / count)) ** 2  # Marchenko and Pastur
    values = np.asarray(vectors[:, -1:] * math.sqrt(max(0.0, powers[-1] - noise)), complex)
    return Tone(values, values[:, 0], noise, count, found=bool(powers[-1] > 1.5 * noise_edge))
