"""What a lab waits for: measurements and cycles through the real drivers, against the time that the wire demands.

Name some of `ROWS` to run only those. The first needs git, for commit 36f1a1b.
"""

import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from measuring import COMMAND, begin, end, measured_process, report, report_out_of_reach, side_by_side

from irs_testbed import Bench

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from support.boards import tiled

ROOT, RELEASE = Path(__file__).parents[2], "36f1a1b"
BYTE_S, ROUND_TRIP_S, FTDI_LATENCY_S = 10 / 115_200, 0.0005, 0.016
PUSH_S = {
    "opensourceris": (68 + 4 + 9 + 68) * BYTE_S,  # the pattern, #OK, ?Pattern and its reply
    "framed": (74 + 14) * BYTE_S,  # 256 codes of 2 bits, and their CRC
}
CAPTURE_S = 4096 / 2e6 + ROUND_TRIP_S
LIMIT_S = PUSH_S["opensourceris"] + CAPTURE_S

PACED = {"sim.wire_timing": True}
TIMED = PACED | {"sim.round_trip_s": ROUND_TRIP_S, "sim.sample_timing": True}
LISTENING = {"method.feedback": "array", "base_station.reciprocal": True, "method.probes": 12}
LINK_RUNS, LOSS_SEEDS, WALKED_CYCLES = 7, 40, 40
Work = Callable[[], object]


def options(keys: dict[str, Any]) -> list[str]:
    return [f"--set={key}={json.dumps(value)}" for key, value in keys.items()]


def cycle_s(keys: dict[str, Any], seed: int, tree: Path = ROOT) -> float:
    """The first cycle of a new process, by its own `timing_ms`."""
    command = [sys.executable, "-m", "irs_testbed", "run", "opensourceris", "--emulate", "--json", f"--seed={seed}"]
    packages = os.pathsep.join(str(tree / folder) for folder in ("testbed", "drivers", "sim_backend"))
    output = subprocess.check_output([*command, *options(keys)], env=os.environ | {"PYTHONPATH": packages}, cwd=tree)
    return sum(json.loads(output)["timing_ms"].values()) / 1e3


def loss_db(seed: int) -> float:
    """Simulated devices give the same bytes as emulated ones, and sooner."""
    with Bench("opensourceris", LISTENING, seed=seed) as bench:
        truth = bench.cycle().truth
    return truth.optimum_snr_db - truth.snr_db


def first_link() -> None:
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT))) as tar:
            tar.extraction_filter = getattr(tarfile, "data_filter", None)
            tar.extractall(folder)
        runs = [
            (cycle_s(PACED, seed, Path(folder)), cycle_s(PACED | LISTENING, seed), cycle_s(TIMED | LISTENING, seed))
            for seed in range(LINK_RUNS)
        ]
    released, now, timed = np.median(runs, axis=0)
    measured = f"{now * 1e3:.0f} ms, against {released * 1e3:.0f} at {RELEASE}: {released / now:.1f} times as fast"
    target, guard = ("3 times; aim for 5", released >= 3 * now), ("2.7 times", released >= 2.7 * now)
    report_out_of_reach("A first link, by 12 captures", measured, *target, *guard)
    against_limit("The same, with the radios' delays", timed, LISTENING["method.probes"] * LIMIT_S)
    loss = statistics.median(map(loss_db, range(LOSS_SEEDS)))
    report("Its loss against the best pattern", f"median {loss:.2f} dB over {LOSS_SEEDS} seeds", "0.7 dB", loss <= 0.7)


def against_limit(work: str, taken_s: float, limit_s: float, most: float = 0, *, guard: float = 0) -> None:
    ratio = taken_s / limit_s
    measured = f"{taken_s * 1e3:,.1f} ms, against {limit_s * 1e3:,.1f}: {ratio:.2f} times"
    if guard:
        report_out_of_reach(work, measured, f"{most} times", ratio <= most, f"{guard} times", ratio <= guard)
    elif most:
        report(work, measured, f"{most} times", ratio <= most)
    else:
        report(work, measured)


