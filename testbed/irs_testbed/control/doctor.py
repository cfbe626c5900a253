"""Checking a bench from its file to its tone, and saying how to mend each fault."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from irs_drivers.bank import on_each
from irs_drivers.board import Board
from irs_drivers.errors import InputError, IrsError
from irs_drivers.pluto.library import load_libiio
from irs_drivers.radio import ADC_FULL_SCALE, Radio
from irs_testbed.control.planner import Planner
from irs_testbed.devices.opening import OwnDevices, Parts, load_calibration, prepare
from irs_testbed.devices.receiver import Receiver
from irs_testbed.devices.rig import Rig
from irs_testbed.files.bench import Config
from irs_testbed.files.bench.base_station import array_of
from irs_testbed.files.calibration import Calibration, Conditions, stored_calibration
from irs_testbed.method.estimation.capture import observe_capture
from irs_testbed.method.units import decibels

_LEAKAGE_MARGIN_DB = 10
_WEAKEST_SNR_DB, _HOTTEST_DBFS = 15, -4


@dataclass(frozen=True)
class Finding:
    check: str
    status: Literal["ok", "warning", "fault"]
    detail: str
    exit_status: int = 0


def _fault(check: str, error: IrsError) -> Finding:
    return Finding(check, "fault", str(error), error.exit_status)


def examine(config: Config, mode: str, *, offline: bool) -> Iterator[Finding]:
    """It transmits only if the bench file allows, and changes no pattern."""
    yield from _bench_file(config)
    if mode == "emulated" or (config.base_station.radios and mode != "simulated"):
        try:
            version = load_libiio()[0].version
            yield Finding("libiio", "ok", f"version {version[0]}.{version[1]}")
        except IrsError as error:
            yield _fault("libiio", error)
    if offline:
        yield from _calibration_file(config)
        return
    with ExitStack() as stack:
        try:
            parts = prepare(config, 0, mode, OwnDevices(), stack)
        except IrsError as error:
            yield _fault("devices", error)
            return
        rig = parts.rig
        radios = on_each(parts.transmitters, _open_radio)
        yield from radios
        yield from map(_open_board, rig.surface.boards)
        yield from (Finding("surface", "warning", warning) for warning in parts.warnings)
        if all(finding.status == "ok" for finding in radios):
            try:
                yield from _on_the_air(parts)
            except IrsError as error:
                yield _fault("measurement", error)


def _bench_file(config: Config) -> Iterator[Finding]:
    planner, station = Planner(config), config.base_station
    antennas, grid = planner.array.panel.local_m, planner.layout.grid
    summary = (
        f"{len(antennas)} antennas, {station.wiring}; "
        f"{grid.rows} x {grid.columns} elements with {len(planner.layout.codes)} states"
    )
    yield Finding("bench file", "ok", f"{config.name}: {summary}")
    apart = np.linalg.norm(antennas[:, None] - antennas, axis=2) + 1e9 * np.eye(len(antennas))
    if 1e8 > (gap := apart.min() / config.wavelength_m) > 1.01 / (2 * np.sin(np.radians(station.field_of_view_deg))):
        detail = (
            f"The antennas are {gap:.2f} wavelengths apart, so directions are ambiguous. "
            "Narrow base_station.field_of_view_deg."
        )
        yield Finding("spacing", "warning", detail)
    if abs(config.radio.tone_offset_hz) < 60e-6 * config.carrier_hz:
        yield Finding(
            "tone offset", "warning", "Crystal error can move the tone onto 0 Hz. Raise radio.tone_offset_hz."
        )
    if station.radios and not (config.user.radio and config.radio.allow_transmit):
        detail = (
            "Without user.radio and radio.allow_transmit = true there are no readings, "
            "and the user needs a source of their own."
        )
        yield Finding("feedback", "warning", detail)


def _calibration_file(config: Config) -> Iterator[Finding]:
    if not config.base_station.radios and config.sim.calibrated:
        yield Finding("calibration", "ok", "a simulated bench calibrates itself")
        return
    try:
        now = Conditions.of(config, array_of(config), [])
        calibration, warnings = stored_calibration(config, now, serials_known=False)
    except InputError as error:
        yield _fault("calibration", error)
    else:
        yield _calibration(calibration, warnings, ", serial numbers not checked")


def _calibration(calibration: Calibration | None, warnings: list[str], note: str = "") -> Finding:
    if warnings or calibration is None:
        return Finding("calibration", "fault", " ".join(warnings), InputError.exit_status)
    return Finding("calibration", "ok", f"from a {calibration.source}, {calibration.created}{note}")


def _open_radio(radio: Radio | Receiver) -> Finding:
    try:
        radio.open()
    except IrsError as error:
        with suppress(IrsError):
            radio.close()
        return _fault(f"radio {radio.name}", error)
    return Finding(f"radio {radio.name}", "ok", f"serial {radio.serial}; channels, LO, rate and gain read back")


def _open_board(board: Board) -> Finding:
    try:
        board.open()
    except IrsError as error:
        return _fault(f"board {board.link}", error)
    return Finding(f"board {board.link}", "ok", ", ".join(str(each) for each in (board.identity, board.size) if each))


def _on_the_air(parts: Parts) -> Iterator[Finding]:
    rig, warnings = parts.rig, load_calibration(parts)
    capture = replace(rig.capture()[0], warnings=(), corrections=None)
    observation = observe_capture(capture)
    powers = np.abs(observation.channel_values) ** 2
    low, high = (decibels(power / ADC_FULL_SCALE**2) for power in (powers.min(), powers.max()))
    snr_db = decibels(float(np.median(powers))) - decibels(observation.noise_power)
    levels = f"{low:.0f} to {high:.0f} dBFS, {snr_db:.0f} dB over the noise of a capture"
    if observation.warnings:
        mute = " The terminal sends only if radio.allow_transmit is true." * (
            not rig.can_read and not observation.found
        )
        yield Finding("tone", "fault", " ".join(observation.warnings) + mute, 3)
    elif snr_db < _WEAKEST_SNR_DB or high > _HOTTEST_DBFS:
        advice = "Lower radio.rx_gain_db." if high > _HOTTEST_DBFS else "Raise radio.rx_gain_db or the source's power."
        yield Finding("tone", "warning", f"{levels}. {advice}")
    else:
        yield Finding("tone", "ok", levels)
    yield _calibration(parts.calibration, warnings)
    if rig.can_read:
        yield _terminal(rig)


def _terminal(rig: Rig) -> Finding:
    one_port = np.eye(len(rig.array.antennas.panel.local_m), dtype=complex)[rig.array.antennas.tx_antennas[0]]
    rig.send(one_port)
    reading = rig.read()[0]
    rig.send(0 * one_port)
    mute, level = rig.read()[0], f"{reading.power_db:.1f} {reading.unit} from one port"
    if reading.clipped:
        return Finding("terminal", "warning", f"{level}. It clips: lower user.rx_gain_db.")
    if not reading.found:
        return Finding("terminal", "warning", f"{level}. It hears no tone: check the transmit cables and gain.")
    if mute.found and mute.power_db > reading.power_db - _LEAKAGE_MARGIN_DB:
        advice = "That is an oscillator's leakage or another source, and hides weak patterns. Raise radio.tx_gain_db."
        return Finding("terminal", "warning", f"{level}, and {mute.power_db:.1f} with the array mute. {advice}")
    return Finding("terminal", "ok", level)
