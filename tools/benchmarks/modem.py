"""The OFDM modem alone, through the tests' own channel: errors, EVM, frames found, flaws and speed.

Unless a row says otherwise, the crystals differ by 60 ppm at 6 GHz, and the sample rate is 2 MS/s.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from measuring import begin, end, report, side_by_side

from irs_testbed.method.ofdm import MODULATIONS, demodulate, make_waveform, pool

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from testbed.method.ofdm.air import record, response, room, snr_db_for

RANDOM = np.random.default_rng(0)
WAVEFORMS = {name: make_waveform(name, 10**6) for name in MODULATIONS}


def receive(name, snr_db, recordings=2, frames=16, rate_hz=2e6, **flaws):
    waveform, most = WAVEFORMS[name], 360e3 / rate_hz
    crystals = [{"ppm": 60 * sign, "offset": most * sign * RANDOM.uniform(0.95, 1)} for sign in (1, -1) * recordings]
    recorded = (record(waveform, RANDOM, snr_db, frames, **each | flaws) for each in crystals[:recordings])
    return pool([demodulate(samples, waveform, most) for samples in recorded])


def found(reception) -> str:
    return f"{reception.frames_found} of {reception.frames_expected}"


def errors() -> None:
    for name, bits in MODULATIONS.items():
        losses = []
        for rate, recordings in ((1e-1, 2), (1e-2, 2), (1e-3, 8 // bits + 2), (1e-4, 64 // bits)):
            got = receive(name, snr_db_for(bits, rate), recordings)
            losses.append(snr_db_for(bits, rate) - snr_db_for(bits, got.bit_errors / got.bits))
        measured = ", ".join(f"{loss:.2f}" for loss in losses) + " dB"
        report(f"Loss at 1e-1, 1e-2, 1e-3 and 1e-4, {name}", measured, "1 dB", max(np.abs(losses)) <= 1)


def evm() -> None:
    for frames in (16, 7):
        gaps = [receive(name, db, 2, frames).evm_db + db for name in MODULATIONS for db in range(5, 31, 5)]
        measured = f"{min(gaps):.2f} to {max(gaps):.2f} dB"
        report(f"EVM over the noise, 5 to 30 dB, {frames} a recording", measured, "1.5 dB", max(np.abs(gaps)) <= 1.5)


def weak_signals() -> None:
    got = receive("qpsk", 5, 200, 5)
    report("Frames found at 5 dB", found(got), "99 of 100", got.frames_found >= 0.99 * got.frames_expected)
    for db in (2, 0, -3, -5, -7):
        got = receive("qpsk", db, 10)
        report(f"At {db} dB", f"{found(got)} frames; rate {got.rate:.3f} for {np.log2(1 + 10 ** (db / 10)):.3f}")


def flaws() -> None:
    for work, db, flaw in (
        ("no flaw", 40, {}),
        ("no flaw", 70, {}),
        ("DC 20 dB over the signal", 40, {"dc": 10}),
        ("DC 20 dB over the signal", 5, {"dc": 10}),
        ("I/Q imbalance of 3%", 40, {"imbalance": 0.03}),
        ("a leak as strong as the signal", 40, {"leak": 1}),
        ("phase noise of 1 rad in 0.1 s", 30, {"walk": 10 / 2e6}),
        ("phase noise of 1 rad in 0.1 s", 70, {"walk": 10 / 2e6}),
        ("1 MS/s", 30, {"rate_hz": 1e6}),
        ("521 kS/s and 50 ppm", 30, {"rate_hz": 521e3, "ppm": 50, "offset": 300 / 521}),
        ("521 kS/s", 30, {"rate_hz": 521e3}),
    ):
        got = receive("256qam", db, **flaw)
        report(f"At {db} dB, {work}", f"{found(got)} frames; EVM {got.evm_db or np.nan:.1f} dB; rate {got.rate:.2f}")


def rooms() -> None:
    for db in (5, 20, 30):
        all_got, gaps = [], []
        for paths in (room(RANDOM, 6) for _ in range(30)):
            all_got.append(receive("64qam", db, 1, rate_hz=20e6, paths=paths))
            snr = 10 ** (db / 10) * np.abs(response(paths, WAVEFORMS["64qam"].frequencies)) ** 2
            gaps.append(all_got[-1].rate - np.mean(np.log2(1 + snr)))
        measured = f"{found(pool(all_got))} frames; rate off by {min(gaps):.2f} to {max(gaps):.2f}"
        report(f"At {db} dB, 300 ns of delay spread at 20 MS/s", measured)


def drops() -> None:
    waveform = WAVEFORMS["16qam"]
    for db in (10, 25):
        lost, worst = [], -np.inf
        for _ in range(150):
            samples, first = record(waveform, RANDOM, db, 6, ppm=60, offset=0.18), RANDOM.integers(10_000, 30_000)
            got = demodulate(np.delete(samples, first + np.arange(2 ** RANDOM.integers(13))), waveform, 0.18)
            lost.append(6 - got.frames_found)
            worst = max(worst, got.evm_db + db)
        measured = f"{np.mean(lost):.2f} frames lost, at most {max(lost)}; EVM at most {worst:.1f} dB over the noise"
        report(f"At {db} dB, a drop of 1 to 4096 samples", measured)


def false_frames() -> None:
    waveform, frames = WAVEFORMS["qpsk"], 0
    for seed in range(1, 101):
        other = make_waveform("qpsk", 1, seed)
        frames += sum(demodulate(record(other, RANDOM, db), waveform, 0.18).frames_found for db in (-40, 30))
    report("Frames in 200 recordings of noise or of other seeds", str(frames), "0", frames == 0)


def speed() -> None:
    waveform = WAVEFORMS["256qam"]
    for frames in (7, 27, waveform.frames_in(2**20)):  # the fewest that `link` records, its usual most, and its most
        samples = record(waveform, RANDOM, 30, frames, ppm=60, offset=0.18)
        (seconds,) = side_by_side(partial(demodulate, samples, waveform, 0.18))
        rate = len(samples) / seconds / 1e6
        report(f"Demodulating {len(samples)} samples", f"{rate:.1f} MS/s, {seconds * 1e3:.0f} ms", "2 MS/s", rate > 2)
    report("Making a full buffer", f"{side_by_side(partial(make_waveform, '256qam', 10**6), rounds=3)[0]:.2f} s")


if __name__ == "__main__":
    begin()
    for part in (errors, evm, weak_signals, flaws, rooms, drops, false_frames, speed):
        part()
    end()
