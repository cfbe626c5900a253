"""What the training and the pilots tell: the clock's error, the mixer's flaws, the channel and the phase.

`grid` is what arrived, and `known` what was sent, with 0 for the data. Both are frames x symbols x subcarriers.
"""

import numpy as np
from numpy.typing import NDArray

from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.ofdm.numerology import (
    FREQUENCIES,
    IS_KNOWN,
    POSTAMBLE,
    PREAMBLE,
    SUBCARRIERS,
    SYMBOL_LENGTH,
    SYMBOLS,
    TRAINING,
)

_TINY = 1e-30
_TURN_BINS = 2048


def find_clock_error(grid: Complex, known: Complex) -> float:
    """The share by which the sender's clock is faster, from the slope of phase that grows over a frame."""
    gains = grid * known.conj()
    turns = gains[:, POSTAMBLE].sum(axis=1) * gains[:, PREAMBLE].sum(axis=1).conj()
    phases, weights = np.angle(turns * turns.sum(axis=1, keepdims=True).conj()), np.abs(turns)
    centred = FREQUENCIES - (weights @ FREQUENCIES / weights.sum(axis=1))[:, None]
    slopes = np.sum(weights * centred * phases, axis=1) / np.sum(weights * centred**2, axis=1)
    return float(np.median(slopes) / (2 * np.pi * SYMBOL_LENGTH * POSTAMBLE[0]))


def retiming(clock_error: float) -> Complex:
    """Symbols x subcarriers: the factors that take this error out of a grid."""
    return np.exp(-2j * np.pi * clock_error * np.outer(SYMBOL_LENGTH * np.arange(SYMBOLS), FREQUENCIES))


def find_offset_left(grid: Complex, known: Complex) -> float:
    """The carrier offset that the grid still has, in cycles per sample."""
    gains = grid * known.conj()
    common = np.sum(gains * gains[:, PREAMBLE].sum(axis=1, keepdims=True).conj(), axis=2)
    return float(np.median(_turns_per_symbol(common))) / SYMBOL_LENGTH


def cancel(grid: Complex, known: Complex, interferers: list[Complex]) -> Complex:
    """`grid` without the multiples of these other grids that best explain how its training symbols disagree."""
    undo = _undo_training(grid, known)
    scatter = np.stack([_scatter(each[:, TRAINING] * undo).ravel() for each in (grid, *interferers)], axis=1)
    sizes = np.linalg.lstsq(scatter[:, 1:], scatter[:, 0])[0]
    return grid - sum(size * each for size, each in zip(sizes, interferers, strict=True))


def unbroken(grid: Complex, known: Complex) -> NDArray[np.bool_]:
    """Which frames lost no samples: their training symbols agree as well as is usual in this recording."""
    gains = grid[:, TRAINING] * _undo_training(grid, known)
    misfits = np.mean(np.abs(_scatter(gains)) ** 2, axis=2)
    # Phase noise and late echoes come in bursts, so what is 20 dB below the signal never counts.
    return misfits.max(axis=1) < 2.5 * np.median(misfits) + 0.01 * np.mean(np.abs(gains) ** 2, axis=(1, 2))


def estimate_channel(grid: Complex, known: Complex) -> tuple[Complex, Real]:
    """Each frame's channel (frames x 1 x subcarriers), and the power of the noise in one of its cells (frames x 1)."""
    gains = grid[:, TRAINING] * _undo_training(grid, known)
    noise = gains.var(axis=1, ddof=1).mean(axis=1, keepdims=True)
    return _smooth(gains.mean(axis=1), noise / len(TRAINING), SUBCARRIERS)[:, None], noise


def track_phase(grid: Complex, known: Complex, channel: Complex, noise: Real) -> Complex:
    """Each symbol's common phasor, frames x symbols x 1: a steady turn, and what the oscillators wander from it."""
    sums = np.sum(grid * (known * channel).conj(), axis=2)
    strengths = np.sum(IS_KNOWN * np.abs(channel) ** 2, axis=2) + _TINY
    steady = np.exp(2j * np.pi * np.outer(_turns_per_symbol(sums), np.arange(SYMBOLS)))
    wander = _smooth(sums / strengths / steady, noise / strengths, np.arange(SYMBOLS))
    return (steady * np.exp(1j * np.angle(wander)))[..., None]


def _turns_per_symbol(common: Complex) -> Real:
    """The peak of each row's periodogram."""
    return np.fft.fftfreq(_TURN_BINS)[np.abs(np.fft.fft(common, _TURN_BINS)).argmax(axis=1)]


def _undo_training(grid: Complex, known: Complex) -> Complex:
    """The factors that leave only the channel in each training symbol: they undo its bits and its common phase."""
    gains = grid[:, TRAINING] * known[:, TRAINING].conj()
    common = np.sum(gains * gains[:, PREAMBLE].mean(axis=1, keepdims=True).conj(), axis=2, keepdims=True)
    return (known[:, TRAINING] * np.sign(common)).conj()


def _scatter(gains: Complex) -> Complex:
    return gains - gains.mean(axis=1, keepdims=True)


def _smooth(values: Complex, noise: Real, places: Integers) -> Complex:
    """An empirical Wiener filter along each row: it keeps a ripple only as far as that stands above the noise.

    So a flat channel, or a steady phase, is averaged well, while notches and phase noise are followed.
    """
    ripples = np.linalg.eigh(np.exp(-np.abs(np.subtract.outer(places, places)) / len(places)))[1]  # much like cosines
    parts = values @ ripples
    noises = np.broadcast_to(noise, values.shape) @ ripples**2
    # The ripple with the last index is the slowest. It always stays, so that no channel is ever estimated as 0.
    kept = np.maximum(0, 1 - noises.mean(axis=0) / (np.mean(np.abs(parts) ** 2, axis=0) + _TINY))
    kept[-1] = 1
    return (parts * kept) @ ripples.T
