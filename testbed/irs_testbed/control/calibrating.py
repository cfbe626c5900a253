"""Measuring a calibration from a source whose field at each antenna is known."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from irs_drivers.errors import CalibrationError, InputError
from irs_testbed.control.measuring import Measurer, of_user
from irs_testbed.devices.array import RadioArray
from irs_testbed.devices.opening import Parts
from irs_testbed.devices.rig import Rig
from irs_testbed.files.bench import Config, Place, array_of, checked_user
from irs_testbed.files.calibration import NEEDS_NONE, Calibration, CalibrationConditions, stored_calibration
from irs_testbed.files.disk import now
from irs_testbed.method.estimation.beating import relative_phase
from irs_testbed.method.estimation.capture import Capture, observe_capture
from irs_testbed.method.geometry import unit
from irs_testbed.method.ndarrays import Complex, Integers, Real

_CAPTURES = 8
_STEADY_DEG = 5.0
_LEAST_BEAT = 0.4  # of two ports that are both heard; it means levels within 14 dB


def measure_rx(
    captures: Iterable[Capture], channels: Sequence[Sequence[int]], field: Complex, period: int = 1
) -> Complex:
    """For each channel, what turns its value into `field` (one for each antenna), up to its radio's phase.

    Each `period` captures in a row are averaged before the phases are checked for steadiness.
    """
    rows = []
    for capture in captures:
        observation = observe_capture(replace(capture, corrections=None, warnings=()))
        if observation.warnings:
            raise CalibrationError(f"Cannot calibrate. {' '.join(observation.warnings)}")
        rows.append(observation.channel_values / field[np.concatenate(channels)])
    values = np.array(rows)
    sizes = [len(antennas) for antennas in channels]
    firsts = np.repeat(np.cumsum([0, *sizes[:-1]]), sizes)
    values *= values[:, firsts].conj() / np.sqrt(np.mean(np.abs(values[:, firsts]) ** 2, axis=0))
    values = values.reshape(-1, period, values.shape[1]).mean(axis=1)
    response = values.mean(axis=0)
    scatter_deg = np.degrees(np.angle(values / response).std(axis=0))
    if scatter_deg.max() / np.sqrt(len(values)) > _STEADY_DEG:
        raise CalibrationError(
            f"Cannot calibrate: the phase of channel {scatter_deg.argmax()} wanders by {scatter_deg.max():.0f} degrees "
            "between captures. Raise the source's level, keep the room still, and check base_station.wiring."
        )
    return np.abs(response).mean() / response


def measure_reception(measurer: Measurer, array: RadioArray, field: Complex, parked: Sequence[Integers]) -> Complex:
    """The first user's terminal is the source."""
    patterns = (parked[n % len(parked)] if parked else None for n in range(_CAPTURES))
    captures = (of_user(measurer.listen(states).captures, 0) for states in patterns)
    return measure_rx(captures, array.antennas.channels, field, len(parked) or 1)


def measure_tx(measurer: Measurer, array: RadioArray, field: Complex, parked: Sequence[Integers]) -> Complex:
    """For each port, the turn that cancels its phase against the first port of its radio."""
    corrections = []
    for ports in filter(None, array.antennas.ports):
        corrections.append(1 + 0j)
        for antenna in ports[1:]:
            heard: list[bool] = []
            turn, depth = relative_phase(_pair_power(measurer, field, ports[0], antenna, parked, heard), 4)
            if depth < _LEAST_BEAT or heard.count(False) > 1:  # at one turn the two may cancel
                raise CalibrationError(
                    f"Cannot calibrate: the terminal does not hear both of antennas {ports[0]} and {antenna}. "
                    "Check the transmit cables and base_station.tx_antennas, and that nothing stands in the way."
                )
            corrections.append(turn * array.tx_corrections[antenna] / array.tx_corrections[ports[0]])
    measurer.send(np.zeros(len(field), complex))
    return np.array(corrections)


def _pair_power(
    measurer: Measurer, field: Complex, first: int, second: int, parked: Sequence[Integers], heard: list[bool]
) -> Callable[[complex], float]:
    """Each call adds to `heard` whether there was a tone."""

    def power_at(turn: complex) -> float:
        weights = np.zeros(len(field), complex)
        weights[[first, second]] = np.exp(-1j * np.angle(field[[first, second]])) * [1, turn] / np.sqrt(2)
        measurer.send(weights)
        readings = [of_user(measurer.read(states).readings, 0) for states in parked or (None,)]
        if any(reading.clipped for reading in readings):
            raise CalibrationError("Cannot calibrate: the terminal is clipping. Lower user.rx_gain_db.")
        heard.append(any(reading.found for reading in readings))
        return sum(reading.power for reading in readings)

    return power_at


