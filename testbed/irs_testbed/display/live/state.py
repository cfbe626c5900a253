"""What the page is sent of the latest cycle."""

from typing import Any

import numpy as np

from irs_drivers.radio import ADC_FULL_SCALE
from irs_testbed.control.cycle.results import Cycle, UserResult
from irs_testbed.display import summary
from irs_testbed.display.angle_spectrum import angle_spectrum
from irs_testbed.display.floor_plan import FloorPlan, sees_all_round
from irs_testbed.files.bench import Config, array_of, layout_of
from irs_testbed.files.records.folder import Line
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.estimation.observation import Observation
from irs_testbed.method.geometry import Panel, azimuth_elevation_deg

_SPECTRUM_POINTS = 46
_MINUS = "\N{MINUS SIGN}"
_Figure = dict[str, str]


class LiveState:
    def __init__(self, config: Config) -> None:
        self._plan, layout = FloorPlan(config), layout_of(config)
        self._surface, self._all_round = layout.panel, sees_all_round(config)
        self._fixed = {
            "name": config.name,
            "carrier_hz": config.carrier_hz,
            "listening": config.method.feedback == "array",
            "labels": self._plan.labels,
            "regions": self._plan.regions,
            "avoided": self._plan.avoided,
            "station": self._plan.panel(array_of(config).panel)
            | {"name": "base station" if config.has_array else "source"},
            "surface": self._plan.panel(layout.panel) | {"name": "surface"},
            "state_phases_deg": np.angle(layout.cells.values, deg=True).round().tolist(),
        }

    def state(self, cycle: Cycle) -> dict[str, Any]:
        line = summary.line_of(cycle)
        sharing = summary.Sharing.of(line)
        seen = [user for user in cycle.users if user.observation and not user.silent]
        if len(cycle.users) > 1:
            figures = _shared_figures(sharing)
        else:
            figures = [*_link_figures(cycle, line), *_place_figures(cycle, self._surface)]
        return self._fixed | {
            "cycle": cycle.number,
            "simulated": summary.simulated_note(cycle.simulated_devices) if cycle.simulated_devices else "",
            "figures": figures,
            "users": self._plan.users(line),
            "sharing": [sharing.caption, *sharing.table()] if summary.is_shared(line) else None,
            "chart": f"{sharing.level} by cycle",
            "spectrum": _spectrum(seen, all_round=self._all_round) if seen else None,
            "channels": _channels(seen[0].captures[0], seen[0].observation) if seen and seen[0].observation else [],
            "readings": [round(reading.power_db, 2) for reading in cycle.readings],
            "unit": cycle.readings[0].unit if cycle.readings else "",
            "states": cycle.design.states.tolist(),
            "effort": _effort(cycle),
            "timing_ms": cycle.timing_ms,
            "warnings": cycle.warnings,
            "notes": cycle.notes,
        }


def _effort(cycle: Cycle) -> str:
    counts = {"capture": len(cycle.captures), "reading": cycle.probes}
    spent = [f"{count} {name}" if count == 1 else f"{count} {name}s" for name, count in counts.items() if count]
    return f"the last took {' and '.join(spent) or 'no measurement'}"


def _figure(name: str, title: str, value: str, note: str) -> _Figure:
    return {"id": name, "title": title, "value": value.replace("-", _MINUS), "note": note.replace("-", _MINUS)}


def _link_figures(cycle: Cycle, line: Line) -> list[_Figure]:
    reading, parked = cycle.reading, cycle.parked_reading
    if reading is None:
        return [_figure("snr", "Predicted SNR", f"{cycle.design.predicted_snr_db:.1f} dB", "nothing was read")]
    title = f"{summary.reading_word(line).capitalize()} SNR"
    level = f"{reading.power_db:.1f} {reading.unit}"
    figures = [_figure("snr", title, f"{reading.snr_db:.1f} dB", f"S21 of {level}" if reading.unit == "dB" else level)]
    if parked:
        gain, note = f"{reading.snr_db - parked.snr_db:+.1f} dB", "best beam for each; parked is not absent"
        figures.append(_figure("gain", "Gain over the parked surface", gain if parked.found else f"≥ {gain}", note))
    return figures


def _place_figures(cycle: Cycle, surface: Panel) -> list[_Figure]:
    figures = []
    if cycle.refined:
        place_m = cycle.refined.position_m
        across = surface.direction_jacobian(place_m)
        std_deg = np.degrees(np.sqrt(np.abs(np.trace(across @ cycle.refined.covariance_m2 @ across.T))))
        note = f"by refinement, ±{std_deg:.1f}°, at {surface.distance_to(place_m):.1f} m"
        figures.append(_figure("found", "From the surface", _bearing(surface.direction_to(place_m)), note))
    if estimate := cycle.estimate:
        note = f"by the angle, ±{estimate.std_deg:.1f}°, fit {estimate.fit:.2f}"
        figures.append(_figure("bearing", "From the array", _bearing(estimate.direction), note))
    return figures


def _bearing(direction: Any) -> str:
    return "{:+d}°, {:+d}°".format(*map(round, azimuth_elevation_deg(direction)))


def _shared_figures(sharing: summary.Sharing) -> list[_Figure]:
    name, rate, turns_rate = sharing.together()
    levels_db = [level for user in summary.served_of(sharing.line) if (level := sharing.level_db(user)) is not None]
    figures = []
    if levels_db:
        figures.append(_figure("snr", f"Weakest {sharing.level}", f"{min(levels_db):.1f} dB", sharing.origin))
    if rate is not None:
        figures.append(_figure("rate", f"{name} rate", f"{rate:.1f}", "bit/s/Hz, served at once"))
    if turns_rate is not None:
        figures.append(_figure("turns", "Taking turns", f"{turns_rate:.1f}", "bit/s/Hz, one at a time"))
    return figures


def _spectrum(users: list[UserResult], *, all_round: bool) -> dict[str, Any]:
    """Each user is heard alone. The picture has the highest of their spectra in each direction."""
    spectra = [
        angle_spectrum(user.observation, user.captures[0], _SPECTRUM_POINTS, all_round=all_round)
        for user in users
        if user.observation
    ]
    return {
        "levels": (255 * np.max(spectra, axis=0)).astype(int).tolist(),
        "estimates": [azimuth_elevation_deg(user.estimate.direction) for user in users if user.estimate],
        "truths": [azimuth_elevation_deg(user.truth.direction) for user in users if user.truth],
    }


def _channels(capture: Capture, observation: Observation) -> list[dict[str, Any]]:
    """Each phase is against the first channel of its own radio."""
    values = observation.channel_values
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
            "clipped": n in observation.clipped,
        }
        for n, (radio, port, antenna) in enumerate(places)
    ]
