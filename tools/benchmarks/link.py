"""Data over the simulated link, through `Bench.link`: bit errors, EVM, frames found, the gain in rate, and speed."""

import math
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measuring import begin, end, report, side_by_side

from irs_testbed import Bench
from irs_testbed.files.records.captures import read_captures
from irs_testbed.method.ofdm import MODULATIONS, demodulate, make_waveform
from irs_testbed.method.threads import one_thread

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from testbed.method.ofdm.air import snr_db_for

FLAT = "pluto-single"  # it has no walls
NO_FLAWS = {"sim.crystal_ppm": 0, "sim.dc_offset_counts": 0, "sim.iq_imbalance": 0}
BRIEF = {"modulations": "256qam", "bits": 1}


def link(keys, name=FLAT, seed=0, **asked):
    with Bench(name, keys, seed=seed) as bench:
        return bench.link(**asked)


def at_snr(keys):
    """A function that sends under one cycle's design, with the noise that gives it an SNR in decibels."""
    first = link(keys | {"sim.noise_dbm": -100}, **BRIEF)

    def designed(snr_db, **asked):
        noise = {"sim.noise_dbm": -100 + first.cases[1].truth.snr_db - snr_db}
        return [case for case in link(keys | noise, cycle=first.cycle, **asked).cases if case.pattern == "designed"]

    return designed


def errors() -> None:
    designed = at_snr({})
    for name, bits in MODULATIONS.items():
        losses = []
        for rate in (1e-1, 1e-2, 1e-3, 1e-4):
            (case,) = designed(snr_db_for(bits, rate), modulations=name, bits=max(1e5, 100 / rate))
            losses.append(case.truth.snr_db - snr_db_for(bits, case.bit_error_rate))
        measured = ", ".join(f"{loss:.2f}" for loss in losses) + " dB"
        report(f"Loss at 1e-1, 1e-2, 1e-3 and 1e-4, {name}", measured, "1 dB", max(np.abs(losses)) <= 1)


def evm() -> None:
    designed = at_snr(NO_FLAWS)
    gaps = [case.evm_db + case.truth.snr_db for snr_db in range(5, 31, 5) for case in designed(snr_db)]
    measured = f"{min(gaps):.2f} to {max(gaps):.2f} dB"
    report("EVM over the true noise, 5 to 30 dB, no flaws", measured, "1.5 dB", max(np.abs(gaps)) <= 1.5)


def frames() -> None:
    """Each pair of crystals is scaled until they differ by 50 ppm."""
    for rate_hz in (2_000_000, 20_000_000):
        cases = []
        for hardware in range(4):
            keys = {"carrier_hz": 6e9, "radio.sample_rate_hz": rate_hz, "sim.hardware_seed": hardware}
            ppm = 25 * 300e3 / abs(link(keys, **BRIEF).cases[1].offset_hz)
            cases += at_snr(keys | {"sim.crystal_ppm": ppm})(5, modulations="qpsk", bits=380_000)
        found, expected = (sum(getattr(case, key) for case in cases) for key in ("frames_found", "frames_expected"))
        offsets = ", ".join(f"{case.offset_hz / 6e3:+.0f}" for case in cases)
        work = f"Frames found at 5 dB, 6 GHz, {rate_hz / 1e6:g} MS/s and {offsets} ppm"
        report(work, f"{found} of {expected}", "99 of 100", found >= 0.99 * expected)


def gains() -> None:
    for refine, seeds in (("guided", 20), ("sounding", 8)):
        true, gaps, losses = [], [], []
        for seed in range(seeds):
            result = link(NO_FLAWS | {"method.refine": refine}, "office", seed, **BRIEF)
            (parked, designed), truth = result.cases, result.cycle.truth
            true.append(designed.truth.rate - parked.truth.rate)
            gaps.append(designed.rate - parked.rate - true[-1])
            losses.append(truth.parked_snr_db - 8 - 10 * math.log10(68 / 128) - parked.truth.snr_db)
        measured = f"{min(gaps):.2f} to {max(gaps):.2f} bit/s/Hz; the gain's median is {np.median(true):.1f}"
        work = f"Gain in rate less the true one, {seeds} offices, {refine}"
        report(work, measured, "0.5 bit/s/Hz", max(np.abs(gaps)) <= 0.5)
        report(f"The parked beam under the best, {refine}", f"{np.median(losses):.2f} dB, at most {max(losses):.2f}")


def speed() -> None:
    """At 6 GHz, where the search for the offset is widest."""
    with tempfile.TemporaryDirectory() as folder:
        link({"carrier_hz": 6e9}, out=folder)
        for name in MODULATIONS:
            samples = read_captures(Path(folder, "samples", f"0-designed-{name}-000"))[0].iq[0]
            with one_thread():
                (seconds,) = side_by_side(partial(demodulate, samples, make_waveform(name, 100_000), 0.18))
            rate = len(samples) / seconds / 1e6
            report(f"Demodulating the {len(samples)} samples of {name}", f"{rate:.1f} MS/s", "2 MS/s", rate > 2)


if __name__ == "__main__":
    begin()
    for part in (errors, evm, frames, gains, speed):
        part()
    end()
