"""From a recording to its frames: the carrier offset, where each frame starts, and which frame it is."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.ofdm.numerology import (
    FFT_SIZE,
    FRAME_LENGTH,
    FREQUENCIES,
    POSTAMBLE,
    PREAMBLE,
    PREFIX,
    SUBCARRIERS,
    SYMBOL_LENGTH,
    SYMBOLS,
)

_STRETCH = 8192  # samples: enough to hold a whole preamble, and a multiple of FFT_SIZE
_EARLY = 12  # samples of the prefix that are left for paths which arrive before the strongest
_LEAST_PEAK = 12  # over the matched filter's mean power; a false peak costs only time
_LEAST_MATCH = 23  # anything but the frame itself reaches this with a probability of exp(-23), or 1e-10


def find_offset(samples: Complex, preamble: Complex, most_offset: float) -> float:
    """The carrier offset. A long recording is searched in up to three places, in case one is spoilt."""
    places = min(3, math.ceil(len(samples) / _STRETCH / 8))
    firsts = np.linspace(0, len(samples) - _STRETCH, places, dtype=int)
    return max(_search(samples[first : first + _STRETCH], preamble, most_offset) for first in firsts)[1]


def find_starts(samples: Complex, preamble: Complex, offset: float) -> Integers:
    """Where a frame may start, and end inside the recording: the peaks of the preamble's matched filter."""
    step = _STRETCH - len(preamble)  # overlap-save, which is faster than one long transform
    stretches = sliding_window_view(np.pad(samples.astype(np.complex64), (0, _STRETCH - 1)), _STRETCH)[::step]
    power = _matched_power(np.fft.fft(stretches, norm="ortho"), _shifted(preamble, offset))[:, :step].ravel()
    blocks = power[: len(samples) // SYMBOL_LENGTH * SYMBOL_LENGTH].reshape(-1, SYMBOL_LENGTH)
    starts = blocks.argmax(axis=1) + SYMBOL_LENGTH * np.arange(len(blocks))
    peaks = np.pad(power[starts], 1)
    highest = (peaks[1:-1] > peaks[:-2]) & (peaks[1:-1] >= peaks[2:])
    return starts[highest & (power[starts] > _LEAST_PEAK * blocks.mean()) & (starts + FRAME_LENGTH <= len(samples))]


def to_grid(samples: Complex, starts: Integers, offset: float) -> Complex:
    """Frames x symbols x subcarriers, with the carrier offset taken out."""
    firsts = np.add.outer(starts, SYMBOL_LENGTH * np.arange(SYMBOLS) + PREFIX - _EARLY)
    bodies = sliding_window_view(samples, FFT_SIZE)[firsts]
    grid = np.fft.fft(_shifted(bodies, -offset))[..., SUBCARRIERS]
    grid *= np.exp(-2j * np.pi * offset * firsts)[..., None]
    return grid * np.exp(2j * np.pi * FREQUENCIES * _EARLY)


def identify(grid: Complex, known: Complex) -> Integers:
    """For each frame of `grid`, which of the buffer's it is; -1 if no postamble came through the preamble's channel.

    Only phases count (Rayleigh's test), so that a strong tone on a few subcarriers can neither pass nor hide a frame.
    """
    channel = np.sum(grid[:, PREAMBLE] * known[0, PREAMBLE].conj(), axis=1, keepdims=True)
    phasors = np.sign(grid[:, POSTAMBLE] * channel.conj())
    matches = np.abs(np.einsum("fsk,bsk->fb", phasors, known[:, POSTAMBLE].conj())) ** 2 / known[0, POSTAMBLE].size
    return np.where(matches.max(axis=1) > _LEAST_MATCH, matches.argmax(axis=1), -1)


def _search(stretch: Complex, preamble: Complex, most_offset: float) -> tuple[float, float]:
    """The matched filter's best peak over its mean, and the offset that gave it: a fraction and whole subcarriers."""
    fraction, most = _fractional_offset(stretch), math.ceil(most_offset * FFT_SIZE)
    wholes = np.arange(-most, most + 1)
    spectrum: Any = np.fft.fft(_shifted(stretch, -fraction), _STRETCH).astype(np.complex64)  # for speed
    rotations = sliding_window_view(np.tile(spectrum, 2), _STRETCH)
    power = _matched_power(rotations[wholes % FFT_SIZE * (_STRETCH // FFT_SIZE)], preamble)
    offset = fraction + wholes[power.max(axis=1).argmax()] / FFT_SIZE
    return float(power.max() / (power.mean() + 1e-30)), float((offset + 0.5) % 1 - 0.5)


def _matched_power(spectra: Complex, preamble: Complex) -> Real:
    """The matched filter's output at each delay, for each row's stretch. It overwrites `spectra`, for speed."""
    spectra *= np.fft.fft(preamble, _STRETCH).conj().astype(np.complex64)
    return np.abs(np.fft.ifft(spectra, out=spectra)) ** 2


def _fractional_offset(stretch: Complex) -> float:
    """The offset from the nearest whole subcarrier, by the turn from each prefix to its copy (van de Beek)."""
    turns = stretch[FFT_SIZE:] * stretch[:-FFT_SIZE].conj()
    folded = turns[: len(turns) // SYMBOL_LENGTH * SYMBOL_LENGTH].reshape(-1, SYMBOL_LENGTH).sum(axis=0)
    folded -= folded.mean()  # a tone repeats everywhere, and not only in the prefix
    sums = np.convolve(np.r_[folded, folded[: PREFIX - 1]], np.ones(PREFIX), "valid")
    return float(np.angle(sums[np.abs(sums).argmax()])) / (2 * np.pi * FFT_SIZE)


def _shifted(samples: Complex, frequency: float) -> Complex:
    return samples * np.exp(2j * np.pi * frequency * np.arange(samples.shape[-1]))
