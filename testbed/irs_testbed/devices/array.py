"""The base station's radios, worked as one array."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from irs_drivers.bank import on_each
from irs_drivers.errors import DeviceError, InputError
from irs_drivers.radio import Radio, full_scale_of, phase_draws_of, samples_from
from irs_testbed.devices.leak import LoLeakage
from irs_testbed.files.bench import Config, array_of
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.ndarrays import Complex, Samples

DRIVE = 0.5
"""The share of the DAC's full scale that a weight of 1 gets."""
CARRIER: Complex = np.ones(1, complex)
"""The waveform of a bare carrier."""
_NO_SERIALS = (
    "These radios have no serial numbers of their own, so the calibration cannot tell if one is swapped: {}. "
    "Label them, and calibrate again after any change."
)
NEW_PHASES = "may be new at each tuning, so a calibration from before the last one is void"
_VOID_CALIBRATION = (
    f"The phase between the channels of {{}} {NEW_PHASES}, and is not used. "
    "Call bench.calibrate() in the script that measures, and again after a reconnect."
)


@dataclass
class _Talker:
    radio: Radio
    antennas: list[int]
    """On each transmit port."""
    sent: Complex | None = None
    """Ports x samples, or None if that is unknown."""
    started_at: int | None = None
    """The radio's `tunings` when its transmit LO last started."""


