"""The sounding's figures, through the real `Bench`. Name the parts to run, or none for all.

python tools/benchmarks/sounding.py [rooms] [slow] [link] [survey] [large] [faults] [--data FOLDER]
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from measuring import COMMAND, begin, end, measured_process, report
from rooms import judge, over_seeds
from wire import TIMED, options

from irs_testbed import Bench
from irs_testbed.control.survey import measuring as survey_measuring
from irs_testbed.experiments.parallel import run_all

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from support.soundings import CLEAR_DIRECT, FAULTS, NO_DIRECT, ONE_PLUTO, SOUNDING, loss_db, sounded

Keys = dict[str, Any]
LARGE = {"surface.rows": 64, "surface.columns": 64, "carrier_hz": 5.5e9}  # so that it fits the room
PLACE_M = [3.9, 1.7, 1.2]


def trial(name: str, keys: Keys, seed: int) -> tuple[float, float, float, int]:
    """The loss, the seconds of samples in all, the seconds of computing, and the measurements."""
    with Bench(name, SOUNDING | keys, seed=seed) as bench:
        samples, world = [], bench._parts.simulation.world
        for name in {"radio0", "terminal"} & set(bench._parts.fakes):
            radio = bench._parts.fakes[name]
            radio.record = lambda count, record=radio.record: samples.append(count) or record(count)
        before, cycle = world.time, bench.cycle()
        computing_s = sum(cycle.timing_ms[stage] for stage in ("estimate", "optimize", "refine")) / 1e3
        return loss_db(cycle), sum(samples) / bench.config.radio.sample_rate_hz, computing_s, world.time - before


def room(arguments: argparse.Namespace, work: str, keys: Keys, *limits_db: float) -> np.ndarray:
    results = over_seeds(arguments, trial, "office", keys)
    judge(
        f"{work}; samples {np.median(results[:, 1]):.2f} s, at most {results[:, 1].max():.2f}",
        results[:, 0],
        *limits_db,
    )
    return results


def rooms(arguments: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(wiring := f"{folder}/map.csv", np.random.default_rng(0).permutation(256).reshape(16, 16), "%d", ",")
        longest_s = []
        for name in ("harsh", "office") if arguments.data else ():
            traced = {"sim.channel": f"{arguments.data}/traced/{name}.npz"}
            for work, keys in (("", {}), (", wired at random", {"sim.element_map": wiring})):
                longest_s.append(room(arguments, f"Traced {name}{work}", traced | keys, 0.3, 0.5)[:, 1].max())
            room(arguments, f"Traced {name}, at a terminal", traced | {"method.feedback": "terminal"}, 0.3, 0.5)
        if longest_s:
            report("The most samples by listening", f"{max(longest_s):.2f} s", "0.3 s", bool(max(longest_s) <= 0.3))
    room(arguments, "No direct path", NO_DIRECT, 0.5)
    room(arguments, "A direct path with nothing in its way", CLEAR_DIRECT, 0.5)
    room(
        arguments,
        "Walls 0.7, one Pluto, each sample's noise as strong as the optimum",
        ONE_PLUTO | {"sim.wall_reflection": 0.7, "sim.snr_db": 0},
    )
    room(arguments, "Walls 0.4, one Pluto, a burst in a tenth of the time", ONE_PLUTO | {"sim.wild_share": 0.1})


def slow(arguments: argparse.Namespace) -> None:
    board = ONE_PLUTO | {"surface.protocol": "opensourceris", "surface.bits": 1, "radio.samples": 512}
    for work, name, keys in (
        ("S21", "horn", {}),
        ("power", "horn", {"meter.family": "fsv"}),
        ("listening", "office", board),
    ):
        results = over_seeds(arguments, trial, name, keys, share=4)
        judge(f"One at a time, by {work}; {np.median(results[:, 3]):.0f} patterns", results[:, 0])


def link(arguments: argparse.Namespace) -> None:
    def cycle_s(keys: Keys, seed: int) -> float:
        with Bench("office", TIMED | harsh | keys, seed=seed, mode="emulated") as bench:
            return sum(bench.cycle().timing_ms.values()) / 1e3

    harsh = {"sim.channel": f"{arguments.data}/traced/harsh.npz"} if arguments.data else {"sim.wall_reflection": 0.7}
    guided, sounding = np.median([(cycle_s({"method.probes": 48}, n), cycle_s(SOUNDING, n)) for n in range(9)], axis=0)
    measured = f"{sounding:.2f} s, against {guided:.2f}: {guided / sounding:.1f} times as fast"
    report(
        "A first link through emulated devices, against 48 captures",
        measured,
        "3 times; aim for 5",
        guided >= 3 * sounding,
    )


def survey(arguments: argparse.Namespace) -> None:
    def measuring_s(*, can_play: bool) -> tuple[float, list[tuple[str, str]]]:
        ended = []
        with Bench("office", TIMED, mode="emulated") as bench:
            bench._parts.fakes["board0"].firmware.shortest_slot_us = 100 * can_play
            fit_visit, start = survey_measuring.fit_visit, time.perf_counter()
            survey_measuring.fit_visit = lambda *given: ended.append(time.perf_counter()) or fit_visit(*given)
            findings = bench.survey(PLACE_M).findings
            survey_measuring.fit_visit = fit_visit
        return ended[0] - start, [(each.topic, each.status) for each in findings]

    (singly_s, found), runs = measuring_s(can_play=False), [measuring_s(can_play=True) for _ in range(3)]
    played_s, is_same = np.median([each[0] for each in runs]), runs[0][1] == found
    measured = f"{played_s:.2f} s, against {singly_s:.1f}: {singly_s / played_s:.0f} times as fast"
    report("A survey's measuring at one place", measured, "15 times", bool(singly_s >= 15 * played_s))
    report("... its findings", "the same" if is_same else "others", "the same", is_same)


def large(arguments: argparse.Namespace) -> None:
    usual, results = (over_seeds(arguments, trial, "office", keys, share=4) for keys in ({}, LARGE))
    judge(f"4,096 elements; samples {np.median(results[:, 1]):.1f} s", results[:, 0], 0.5)
    ratio = np.median(results[:, 2] / results[:, 1]) / np.median(usual[:, 2] / usual[:, 1])
    report("... computing for each sample, against 256", f"{ratio:.2f} times", "3 times", bool(ratio <= 3))
    peak_mb = measured_process([COMMAND, "run", "office", *options(SOUNDING | LARGE)])[1]
    report("... peak memory, with the simulator", f"{peak_mb:.0f} MB", "1,000 MB", peak_mb < 1000)


def faulty(seed: int) -> list[tuple[int, str, bool, float]]:
    """For the twin and for each fault: the seed, its name, whether the cycle warned, and its loss over its twin's."""
    cycles = {"none": sounded(seed)} | {fault.__name__: sounded(seed, fault) for fault in FAULTS}
    twin_db = loss_db(cycles["none"])
    return [(seed, name, bool(cycle.warnings), loss_db(cycle) - twin_db) for name, cycle in cycles.items()]


