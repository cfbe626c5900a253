"""One capture of the whole array, reduced to a value for each antenna and a verdict on its quality."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.method.estimation.tone import Tone, find_tone, peak_of
from irs_testbed.method.ndarrays import Complex, Integers, Samples

_DEAD_BELOW_MEDIAN = 10 ** (-25 / 20)
_CLIPPED_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Observation:
    """Phases compare only within a group: each has an unknown phase of its own."""

    snapshots: Complex
    """Entries x parts of the capture. Dead channels have no entry."""
    antennas: Integers
    groups: Integers
    noise_power: float
    """Of one entry of `values`, so after integrating over the capture."""
    found: bool
    channel_values: Complex
    """For each channel of the capture, before radios are joined."""
    clipped: tuple[int, ...] = ()
    warnings: tuple[str, ...] = ()
    antenna_count: int | None = None
    """How many antennas the array must have, where no wiring says which of them were heard."""

    @property
    def values(self) -> Complex:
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
    """Reduce `iq` (channels x samples). `wiring` lists, radio by radio, the antenna on each channel.

    Each radio has its own crystal, so each is searched for the tone by itself; see `find_tone`.
    `corrections` multiplies each channel, as a calibration asks.
    """
    iq = np.asarray(iq)
    if iq.ndim != 2 or iq.dtype.kind != "c" or not iq.size:
        raise InputError(f"Expected complex samples, channels x samples; got {iq.shape} of {iq.dtype}.")
    starts, antennas, radios, shared = _channels(tuple(map(tuple, wiring)) if wiring else (range(len(iq)),))
    if len(iq) != len(antennas):
        raise InputError(f"Expected {len(antennas)} channels x samples, got {iq.shape}.")
    clipped = _clipped(iq, peak_of(iq), full_scale)
    tones = [find_tone(iq[start:stop], expected, tolerance) for start, stop in itertools.pairwise(starts)]
    tone = tones[0] if len(tones) == 1 else _stack(tones)
    snapshots, values, noise = tone.snapshots, tone.values, tone.noise_power / tone.samples
    if corrections is not None:
        snapshots, values = snapshots * corrections[:, None], values * corrections

    left_out, warnings = ([], []) if every_channel else _unusable(tone, tones, starts, np.abs(values).tolist(), noise)
    if clipped:
        warnings.append(f"Channel {_listed(clipped)} is clipping. Lower the receive gain or the source's power.")
    if left_out:
        kept = np.delete(np.arange(len(iq)), left_out)
        snapshots, antennas, radios = snapshots[kept], antennas[kept], radios[kept]
    if shared:
        snapshots, antennas, radios = _join(snapshots, antennas, radios)
    count = None if wiring else len(iq)
    return Observation(snapshots, antennas, radios, noise, tone.found, values, clipped, tuple(warnings), count)


@lru_cache(maxsize=8)
def _channels(wiring: tuple[Sequence[int], ...]) -> tuple[list[int], Integers, Integers, bool]:
    """Where each radio's channels start; each channel's antenna and radio; and whether an antenna is heard twice."""
    antennas = np.array([antenna for each in wiring for antenna in each])
    radios = np.array([radio for radio, each in enumerate(wiring) for _ in each])
    antennas.flags.writeable = radios.flags.writeable = False
    return [0, *itertools.accumulate(map(len, wiring))], antennas, radios, len(set(antennas)) < len(antennas)


@lru_cache(maxsize=8)
def _equal_shares(count: int) -> Complex:
    return np.full(count, 1 / count, complex)


def _stack(tones: list[Tone]) -> Tone:
    """The radios' channels, one after another."""
    values, alike = np.concatenate([tone.values for tone in tones]), len({t.snapshots.shape[1] for t in tones}) == 1
    starts = itertools.accumulate((len(tone.values) for tone in tones), initial=0)
    return Tone(
        np.concatenate([tone.snapshots for tone in tones]) if alike else values[:, None],
        values,
        sum(tone.noise_power for tone in tones) / len(tones),
        tones[0].samples,
        any(tone.found for tone in tones),
        tuple(dict.fromkeys(warning for tone in tones for warning in tone.warnings)),
        tuple(start + channel for tone, start in zip(tones, starts, strict=False) for channel in tone.mirrored),
    )


