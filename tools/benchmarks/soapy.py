"""The SoapySDR driver against emulated B210s: seeded faults, random endings, the time of a capture, and feeding."""

import argparse
import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir, closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from measuring import begin, end, report, side_by_side

from irs_drivers.soapy.radio import SoapyRadio
from irs_testbed.files.bench import load_config, radio_settings

sys.path.append(str(Path(__file__).resolve().parents[2] / "tests"))
from support.common import background
from support.endings import end_at_random, launcher
from support.faulty_bench import measure_through_faults

MEASUREMENTS, FEEDING_S, SILENT_WITHIN_S = 2000, 60, 2
ENDINGS = {"run": 20, "steer": 20, "calibrate": 15, "doctor": 15, "sweep": 15, "survey": 15}


def faults() -> None:
    outcome = measure_through_faults("framed", MEASUREMENTS, 0.02, radios="soapy")
    measured = f"{outcome.false} falsely accepted; {outcome.unknown} ended in an error"
    report(f"{MEASUREMENTS:,} measurements with {outcome.faults:,} faults", measured, "0", not outcome.false)


def endings() -> None:
    with launcher() as process:
        tallies = [
            end_at_random(process, command, runs, seed=seed, overrides={"radio.kind": "soapy"})
            for seed, (command, runs) in enumerate(ENDINGS.items())
        ]
    failures = [failure for tally in tallies for failure in tally.failures]
    for failure in failures:
        print(failure, file=sys.stderr)
    work = f"{sum(tally.runs for tally in tallies)} endings, {sum(tally.on_the_air for tally in tallies)} on the air"
    report(work, f"{len(failures)} crashed or left a radio sending", "0", not failures)
    times_s = [each for tally in tallies for each in tally.silent_after_kill_s]
    measured = f"at most {max(times_s):.2f} s in {len(times_s)} runs"
    report("Silent after SIGKILL", measured, f"{SILENT_WITHIN_S} s", max(times_s) <= SILENT_WITHIN_S)


@contextmanager
def radio_in_real_time() -> Iterator[SoapyRadio]:
    """The emulator has a process of its own, so that it does not share Python's lock with the driver."""
    with background("emulate", "b210", "--set", "sim.sample_timing=true", "--json") as emulator:
        config = load_config(json.loads(emulator.stdout.readline())["bench"])
        settings = replace(radio_settings(config, 2, config.radio.rx_gain_db), allow_transmit=True)
        with closing(SoapyRadio(config.base_station.radios[0], settings)) as radio:
            radio.open()
            yield radio


def captures() -> None:
    rate_hz = load_config("b210").radio.sample_rate_hz
    with radio_in_real_time() as radio:
        for samples in (4096, 65_536, 1 << 20):
            (taken_s,), limit_s = side_by_side(partial(radio.record, samples)), 1.3 * samples / rate_hz + 0.005
            work = f"A capture of 2 x {samples:,} samples"
            report(work, f"{taken_s * 1e3:.1f} ms", f"{limit_s * 1e3:.1f} ms", taken_s <= limit_s)


def feeding() -> None:
    with radio_in_real_time() as radio:
        radio.transmit(np.array([0.5, 0.5j]))
        for _ in range(FEEDING_S):
            time.sleep(1)
            radio.check()
        gaps = radio.tunings - 1
    report(f"A carrier on two ports for {FEEDING_S} s", f"{gaps} s had an underflow", "0", not gaps)


def main() -> None:
    parts = {part.__name__: part for part in (faults, endings, captures, feeding)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all if left out")
    chosen = parser.parse_args().parts or parts
    begin()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name in chosen:
            parts[name]()
            report(f"Load average after {name}", f"{os.getloadavg()[0]:.1f}")
    end()


if __name__ == "__main__":
    main()