def faults(arguments: argparse.Namespace) -> None:
    seeds = range(arguments.first_seed, arguments.first_seed - (-arguments.faults // len(FAULTS)))
    results = [each for some in run_all(faulty, [(seed,) for seed in seeds], arguments.jobs) for each in some]
    accepted = [(excess_db, name, seed) for seed, name, warned, excess_db in results if not warned]
    wrong, worst = sum(each[0] > 1 for each in accepted), "{:.2f} dB ({}, seed {})".format(*max(accepted))
    report(
        f"{len(seeds) * len(FAULTS):,} soundings with faults: accepted, yet over 1 dB behind the twin",
        f"{wrong}; the worst {worst}",
        "0",
        not wrong,
    )
    for excess_db, name, seed in sorted(each for each in accepted if each[0] > 1):
        report(f"... {name}, seed {seed}", f"{excess_db:.2f} dB")
    warned = Counter(name for _, name, has_warned, _ in results if has_warned)
    report("... twins that warned", f"{warned.pop('none', 0)} of {len(seeds)}")
    report("... faulty ones that warned", f"{warned.total()}: {dict(warned)}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rooms, slow, link, survey, large, faults)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"Of {', '.join(parts)}; all by default.")
    parser.add_argument("--data", help="The folder that holds traced/harsh.npz and traced/office.npz.")
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--faults", type=int, default=2000)
    parser.add_argument("--first-seed", type=int, default=0, help="Of the faults.")
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    begin()
    for part in given.parts or parts:
        parts[part](given)
    end()
