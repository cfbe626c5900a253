"""A user's radio: it sends the pilot, and its samples give a power reading or hold data."""

import math
from typing import Any, cast

import numpy as np

from irs_drivers.radio import ADC_FULL_SCALE, Radio, full_scale_of, rail_of, samples_from
from irs_testbed.devices.array import DRIVE, has_held
from irs_testbed.files.bench import Config
from irs_testbed.files.bench.schema import UserKeys
from irs_testbed.method.estimation.capture import CRYSTAL_TOLERANCE, Capture
from irs_testbed.method.estimation.tone import find_tone, peak_of
from irs_testbed.method.model import Reading
from irs_testbed.method.ndarrays import Samples
from irs_testbed.method.units import decibels

_LONGEST_STEADY = 32_768  # samples, beyond which a drifting crystal would spread the tone
_ROUNDING_NOISE = 1 / 6  # of whole counts, in I and Q together
_UNHEARD = "The terminal or meter heard no tone, so its readings are noise. Check its antenna and the transmit gain."
_CLIPPED = "The terminal clipped, so its readings are too low. Lower user.rx_gain_db."


class Terminal:
    can_read = True

    def __init__(self, radio: Radio, config: Config, user: UserKeys) -> None:
        self.radio, self._config, self._user = radio, config, user
        self._level: float | None = 0.0
        """What it sends, or None if that is unknown."""
        self._offset_hz: float | None = config.radio.tone_offset_hz
        """How far the carrier lies above its tuning, or None if that is unknown."""

    @property
    def name(self) -> str:
        return self.radio.name

    @property
    def serial(self) -> str:
        return self.radio.serial

    @property
    def tunings(self) -> int:
        return self.radio.tunings

    @property
    def is_mute(self) -> bool:
        return self._level == 0

    @property
    def data_offset_hz(self) -> float:
        """How far the carrier lies above its tuning while it receives data. A lab's own radio is not retuned."""
        return 0.0 if hasattr(self.radio, "tune_receiver") else self._config.radio.tone_offset_hz

    def open(self) -> None:
        self.radio.open()

    def talk(self) -> None:
        self._transmit(DRIVE)

    def mute(self) -> None:
        self._transmit(0.0)

    def tune_for_data(self) -> None:
        self._tune(self.data_offset_hz)

    def tune_back(self) -> None:
        self._tune(self._config.radio.tone_offset_hz)

    def check(self) -> bool:
        """Whether the radio kept its settings through the last measurement. If not, it has been put right."""
        return has_held(self.radio)

    def read(self) -> Reading:
        """It counts only once `check` has passed."""
        return reading_of(self.capture().iq, self._config, self._user, full_scale_of(self.radio))

    def capture(self, samples: int | None = None) -> Capture:
        """Of the usual length, or a recording of so many samples. It counts only once `check` has passed.

        Its correction turns counts into the square root of a reading's power.
        """
        iq = np.ascontiguousarray(samples_from(self.radio, samples), np.float32).view(np.complex64)[..., 0]
        config, radio = self._config, self._config.radio
        offset_db, full_scale = _full_scale_dbm(self._user) or 0, full_scale_of(self.radio)
        return Capture(
            iq,
            np.zeros((1, 3)),
            config.carrier_hz,
            sample_rate_hz=radio.sample_rate_hz,
            tone_offset_hz=self._offset_hz,
            full_scale=full_scale,
            corrections=np.array([10 ** (offset_db / 20) / full_scale], complex),
        )

    def close(self) -> None:
        self.radio.close()

    def _tune(self, offset_hz: float) -> None:
        if offset_hz != self._offset_hz:
            self._offset_hz = None
            cast(Any, self.radio).tune_receiver(round(self._config.carrier_hz - offset_hz))
            self._offset_hz = offset_hz

    def _transmit(self, level: float) -> None:
        if level != self._level:
            self._level = None
            self.radio.transmit(np.array([level], complex))
            self._level = level


def reading_of(
    iq: Samples, config: Config, user: UserKeys | None = None, full_scale: float = ADC_FULL_SCALE
) -> Reading:
    """`iq` is 1 x samples, in counts."""
    radio, user = config.radio, user or config.user
    tolerance = CRYSTAL_TOLERANCE * config.carrier_hz / radio.sample_rate_hz
    expected, pieces = radio.tone_offset_hz / radio.sample_rate_hz, math.ceil(iq.shape[1] / _LONGEST_STEADY)
    tones = [find_tone(piece, expected, tolerance) for piece in np.array_split(iq, pieces, axis=1)]
    if pieces > 1 and not all(tone.found for tone in tones):  # too weak for the pieces, but perhaps not for the whole
        tones = [find_tone(iq, expected, tolerance)]
    scale = ADC_FULL_SCALE / full_scale  # to 12-bit counts, so that one level reads the same to the bit on any radio
    power, found = sum(abs(complex(tone.values[0]) * scale) ** 2 for tone in tones) / len(tones), tones[0].found
    power_dbfs = decibels(power / ADC_FULL_SCALE**2)
    clipped = peak_of(iq) >= rail_of(full_scale)
    if (full_scale_dbm := _full_scale_dbm(user)) is None:
        noise = max(_noise_power(iq[0]), _ROUNDING_NOISE) * scale**2
        return Reading(power_dbfs, "dBFS", decibels(power / noise), clipped, found)
    power_dbm = power_dbfs + full_scale_dbm
    return Reading(power_dbm, "dBm", power_dbm - config.model.noise_dbm, clipped, found)


def _full_scale_dbm(user: UserKeys) -> float | None:
    """At the gain that is set."""
    if user.full_scale_dbm is None or user.full_scale_gain_db is None:
        return None
    return user.full_scale_dbm + (user.full_scale_gain_db - user.rx_gain_db)


def _noise_power(samples: Samples) -> float:
    """Of one sample, from the median of every bin. Without a window, a strong tone's skirts would pass for noise."""
    window = np.hanning(len(samples))
    powers = np.abs(np.fft.fft(samples * window)) ** 2 / (window @ window)
    return float(np.median(powers)) / math.log(2)  # the median of an exponential variable is ln 2 times its mean


def reading_warnings(final: Reading | None, *others: Reading) -> list[str]:
    """A search may well try patterns that cannot be heard, so only the final one must be."""
    if final is None:
        return []
    warnings = []
    if any(each.clipped and not each.warnings for each in (final, *others)):  # a meter says so in its own words
        warnings.append(_CLIPPED)
    if not final.found:
        warnings.append(_UNHEARD)
    return warnings