def measurers(stack: ExitStack, name: str, keys: dict[str, Any], latency_s: float = 0) -> dict[str, Work]:
    """Each call measures under a new pattern."""
    bench = stack.enter_context(Bench(name, keys, mode="emulated"))
    design, rig, random = bench.design([3.4, -0.9, 1.5]), bench._parts.rig, np.random.default_rng(0)
    bench.apply(design)
    bench._parts.fakes["board0"].latency_s = latency_s

    def under_new_pattern(measure: Callable[[Any], object]) -> object:
        return measure(random.integers(2, size=design.states.shape))

    return {"array": partial(under_new_pattern, rig.capture), "terminal": partial(under_new_pattern, rig.read)}


def one_measurement(protocol: str, name: str, most: float = 0) -> None:
    with ExitStack() as stack:
        for by, measure in measurers(stack, name, TIMED).items():
            (taken,) = side_by_side(measure, rounds=101, least_s=0)
            against_limit(f"One measurement by the {by}, `{protocol}`", taken, PUSH_S[protocol] + CAPTURE_S, most)


def slow_bridge() -> None:
    with ExitStack() as stack:
        measure = measurers(stack, "opensourceris", TIMED, FTDI_LATENCY_S)["array"]
        (taken,) = side_by_side(measure, rounds=21, least_s=0)
    against_limit("One measurement behind a bridge that keeps each reply for 16 ms", taken, LIMIT_S)


def tiles() -> None:
    with ExitStack() as stack:
        works = [measurers(stack, "opensourceris", TIMED | tiled(count))["array"] for count in (4, 1)]
        against_limit("One measurement with four tiles, against one", *side_by_side(*works, rounds=101, least_s=0), 1.3)


def walking() -> None:
    """The search may stop early, which is not counted in its favour."""
    with Bench("opensourceris", TIMED | LISTENING | {"method.probes": 4, "sim.step_m": 0.05}, mode="emulated") as bench:
        cycles = [bench.cycle() for _ in range(WALKED_CYCLES)]
    taken = statistics.median(sum(each.timing_ms.values()) for each in cycles if len(each.captures) == 4) / 1e3
    against_limit("A cycle of 4 captures that follows a walking user", taken, 4 * LIMIT_S, 1.5, guard=1.8)


def survey() -> None:
    with Bench("opensourceris", TIMED, mode="emulated") as bench:
        place_m, ends, start = bench._parts.simulation.world.user_m, list[float](), time.perf_counter()
        bench.survey(place_m, lambda *_: ends.append(time.perf_counter()))
    work = f"A survey's {len(ends):,} measurements at one place"
    against_limit(work, ends[-1] - start, len(ends) * LIMIT_S, 1.2, guard=1.45)


def computing_s(keys: dict[str, Any], seed: int) -> float:
    with Bench("office", keys, seed=seed) as bench:
        timing_ms = bench.cycle().timing_ms
    return (sum(timing_ms.values()) - timing_ms["capture"] - timing_ms["push"]) / 1e3


def computing() -> None:
    large = {"surface.rows": 64, "surface.columns": 64}
    small_s, large_s = np.median([(computing_s({}, seed), computing_s(large, seed)) for seed in range(5)], axis=0)
    against_limit("Computing in an `office` cycle with 4,096 elements, against 256", large_s, small_s, 20)
    _, peak_mb = measured_process([COMMAND, "run", "office", *options(large)])
    report("Its peak memory", f"{peak_mb:.0f} MB", "500 MB", peak_mb < 500)


ROWS = {
    "link": first_link,
    "measurement": partial(one_measurement, "opensourceris", "opensourceris", 1.4),
    "framed": partial(one_measurement, "framed", "office"),
    "bridge": slow_bridge,
    "walking": walking,
    "tiles": tiles,
    "survey": survey,
    "computing": computing,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(ROWS):
        sys.exit(f"There is no row {', '.join(unknown)}. Choose from {', '.join(ROWS)}.")
    begin()
    for row in sys.argv[1:] or ROWS:
        ROWS[row]()
    end()
