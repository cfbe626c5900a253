"""What the steps of a cycle give."""

from dataclasses import dataclass, field
from typing import Any

from irs_testbed.devices.simulated.truth import Truth
from irs_testbed.method.estimation.capture import Capture, sha256
from irs_testbed.method.estimation.direction import Estimate
from irs_testbed.method.estimation.observation import Observation
from irs_testbed.method.estimation.position import Location
from irs_testbed.method.measurement import Reading
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.units import pairs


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
