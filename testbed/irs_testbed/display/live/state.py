"""What the page is sent of the latest cycle."""

from typing import Any

import numpy as np

from irs_drivers.radio import ADC_FULL_SCALE
from irs_testbed.control.results import Cycle
from irs_testbed.display.angle_spectrum import angle_spectrum
from irs_testbed.display.floor_plan import Plan
from irs_testbed.files.bench import Config
from irs_testbed.files.bench.base_station import array_of
from irs_testbed.files.bench.surface import layout_of
from irs_testbed.method.geometry import azimuth_elevation_deg


def trace_of(cycle: Cycle) -> list[float | None]:
    """One moment of the SNR chart: cycle, measured, parked, optimum, predicted."""
    readings = [reading.snr_db if reading else None for reading in (cycle.reading, cycle.parked_reading)]
    values = [
        *readings,
        cycle.truth.optimum_snr_db if cycle.truth else None,
        None if cycle.reading else cycle.design.predicted_snr_db,
    ]
    return [cycle.number, *(value and round(value, 2) for value in values)]


class Scene:
    def __init__(self, config: Config) -> None:
        self._plan, layout = Plan(config), layout_of(config)
        self._fixed = {
            "name": config.name,
            "carrier_hz": config.carrier_hz,
            "labels": self._plan.labels,
            "region": self._plan.region,
            "station": self._plan.panel(array_of(config).panel),
            "surface": self._plan.panel(layout.panel),
            "state_phases_deg": np.angle(layout.cells.values, deg=True).round().tolist(),
        }

    def state(self, cycle: Cycle) -> dict[str, Any]:
        plan, location, truth, estimate = self._plan, cycle.location, cycle.truth, cycle.estimate
        return self._fixed | {
            "cycle": cycle.number,
            "user": plan.point(location.position_m),
            "outline": plan.ellipse(location.position_m, location.covariance_m2),
            "true_user": truth and plan.point(truth.user_position_m),
            "bearing_deg": azimuth_elevation_deg(estimate.direction),
            "true_bearing_deg": truth and azimuth_elevation_deg(truth.direction),
            "std_deg": estimate.std_deg,
            "fit": estimate.fit,
            "spectrum": (255 * angle_spectrum(cycle.observation, cycle.captures[0], 46)).astype(int).tolist(),
            "channels": _channels(cycle),
            "states": cycle.design.states.tolist(),
            "power": cycle.reading and f"{cycle.reading.power_db:.1f} {cycle.reading.unit}",
            "probes": cycle.probes,
            "timing_ms": cycle.timing_ms,
            "warnings": cycle.warnings,
        }


def _channels(cycle: Cycle) -> list[dict[str, Any]]:
    """Each phase is against the first channel of its own radio."""
    capture, values = cycle.captures[0], cycle.observation.channel_values
    wiring = capture.channels or [range(len(values))]
    raw = values if capture.corrections is None else values / capture.corrections
    levels_dbfs = 20 * np.log10(np.abs(raw) / (capture.full_scale or ADC_FULL_SCALE) + 1e-9)
    places = [(radio, port, antenna) for radio, antennas in enumerate(wiring) for port, antenna in enumerate(antennas)]
    return [
        {
            "name": f"radio {radio} RX{port + 1}" if len(wiring) > 1 else f"RX{port + 1}",
            "antenna": antenna,
            "level_dbfs": float(levels_dbfs[n]),
            "phase_deg": float(np.angle(values[n] * values[n - port].conj(), deg=True)),
            "clipped": n in cycle.observation.clipped,
        }
        for n, (radio, port, antenna) in enumerate(places)
    ]
