"""A user's meter: an analyser, or a lab's own function."""

import cmath
import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_drivers.errors import DeviceError, InputError
from irs_drivers.guardian import guarded
from irs_drivers.holding import hold
from irs_drivers.loading import load_named
from irs_drivers.meters.families import Family
from irs_drivers.meters.instrument import Instrument
from irs_drivers.meters.link import identity_of
from irs_drivers.meters.visa import VisaInstrument
from irs_drivers.pausing import Pausable
from irs_testbed.devices.receiver import Receiver
from irs_testbed.files.bench import Config
from irs_testbed.files.bench.meter import family_of, instrument_settings
from irs_testbed.files.bench.meter_keys import Meter
from irs_testbed.method.model import Reading
from irs_testbed.method.units import decibels

_STANDS_OUT_DB = 10  # noise alone does so in under one trace of a hundred
_LARGEST_DBM, _LARGEST_S21 = 300, 1e15


class Analyser:
    """An instrument's traces as readings."""

    def __init__(self, instrument: Instrument, config: Config, keys: Meter, family: Family) -> None:
        self.instrument, self._config, self._keys, self._family = instrument, config, keys, family
        self.can_read = config.radio.allow_transmit or not family.transmits

    @property
    def name(self) -> str:
        return self.instrument.name

    @property
    def serial(self) -> str:
        return self.instrument.serial

    @property
    def tunings(self) -> int:
        return self.instrument.tunings

    def open(self) -> None:
        self.instrument.open()

    def read(self) -> Reading:
        trace, keys = self.instrument.sweep(), self._keys
        if self._family.transmits:
            reading = _mean_of(trace.values, self._config)
            input_dbm, advice = keys.power_dbm + reading.power_db, "Lower meter.power_dbm, or add attenuation."
        else:
            reading = _peak_of(trace.values, self._config)
            input_dbm, advice = reading.power_db, "Lower the source's power, or add attenuation."
        if trace.overloaded or input_dbm > keys.overload_dbm:
            overload = f"Meter {self.name} is overloaded, so its readings are too low. {advice}"
            return replace(reading, clipped=True, warnings=(overload, *trace.remarks))
        return replace(reading, warnings=trace.remarks)

    def close(self) -> None:
        self.instrument.close()


class FunctionMeter(Pausable):
    """The lab answers for what the function's instrument sends, and for its reading being new."""

    serial, tunings, can_read = "", 1, True

    def __init__(self, function: Callable[[], object], config: Config) -> None:
        self.name = f"{getattr(function, '__name__', type(function).__name__)}()"
        self._function, self._config = function, config
        self._unit: str | None = None
        super().__init__()

    def open(self) -> None:
        """There is nothing to connect to."""

    def read(self) -> Reading:
        try:
            with self.lock:  # Ctrl-Z must not silence the radios in the middle of a reading
                value = self._function()
        except Exception as error:
            raise DeviceError(f"The meter {self.name} raised {type(error).__name__}: {error}") from error
        reading = self._reading_of(value)
        if self._unit not in (None, reading.unit):
            raise DeviceError(f"The meter {self.name} returned both real numbers (dBm) and complex ones (S21).")
        self._unit = reading.unit
        return reading

    def close(self) -> None:
        """There is nothing to silence."""

    def _reading_of(self, value: Any) -> Reading:
        number = value.item() if isinstance(value, np.generic | np.ndarray) and value.size == 1 else value
        if isinstance(number, complex) and abs(number) <= _LARGEST_S21:
            return _s21_reading(number, self._config)
        if isinstance(number, int | float) and not isinstance(number, bool) and abs(number) <= _LARGEST_DBM:
            return _dbm_reading(float(number), self._config)
        got = f"an array of shape {value.shape}" if isinstance(number, np.ndarray) else repr(number)[:60]
        raise DeviceError(
            f"The meter {self.name} must return one finite number: a power in dBm, or a complex S21. It returned {got}."
        )


def own_meter(function: object, config: Config) -> Receiver:
    if not callable(function):
        raise InputError(f"A meter is a function of no arguments that returns dBm or S21, not {repr(function)[:60]}.")
    return FunctionMeter(function, config)


def meter_of(config: Config, keys: Meter, stack: ExitStack) -> Receiver:
    """The function that the keys name, or the instrument at their address: held, but not yet opened."""
    if keys.function:
        return own_meter(load_named(keys.function, "the meter function"), config)
    if not keys.address:
        raise InputError("A real bench cannot be read by a simulated meter. Set meter.address or meter.function.")
    family, name, identity = family_of(keys), f"Meter {keys.address}", identity_of(keys.address)
    if family.off:
        silencer = ("irs_drivers.meters.source:silence", keys.address, keys.visa_library, family.off)
        stack.enter_context(guarded(name, identity, *silencer, *family.proofs_of_silence))
    else:
        stack.enter_context(hold(name, identity))
    instrument = VisaInstrument(keys.address, family, instrument_settings(config, keys, family), keys.visa_library)
    return Analyser(instrument, config, keys, family)


def _dbm_reading(power_dbm: float, config: Config) -> Reading:
    return Reading(power_dbm, "dBm", power_dbm - config.model.noise_dbm)


def _s21_reading(s21: complex, config: Config) -> Reading:
    gain_db, model = decibels(abs(s21) ** 2), config.model
    snr_db = model.tx_power_dbm + gain_db - model.noise_dbm
    return Reading(gain_db, "dB", snr_db, phase_deg=math.degrees(cmath.phase(s21)))


def _mean_of(points: NDArray[np.complex128], config: Config) -> Reading:
    """A signal is found if the mean stands out from what the points' scatter alone would leave of it."""
    mean = complex(points.mean())
    noise = float(np.sum(np.abs(points - mean) ** 2)) / max(1, len(points) * (len(points) - 1))
    return replace(_s21_reading(mean, config), found=decibels(abs(mean) ** 2) - decibels(noise) > _STANDS_OUT_DB)


def _peak_of(levels_dbm: NDArray[np.float64], config: Config) -> Reading:
    """The source has a crystal of its own, so the tone may lie anywhere in the span. A marker has no floor to show."""
    peak_dbm = float(levels_dbm.max())
    found = len(levels_dbm) == 1 or peak_dbm - float(np.median(levels_dbm)) > _STANDS_OUT_DB
    return replace(_dbm_reading(peak_dbm, config), found=found)