def calibration_of(conditions: CalibrationConditions, source: str, rx: Complex, tx: Complex | None) -> Calibration:
    return Calibration(
        created=now(),
        source=source,
        conditions=conditions.model_copy(update={"antennas_m": None} if source.endswith("splitter") else {}),
        rx=[(value.real, value.imag) for value in rx],
        tx=None if tx is None else [(value.real, value.imag) for value in tx],
    )


def conditions_of(rig: Rig) -> CalibrationConditions:
    return CalibrationConditions.of(rig.config, rig.array.antennas, [radio.serial for radio in rig.array.radios])


def known_field(config: Config, source_m: Place | None) -> tuple[Complex, str]:
    """What each antenna hears from a source at this place in the room, or from a splitter; and that in words."""
    panel = array_of(config).panel
    if source_m is None:
        return np.ones(len(panel.local_m), complex), "splitter"
    position = checked_user(config, source_m, ("base_station",))
    distances = np.linalg.norm(panel.elements_m - position, axis=1)
    field = np.exp(-2j * np.pi * distances / config.wavelength_m) * distances.mean() / distances
    return np.asarray(field, np.complex128), f"source at {position.round(4).tolist()} m"


def calibrate(
    measurer: Measurer, rig: Rig, field: Complex, source: str, parked: Sequence[Integers] = ()
) -> Calibration:
    """Measure both directions, or only reception if there is no terminal to read power.

    Over the air, the measurements take turns among the `parked` patterns, whose reflections cancel in the mean.
    """
    if not (rig.array.radios or rig.config.has_array):
        raise InputError(NEEDS_NONE)
    phase_draws = rig.array.phase_draws
    rx = measure_reception(measurer, rig.array, field, parked)
    tx = measure_tx(measurer, rig.array, field, parked) if rig.can_read else None
    if rig.array.phase_draws != phase_draws:
        raise CalibrationError("Cannot calibrate: a radio was tuned anew meanwhile, which moved its phases. Try again.")
    return calibration_of(conditions_of(rig), source, rx, tx)


def calibrate_recorded(config: Config, captures: Iterable[Capture], source_m: Place | None) -> Calibration:
    """Reception alone. A recording names no radio, so the calibration has no serial numbers."""
    array, (field, source) = array_of(config), known_field(config, source_m)

    def checked(capture: Capture) -> Capture:
        if list(map(list, capture.channels or [])) != list(map(list, array.channels)):
            raise InputError("The recording's array is not the bench's, so it cannot calibrate the bench.")
        return capture

    try:
        rx = measure_rx(map(checked, captures), array.channels, field)
    except CalibrationError as error:  # the file is at fault here, and no device
        raise InputError(str(error)) from None
    return calibration_of(CalibrationConditions.of(config, array, []), f"recorded {source}", rx, None)


def source_toward(config: Config, direction: Sequence[float]) -> Real:
    """The place in the room that lies this way from the array, at the user's range."""
    if direction[2] <= 0:
        raise InputError("A direction in the array's frame has a positive z: boresight is 0,0,1.")
    panel, range_m = array_of(config).panel, config.every_user[0].range_m
    if range_m is None:
        raise InputError("A direction gives a place only with user.range_m, which this bench file does not set.")
    return panel.position_m + range_m * unit(np.array(direction)) @ panel.axes


def install(rig: Rig, calibration: Calibration | None, warnings: Sequence[str] = ()) -> None:
    tx = np.array(calibration.tx) @ [1, 1j] if calibration and calibration.tx else None
    rig.array.correct(calibration.rx_corrections if calibration else None, tx)
    rig.array.warnings = tuple(warnings)


def load_calibration(parts: Parts) -> list[str]:
    """A simulated bench measures one on the splitter, through the real routine. Any other reads its file.

    Gives what is wrong with it. One antenna needs none.
    """
    rig, warnings = parts.rig, list[str]()
    if not (rig.array.radios and parts.config.has_array):
        return []
    if parts.simulation and parts.config.sim.calibrated:
        field = np.ones(len(rig.array.antennas.panel.local_m), complex)
        try:
            with parts.simulation.on_splitter():
                parts.calibration = calibrate(Measurer(rig), rig, field, "splitter")
        except CalibrationError as error:
            warnings = [f"Not calibrated: directions will be wrong. {error}"]
    elif rig.array.phase_draws:
        warnings = [rig.array.void_calibration]
    else:
        parts.calibration, warnings = stored_calibration(parts.config, conditions_of(rig))
    install(rig, parts.calibration, [*warnings, *parts.warnings])
    return warnings
