"""From the samples of one radio to one complex value for each of its channels."""

import cmath
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.method.estimation.spectrum import Spectrum, noise_floor
from irs_testbed.method.ndarrays import Complex, Samples

_FEWEST_FOR_SPECTRUM = 32
_SNAPSHOTS = 16
_STEPS = 128  # to a turn within one part; rounding to these costs 0.0002 dB at most
_MOST_MISSED_TURN = 0.06  # within one part, which costs 0.05 dB of the amplitude
_TAKEN_FOR_DC = "A stronger signal at 0 Hz was taken for DC offset. If it is the source, set tone_offset_hz to 0."
_TAKEN_FOR_SOURCE = (
    "The signal at 0 Hz was taken for the source, though there is a weaker line elsewhere. "
    "If it is DC offset, set tone_offset_hz."
)
_OUT_OF_BAND = "A strong signal lies outside the band where the tone is expected. Check tone_offset_hz and the carrier."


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
    spectrum = Spectrum(iq, expected, tolerance)
    peak, common, warnings = spectrum.peak, spectrum.common, tuple[str, ...]()
    if spectrum.at_dc > common[peak]:
        if not spectrum.stands_out(peak) or spectrum.near_dc(1) or expected == 0:
            peak = 0
        elif common[peak] < spectrum.at_dc / 100:
            rival = spectrum.shared(peak) and not spectrum.near_dc(3) and common[peak] > 1e-7 * spectrum.at_dc
            peak, warnings = 0, (_TAKEN_FOR_SOURCE,) * bool(rival)
        else:
            warnings = (_TAKEN_FOR_DC,)
    own_frequency = spectrum.frequency(peak)
    frequency = peak / count if own_frequency is None else own_frequency
    dc = spectrum.bins[:, :1] / count
    parts = _project(iq - dc if peak and not spectrum.near_dc(1) else iq, frequency)
    snapshots, values = _unwind(parts, frequency * (count // _SNAPSHOTS))
    strength = _energy(values) * count**2
    if expected is None and strength < 0.2 * spectrum.power[1:].sum():
        # Most of the power is not in this line: the source may be modulated.
        centred = iq - dc
        wide = _common_signal(centred)
        if wide.found and _energy(wide.values) * count**2 > 4 * strength and _correlated(centred):
            return wide
    found = strength > spectrum.threshold or spectrum.stands_out(peak)
    if found and own_frequency is None:
        found, warnings = False, (_OUT_OF_BAND,)
    return Tone(snapshots, values, noise_floor(spectrum.bins), count, found, warnings, spectrum.mirrored(peak))


def _plain_tone(iq: Samples, expected: float | None, tolerance: float) -> Tone | None:
    """The usual case, quickly: a tone that dominates the capture's first part, and holds steady after it."""
    channels, count = iq.shape
    length, shorter = count // _SNAPSHOTS, min(4, max(1, channels // 4))  # many channels make up for a short look
    spectrum = Spectrum(iq[:, : length // shorter], expected, tolerance)
    peak = spectrum.peak
    clear_of_dc = spectrum.at_dc <= spectrum.common.item(peak) and not spectrum.near_dc(8 // shorter)
    if not (clear_of_dc and spectrum.stands_out(peak, 5) and spectrum.shared(peak)):
        return None
    if (frequency := spectrum.frequency(peak)) is None:
        return None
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


def _rotation(frequency: float, count: int, size: float) -> Complex:
    """size x exp(-j 2 pi frequency n). Running products cost a third of what exponentials do."""
    steps = np.empty(count, np.complex128)
    steps.fill(cmath.exp(-2j * math.pi * frequency))
    steps[0] = size
    return np.multiply.accumulate(steps)


@lru_cache(maxsize=32)
def _oscillator(steps: int, length: int) -> Samples:
    """For one part. A radio's tone hardly moves between captures, so the same few serve again and again."""
    return _rotation(steps / (length * _STEPS), length, 1 / length).astype(np.complex64)


def _energy(values: Complex) -> float:
    return complex(np.vdot(values, values)).real


def _project(iq: Samples, frequency: float) -> Complex:
    """Parts x channels: the amplitude at this frequency in each part, referred to the part's own start."""
    length = iq.shape[1] // _SNAPSHOTS
    within = _oscillator(round(frequency * length * _STEPS), length)
    parts = iq[:, : length * _SNAPSHOTS].reshape(-1, length).dot(within)
    return parts.reshape(-1, _SNAPSHOTS).T.astype(complex, order="C")


def _unwind(parts: Complex, turns_per_part: float) -> tuple[Complex, Complex]:
    """The snapshots, and their mean."""
    rotation = _rotation(turns_per_part, _SNAPSHOTS, 1)
    snapshots = parts.ravel() * rotation.repeat(parts.shape[1])  # broadcasting costs more than this product
    return snapshots.reshape(parts.shape).T, rotation.dot(parts) * (1 / _SNAPSHOTS)


def _correlated(iq: Samples) -> bool:
    """One channel that is noisier than the rest has a principal component too, but nothing in common with them."""
    sizes = np.linalg.norm(iq, axis=1, keepdims=True)
    return _common_signal((iq / np.where(sizes > 0, sizes, 1)).astype(np.complex64)).found


def _common_signal(iq: Samples) -> Tone:
    """The principal component, for captures too short for a spectrum and for sources that are no tone."""
    channels, count = iq.shape
    powers, vectors = np.linalg.eigh((iq @ iq.conj().T).astype(complex) / count)
    others = min(channels, count) - 1
    noise = max(0.0, float(powers[:-1].sum())) / others * min(1, count / channels) if others else 0.0
    noise_edge = noise * (1 + math.sqrt(channels / count)) ** 2  # Marchenko and Pastur
    values = np.asarray(vectors[:, -1:] * math.sqrt(max(0.0, powers[-1] - noise)), complex)
    return Tone(values, values[:, 0], noise, count, found=bool(powers[-1] > 1.5 * noise_edge))
