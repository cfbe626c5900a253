"""The checks that need no device: the bench file, and the files that it names."""

from collections.abc import Iterator, Sequence

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.control.doctor.finding import Finding
from irs_testbed.devices.simulated.simulation import Simulation
from irs_testbed.files.bench import Config
from irs_testbed.files.bench.base_station import array_of
from irs_testbed.files.bench.places import hidden_from
from irs_testbed.files.bench.surface import layout_of
from irs_testbed.files.calibration import NEEDS_NONE, Calibration, Conditions, stored_calibration
from irs_testbed.files.survey.stored import stored_survey

_CRYSTAL_ERROR = 60e-6  # between two radios, with a margin


def bench_file(config: Config) -> Iterator[Finding]:
    station, users = config.base_station, config.every_user
    antennas_m, layout = array_of(config).panel.local_m, layout_of(config)
    summary = [
        f"{len(antennas_m)} antennas, {station.wiring}" if config.has_array else "one antenna",
        f"{layout.grid.rows} x {layout.grid.columns} elements with {len(layout.codes)} states",
    ]
    if len(users) > 1:
        summary.append(f"{len(users)} users")
    yield Finding("bench file", "ok", f"{config.name}: {'; '.join(summary)}")

    if not config.has_array and (why := hidden_from(config, config.surface.position_m, ("base_station",))):
        yield Finding("pointing", "warning", f"The surface {why}")
    if len(antennas_m) > 1:
        apart_m = np.linalg.norm(antennas_m[:, None] - antennas_m, axis=2)
        gap = apart_m[apart_m > 0].min() / config.wavelength_m
        if gap > 1.01 / (2 * np.sin(np.radians(min(station.field_of_view_deg, 90)))):
            detail = (
                f"The antennas are {gap:.2f} wavelengths apart, so directions are ambiguous. "
                "Narrow base_station.field_of_view_deg."
            )
            yield Finding("spacing", "warning", detail)
    has_radios = not config.has_outside_source or any(user.radio for user in users)
    if has_radios and abs(config.radio.tone_offset_hz) < _CRYSTAL_ERROR * config.carrier_hz:
        detail = "Crystal error can move the tone onto 0 Hz. Raise radio.tone_offset_hz."
        yield Finding("tone offset", "warning", detail)
    if station.radios:
        yield from _feedback(config)


def calibration_file(config: Config, *, simulated: bool) -> Finding:
    if not config.has_array:
        return Finding("calibration", "ok", NEEDS_NONE)
    if simulated and config.sim.calibrated:
        return Finding("calibration", "ok", "a simulated bench calibrates itself")
    try:
        calibration, warnings = stored_calibration(
            config, Conditions.of(config, array_of(config), []), serials_known=False
        )
    except InputError as error:
        return Finding.of_error("calibration", error)
    return calibration_finding(calibration, warnings, ", serial numbers not checked")


def calibration_finding(calibration: Calibration | None, warnings: list[str], note: str = "") -> Finding:
    if warnings or calibration is None:
        return Finding("calibration", "fault", " ".join(warnings), InputError.exit_status)
    return Finding("calibration", "ok", f"from a {calibration.source}, {calibration.created}{note}")


def simulated_room(config: Config) -> Iterator[Finding]:
    try:
        Simulation(config, 0)
    except InputError as error:
        yield Finding.of_error("simulated room", error)


def survey_file(config: Config, simulated: Sequence[str]) -> Iterator[Finding]:
    try:
        survey, warnings = stored_survey(config, simulated)
    except InputError as error:
        yield Finding.of_error("survey", error)
        return
    yield from (Finding("survey", "warning", warning) for warning in warnings)
    if survey:
        places = "one place" if len(survey.visits) == 1 else f"{len(survey.visits)} places"
        yield Finding("survey", "ok", f"from {places}, {survey.created}. Only a cycle can tell if a panel has moved.")
        yield from (Finding("survey", "warning", each.detail) for each in survey.open_questions)


def _feedback(config: Config) -> Iterator[Finding]:
    for number, user in enumerate(config.every_user):
        if user.is_real and config.radio.allow_transmit:
            continue
        needs = f"{config.user_key(number)}.radio and radio.allow_transmit = true"
        if len(config.users) > 1:
            yield Finding("feedback", "warning", f"Without {needs}, nothing is measured of {user.name}.")
        elif config.method.feedback == "terminal":
            detail = f"Without {needs} there are no readings, and the user needs a source of their own."
            yield Finding("feedback", "warning", detail)
