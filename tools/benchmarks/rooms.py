"""Guided refinement in rooms with walls, in a traced office, and on the model of a real surface.

python tools/benchmarks/rooms.py [--office OFFICE.npz] [--twin NEC_TWIN.npz] [--seeds 40] [PART ...]
"""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np
from baselines import on_twin
from measuring import begin, end, report

from irs_testbed import Bench, Cycle
from irs_testbed.experiments.parallel import run_all

Keys = dict[str, Any]

ONE_PLUTO = {"base_station.rows": 1, "base_station.wiring": "coherent"}
BY_TERMINAL = {"method.feedback": "terminal"}
APART = {"base_station.reciprocal": False, "sim.tx_offset_m": [0, 0, 0.06]}
CYCLES = 10
INSIDE_95 = 7.81  # the square of the distance, in standard deviations, that holds 95% in three dimensions


def loss_of(cycle: Cycle) -> float:
    return cycle.truth.optimum_snr_db - cycle.truth.snr_db


def cycles(keys: Keys, count: int, seed: int) -> list[list[float]]:
    """For each cycle: its loss, and its place's error in squared standard deviations."""
    with Bench("office", keys, seed=seed) as bench:
        results = [bench.cycle() for _ in range(count)]
    assert all(each.probes <= bench.config.method.probes for each in results)
    errors_m = [each.refined.position_m - each.truth.user_position_m for each in results]
    return [
        [loss_of(each), error_m @ np.linalg.solve(each.refined.covariance_m2, error_m)]
        for each, error_m in zip(results, errors_m, strict=True)
    ]


def over_seeds(options: argparse.Namespace, trial: Callable[..., Any], *arguments: Any, share: int = 1) -> np.ndarray:
    tasks = [(*arguments, seed) for seed in range(max(1, options.seeds // share))]
    return np.array(list(run_all(trial, tasks, options.jobs)))


def judge(work: str, losses_db: np.ndarray, median_db: float | None = None, high_db: float = np.inf) -> None:
    median, high = np.percentile(losses_db, [50, 90])
    measured = f"{median:.2f} / {high:.2f} dB"
    if median_db is None:
        report(work, measured)
    else:
        target = f"{median_db:.2f} dB" if high_db == np.inf else f"{median_db} / {high_db} dB"
        report(work, measured, target, bool(median <= median_db and high <= high_db))


def first_link(options: argparse.Namespace, work: str, keys: Keys, probes: int, *limits_db: float) -> np.ndarray:
    results = over_seeds(options, cycles, keys | {"method.probes": probes}, 1)[:, 0]
    judge(f"{work}, {probes} measurements", results[:, 0], *limits_db)
    return results


def traced(options: argparse.Namespace) -> None:
    if options.office:
        office = {"sim.channel": options.office}
        first_link(options, "Traced office, 2x2", office, 12, 0.5, 0.9)
        first_link(options, "Traced office, one Pluto", office | ONE_PLUTO, 12, 0.6, 1.5)
        first_link(options, "Traced office, `pairs`", office | {"base_station.wiring": "pairs"}, 12)
        first_link(options, "Traced office, no region", office | {"user.region_m": None}, 20, 0.6, 1.5)


def walls(options: argparse.Namespace) -> None:
    inside = first_link(options, "Walls 0.4", {}, 12, 1.0, 1.6)[:, 1] < INSIDE_95
    report("... users inside the refined place's 95% ellipsoid", f"{inside.sum()} of {len(inside)}")
    first_link(options, "Walls 0.4, one capture in ten wild", {"sim.wild_share": 0.1}, 14)
    first_link(options, "Walls 0.4, transmit antennas 6 cm away", APART, 20, 1.0, 1.6)
    first_link(options, "Walls 0.4, by terminal, one in ten wild", BY_TERMINAL | {"sim.wild_share": 0.1}, 40, 1.1, 2.0)


def memory(options: argparse.Namespace) -> None:
    still = BY_TERMINAL | {"sim.wall_reflection": 0.6, "method.probes": 32}
    losses_db = over_seeds(options, cycles, still, CYCLES, share=2)[..., 0]
    judge("Walls 0.6, a still user, the first cycle of 32 readings", losses_db[:, 0])
    judge("... the tenth", losses_db[:, -1], 1.2)
    first_db = np.median(over_seeds(options, cycles, {}, 1)[..., 0])
    losses_db = over_seeds(options, cycles, {"method.probes": 4, "sim.step_m": 0.05}, 2 * CYCLES, share=2)[..., 0]
    judge("Walls 0.4, moving 5 cm a cycle, 4 captures, cycles 4 to 20", losses_db[:, 3:], first_db + 0.3)


def twin(options: argparse.Namespace) -> None:
    if options.twin:
        for name, phase, probes in (("32 powers", False, 32), ("16 complex readings", True, 16)):
            tasks = [(options.twin, 15, {"method.probes": probes}, case, phase) for case in range(3 * options.seeds)]
            losses_db = np.array(list(run_all(on_twin, tasks, options.jobs)))
            judge(f"NEC twin, a place 15 degrees wrong, {name}", losses_db, 0.6, 1.0)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (traced, walls, memory, twin)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"Of {', '.join(parts)}; all by default.")
    parser.add_argument("--office", help="A traced room, as `sim.channel` takes it.")
    parser.add_argument("--twin", help="The fitted model of the NEC surface.")
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    begin()
    for name in arguments.parts or parts:
        parts[name](arguments)
    end()
