"""What can be wrong with a capture's channels, and the warnings that say so."""

import itertools
from collections.abc import Sequence

import numpy as np

from irs_testbed.method.estimation.signals import energy
from irs_testbed.method.estimation.tone import FEWEST_FOR_SPECTRUM, Tone
from irs_testbed.method.ndarrays import Complex, Samples
from irs_testbed.method.units import listed

_DEAD_BELOW_MEDIAN = 10 ** (-25 / 20)
_CLIPPED_SHARE = 1e-3
_ONE_AXIS_SHARE = 0.95  # of the power, in I alone or in Q alone
NO_TONE = "No tone was found, so the direction means nothing. Is the source on, and on this carrier?"
ONE_AXIS = (
    "The spectrum is its own mirror image, as when only I or only Q was recorded. "
    "The direction and its mirror image then fit equally well."
)


def unusable_channels(tones: Sequence[Tone], values: Complex, noise_power: float) -> tuple[list[int], list[str]]:
    """The channels to leave out, and why. `tones` has one for each radio, and `values` one for each channel."""
    starts = list(itertools.accumulate((len(tone.values) for tone in tones), initial=0))
    warnings = list(dict.fromkeys(warning for tone in tones for warning in tone.warnings))
    mirrored = [starts[radio] + channel for radio, tone in enumerate(tones) for channel in _mirrored(tone)]
    deaf = [radio for radio, tone in enumerate(tones) if not tone.found]
    if mirrored:
        warnings.append(
            f"Channel {listed(mirrored)} has a mirrored spectrum and is left out: are I and Q swapped? "
            "If the other channels are the mirrored ones, the direction is mirrored too."
        )
    if len(deaf) == len(tones):
        return mirrored, [*warnings, NO_TONE]
    if deaf:
        warnings.append(f"No tone was found by radio {listed(deaf)}, which is left out.")
    known = mirrored + [channel for radio in deaf for channel in range(starts[radio], starts[radio + 1])]
    # Dead is far below the others, or down in the noise while the others are far above it.
    levels = np.abs(values).tolist()
    typical = sorted(levels)[len(levels) // 2]
    floor = max(typical * _DEAD_BELOW_MEDIAN, (6 * noise_power) ** 0.5 if typical**2 > 300 * noise_power else 0)
    if dead := [channel for channel, level in enumerate(levels) if level <= floor and channel not in known]:
        warnings.append(
            f"Channel {listed(dead)} looks dead and is left out. Check its cable, or a fade at its antenna."
        )
    return known + dead, warnings


def _mirrored(tone: Tone) -> list[int]:
    """The channels that have the tone at minus its frequency, and not at its own."""
    if tone.sides is None:
        return []
    here, opposite = tone.sides
    floor = max(max(here) / 4, 7 * (tone.noise_power / tone.samples) ** 0.5)
    return [channel for channel, level in enumerate(opposite) if level > floor and level > 4 * here[channel]]


def clipped_channels(iq: Samples, peak: float, full_scale: float | None) -> tuple[int, ...]:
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


def on_one_axis(iq: Samples, tones: Sequence[Tone], peak: float) -> bool:
    """Whether every channel varies only in I, only in Q, or in both alike, as when one is a copy of the other."""
    for tone in tones:  # what the spectrum shows is enough to clear most captures
        if tone.samples < FEWEST_FOR_SPECTRUM or (tone.sides and sum(tone.sides[1]) < sum(tone.sides[0]) / 2):
            return False
    varying = iq - iq.sum(axis=1, keepdims=True) / iq.shape[1]
    power, square = energy(varying), complex(varying.ravel().dot(varying.ravel()))
    varies = power > 1e-9 * iq.size * peak**2
    return varies and max(abs(square.real), abs(square.imag)) > (2 * _ONE_AXIS_SHARE - 1) * power
