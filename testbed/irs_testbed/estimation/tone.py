"""From the samples of one radio to one complex value for each of its channels."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from irs_drivers.errors import InputError
from irs_testbed.arrays import Complex, Samples

_FEWEST_FOR_SPECTRUM = 32
_SNAPSHOTS = 16
_FALSE_ALARM_NATS = 9.0  # noise alone passes for a tone about once in e^9 captures


@dataclass(frozen=True, eq=False)
class Tone:
    snapshots: Complex
    """Channels x parts of the capture: the tone's amplitude in each part, with its rotation removed."""
    cycles_per_sample: float
    noise_power: float
    """For one sample."""
    samples: int
    found: bool = True
    warnings: tuple[str, ...] = ()
    mirrored: tuple[int, ...] = ()
    """Channels that have the tone at minus its frequency."""

    @property
    def values(self) -> Complex:
        return self.snapshots.mean(axis=1)


def find_tone(iq: Samples, expected: float | None = None, tolerance: float = 0.5) -> Tone:
    """The strongest signal that the channels of `iq` (channels x samples) have in common.

    `expected` and `tolerance` bound the search, in cycles per sample. The I/Q image lies at minus the
    tone's frequency and DC offset at zero, so projecting on the tone's own frequency rejects both.
    """
    count = iq.shape[1]
    require_finite(iq)
    if count < _FEWEST_FOR_SPECTRUM:
        return _common_signal(iq)
    spectrum = fft.fft(iq, axis=1)
    magnitude = np.abs(spectrum)
    # The median of an exponential variable is ln 2 times its mean, and ignores the few bins with a signal.
    some = np.sort(magnitude[:, 1 :: max(1, count // 128)], axis=1)
    bin_noise = float(np.mean(some[:, some.shape[1] // 2].astype(float) ** 2)) / math.log(2)
    power = np.einsum("cf,cf->f", magnitude, magnitude)
    # Products between channels only: a spur in one channel alone does not win.
    common = magnitude.sum(axis=0) ** 2 - 0.999 * power
    threshold = bin_noise * _detection_threshold(len(iq), count)

    searched = common.copy()
    if expected is not None:
        searched[np.abs((fft.fftfreq(count) - expected + 0.5) % 1 - 0.5) > tolerance + 1 / count] = -1
    at_dc, searched[0] = searched[0], -1
    peak, warnings = int(searched.argmax()), []
    if at_dc > searched[peak]:
        beside_dc = min(peak, count - peak) <= 1
        if power[peak] < threshold or searched[peak] < at_dc / 100 or beside_dc or expected == 0:
            peak = 0
        else:
            warnings.append(
                "A stronger signal at 0 Hz was taken for DC offset. If it is the source, set tone_offset_hz to 0."
            )
    frequency = (peak + _between_bins(spectrum, peak)) / count
    snapshots = _project(iq, frequency, spectrum[:, 0] / count if min(peak, count - peak) > 1 else None)
    strength = float(np.sum(np.abs(snapshots.mean(axis=1) * count) ** 2))
    found = max(strength, power[peak]) > threshold
    if expected is None and strength < 0.2 * power[1:].sum():
        # Most of the power is not in this line: the source may be modulated.
        wide = _common_signal(iq - spectrum[:, :1] / count)
        if wide.found and np.sum(np.abs(wide.values * count) ** 2) > 4 * strength:
            return wide
    here, opposite = magnitude[:, peak], magnitude[:, -peak]
    mirrored = np.flatnonzero((opposite > 4 * here) & (opposite > max(here.max() / 4, 6 * math.sqrt(bin_noise))))
    frequency = (frequency + 0.5) % 1 - 0.5
    return Tone(snapshots, frequency, bin_noise / count, count, bool(found), tuple(warnings), tuple(mirrored.tolist()))


def require_finite(iq: Samples) -> None:
    """Also small enough that a spectrum's power fits in single precision."""
    with np.errstate(over="ignore", invalid="ignore"):
        if float(np.vdot(iq, iq).real) * iq.size < 1e37:
            return
    bad = np.argwhere(~np.isfinite(iq))
    if len(bad) == 0:
        raise InputError("The samples are absurdly large. Is their datatype right?")
    raise InputError(f"{len(bad)} samples are NaN or infinite; the first is sample {bad[0, 1]} of channel {bad[0, 0]}.")


def _detection_threshold(channels: int, bins: int) -> float:
    """A bound on the largest of `bins` sums of `channels` unit exponentials (Laurent and Massart)."""
    nats = math.log(bins) + _FALSE_ALARM_NATS
    return channels + math.sqrt(2 * channels * nats) + nats


def _between_bins(spectrum: Samples, peak: int) -> float:
    """Jacobsen's interpolation, with the channels added in phase."""
    three = spectrum.take([peak - 1, peak, peak + 1], axis=1, mode="wrap").astype(complex)
    below, at, above = three[:, 1].conj() @ three
    curvature = 2 * at - below - above
    return min(0.6, max(-0.6, ((below - above) / curvature).real)) if curvature else 0.0


def _project(iq: Samples, frequency: float, dc: Samples | None) -> Complex:
    length = iq.shape[1] // _SNAPSHOTS
    within = np.exp(-2j * np.pi * frequency * np.arange(length)).astype(np.complex64) / length
    parts = (iq[:, : length * _SNAPSHOTS].reshape(-1, length) @ within).reshape(len(iq), _SNAPSHOTS)
    if dc is not None:
        parts -= dc[:, None] * within.sum()
    return parts * np.exp(-2j * np.pi * frequency * length * np.arange(_SNAPSHOTS))


def _common_signal(iq: Samples) -> Tone:
    """The principal component, for captures too short for a spectrum and for sources that are no tone."""
    channels, count = iq.shape
    powers, vectors = np.linalg.eigh((iq @ iq.conj().T).astype(complex) / count)
    others = min(channels, count) - 1
    noise = max(0.0, float(powers[:-1].sum())) / others * min(1, count / channels) if others else 0.0
    noise_edge = noise * (1 + math.sqrt(channels / count)) ** 2  # Marchenko and Pastur
    values: Complex = vectors[:, -1:].astype(complex) * math.sqrt(max(0.0, powers[-1] - noise))
    return Tone(values, 0.0, noise, count, found=bool(powers[-1] > 1.5 * noise_edge))
