"""What the steps of a cycle give."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from irs_testbed.arrays import Complex, Integers, Real, Samples
from irs_testbed.estimation.direction import Estimate
from irs_testbed.estimation.observation import Observation
from irs_testbed.estimation.position import Location


def decibels(power: float) -> float:
    return 10 * math.log10(max(power, 1e-30))


def pairs(values: Complex) -> list[list[float]]:
    return [[value.real, value.imag] for value in values.tolist()]


@dataclass(frozen=True, eq=False)
class Capture:
    """One buffer from every channel, with all that is needed to read a direction from it."""

    iq: Samples
    """Channels x samples."""
    positions_m: Real
    """Antennas x 3, in the array's frame."""
    carrier_hz: float
    channels: Sequence[Sequence[int]] | None = None
    """For each radio, the antenna on each channel. None is one radio, with the antennas in order."""
    sample_rate_hz: float | None = None
    tone_offset_hz: float | None = None
    full_scale: float | None = None
    corrections: Complex | None = None
    """What a calibration multiplies each channel by."""
    warnings: tuple[str, ...] = ()


def sha256(captures: Sequence[Capture]) -> str:
    """Of the samples as little-endian complex64, channel by channel and capture by capture."""
    digest = hashlib.sha256()
    for capture in captures:
        digest.update(np.ascontiguousarray(capture.iq, "<c8").data)
    return digest.hexdigest()


@dataclass(frozen=True, eq=False)
class Design:
    weights: Complex
    """One for each antenna, of unit norm, with 0 where an antenna does not transmit."""
    states: Integers
    """Rows x columns, seen from the front."""
    predicted_snr_db: float | None = None
    """What the model expects of the open-loop design."""
    predicted_without_surface_db: float | None = None

    def to_json(self) -> dict[str, Any]:
        return {
            "weights": pairs(self.weights),
            "states": self.states.tolist(),
            "snr_db": {
                "predicted": self.predicted_snr_db,
                "predicted_without_surface": self.predicted_without_surface_db,
            },
        }


@dataclass(frozen=True)
class Reading:
    """The power at the user's terminal."""

    power_db: float
    unit: str
    """"dBm" if the terminal's full scale is known, otherwise "dBFS"."""
    snr_db: float
    clipped: bool = False
    found: bool = True
    """Whether a tone stood out from the terminal's own noise."""

    @property
    def power(self) -> float:
        return 10 ** (self.power_db / 10)


@dataclass(frozen=True, eq=False)
class Truth:
    """What only the simulator knows. It scores a cycle and never steers one."""

    direction: Real
    user_position_m: Real
    snr_db: float
    optimum_snr_db: float
    without_surface_snr_db: float
    parked_snr_db: float

    def to_json(self) -> dict[str, Any]:
        return {key: np.asarray(value).tolist() for key, value in asdict(self).items()}


@dataclass(frozen=True, eq=False)
class Cycle:
    number: int
    captures: tuple[Capture, ...]
    observation: Observation
    estimate: Estimate
    location: Location
    design: Design
    """What is on the surface and the transmitter when the cycle ends."""
    reading: Reading | None
    """Under that design; None without a terminal."""
    readings: tuple[Reading, ...]
    """Every reading of the cycle, whatever it was for."""
    timing_ms: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    parked_reading: Reading | None = None
    truth: Truth | None = None

    @property
    def probes(self) -> int:
        return len(self.readings)

    def to_json(self) -> dict[str, Any]:
        design = measured_json(self.design, self.reading, self.truth)
        design["snr_db"]["parked"] = self.parked_reading and self.parked_reading.snr_db
        return {
            "cycle": self.number,
            "capture_sha256": sha256(self.captures),
            **estimate_json(self.estimate),
            "user_position_m": self.location.position_m.tolist(),
            "user_covariance_m2": self.location.covariance_m2.tolist(),
            **design,
            "captures": len(self.captures),
            "probes": self.probes,
            "timing_ms": {stage: round(ms, 3) for stage, ms in self.timing_ms.items()},
            "warnings": list(self.warnings),
        }


def measured_json(design: Design, reading: Reading | None, truth: Truth | None) -> dict[str, Any]:
    entry = design.to_json()
    entry["snr_db"]["measured"] = reading and reading.snr_db
    entry["power"] = reading and {"value": reading.power_db, "unit": reading.unit}
    return entry | ({"truth": truth.to_json()} if truth else {})


def estimate_json(estimate: Estimate) -> dict[str, Any]:
    return {
        "direction": estimate.direction.tolist(),
        "std_deg": estimate.std_deg,
        "fit": estimate.fit,
        "ambiguous": estimate.ambiguous,
        "warnings": list(estimate.warnings),
    }
