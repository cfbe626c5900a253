"""One case: sending its frames, recording until enough bits have come, and putting that into figures."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from irs_drivers.radio import LONGEST_RECORDING
from irs_testbed.control.link.beams import Aimed
from irs_testbed.control.link.plan import LinkPlan
from irs_testbed.control.link.result import CaseTruth, LinkCase
from irs_testbed.control.link.warnings import of_case, of_recording
from irs_testbed.control.measuring import Measurer
from irs_testbed.files.bench import Config
from irs_testbed.files.records.link import LinkFolder
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.ndarrays import Real
from irs_testbed.method.ofdm import MEAN_POWER, Reception, Waveform, demodulate, make_waveform, pool
from irs_testbed.method.units import decibels

TrueSnrs = Callable[[Real, int], Real]
"""From the subcarriers' frequencies and a user, to the SNR on each. It scores a case; the receiver never sees it."""

_FEWEST_FRAMES = 7  # in a recording: fewer give a rough SNR, and finding them takes longer than they last
_PATIENCE = 4  # times the frames that would do if all were found
_SHOWN_ROWS = 60  # of 68 symbols

_waveform_for = lru_cache(maxsize=4)(make_waveform)


@dataclass(frozen=True, eq=False)
class CaseRunner:
    config: Config
    plan: LinkPlan
    measurer: Measurer
    true_snrs: TrueSnrs | None
    folder: LinkFolder | None

    def run(self, aimed: Aimed, modulation: str) -> LinkCase | None:
        """None if this user's radio is lost. The frames stay on the air."""
        waveform, tuning = _waveform_for(modulation, self.plan.bits), self.plan.tunings[aimed.user]
        shifted = waveform.samples * np.exp(2j * np.pi * tuning.shift * np.arange(len(waveform.samples)))
        self.measurer.send(aimed.weights, shifted)
        receptions, warnings = list[Reception](), list[str]()
        for frames in self._frames_to_record(waveform, receptions):
            trial = self.measurer.receive(aimed.states, waveform.recording_length(frames), aimed.user)
            if not (capture := trial.recordings[aimed.user]):
                return None
            if self.folder:
                self.folder.keep_samples(f"{aimed.user}-{aimed.pattern}-{modulation}-{len(receptions):03d}", capture)
            got = demodulate(capture.iq[0], waveform, abs(tuning.offset) + tuning.tolerance)
            warnings += of_recording(self.config, aimed, capture, waveform, got)
            receptions.append(replace(got, symbols=got.symbols[: 0 if receptions else _SHOWN_ROWS].copy()))
        if self.folder:
            self.folder.keep_samples(f"sent-{modulation}", self._as_capture(waveform))
        got = pool(receptions)
        return self._case(aimed, waveform, got, [*warnings, *of_case(self.config, aimed, tuning, got)])

    def _frames_to_record(self, waveform: Waveform, receptions: list[Reception]) -> Iterator[int]:
        """For each recording, given the `receptions` so far. Frames that were lost are made up for."""
        wanted = left = math.ceil(self.plan.bits / waveform.bits_per_frame)
        tried = 0
        while left > 0 and tried < _PATIENCE * wanted:
            yield min(max(left, _FEWEST_FRAMES), waveform.frames_in(LONGEST_RECORDING))
            left, tried = left - receptions[-1].frames_found, tried + receptions[-1].frames_expected
            if left == wanted:
                return

    def _as_capture(self, waveform: Waveform) -> Capture:
        iq, rate_hz = waveform.samples[None].astype(np.complex64), self.config.radio.sample_rate_hz
        return Capture(iq, np.zeros((1, 3)), self.config.carrier_hz, sample_rate_hz=rate_hz, full_scale=1)

    def _case(self, aimed: Aimed, waveform: Waveform, got: Reception, warnings: list[str]) -> LinkCase:
        user, tuning = self.config.every_user[aimed.user], self.plan.tunings[aimed.user]
        rate_hz, frequencies = self.config.radio.sample_rate_hz, waveform.frequencies + tuning.shift
        predicted = aimed.predicted
        # The frames are weaker than a carrier by their back-off, and meet only the noise in their share of the band.
        predicted_snr = predicted.sinr * MEAN_POWER / waveform.used_share if predicted and aimed.is_whole else None
        true_snrs = self.true_snrs(frequencies, aimed.user) if self.true_snrs else None
        name = f"{user.name}: " if self.config.users else ""
        return LinkCase(
            user=user.name,
            avoid=user.avoid,
            pattern=aimed.pattern,
            modulation=waveform.modulation,
            frames_expected=got.frames_expected,
            frames_found=got.frames_found,
            bits=got.bits,
            bit_errors=got.bit_errors,
            bit_error_rate=got.bit_errors / got.bits if got.bit_errors else None,
            bit_error_rate_bound=got.error_rate_bound,
            evm_db=got.evm_db,
            snr_db=decibels(got.snr.mean()) if got.frames_found else None,
            rate=got.rate,
            predicted_rate=None if predicted_snr is None else math.log2(1 + predicted_snr),
            predicted_carrier_rate=predicted.rate if predicted else None,
            offset_hz=(got.offset - tuning.offset) * rate_hz if got.frames_found else None,
            subcarriers_hz=frequencies * rate_hz,
            subcarrier_snr_db=10 * np.log10(np.where(got.snr > 0, got.snr, np.nan)),
            weights=aimed.weights,
            states=aimed.states,
            symbols=got.symbols.ravel(),
            truth=None if true_snrs is None else _truth_of(true_snrs),
            simulated_devices=(),
            warnings=tuple(name + text for text in warnings),
            notes=(),
        )


def _truth_of(snrs: Real) -> CaseTruth:
    return CaseTruth(decibels(snrs.mean()), float(np.log2(1 + snrs).mean()))
