"""The checks that measure: what the array hears of each user, and what each user reads."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from irs_drivers.errors import DeviceError
from irs_drivers.radio import ADC_FULL_SCALE
from irs_testbed.control.calibrating import load_calibration
from irs_testbed.control.doctor.files import SELF_CALIBRATED, calibration_finding
from irs_testbed.control.doctor.phases import against_source, plane_wave_fit
from irs_testbed.control.doctor.verdict import Verdict
from irs_testbed.control.measuring import Measurer
from irs_testbed.devices.meter_health import READINGS, meter_verdict
from irs_testbed.devices.opening import Parts
from irs_testbed.devices.rig import Rig
from irs_testbed.devices.terminal import Terminal
from irs_testbed.files.bench import Config
from irs_testbed.files.calibration import NEEDS_NONE
from irs_testbed.method.estimation.capture import Capture, observe_capture
from irs_testbed.method.model import Reading
from irs_testbed.method.ndarrays import Real
from irs_testbed.method.units import decibels

_LEAKAGE_MARGIN_DB = 10
_WEAKEST_SNR_DB, _HOTTEST_DBFS = 15, -4
_MAY_NOT_SEND = "sends only if radio.allow_transmit is true."


def on_the_air(parts: Parts, source_m: Real | None) -> Iterator[Verdict]:
    rig, config, warnings = parts.rig, parts.config, load_calibration(parts)
    measurer, listens = Measurer(rig), config.has_array or config.method.feedback == "array"
    heard = {user: each for user, each in enumerate(measurer.listen().captures if listens else []) if each}
    tones = {user: _tone(config, user, capture) for user, capture in heard.items()}
    yield from tones.values()
    if not config.has_array:
        yield Verdict("calibration", "ok", NEEDS_NONE)
    elif parts.simulation and config.sim.calibrated and not warnings:
        yield SELF_CALIBRATED
    else:
        yield calibration_finding(parts.calibration, warnings)
    if parts.calibration:
        for user, capture in heard.items():
            if tones[user].status != "fault":
                yield plane_wave_fit(measurer, config, user, capture, _check(config, "fit", user))
    yield from _receivers(measurer, rig)
    for user, error in rig.lost.items():
        yield Verdict.of_error(_check(config, "device", user), DeviceError(error))
    if source_m is not None and parts.calibration:
        yield from against_source(measurer, parts, parts.calibration, source_m)


def _check(config: Config, name: str, user: int) -> str:
    users = config.every_user
    return f"{name} of {users[user].name}" if len(users) > 1 else name


def _tone(config: Config, user: int, capture: Capture) -> Verdict:
    check, observation = _check(config, "tone", user), observe_capture(replace(capture, warnings=(), corrections=None))
    if observation.warnings:
        detail = " ".join(observation.warnings)
        if not (observation.found or config.radio.allow_transmit):
            detail += f" The terminal {_MAY_NOT_SEND}"
        return Verdict(check, "fault", detail, DeviceError.exit_status)
    powers = np.abs(observation.channel_values) ** 2
    low, high = (
        decibels(power / (capture.full_scale or ADC_FULL_SCALE) ** 2) for power in (powers.min(), powers.max())
    )
    snr_db = decibels(float(np.median(powers))) - decibels(observation.noise_power)
    levels = f"{low:.0f} to {high:.0f} dBFS, {snr_db:.0f} dB over the noise of a capture"
    if high > _HOTTEST_DBFS:
        return Verdict(check, "warning", f"{levels}. Lower radio.rx_gain_db.")
    if snr_db < _WEAKEST_SNR_DB:
        return Verdict(check, "warning", f"{levels}. Raise radio.rx_gain_db or the source's power.")
    return Verdict(check, "ok", levels)


def _receivers(measurer: Measurer, rig: Rig) -> Iterator[Verdict]:
    """Each user's terminal or meter reads what one port sends, and then what is left when the array is mute."""
    config, antennas = rig.config, rig.array.antennas
    meters = [user for user, each in enumerate(rig.receivers) if each and not isinstance(each, Terminal)]
    if not rig.can_read:
        for user in meters:
            yield Verdict(_check(config, "reading", user), "warning", f"None was taken: the source {_MAY_NOT_SEND}")
        return
    one_port = np.eye(len(antennas.panel.local_m), dtype=complex)[antennas.tx_antennas[0]]
    measurer.send(one_port)
    rounds = [measurer.read().readings for _ in range(READINGS if meters else 1)]
    measurer.send(0 * one_port)
    mute = measurer.read().readings if rig.array.radios else [None] * len(rig.receivers)
    for user, taken in enumerate(zip(*rounds, strict=True)):
        readings = [each for each in taken if each]
        if readings and user in meters:
            yield Verdict(_check(config, "reading", user), *meter_verdict(readings))
        elif readings:
            yield _terminal(config, user, readings[0], mute[user])


def _terminal(config: Config, user: int, reading: Reading, mute: Reading | None) -> Verdict:
    check, level = _check(config, "terminal", user), f"{reading.power_db:.1f} {reading.unit} from one port"
    if reading.clipped:
        return Verdict(check, "warning", f"{level}. It clips: lower {config.user_key(user)}.rx_gain_db.")
    if not reading.found:
        return Verdict(check, "warning", f"{level}. It hears no tone: check the transmit cables and gain.")
    if mute and mute.found and mute.power_db > reading.power_db - _LEAKAGE_MARGIN_DB:
        advice = "That is an oscillator's leakage or another source, and hides weak patterns. Raise radio.tx_gain_db."
        return Verdict(check, "warning", f"{level}, and {mute.power_db:.1f} with the array mute. {advice}")
    return Verdict(check, "ok", level)
