"""Whether the calibration still holds: by how well one wave fits, and against a source at a known place."""

import math
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from irs_drivers.errors import CalibrationError, InputError
from irs_testbed.control.calibrating import known_field, measure_reception, measure_tx
from irs_testbed.control.cycle.direction_finding import estimate_capture, observe_parked
from irs_testbed.control.doctor.verdict import Verdict
from irs_testbed.control.measuring import Measurer
from irs_testbed.devices.opening import Parts
from irs_testbed.files.bench import Config
from irs_testbed.files.bench_model import model_of
from irs_testbed.files.calibration import Calibration
from irs_testbed.method.estimation.capture import Capture, observe_capture
from irs_testbed.method.ndarrays import Complex, Real

_UNEXPLAINED_MARGIN, _LEAST_UNEXPLAINED = 1.5, 0.05  # times the scattered share that `model.rician_k` expects
_FALSE_ALARMS = 0.01
_TOLERANCES_DEG = (15.0, 60.0)  # the narrowest and the widest
_USE_A_SOURCE = "`doctor --user X,Y,Z` checks the calibration against a source at a known place."


def plane_wave_fit(measurer: Measurer, config: Config, user: int, capture: Capture, check: str) -> Verdict:
    """The surface's own reflection can spoil the fit. So a poor one is measured again, with that cancelled."""
    note = ""
    least_fit = 1 - max(_UNEXPLAINED_MARGIN / (config.model.rician_k + 1), _LEAST_UNEXPLAINED)
    observation = observe_capture(capture)
    estimate = estimate_capture(observation, capture, config, user)
    if estimate.fit < least_fit:
        parked = [measurer.listen(states).captures[user] for states in model_of(config).parked]
        observation = observe_parked([each or capture for each in parked])
        estimate = estimate_capture(observation, capture, config, user)
        note = " with the surface parked"
    explained = f"One plane wave explains {estimate.fit:.0%} of the signal{note}"
    if estimate.fit < least_fit:
        causes = "Suspect a calibration that has gone wrong, antennas in another order, or strong reflections."
        return Verdict(check, "warning", f"{explained}, which is a poor fit. {causes} {_USE_A_SOURCE}")
    phases = len(observation.groups) - len(set(observation.groups.tolist()))
    if phases <= (2 if estimate.line_axis is None else 1):
        return Verdict(check, "ok", f"{explained}, but so few antennas fit any calibration. {_USE_A_SOURCE}")
    return Verdict(check, "ok", f"{explained}.")


def against_source(measurer: Measurer, parts: Parts, calibration: Calibration, source_m: Real) -> Iterator[Verdict]:
    """Calibrate afresh, and compare. The parked patterns cancel the surface's reflection meanwhile."""
    rig, config = parts.rig, parts.config
    array, antennas = rig.array, rig.array.antennas
    field, parked = known_field(config, source_m)[0], model_of(config).parked
    with parts.simulation.visiting(source_m) if parts.simulation else nullcontext():
        try:
            errors = calibration.rx_corrections / measure_reception(measurer, array, field, parked)
            yield _verdict(config, "reception", _pairs("RX", antennas.channels, errors, field))
        except CalibrationError as error:
            yield _unmeasured("reception", error)
        if all(len(ports) < 2 for ports in antennas.ports):
            return  # a lone port has no phase to keep
        if not rig.can_read:
            detail = "Not checked: that needs a terminal or a meter, and radio.allow_transmit = true."
            yield Verdict("transmission", "warning", detail)
            return
        try:
            errors = array.tx_corrections[antennas.tx_antennas] / measure_tx(measurer, array, field, parked)
            yield _verdict(config, "transmission", _pairs("TX", antennas.ports, errors, field))
        except CalibrationError as error:
            yield _unmeasured("transmission", error)


@dataclass(frozen=True)
class _Pair:
    """One channel of a radio, against that radio's first."""

    name: str
    error_deg: float
    swap_deg: float
    """The error that swapping the two cables would give."""


def _pairs(side: str, radios: Sequence[Sequence[int]], errors: Complex, field: Complex) -> list[_Pair]:
    """`errors` has, for each channel in turn, the correction in use over the one that is needed."""
    pairs, each_error = [], iter(errors)
    for radio, antennas in enumerate(radios):
        own = [next(each_error) for _ in antennas]
        for n in range(1, len(antennas)):
            name = f"{side}{n + 1} of radio {radio} (antenna {antennas[n]})"
            swapped = (field[antennas[0]] / field[antennas[n]]) ** 2
            pairs.append(_Pair(name, float(np.angle(own[n] / own[0], deg=True)), float(np.angle(swapped, deg=True))))
    return pairs


def _verdict(config: Config, check: str, pairs: list[_Pair]) -> Verdict:
    tolerance_deg = _tolerance_deg(config.model.rician_k, len(pairs))
    if wrong := [pair for pair in pairs if abs(pair.error_deg) > tolerance_deg]:
        listed = "; ".join(_describe(pair, tolerance_deg) for pair in wrong)
        detail = (
            f"Against its radio's first channel, {listed}. Scattering explains up to {tolerance_deg:.1f}. If the "
            "source is at that place and in plain sight of the array, check the cables, and run calibrate again."
        )
        return Verdict(check, "fault", detail, InputError.exit_status)
    worst_deg = max((abs(pair.error_deg) for pair in pairs), default=0)
    detail = f"The phases are right to {worst_deg:.0f} degrees; scattering explains up to {tolerance_deg:.0f}."
    if pairs and all(abs(pair.swap_deg) <= tolerance_deg for pair in pairs):
        advice = (
            "But swapped cables would not show from this place. Try one about 30 degrees off the array's boresight."
        )
        return Verdict(check, "warning", f"{detail} {advice}")
    return Verdict(check, "ok", detail)


def _describe(pair: _Pair, tolerance_deg: float) -> str:
    text = f"{pair.name} is {abs(pair.error_deg):.1f} degrees off"
    if abs(math.remainder(pair.error_deg - pair.swap_deg, 360)) < tolerance_deg < abs(pair.swap_deg):
        return f"{text}, as it would be with the two cables swapped"
    return text


def _tolerance_deg(rician_k: float, pairs: int) -> float:
    """Scattering gives the phase between two antennas a variance of 1 / K."""
    deviations = NormalDist().inv_cdf(1 - _FALSE_ALARMS / 2 / max(pairs, 1))
    return float(np.clip(math.degrees(deviations / math.sqrt(rician_k)), *_TOLERANCES_DEG))


def _unmeasured(check: str, error: CalibrationError) -> Verdict:
    return Verdict(check, "fault", str(error).replace("Cannot calibrate", "Cannot check it", 1), error.exit_status)
