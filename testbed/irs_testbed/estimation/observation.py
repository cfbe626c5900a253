"""One capture of the whole array, reduced to a value for each antenna and a verdict on its quality."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irs_testbed.arrays import Complex, Integers, Real, Samples
from irs_testbed.estimation.tone import Tone, find_tone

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

    @property
    def values(self) -> Complex:
        return self.snapshots.mean(axis=1)


def observe(
    iq: Samples,
    wiring: Sequence[Sequence[int]] | None = None,
    *,
    expected: float | None = None,
    tolerance: float = 0.5,
    full_scale: float | None = None,
    corrections: Complex | None = None,
) -> Observation:
    """Reduce `iq` (channels x samples). `wiring` lists, radio by radio, the antenna on each channel.

    Each radio has its own crystal, so each is searched for the tone by itself; see `find_tone`.
    `corrections` multiplies each channel, as a calibration asks.
    """
    wiring = wiring or [range(len(iq))]
    radios = np.repeat(np.arange(len(wiring)), [len(antennas) for antennas in wiring])
    antennas = np.concatenate([np.asarray(each, np.int64) for each in wiring])
    tones = [find_tone(part, expected, tolerance) for part in np.split(iq, np.flatnonzero(np.diff(radios)) + 1)]
    snapshots = _stack(tones)
    if corrections is not None:
        snapshots = snapshots * corrections[:, None]
    values = snapshots.mean(axis=1)
    noise = float(np.mean([tone.noise_power / tone.samples for tone in tones]))
    found = any(tone.found for tone in tones)

    warnings = list(dict.fromkeys(warning for tone in tones for warning in tone.warnings))
    dead = _dead(np.abs(values), noise) & found
    clipped = _clipped(iq, full_scale)
    if not found:
        warnings.append("No tone was found, so the direction means nothing. Is the source on, and on this carrier?")
    elif deaf := [n for n, tone in enumerate(tones) if not tone.found]:
        warnings.append(f"No tone was found by radio {_listed(deaf)}, which is left out.")
        dead |= np.isin(radios, deaf)
    mirrored = [int(np.searchsorted(radios, n)) + channel for n, tone in enumerate(tones) for channel in tone.mirrored]
    if silent := [channel for channel in np.flatnonzero(dead).tolist() if channel not in mirrored]:
        warnings.append(
            f"Channel {_listed(silent)} looks dead and is left out. Check its cable, or a fade at its antenna."
        )
    if mirrored:
        dead[mirrored] = True
        warnings.append(
            f"Channel {_listed(mirrored)} has a mirrored spectrum and is left out: are I and Q swapped? "
            "If the other channels are the mirrored ones, the direction is mirrored too."
        )
    if clipped:
        warnings.append(f"Channel {_listed(clipped)} is clipping. Lower the receive gain or the source's power.")
    joined = _join(snapshots[~dead], antennas[~dead], radios[~dead])
    return Observation(*joined, noise, found, values, clipped, tuple(warnings))


def _stack(tones: list[Tone]) -> Complex:
    if len({tone.snapshots.shape[1] for tone in tones}) > 1:
        return np.concatenate([tone.values for tone in tones])[:, None]
    return np.concatenate([tone.snapshots for tone in tones])


def _listed(numbers: Sequence[int]) -> str:
    return ", ".join(map(str, numbers[:8])) + (f" and {len(numbers) - 8} more" if len(numbers) > 8 else "")


def _dead(levels: Real, noise_power: float) -> np.ndarray:
    """Far below the others, or down in the noise while the others are far above it."""
    typical = np.sort(levels)[len(levels) // 2]
    in_noise = (levels**2 < 6 * noise_power) & (typical**2 > 300 * noise_power)
    return (levels <= typical * _DEAD_BELOW_MEDIAN) | in_noise


def _clipped(iq: Samples, full_scale: float | None) -> tuple[int, ...]:
    """Channels with samples on the rail. Where the rail is unknown, it shows as a flat top."""
    parts = np.ascontiguousarray(iq).view(iq.real.dtype)
    peak = max(float(parts.max()), -float(parts.min()))
    if peak == 0 or (full_scale is not None and peak < full_scale * 0.999):
        return ()
    if full_scale is not None:
        return tuple(np.flatnonzero((np.abs(parts) >= full_scale * 0.999).mean(axis=1) > _CLIPPED_SHARE).tolist())
    # A clean tone has a constant envelope. One that is cut off by a square's sides has not.
    start = iq[:, :256]
    on_rail = np.maximum(np.abs(start.real), np.abs(start.imag)) >= peak * 0.9994
    envelope = np.abs(start)
    flat = (on_rail.sum(axis=1) >= 16) & ((envelope * on_rail).max(axis=1) > 1.05 * peak)
    varied = np.where(on_rail, envelope, np.inf).min(axis=1) < 0.98 * (envelope * on_rail).max(axis=1)
    return tuple(np.flatnonzero(flat & varied).tolist())


def _join(snapshots: Complex, antennas: Integers, radios: Integers) -> tuple[Complex, Integers, Integers]:
    """Radios that hear the same antenna are turned to agree on it, and become one group."""
    if len(set(antennas.tolist())) == len(antennas):
        return snapshots, antennas, radios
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
