"""From one radio's samples to the mean of each half slot: finding the carrier, and then the board's clock."""

import math
from typing import NamedTuple

import numpy as np

from irs_testbed.method.ndarrays import Complex, Real, Samples
from irs_testbed.method.sounding.faults import BadRecording, Flaw

CLOCK_TOLERANCE = 0.015
"""How far a board's clock may be off. A ceramic resonator's is, by 0.5%."""
_BINS = 20  # in a slot: the samples are averaged down to about so many
_EDGE = 0.08  # of a slot, left out at each end
_SEGMENTS = 48  # in which the carrier is looked for
_STANDS_OUT = 0.55  # of the spectrum's median, over that median: five times the noise's scatter, for one channel
_MOST_STEP = 6.0  # times the median, to which the power of a burst is cut
_SURE_LINE = 12.0  # the slot rate's power over that of the rates around it
_PARTS = 8  # of a recording, whose timings must agree
_MOST_SLIP, _SURE_SLIP = 0.06, 4.0  # of a slot, and in standard deviations


class HalfSlots(NamedTuple):
    """Slots x channels, in the order of time. The carrier is at 0 Hz, to within a small part of the slot rate."""

    early: Complex
    late: Complex


def half_slots(iq: Samples, slot_samples: float, settling: float, expected: float, tolerance: float) -> HalfSlots:
    """`settling` is the share of a slot that the cells need. The last two are in cycles per sample."""
    width = max(1, int(slot_samples / _BINS))
    nominal = slot_samples / width
    bins = _mixed_down(iq, _carrier(iq, slot_samples, expected, tolerance), width)
    half = round(nominal / 2)
    bins = _turned(bins, np.angle(np.vdot(bins[:-half], bins[half:])) / half * np.arange(len(bins)))
    first, length = _edges(bins, nominal)

    # A slow change shows about a sixth of its time late.
    begin, end = _EDGE + 0.85 * settling, 1 - _EDGE - 0.2 * settling
    starts = first + length * np.arange(int((len(bins) - first) / length))
    marks = starts + length * np.array([[begin], [(begin + end) / 2], [end]])
    sums = np.concatenate([np.zeros_like(bins[:1]), np.cumsum(bins, axis=0)])
    whole, part = np.divmod(marks, 1)
    early, late = np.diff(sums[whole.astype(int)] + bins[whole.astype(int)] * part[..., None], axis=0)
    span = length * (end - begin) / 2
    turn = np.angle(np.vdot(early, late))
    phases = turn * length / span * np.arange(len(starts))
    return HalfSlots(_turned(early, phases) / span, _turned(late, phases + turn) / span)


def without_phase_noise(changes: Complex, steady: Complex) -> Complex:
    """Phase noise moves a strong steady field sideways. That part of each change is cut to the size of the rest."""
    ahead = steady / (np.linalg.norm(steady, axis=1, keepdims=True) + 1e-30)
    along = (changes * ahead.conj()).sum(axis=1)
    kept = min(1.0, math.sqrt(np.median(along.real**2) / (np.median(along.imag**2) + 1e-30)))
    return changes - 1j * (1 - kept) * along.imag[:, None] * ahead


def moving_mean(values: Complex | Real, width: int) -> Complex:
    """Along the first axis. Near the ends, the window is cut short."""
    sums, middles = np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)]), np.arange(len(values))
    low, high = np.maximum(middles - width // 2, 0), np.minimum(middles + (width + 1) // 2, len(values))
    return ((sums[high] - sums[low]).T / (high - low)).T


def _carrier(iq: Samples, slot_samples: float, expected: float, tolerance: float) -> float:
    """To within a part of the slot rate. With no direct path there is no line, but a hump as wide as that rate."""
    size = 1 << math.ceil(math.log2(2 * slot_samples))
    starts = np.linspace(0, iq.shape[1] - size, _SEGMENTS).astype(int)
    segments = np.stack([iq[:, start : start + size] for start in starts]) * np.hanning(size).astype(np.float32)
    spectrum = (np.abs(np.fft.fft(segments)) ** 2).sum(axis=(0, 1))
    powers = sum(np.roll(spectrum, shift) * (3 - abs(shift)) for shift in range(-2, 3))
    frequencies = np.fft.fftfreq(size)
    is_near = np.abs((frequencies - expected + 0.5) % 1 - 0.5) <= tolerance + 1 / size
    peak = int(np.where(is_near, powers, -1).argmax())
    if np.max(powers, where=is_near, initial=0) <= (1 + _STANDS_OUT / math.sqrt(len(iq))) * np.median(powers):
        raise BadRecording(Flaw.NO_CARRIER)
    return float(frequencies[peak])


def _mixed_down(iq: Samples, frequency: float, width: int) -> Complex:
    """Bins x channels: the mean of each `width` samples."""
    count = iq.shape[1] // width
    wave = (np.exp(-2j * np.pi * frequency * np.arange(width)) / width).astype(np.complex64)
    means = np.stack([channel[: count * width].reshape(count, width) @ wave for channel in iq], axis=1)
    return _turned(means, 2 * np.pi * frequency * width * np.arange(count))


def _turned(values: Complex | Samples, phases: Real) -> Complex:
    return values * np.exp(-1j * phases)[:, None]


def _edges(bins: Complex, nominal: float) -> tuple[float, float]:
    """Where the first whole slot begins, and a slot's length, both in bins.

    The step from the half slot before a moment to the half slot after it is largest at an edge. So its power has a line
    at the slot rate, whose phase gives the edges.
    """
    half = round(nominal / 2)
    means = moving_mean(bins, half)[half // 2 : len(bins) - half]
    stride = max(1, half // 3)
    before, after = means[:-half:stride], means[half::stride]
    steps = without_phase_noise(after - before, moving_mean(after + before, round(4 * nominal / stride)))
    powers = (np.abs(steps) ** 2).sum(axis=1)
    powers = np.minimum(powers, _MOST_STEP * np.median(powers))

    size = 1 << math.ceil(math.log2(2 * len(powers)))
    spectrum = np.abs(np.fft.rfft(powers - powers.mean(), size)) ** 2
    errors = np.abs(np.arange(len(spectrum)) / size * nominal / stride - 1)
    peak = int(np.where(errors <= CLOCK_TOLERANCE + nominal / stride / size, spectrum, 0).argmax())
    floor = np.median(spectrum[errors < 0.2]) / math.log(2)
    if spectrum[peak] <= _SURE_LINE * floor:
        raise BadRecording(Flaw.NO_SLOTS)

    line = (powers - powers.mean()) * np.exp(-2j * np.pi * peak / size * np.arange(len(powers)))
    count = len(line) // _PARTS
    parts, middles = line[: count * _PARTS].reshape(_PARTS, -1).sum(axis=1), count * (np.arange(_PARTS) + 0.5)
    slope = np.angle(np.vdot(parts[:-1], parts[1:])) / count
    mean = np.mean(parts * np.exp(-1j * slope * middles))
    slips = np.angle(parts * np.exp(-1j * slope * middles) / mean)
    more, offset = np.polyfit(middles, slips, 1, w=np.abs(parts) + 1e-30)
    noise_rad = math.sqrt(floor / _PARTS / 2) / abs(mean)
    if np.abs(slips - offset - more * middles).max() > 2 * np.pi * _MOST_SLIP + _SURE_SLIP * noise_rad:
        raise BadRecording(Flaw.GAP)
    rate = peak / size + (slope + more) / (2 * np.pi)
    length = stride / rate
    return (half - (np.angle(mean) + offset) / (2 * np.pi) * length) % length, length
