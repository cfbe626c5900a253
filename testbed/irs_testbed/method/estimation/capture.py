"""The array's samples under one pattern, and what they reduce to."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from irs_testbed.method.brief import brief
from irs_testbed.method.estimation.observation import Observation, observe
from irs_testbed.method.geometry import LIGHT_M_PER_S
from irs_testbed.method.ndarrays import Complex, Real, Samples

CRYSTAL_TOLERANCE = 60e-6
"""Two crystals of 25 ppm each, and a margin."""


@dataclass(frozen=True, eq=False)
class Capture:
    """One buffer from every channel, with all that is needed to read a direction from it.

    Attributes:
        iq: Complex samples, channels x samples, in any unit; a Pluto's are in counts.
        positions_m: Antennas x 3, in the array's frame.
        carrier_hz: The frequency on the air.
        channels: For each radio, the antenna on each channel. None is one radio, with the antennas in order.
        sample_rate_hz: None if it is unknown.
        tone_offset_hz: Where the tone lies in the samples. None takes the strongest signal, of any kind.
        full_scale: The largest I or Q that the converter can give, in the samples' unit.
        corrections: What a calibration multiplies each channel by.
        warnings: Sentences for people, which the estimate passes on.
    """

    iq: Samples
    positions_m: Real
    carrier_hz: float
    channels: Sequence[Sequence[int]] | None = None
    sample_rate_hz: float | None = None
    tone_offset_hz: float | None = None
    full_scale: float | None = None
    corrections: Complex | None = None
    warnings: tuple[str, ...] = ()

    __repr__ = brief

    @property
    def wavelength_m(self) -> float:
        """Of the carrier."""
        return LIGHT_M_PER_S / self.carrier_hz

    @property
    def centred_m(self) -> Real:
        """Antennas x 3: the positions from the array's centre, which is where a range starts."""
        return self.positions_m - self.positions_m.mean(axis=0)


def sha256(captures: Sequence[Capture]) -> str:
    """Of the samples as little-endian complex64, channel by channel and capture by capture."""
    digest = hashlib.sha256()
    for capture in captures:
        digest.update(np.ascontiguousarray(capture.iq, "<c8").data)
    return digest.hexdigest()


def observe_capture(capture: Capture, *, every_channel: bool = False) -> Observation:
    """See `observe`."""
    expected, tolerance = None, 0.5
    if capture.tone_offset_hz == 0 and not capture.sample_rate_hz:
        expected, tolerance = 0.0, 0.05
    elif capture.tone_offset_hz is not None and capture.sample_rate_hz:
        expected = capture.tone_offset_hz / capture.sample_rate_hz
        tolerance = CRYSTAL_TOLERANCE * capture.carrier_hz / capture.sample_rate_hz
    observation = observe(
        capture.iq,
        capture.channels,
        expected=expected,
        tolerance=tolerance,
        full_scale=capture.full_scale,
        corrections=capture.corrections,
        every_channel=every_channel,
    )
    return replace(observation, warnings=capture.warnings + observation.warnings)
