"""The transmitter: frames of known bits, for a cyclic buffer."""

import math
from dataclasses import dataclass, field

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.ofdm.numerology import (
    FFT_SIZE,
    FRAME_LENGTH,
    FREQUENCIES,
    IS_KNOWN,
    PREAMBLE,
    PREFIX,
    SUBCARRIERS,
    SYMBOLS,
    data_cells,
)
from irs_testbed.method.ofdm.qam import MODULATIONS, constellation, decide

MEAN_POWER = 10 ** (-8 / 10)
"""Of every waveform's samples, where full scale is 1: a back-off of 8 dB."""

_MOST_FRAMES = 2**17 // FRAME_LENGTH
_OVERSAMPLING = 4
_HIGHEST_PEAK = 0.97  # the true peak may still fall between the oversampled points
_SLACK = 128  # samples: clocks that differ by 60 ppm slip 63 in a recording of 2**20


@dataclass(frozen=True, eq=False)
class Waveform:
    """What `make_waveform` gives. Both ends make the same one from the same arguments."""

    modulation: str
    seed: int
    samples: Complex = field(repr=False)
    """The cyclic buffer: a multiple of 64 and at most 2**17 long, of `MEAN_POWER`, and never above 1 in magnitude."""
    known: Complex = field(repr=False)
    """Frames x 40 symbols x subcarriers: the training and the pilots, with 0 where the data go."""
    symbols: Complex = field(repr=False)
    """Frames x 28 x subcarriers: the data, as points of a constellation of unit mean power."""

    @property
    def labels(self) -> Integers:
        """The bits of each of `symbols`, as an integer."""
        return decide(self.symbols, self.modulation)

    @property
    def frames(self) -> int:
        return len(self.symbols)

    @property
    def bits_per_frame(self) -> int:
        return self.symbols[0].size * MODULATIONS[self.modulation]

    @property
    def frequencies(self) -> Real:
        """Of the used subcarriers, rising, as shares of the sample rate."""
        return FREQUENCIES.copy()

    @property
    def used_share(self) -> float:
        """Of the band. A subcarrier's SNR is the samples' power over that of the noise in this share."""
        return len(SUBCARRIERS) / FFT_SIZE

    def recording_length(self, frames: int) -> int:
        """The samples that hold this many whole frames, wherever they start. It may be more than one buffer's."""
        return (frames + 1) * FRAME_LENGTH + _SLACK

    def frames_in(self, length: int) -> int:
        """The whole frames that a recording of this many samples is sure to hold."""
        return max(0, (length - _SLACK) // FRAME_LENGTH - 1)


def make_waveform(modulation: str, bits: int, seed: int = 0) -> Waveform:
    """Enough frames for `bits` random bits, or the 18 that fill a buffer: for more, record it more than once."""
    if modulation not in MODULATIONS:
        raise InputError(f"The modulation must be one of {', '.join(MODULATIONS)}; got {modulation!r}.")
    if not 0 < bits < math.inf or seed < 0:
        raise InputError(f"A waveform needs at least 1 bit, and a seed of 0 or more; got {bits} and {seed}.")
    frames = min(_MOST_FRAMES, math.ceil(bits / (np.sum(~IS_KNOWN) * MODULATIONS[modulation])))
    # Waveforms that differ in anything share no training, so that none can pass for another.
    random = np.random.default_rng([seed, MODULATIONS[modulation], frames])
    grid = np.zeros((frames, *IS_KNOWN.shape), complex)
    redraw = np.ones((frames, SYMBOLS), bool)
    # Clipping would put a floor under the EVM, so a symbol whose peak is too high gets other bits instead.
    while redraw.any():
        training, data = (random.choice(constellation(name), grid.shape) for name in ("qpsk", modulation))
        grid[redraw] = np.where(IS_KNOWN, training, data)[redraw]
        grid[:, PREAMBLE] = grid[0, PREAMBLE]
        samples = modulate(grid)
        samples *= math.sqrt(MEAN_POWER / np.mean(np.abs(samples) ** 2))
        redraw = _envelope(samples).reshape(frames, SYMBOLS, -1).max(axis=2) > _HIGHEST_PEAK
        redraw[0, PREAMBLE] = redraw[:, PREAMBLE].any(axis=0)
    return Waveform(modulation, seed, samples, grid * IS_KNOWN, data_cells(grid))


def modulate(grid: Complex) -> Complex:
    """The samples of any number of OFDM symbols (... x subcarriers), each after its cyclic prefix."""
    spectra = np.zeros((*grid.shape[:-1], FFT_SIZE), complex)
    spectra[..., SUBCARRIERS] = grid
    bodies = np.fft.ifft(spectra)
    return np.concatenate([bodies[..., -PREFIX:], bodies], axis=-1).ravel()


def _envelope(samples: Complex) -> Real:
    """The largest magnitude from each sample up to the next, as the converter's interpolating filter makes it."""
    delays = np.outer(np.arange(_OVERSAMPLING) / _OVERSAMPLING, np.fft.fftfreq(len(samples)))
    return np.abs(np.fft.ifft(np.fft.fft(samples) * np.exp(2j * np.pi * delays))).max(axis=0)
