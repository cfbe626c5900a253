"""From the samples of one radio to one complex value for each of its channels."""

import cmath
import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft

from irs_drivers.errors import InputError
from irs_testbed.arrays import Complex, Real, Samples

_FEWEST_FOR_SPECTRUM = 32
_SNAPSHOTS = 16
_FALSE_ALARM_NATS = 9.0  # noise alone passes for a tone about once in e^9 captures
_TAKEN_FOR_DC = "A stronger signal at 0 Hz was taken for DC offset. If it is the source, set tone_offset_hz to 0."


@dataclass(frozen=True, eq=False)
class Tone:
    snapshots: Complex
    """Channels x parts of the capture: the tone's amplitude in each part, with its rotation removed."""
    noise_power: float
    """For one sample."""
    samples: int
    found: bool = True
    warnings: tuple[str, ...] = ()
    mirrored: tuple[int, ...] = ()
    """Channels that have the tone at minus its frequency."""

    @property
    def values(self) -> Complex:
        return self.snapshots.sum(axis=1) / self.snapshots.shape[1]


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
    tone = Tone(
        _unwind(parts, frequency, count), spectrum.noise / count, count, True, warnings, spectrum.mirrored(peak)
    )
    strength = _energy(tone.values) * count**2
    if expected is None and strength < 0.2 * spectrum.power[1:].sum():
        # Most of the power is not in this line: the source may be modulated.
        wide = _common_signal(iq - dc)
        if wide.found and _energy(wide.values) * count**2 > 4 * strength:
            return wide
    return replace(tone, found=strength > spectrum.threshold or spectrum.stands_out(peak))


def _plain_tone(iq: Samples, expected: float | None, tolerance: float) -> Tone | None:
    """The usual case, quickly: a tone that dominates the capture's first part, and holds steady after it."""
    count, length = iq.shape[1], iq.shape[1] // _SNAPSHOTS
    spectrum = _Spectrum(iq[:, :length], expected, tolerance)
    peak = spectrum.peak
    if spectrum.power[peak] < 5 * spectrum.threshold or spectrum.at_dc > spectrum.common[peak] or spectrum.near_dc(8):
        return None
    frequency = spectrum.frequency(peak)
    parts = _project(iq, frequency)
    # Over many parts, the turn from each to the next gives the frequency far more finely.
    turn = cmath.phase(np.vdot(parts[:, :-1], parts[:, 1:])) / (2 * math.pi)
    snapshots = _unwind(parts, turn / length, count)
    tone = Tone(snapshots, spectrum.noise / length, count, mirrored=spectrum.mirrored(peak))
    steady = _energy(tone.values) * _SNAPSHOTS > 0.9 * _energy(snapshots) > 0.5 * _SNAPSHOTS * _energy(parts[:, 0])
    return tone if steady else None


class _Spectrum:
    def __init__(self, iq: Samples, expected: float | None, tolerance: float) -> None:
        channels, self._count = iq.shape
        self.bins = fft.fft(iq, axis=1)
        self._magnitude = magnitude = np.abs(self.bins)
        self.power = np.add.reduce(magnitude * magnitude)
        # Products between channels only: a spur in one channel alone does not win.
        self.common = np.add.reduce(magnitude) ** 2 - np.float32(0.999) * self.power
        if expected is not None:
            self.common[_outside(self._count, expected, tolerance)] = -1
        self.at_dc, self.common[0] = float(self.common[0]), -1
        self.peak = int(self.common.argmax())
        # The median ignores the few bins with a signal. For a sum of exponentials it lies 1/3 under the mean.
        some = np.sort(self.power[1 :: max(1, self._count // 1024)])
        self.noise = float(some[len(some) // 2]) / (channels - 0.32)
        """In one bin of one channel."""
        nats = math.log(self._count) + _FALSE_ALARM_NATS
        self.threshold = self.noise * (channels + math.sqrt(2 * channels * nats) + nats)  # Laurent and Massart

    def stands_out(self, peak: int) -> bool:
        return float(self.power[peak]) > self.threshold

    def near_dc(self, bins: int) -> bool:
        return min(self.peak, self._count - self.peak) <= bins

    def frequency(self, peak: int) -> float:
        """Jacobsen's interpolation, with the channels added in phase."""
        three = self.bins.take((peak - 1, peak, peak + 1), axis=1, mode="wrap")
        below, at, above = (three[:, 1].conj() @ three).tolist()
        curvature = 2 * at - below - above
        return (peak + (min(0.6, max(-0.6, ((below - above) / curvature).real)) if curvature else 0)) / self._count

    def mirrored(self, peak: int) -> tuple[int, ...]:
        here, opposite = self._magnitude[:, peak].tolist(), self._magnitude[:, -peak].tolist()
        floor = max(max(here) / 4, 6 * math.sqrt(self.noise))
        return tuple(n for n, level in enumerate(opposite) if level > floor and level > 4 * here[n])


def peak_of(iq: Samples) -> float:
    """The largest I or Q. It must be finite, and small enough for a spectrum in single precision."""
    parts = np.ascontiguousarray(iq).view(iq.real.dtype)
    peak = max(float(parts.max()), -float(parts.min()))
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
def _ramp(count: int) -> Real:
    return np.arange(count, dtype=np.float64) * (-2 * math.pi)


def _energy(values: Complex) -> float:
    return float(np.vdot(values, values).real)


def _project(iq: Samples, frequency: float) -> Complex:
    """Channels x parts: the amplitude at this frequency in each part, referred to the part's own start."""
    length = iq.shape[1] // _SNAPSHOTS
    within = (np.exp(_ramp(length) * (1j * frequency)) / length).astype(np.complex64)
    return (iq[:, : length * _SNAPSHOTS].reshape(-1, length) @ within).reshape(len(iq), _SNAPSHOTS).astype(complex)


def _unwind(parts: Complex, frequency: float, count: int) -> Complex:
    return parts * np.exp(_ramp(_SNAPSHOTS) * (1j * frequency * (count // _SNAPSHOTS)))


def _common_signal(iq: Samples) -> Tone:
    """The principal component, for captures too short for a spectrum and for sources that are no tone."""
    channels, count = iq.shape
    powers, vectors = np.linalg.eigh((iq @ iq.conj().T).astype(complex) / count)
    others = min(channels, count) - 1
    noise = max(0.0, float(powers[:-1].sum())) / others * min(1, count / channels) if others else 0.0
    noise_edge = noise * (1 + math.sqrt(channels / count)) ** 2  # Marchenko and Pastur
    values = np.asarray(vectors[:, -1:] * math.sqrt(max(0.0, powers[-1] - noise)), complex)
    return Tone(values, noise, count, found=bool(powers[-1] > 1.5 * noise_edge))