def _listed(numbers: Sequence[int]) -> str:
    return ", ".join(map(str, numbers[:8])) + (f" and {len(numbers) - 8} more" if len(numbers) > 8 else "")


def _unusable(
    whole: Tone, tones: list[Tone], starts: list[int], levels: list[float], noise: float
) -> tuple[list[int], list[str]]:
    """The channels to leave out, and the warnings that say why."""
    warnings, mirrored = list(whole.warnings), list(whole.mirrored)
    deaf = [radio for radio, tone in enumerate(tones) if not tone.found]
    if mirrored:
        warnings.append(
            f"Channel {_listed(mirrored)} has a mirrored spectrum and is left out: are I and Q swapped? "
            "If the other channels are the mirrored ones, the direction is mirrored too."
        )
    if len(deaf) == len(tones):
        nothing = "No tone was found, so the direction means nothing. Is the source on, and on this carrier?"
        return mirrored, [*warnings, nothing]
    if deaf:
        warnings.append(f"No tone was found by radio {_listed(deaf)}, which is left out.")
    known = mirrored + [channel for radio in deaf for channel in range(starts[radio], starts[radio + 1])]
    # Dead is far below the others, or down in the noise while the others are far above it.
    ranked = sorted(levels)
    typical = ranked[len(ranked) // 2]
    floor = max(typical * _DEAD_BELOW_MEDIAN, (6 * noise) ** 0.5 if typical**2 > 300 * noise else 0)
    if ranked[0] > floor:
        return known, warnings
    if dead := [channel for channel, level in enumerate(levels) if level <= floor and channel not in known]:
        warnings.append(
            f"Channel {_listed(dead)} looks dead and is left out. Check its cable, or a fade at its antenna."
        )
    return known + dead, warnings


def _clipped(iq: Samples, peak: float, full_scale: float | None) -> tuple[int, ...]:
    """Channels with samples on the rail. Where the rail is unknown, it shows as a flat top."""
    if peak == 0 or (full_scale is not None and peak < full_scale * 0.999):
        return ()
    seen = iq if full_scale else iq[:, :256]
    on_rail = np.maximum(np.abs(seen.real), np.abs(seen.imag)) >= (full_scale or peak) * 0.999
    if full_scale:
        return tuple(np.flatnonzero(on_rail.mean(axis=1) > _CLIPPED_SHARE).tolist())
    # A clean tone has a constant envelope. One that is cut off by a square's sides has not.
    envelope = np.abs(seen)
    highest, lowest = (envelope * on_rail).max(axis=1), np.where(on_rail, envelope, np.inf).min(axis=1)
    flat = (on_rail.sum(axis=1) >= 16) & (highest > 1.05 * peak) & (lowest < 0.98 * highest)
    return tuple(np.flatnonzero(flat).tolist())


def _join(snapshots: Complex, antennas: Integers, radios: Integers) -> tuple[Complex, Integers, Integers]:
    """Radios that hear the same antenna are turned to agree on it, and become one group."""
    snapshots, groups = snapshots.copy(), radios.copy()
    first: dict[int, int] = {}
    for entry, antenna in enumerate(antennas.tolist()):
        other = first.setdefault(antenna, entry)
        if groups[other] != groups[entry]:
            members = groups == groups[entry]
            snapshots[members] *= np.exp(1j * np.angle(snapshots[other].sum() * snapshots[entry].sum().conj()))
            groups[members] = groups[other]
    kept = list(first.values())
    return snapshots[kept], antennas[kept], groups[kept]
