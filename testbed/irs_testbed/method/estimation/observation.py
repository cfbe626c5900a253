"""One capture of the whole array, reduced to a value for each antenna and a verdict on its quality."""

import cmath
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.method.brief import brief
from irs_testbed.method.estimation.checks import ONE_AXIS, clipped_channels, on_one_axis, unusable_channels
from irs_testbed.method.estimation.tone import Tone, find_tone, peak_of
from irs_testbed.method.ndarrays import Complex, Integers, Samples
from irs_testbed.method.units import listed

_UNMATCHED = "The radios hear several signals, and not all the same ones. Set tone_offset_hz, or silence the others."


@dataclass(frozen=True, eq=False)
class Observation:
    """What the array heard of the source in one capture. An entry is an antenna whose channel can be used.

    Attributes:
        snapshots: Entries x parts of the capture: the source's complex amplitude, in the samples' own unit.
        antennas: For each entry, its antenna's number.
        groups: For each entry, its group. Phases compare only within a group: each has an unknown phase of its own.
        noise_power: Of one of `values`, so after integrating over the capture.
        found: Whether a source stood out of the noise.
        channel_values: The amplitude in each channel of the capture, before any is left out or radios are joined.
        clipped: The channels that were overloaded.
        warnings: Sentences for people.
        antenna_count: How many antennas the array must have, where no wiring says which of them were heard.
        signals: Empty for one source. Otherwise each signal, as entries x samples free of noise: a tone has one
            column, and modulated sources share a matrix whose rank is their number.
    """

    snapshots: Complex
    antennas: Integers
    groups: Integers
    noise_power: float
    found: bool
    channel_values: Complex
    clipped: tuple[int, ...] = ()
    warnings: tuple[str, ...] = ()
    antenna_count: int | None = None
    signals: tuple[Complex, ...] = ()

    __repr__ = brief

    @property
    def values(self) -> Complex:
        """The complex amplitude of each entry, over the whole capture."""
        return self.snapshots.dot(_equal_shares(self.snapshots.shape[1]))


def observe(
    iq: Samples,
    wiring: Sequence[Sequence[int]] | None = None,
    *,
    expected: float | None = None,
    tolerance: float = 0.5,
    full_scale: float | None = None,
    corrections: Complex | None = None,
    every_channel: bool = False,
) -> Observation:
    """Find the source in a capture, and measure it at each antenna.

    The source is the strongest signal that the channels share, with 0 Hz counted at a hundredth of its power; where a
    tone is expected, only tones near it count. Each radio has its own crystal, so each is searched by itself.

    Args:
        iq: Complex samples, channels x samples.
        wiring: For each radio, the antenna on each of its channels. None is one radio, with the antennas in order.
        expected: Where the tone lies, in cycles per sample. None also admits modulated sources.
        tolerance: How far from `expected` it may lie, in cycles per sample.
        full_scale: The largest I or Q that the converter can give. Without it, clipping shows as a flat top.
        corrections: A complex factor for each channel, from a calibration.
        every_channel: Measure the source alone, and keep channels that look dead: a pattern may fade any antenna.
    """
    iq = np.asarray(iq)
    if iq.ndim != 2 or iq.dtype.kind != "c" or not iq.size:
        raise InputError(f"Expected complex samples, channels x samples; got {iq.shape} of {iq.dtype}.")
    starts, antennas, groups = _channels(tuple(map(tuple, wiring)) if wiring else (range(len(iq)),))
    if len(iq) != len(antennas):
        raise InputError(f"Expected {len(antennas)} channels x samples, got {iq.shape}.")
    peak = peak_of(iq)
    tones = [find_tone(iq[start:stop], expected, tolerance) for start, stop in itertools.pairwise(starts)]
    stacked = _stacked(tones)
    values = np.concatenate([tone.values for tone in tones])
    if corrections is not None:
        stacked, values = [each * corrections[:, None] for each in stacked], values * corrections
    noise_power = sum(tone.noise_power / tone.samples for tone in tones) / len(tones)

    left_out, warnings = ([], []) if every_channel else unusable_channels(tones, values, noise_power)
    if clipped := clipped_channels(iq, peak, full_scale):
        warnings.append(f"Channel {listed(clipped)} is clipping. Lower the receive gain or the source's power.")
    if len({len(tone.signals) for tone in tones}) > 1 and not every_channel:
        warnings.append(_UNMATCHED)
    if on_one_axis(iq, tones, peak):
        warnings.append(ONE_AXIS)

    if left_out or len(tones) > 1:
        kept = np.array([channel for channel in range(len(iq)) if channel not in left_out], np.int64)
        joined = [_join(each[kept], antennas[kept], groups[kept]) for each in stacked]
        stacked, (_, antennas, groups) = [each for each, _, _ in joined], joined[0]
    snapshots, *signals = stacked[:1] if every_channel else stacked
    found, count = any(tone.found for tone in tones), None if wiring else len(iq)
    return Observation(
        snapshots, antennas, groups, noise_power, found, values, clipped, tuple(warnings), count, tuple(signals)
    )


@lru_cache(maxsize=8)
def _channels(wiring: tuple[Sequence[int], ...]) -> tuple[list[int], Integers, Integers]:
    """Where each radio's channels start, and each channel's antenna and radio."""
    antennas = np.array([antenna for each in wiring for antenna in each])
    radios = np.array([radio for radio, each in enumerate(wiring) for _ in each])
    antennas.flags.writeable = radios.flags.writeable = False
    return [0, *itertools.accumulate(map(len, wiring))], antennas, radios


@lru_cache(maxsize=8)
def _equal_shares(count: int) -> Complex:
    return np.full(count, 1 / count, complex)


def _stacked(tones: list[Tone]) -> list[Complex]:
    """The source's snapshots and then each signal that every radio hears, with the radios one under another."""
    if len(tones) == 1:
        return [tones[0].snapshots, *tones[0].signals]
    stacked: list[Complex] = []
    for parts in zip(*([tone.snapshots, *tone.signals] for tone in tones), strict=False):
        if len({part.shape[1] for part in parts}) > 1:
            return stacked or [np.concatenate([tone.values for tone in tones])[:, None]]
        stacked.append(np.concatenate(parts))
    return stacked


def _join(snapshots: Complex, antennas: Integers, groups: Integers) -> tuple[Complex, Integers, Integers]:
    """Radios that hear the same antenna are turned to agree on it, and become one group. It changes its arguments."""
    first: dict[int, int] = {}
    for entry, antenna in enumerate(antennas.tolist()):
        other = first.setdefault(antenna, entry)
        if other != entry and groups[other] != groups[entry]:
            members, sums = groups == groups[entry], snapshots.dot(_equal_shares(snapshots.shape[1])).tolist()
            snapshots[members] *= cmath.rect(1, cmath.phase(sums[other] / (sums[entry] or 1)))
            groups[members] = groups[other]
    kept = np.array(list(first.values()), int)
    return snapshots[kept], antennas[kept], groups[kept]
