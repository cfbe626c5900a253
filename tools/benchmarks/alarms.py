"""How often a sound bench warns, and how often a faulty one says that its link is short.

python tools/benchmarks/alarms.py [--office OFFICE.npz] [--seeds 20] [--first-seed 1000]
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from measuring import begin, end, report

from irs_testbed import Bench
from irs_testbed.experiments.parallel import run_all
from irs_testbed.files.bench import shipped_benches

Case = tuple[str, dict[str, Any]]

BY_TERMINAL = {"method.feedback": "terminal", "method.probes": 32}
WALLS = {"sim.walls_m": [[-0.6, -2.9, 0], [6.4, 3.3, 3]], "sim.wall_error_m": 0.1}
WALLED: list[Case] = [
    ("office", BY_TERMINAL),
    ("office", {"base_station.rows": 1, "base_station.wiring": "coherent"}),
    ("office", {"base_station.wiring": "pairs"}),
    ("office", {"sim.wall_reflection": 0.2}),
    ("office", {"sim.wall_reflection": 0.5}),
    ("pluto-2x2", WALLS),
    ("pluto-single", WALLS),
]
MEASURED: dict[str, list[Case]] = {
    "listening": [("office", {}), WALLED[1]],
    "by power": [("horn", {"meter.family": "fsv"}), ("room", {}), ("office", BY_TERMINAL)],
}
OTHER_FAULTS = (
    {"sim.wall_reflection": 0.8},
    {"sim.codes": [0, 1, 3, 2]},
    {"sim.opposite_sign": True},
    {"sim.pose_error_m": 0.15, "sim.pose_error_deg": 10},
)
HARMFUL_DB = 4


def outcome(bench: str, keys: dict[str, Any], seed: int) -> tuple[float, bool, bool]:
    """The loss; whether there was any warning; and whether one said that the link is short."""
    with Bench(bench, keys, seed=seed) as opened:
        cycle = opened.cycle()
    is_short = any("short" in warning for warning in cycle.warnings)
    return cycle.truth.optimum_snr_db - cycle.truth.snr_db, bool(cycle.warnings), is_short


def outcomes(options: argparse.Namespace, cases: list[Case]) -> np.ndarray:
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    return np.array(list(run_all(outcome, [(*case, seed) for case in cases for seed in seeds], options.jobs)))


def share(flags: np.ndarray) -> str:
    return f"{flags.sum():.0f} of {len(flags)} ({flags.mean():.1%})"


def sound(options: argparse.Namespace) -> None:
    traced: list[Case] = [("office", {"sim.channel": options.office})] if options.office else []
    shipped, walled = outcomes(options, [(name, {}) for name in shipped_benches()]), outcomes(options, WALLED + traced)
    warned = np.concatenate([shipped, walled])[:, 1]
    report("Sound benches that give any warning", share(warned), "At most 5%", warned.mean() <= 0.05)
    report("... shipped", share(shipped[:, 1]))
    report("... with walls", share(walled[:, 1]))


def miswirings(folder: Path) -> list[dict[str, Any]]:
    outputs, maps = np.arange(256), ["serpentine"]
    for name, order in (("bytes-reversed", outputs ^ 7), ("halves-swapped", outputs ^ 128)):
        np.savetxt(path := folder / f"{name}.csv", order.reshape(16, 16), "%d", ",")
        maps.append(str(path))
    return [{"sim.element_map": each} for each in maps]


def said_short(options: argparse.Namespace, work: str, cases: list[Case], faults: Any) -> None:
    results = outcomes(options, [(bench, keys | fault) for bench, keys in cases for fault in faults])
    said = results[results[:, 0] > HARMFUL_DB, 2]
    report(f"{work} that lose over {HARMFUL_DB} dB, and say so", share(said), "At least 90%", said.mean() >= 0.9)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--office", help="A traced room, as `sim.channel` takes it.")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000, help="The threshold was chosen on seeds 0 to 23.")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    begin()
    sound(arguments)
    with tempfile.TemporaryDirectory() as scratch:
        for how, benches in MEASURED.items():
            said_short(arguments, f"Miswired boards, {how},", benches, miswirings(Path(scratch)))
    said_short(arguments, "Offices with other faults", [("office", {}), ("office", BY_TERMINAL)], OTHER_FAULTS)
    end()
