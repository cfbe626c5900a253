"""The checks that need no device: the bench file, and the files that it names."""

from collections.abc import Iterator, Sequence

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.control.doctor.verdict import Verdict
from irs_testbed.devices.simulated.simulation import Simulation
from irs_testbed.files.bench import Config, array_of, cell_warnings, hidden_from, layout_of
from irs_testbed.files.calibration import NEEDS_NONE, Calibration, CalibrationConditions, stored_calibration
from irs_testbed.files.survey.stored import stored_survey
from irs_testbed.method.estimation.capture import CRYSTAL_TOLERANCE

SELF_CALIBRATED = Verdict(
    "calibration",
    "ok",
    "A simulated bench calibrates itself, and reads no file. To use one, set sim.calibrated = false.",
)


def bench_file(config: Config) -> Iterator[Verdict]:
    station, users = config.base_station, config.every_user
    antennas_m, layout = array_of(config).panel.local_m, layout_of(config)
    summary = [
        f"{len(antennas_m)} antennas, {station.wiring}" if config.has_array else "one antenna",
        f"{layout.grid.rows} x {layout.grid.columns} elements with {len(layout.codes)} states",
    ]
    if len(users) > 1:
        summary.append(f"{len(users)} users")
    yield Verdict("bench file", "ok", f"{config.name}: {'; '.join(summary)}")

    yield from (Verdict("cells", "warning", each) for each in cell_warnings(config))
    if not config.has_array and (why := hidden_from(config, config.surface.position_m, ("base_station",))):
        yield Verdict("pointing", "warning", f"The surface {why}")
    if len(antennas_m) > 1:
        apart_m = np.linalg.norm(antennas_m[:, None] - antennas_m, axis=2)
        gap = apart_m[apart_m > 0].min() / config.wavelength_m
        if gap > 1.01 / (2 * np.sin(np.radians(min(station.field_of_view_deg, 90)))):
            detail = (
                f"The antennas are {gap:.2f} wavelengths apart, so directions are ambiguous. "
                "Narrow base_station.field_of_view_deg."
            )
            yield Verdict("spacing", "warning", detail)
    has_radios = not config.has_outside_source or any(user.radio for user in users)
    if has_radios and abs(config.radio.tone_offset_hz) < CRYSTAL_TOLERANCE * config.carrier_hz:
        detail = "Crystal error can move the tone onto 0 Hz. Raise radio.tone_offset_hz."
        yield Verdict("tone offset", "warning", detail)
    if station.radios:
        yield from _feedback(config)


def calibration_file(config: Config, *, simulated: bool) -> Verdict:
    if not config.has_array:
        return Verdict("calibration", "ok", NEEDS_NONE)
    if simulated and config.sim.calibrated:
        return SELF_CALIBRATED
    try:
        calibration, warnings = stored_calibration(
            config, CalibrationConditions.of(config, array_of(config), []), serials_known=False
        )
    except InputError as error:
        return Verdict.of_error("calibration", error)
    return calibration_finding(calibration, warnings, ", serial numbers not checked")


def calibration_finding(calibration: Calibration | None, warnings: list[str], note: str = "") -> Verdict:
    if warnings or calibration is None:
        return Verdict("calibration", "fault", " ".join(warnings), InputError.exit_status)
    return Verdict("calibration", "ok", f"from a {calibration.source}, {calibration.created}{note}")


def simulated_room(config: Config) -> Iterator[Verdict]:
    try:
        Simulation(config, 0)
    except InputError as error:
        yield Verdict.of_error("simulated room", error)


def survey_file(config: Config, simulated: Sequence[str]) -> Iterator[Verdict]:
    try:
        survey, warnings = stored_survey(config, simulated)
    except InputError as error:
        yield Verdict.of_error("survey", error)
        return
    yield from (Verdict("survey", "warning", warning) for warning in warnings)
    if survey:
        places = "one place" if len(survey.visits) == 1 else f"{len(survey.visits)} places"
        yield Verdict("survey", "ok", f"from {places}, {survey.created}. Only a cycle can tell if a panel has moved.")
        yield from (Verdict("survey", "warning", each.detail) for each in survey.open_questions)


def _feedback(config: Config) -> Iterator[Verdict]:
    for number, user in enumerate(config.every_user):
        if user.is_real and config.radio.allow_transmit:
            continue
        needs = f"{config.user_key(number)}.radio and radio.allow_transmit = true"
        if len(config.users) > 1:
            yield Verdict("feedback", "warning", f"Without {needs}, nothing is measured of {user.name}.")
        elif config.method.feedback == "terminal":
            detail = f"Without {needs} there are no readings, and the user needs a source of their own."
            yield Verdict("feedback", "warning", detail)
