"""The receiver's last stage, in integers: tones, noise, DC offset, I/Q imbalance and a 12-bit converter."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from irs_drivers.radio import ADC_FULL_SCALE, Counts
from irs_sim import exact
from irs_sim.exact import Complex, Key, Real
from irs_sim.playing import Envelope
from irs_sim.waveform import CyclicSignal

_TABLE_BITS = 14  # the oscillator's length, and also its amplitude
_GAIN_BITS = 10
_ONE = 1 << (_TABLE_BITS + _GAIN_BITS)
_OVERLOAD = 1e9  # keeps every product inside an int64


@dataclass(frozen=True, eq=False)
class Carrier:
    cycles_per_sample: float
    start_turns: float
    counts: Complex
    """The amplitude in each channel."""
    envelope: Envelope | CyclicSignal | None = None
    """What multiplies that, while a board plays or a waveform is sent."""


@dataclass(frozen=True, eq=False)
class Buffer:
    """Everything that fixes one buffer of samples."""

    tones: tuple[Carrier, ...]
    noise_counts: Real
    """Root mean square of the complex noise in each channel."""
    dc_counts: Complex
    q_axis: Complex
    """Q reads `q_axis.real * I + q_axis.imag * Q`; a perfect mixer has j."""
    noise_key: Key

    def fingerprint(self) -> object:
        """Equal for two blocks only if their samples are."""
        tones = [
            (tone.cycles_per_sample, tone.start_turns, tone.counts.tobytes(), tone.envelope) for tone in self.tones
        ]
        return self.noise_key, tones, [each.tobytes() for each in (self.noise_counts, self.dc_counts, self.q_axis)]

    def samples(self, count: int) -> Counts:
        noise_scale = _fixed(self.noise_counts * (math.sqrt(0.5) * _ONE / exact.NORMAL_ONE))
        # Sample by sample, so that a longer capture begins with the samples of a shorter one.
        noise = exact.integer_normal(self.noise_key, count, len(noise_scale), 2)
        level = np.multiply(noise.transpose(1, 2, 0), noise_scale[:, None, None], order="C")
        dc = np.stack([self.dc_counts.real, self.dc_counts.imag], axis=1)
        level += _fixed(dc * _ONE)[:, :, None] + _ONE // 2
        for tone in self.tones:
            cosine, sine = _oscillate(tone, count)
            lengths, counts = None, tone.counts[:, None]
            if tone.envelope:
                lengths, factors = tone.envelope.steps(count)
                counts = exact.times(counts, factors.T)
            level += self._mix(counts.real, counts.imag, lengths) * cosine
            level += self._mix(-counts.imag, counts.real, lengths) * sine
        level >>= _TABLE_BITS + _GAIN_BITS
        np.clip(level, -ADC_FULL_SCALE, ADC_FULL_SCALE - 1, out=level)
        return np.stack([level[:, 0], level[:, 1]], axis=2, dtype=np.int16, casting="unsafe")

    def _mix(self, i: Real, q: Real, lengths: NDArray[np.int64] | None) -> NDArray[np.int64]:
        """From channels x steps to channels x (I, Q) x samples. With no `lengths`, steps are samples, or one."""
        pair = np.stack([i, self.q_axis.real[:, None] * i + self.q_axis.imag[:, None] * q], axis=1)
        steps = _fixed(np.clip(pair, -_OVERLOAD, _OVERLOAD) * (1 << _GAIN_BITS))
        return steps if lengths is None else np.repeat(steps, lengths, axis=2)


def _fixed(values: Real) -> NDArray[np.int64]:
    return np.rint(values).astype(np.int64)


@cache
def _table() -> NDArray[np.int64]:
    size = 1 << _TABLE_BITS
    wave = exact.phasor(np.arange(size) / size)
    return _fixed(np.stack([wave.real, wave.imag]) * size)


def _oscillate(tone: Carrier, count: int) -> NDArray[np.int64]:
    step, start = round(tone.cycles_per_sample * 2**32), round(tone.start_turns * 2**32)
    phase = (start + step * np.arange(count, dtype=np.int64)) & 0xFFFFFFFF
    return _table().take(phase >> (32 - _TABLE_BITS), axis=1)
