"""From the samples of one radio to one complex value for each of its channels.

The source is the strongest signal that the channels share, with 0 Hz counted at a hundredth of its power; where a
tone is expected, only tones near it count.
"""

import math
from typing import NamedTuple

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.method.estimation.lines import PARTS, SpectralLine, measure, without
from irs_testbed.method.estimation.modulated import Modulated, find_modulated, principal_component
from irs_testbed.method.estimation.signals import FAINTEST, alike, energy, is_shared, shared_power
from irs_testbed.method.estimation.spectrum import Spectrum
from irs_testbed.method.ndarrays import Complex, Samples

Signal = SpectralLine | Modulated

FEWEST_FOR_SPECTRUM = 32
_DC_WEIGHT = 0.01  # a receiver's own offset lies at 0 Hz
_SAME_FREQUENCY = 1e-3  # cycles per sample
_STRONGEST_IMAGE = 0.1  # of the tone's power
_HIDDEN_SOURCE = 0.05  # of the source's power: with no antenna to spare, so much noise could be another source

_FEWEST_FOR_GLANCE = 4096  # samples
_MANY_CHANNELS = 8  # make up for a shorter glance
_MOST_MISSED = 0.03  # of a lone tone's power: what it and the noise may leave unexplained
_NOISE_ERROR = 0.1  # of the noise, as the scatter of the parts measures it
_MOST_SHARED = 1.3  # the squared covariance of that scatter, over what independent noise gives

_TAKEN_FOR_DC = "A stronger signal at 0 Hz was taken for DC offset. If it is the source, set tone_offset_hz to 0."
_TAKEN_FOR_SOURCE = (
    "The signal at 0 Hz was taken for the source, though there is a weaker line or signal elsewhere. "
    "If it is DC offset, set tone_offset_hz, or subtract each channel's mean."
)
_OUT_OF_BAND = "A strong signal lies outside the band where the tone is expected. Check tone_offset_hz and the carrier."
_UNCOUNTED = (
    "Part of the signal is noise or a further source, and there are too few antennas to tell which. "
    "If it is a source, the direction lies between the sources."
)


class Tone(NamedTuple):
    """The source, as one radio hears it."""

    snapshots: Complex
    """Channels x parts of the capture: the source's amplitude in each part, with its rotation removed."""
    values: Complex
    """Their mean."""
    noise_power: float
    """For one sample."""
    samples: int
    found: bool = True
    warnings: tuple[str, ...] = ()
    sides: tuple[list[float], list[float]] | None = None
    """For a tone, each channel's amplitude at its frequency and at minus that."""
    signals: tuple[Complex, ...] = ()
    """If there may be several sources, every signal, strongest first; see `Observation.signals`."""


def find_tone(iq: Samples, expected: float | None = None, tolerance: float = 0.5) -> Tone:
    """The source in `iq` (channels x samples, all finite). `expected` and `tolerance` are in cycles per sample."""
    count = iq.shape[1]
    if count < FEWEST_FOR_SPECTRUM:
        short = principal_component(iq)
        return Tone(short.samples, short.values, short.noise_power, count, short.sources > 0)
    band = (0, 0.5) if expected is None else (expected, tolerance)
    if count >= _FEWEST_FOR_GLANCE and len(iq) > 1 and (tone := _at_a_glance(iq, *band)):
        return tone

    spectrum = Spectrum(iq)
    peaks, found = spectrum.peaks(*band)
    lines = [measure(iq, spectrum, peak) for peak in peaks]
    signals: list[Signal] = [*lines]
    if expected is None:
        tones = [line for line in lines if line.steady]
        if modulated := find_modulated(without(iq, tones)):
            signals, found = [*tones, modulated], True
    offset = next((line for line in lines if spectrum.at_dc(line.peak) and expected != 0), None)
    (source, *others), warnings = _ranked(signals, offset)
    several = tuple(each.samples for each in (source, *others)) if others or source.samples.shape[1] > 1 else ()

    if isinstance(source, Modulated):
        snapshots, noise, sides = source.values[:, None], source.noise_power, None
        if source.sources == len(iq) - 1 and noise > _HIDDEN_SOURCE * energy(source.values):
            warnings.append(_UNCOUNTED)
    else:
        snapshots, noise, sides = source.snapshots, spectrum.noise_power, spectrum.sides(source.peak)
    if not found:
        anywhere, stand_out = spectrum.peaks()
        if stand_out and not all(map(spectrum.at_dc, anywhere)):
            warnings.append(_OUT_OF_BAND)
    return Tone(snapshots, source.values, noise, count, found, tuple(warnings), sides, several)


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


def _ranked(signals: list[Signal], offset: SpectralLine | None) -> tuple[list[Signal], list[str]]:
    """The source, then the other signals that count; and a warning if the choice about 0 Hz may be wrong."""
    if len(signals) == 1:
        return signals, []
    source, *rest = sorted(signals, key=lambda each: -_strength(each) * (_DC_WEIGHT if each is offset else 1))
    rest = [each for each in rest if each is not offset and not _is_image(each, source)]
    warnings = []
    if source is offset:
        if any(is_shared(each.values) and not alike(each.values, source.values) for each in rest):
            warnings.append(_TAKEN_FOR_SOURCE)
    elif offset and _strength(offset) > _strength(source):
        warnings.append(_TAKEN_FOR_DC)
    return [source, *(each for each in rest if energy(each.values) > FAINTEST * energy(source.values))], warnings


def _strength(signal: Signal) -> float:
    return float(shared_power(np.abs(signal.values)))


def _is_image(signal: Signal, source: Signal) -> bool:
    """An unbalanced mixer repeats a tone, far weaker, at minus its frequency."""
    if not (isinstance(signal, SpectralLine) and isinstance(source, SpectralLine)):
        return False
    opposite = abs(signal.frequency + source.frequency - 1) < _SAME_FREQUENCY
    return opposite and energy(signal.values) < _STRONGEST_IMAGE * energy(source.values)


def _at_a_glance(iq: Samples, centre: float, tolerance: float) -> Tone | None:
    """The one short cut. A strong tone shows in the first few samples, and if it leaves nothing of the whole capture
    but DC offset and noise that the channels do not share, there is nothing else to look for."""
    channels, count = iq.shape
    spectrum = Spectrum(iq[:, : count // (64 if channels >= _MANY_CHANNELS else 32)])
    line = measure(iq, spectrum, spectrum.highest())
    if abs(math.remainder(line.frequency - centre, 1)) > tolerance:
        return None
    scatter = line.snapshots - line.samples
    power, scattered = energy(line.values), energy(scatter)
    noise = scattered / (PARTS - 1) * (count // PARTS)
    unexplained = energy(iq) / count - power - energy(spectrum.bins[:, 0]) - noise
    if abs(unexplained) + _NOISE_ERROR * noise >= _MOST_MISSED * power or not is_shared(line.values):
        return None
    if_independent = scattered**2 * (1 / channels + 1 / PARTS)
    if energy(scatter.dot(scatter.conj().T)) > _MOST_SHARED * if_independent:
        return None
    return Tone(line.snapshots, line.values, noise / channels, count, sides=spectrum.sides(line.peak))