class RadioArray:
    """It has no radios where a generator or an analyser is the source, or only the surface is open."""

    def __init__(self, config: Config, radios: Sequence[Radio], *, parallel: bool = True) -> None:
        self.antennas, self.radios = array_of(config), radios
        self._config, self._parallel = config, parallel
        self._talkers = [
            _Talker(radio, list(ports)) for radio, ports in zip(radios, self.antennas.ports, strict=False) if ports
        ]
        self._keeps_phase = len(self._talkers) > 1
        for talker in self._talkers:
            if self._keeps_phase and hasattr(talker.radio, "keep_phase"):
                talker.radio.keep_phase()
        self._leak: LoLeakage | None = None
        self._leak_is_known, self._has_listened = True, False
        self._weights: Complex = np.zeros(len(self.antennas.panel.local_m), complex)
        self._waveform = CARRIER
        self._turns, self._aligned_at, self._aligning = np.ones_like(self._weights), 0, False
        self._corrections: tuple[Complex | None, Complex] = None, np.ones_like(self._weights)
        self._calibrated_at = 0
        """The `phase_draws` for which the corrections hold."""
        self._warnings: tuple[str, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """Repeated with every capture: those that it was given, and its own."""
        warnings, serials = self._warnings, [radio.serial for radio in self.radios]
        if unknown := [radio.name for radio in self.radios if not radio.serial or serials.count(radio.serial) > 1]:
            warnings += (_NO_SERIALS.format(", ".join(unknown)),)
        if self._calibrated_at != self.phase_draws and self.void_calibration not in warnings:
            warnings += (self.void_calibration,)
        return warnings

    @warnings.setter
    def warnings(self, warnings: tuple[str, ...]) -> None:
        self._warnings = warnings

    @property
    def tunings(self) -> int:
        """Of the radios that transmit. It changes whenever one of them has lost its settings."""
        return sum(talker.radio.tunings for talker in self._talkers)

    @property
    def senders(self) -> list[tuple[Radio, list[int]]]:
        """Each radio that transmits, with the antenna on each of its ports."""
        return [(talker.radio, talker.antennas) for talker in self._talkers]

    @property
    def full_scale(self) -> float:
        """Of its captures. Where radios differ, the counts of each are scaled up to the largest."""
        return max(map(full_scale_of, self.radios))

    @property
    def phase_draws(self) -> int:
        """It changes whenever a tuning has left the phase between a radio's channels to chance."""
        return sum(map(phase_draws_of, self.radios))

    @property
    def void_calibration(self) -> str:
        """What to tell a user if `phase_draws` is not 0."""
        return _VOID_CALIBRATION.format(", ".join(radio.name for radio in self.radios if phase_draws_of(radio)))

    @property
    def rx_corrections(self) -> Complex | None:
        """For each channel."""
        return self._corrections[0] if self._calibrated_at == self.phase_draws else None

    @property
    def tx_corrections(self) -> Complex:
        """For each antenna."""
        return self._corrections[1] if self._calibrated_at == self.phase_draws else np.ones_like(self._weights)

    def correct(self, rx: Complex | None, tx: Complex | None) -> None:
        """By a calibration of the radios as they are tuned now: for each channel, and for each transmit port."""
        self._corrections, self._calibrated_at = (rx, np.ones_like(self._weights)), self.phase_draws
        self._corrections[1][self.antennas.tx_antennas] = 1 if tx is None else tx

    def aim(self, weights: Complex, waveform: Complex = CARRIER) -> None:
        """The weights to `talk` with, one for each antenna; and the samples to repeat, of magnitudes up to 1."""
        if weights.shape != self._weights.shape or not np.linalg.norm(weights) <= 1 + 1e-6:
            raise InputError(
                f"Expected {len(self._weights)} finite weights, one for each antenna, with a norm up to 1."
            )
        if np.delete(weights, self.antennas.tx_antennas).any():
            raise InputError(f"Only antennas {self.antennas.tx_antennas} transmit; the other weights must be 0.")
        if len(waveform) > 1 and sum(weights[talker.antennas].any() for talker in self._talkers) > 1:
            raise InputError("Radios start their buffers at different moments, so only one may send a waveform.")
        self._weights, self._waveform = weights, waveform

    def talk(self) -> None:
        self._transmit(DRIVE * self._weights * self.tx_corrections * self._turns, self._waveform)

    def mute(self) -> None:
        """Call it before a terminal begins to talk, so that an LO which must run on can be heard alone."""
        self._transmit(np.zeros_like(self._weights))
        if not self._leak_is_known:
            self._leak, self._leak_is_known = LoLeakage.heard_in(self._samples(), self._tone_frequency), True

    def check(self) -> bool:
        """Whether the radios kept their settings through the last measurement. If not, they have been put right."""
        radios = self.radios if self._has_listened else [talker.radio for talker in self._talkers]
        held = all(on_each(radios, has_held, parallel=self._parallel))
        self._has_listened = False
        return held

    def capture(self, samples: int | None = None) -> Capture:
        """Of the usual length, or a recording of so many samples. It counts only once `check` has passed."""
        if not self.radios:
            raise InputError("No radio of the base station is open, so it cannot capture.")
        self._has_listened = True
        iq, warnings, radio = self._samples(samples), self.warnings, self._config.radio
        if self._leak:
            warnings += self._leak.warnings_for(iq)
            iq = self._leak.removed_from(iq, self.full_scale)
        return Capture(
            iq,
            self.antennas.panel.local_m,
            self._config.carrier_hz,
            self.antennas.channels,
            radio.sample_rate_hz,
            radio.tone_offset_hz,
            self.full_scale,
            self.rx_corrections,
            warnings,
        )

    def begin_alignment(self) -> list[list[int]]:
        """The antennas of each transmitting radio, if the phases between those radios are unknown."""
        if len(self._talkers) < 2 or (self._aligned_at == self.tunings and not self._aligning):
            return []
        self._aligned_at = self.tunings  # from before the readings, so that a reconnect among them shows
        self._aligning = True
        return [talker.antennas for talker in self._talkers]

    def align(self, turns: Complex) -> None:
        """From now on, multiply each antenna's weight by these as well."""
        self._turns, self._aligning = self._turns * turns, False

    def expect_aligned(self) -> None:
        if self._aligned_at not in (0, self.tunings):
            raise DeviceError(
                "A transmitting radio has reconnected, so its phase against the others is lost. "
                "Run the cycle or apply the design again, which aligns them anew."
            )

    @property
    def _tone_frequency(self) -> float:
        """Of the carrier, in cycles per sample."""
        return self._config.radio.tone_offset_hz / self._config.radio.sample_rate_hz

    def _samples(self, count: int | None = None) -> Samples:
        counts = on_each(self.radios, lambda radio: samples_from(radio, count), parallel=self._parallel)
        if len(lengths := {each.shape[1] for each in counts}) > 1:
            raise DeviceError(f"The radios returned captures of different lengths: {sorted(lengths)} samples.")
        scales = [self.full_scale / full_scale_of(radio) for radio in self.radios]
        scaled = [each if scale == 1 else each * scale for each, scale in zip(counts, scales, strict=True)]
        return np.concatenate(scaled, dtype=np.float32).view(np.complex64)[..., 0]

    def _transmit(self, values: Complex, waveform: Complex = CARRIER) -> None:
        def share_of(talker: _Talker) -> Complex:
            own = values[talker.antennas, None]
            if len(waveform) == 1 or not own.any():
                return own
            return own * (waveform / max(1, np.abs(own).max()))  # a calibration may ask for more than full scale

        def transmit(change: tuple[_Talker, Complex]) -> None:
            talker, own = change
            talker.sent = None
            if own.shape[1] == 1:
                talker.radio.transmit(own[:, 0])
            else:
                cast(Any, talker.radio).send(own)
            talker.sent = own
            lo_runs_on = self._keeps_phase or phase_draws_of(talker.radio)
            if lo_runs_on and own.any() and talker.started_at != talker.radio.tunings:
                talker.started_at, self._leak_is_known = talker.radio.tunings, False

        shares = [(talker, share_of(talker)) for talker in self._talkers]
        changes = [
            (talker, own) for talker, own in shares if talker.sent is None or not np.array_equal(talker.sent, own)
        ]
        on_each(changes, transmit, parallel=self._parallel)


def has_held(radio: Radio) -> bool:
    """Check it, and tell whether it needed no putting right."""
    before = radio.tunings
    radio.check()
    return radio.tunings == before
