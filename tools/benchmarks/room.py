"""Loss against the best pattern in the `room` bench, and the time that refinement computes for.

python tools/benchmarks/room.py [PLOT.png]
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from measuring import begin, end, report, report_out_of_reach

from irs_testbed import Bench
from irs_testbed.display.plots.canvas import figure, plain_log_scale, save
from irs_testbed.experiments.parallel import run_all

SEEDS, FEW_SEEDS, FEWEST_SEEDS = 200, 40, 10
BLOCKED = {"sim.direct_loss_db": 200}
HARSH = {"sim.rician_k": 2, "sim.stuck_share": 0.05}  # the controller still assumes K=10 and no stuck element


def room(bench: str, overrides: dict, seed: int, cycles: int) -> list[tuple[float, int]]:
    with Bench(bench, overrides, seed=seed) as opened:
        return [
            (each.truth.optimum_snr_db - each.truth.snr_db, each.probes)
            for each in (opened.cycle() for _ in range(cycles))
        ]


def losses(
    probes: int,
    refine: str = "guided",
    more: dict | None = None,
    bench: str = "room",
    cycles: int = 1,
    seeds: int = SEEDS,
) -> np.ndarray:
    """The median, the 90th percentile, and the mean number of readings."""
    overrides = {"method.probes": probes, "method.refine": refine, **(more or {})}
    results = np.concatenate(list(run_all(room, [(bench, overrides, seed, cycles) for seed in range(seeds)])))
    assert results[:, 1].max() <= probes
    return np.array([*np.percentile(results[:, 0], [50, 90]), results[:, 1].mean()])


def words(loss: np.ndarray) -> str:
    return "{:.2f} / {:.2f} dB, with {:.0f} readings".format(*loss)


def computing_ms(bench: str, overrides: dict, cycles: int) -> float:
    """Refinement's share of the last cycle, as the median over a few seeds."""
    taken = []
    for seed in range(7):
        with Bench(bench, overrides, seed=seed) as opened:
            taken.append([opened.cycle() for _ in range(cycles)][-1].timing_ms["refine"])
    return float(np.median(taken))


def choosing_ms(seeds: int) -> np.ndarray:
    """From each reading of `room` to the request for the next."""
    gaps = []
    for seed in range(seeds):
        with Bench("room", seed=seed) as bench:
            rig, marks = bench._parts.rig, []

            def timed(states: np.ndarray | None = None, read: Callable = rig.read, marks: list = marks) -> list:
                marks.append(time.perf_counter())
                readings = read(states)
                marks.append(time.perf_counter())
                return readings

            rig.read = timed
            bench.cycle()
        gaps.extend(np.diff(marks)[1::2])
    return 1e3 * np.array(gaps)


def timing() -> None:
    median, most = np.percentile(choosing_ms(30), [50, 95])
    measured = f"median {median:.1f} ms, 95% under {most:.1f}"
    report_out_of_reach("Choosing the next pattern by terminal", measured, "6.3 ms", most < 6.3, "8.5 ms", most < 8.5)
    first_ms = computing_ms("office", {}, 1)
    report("Computing in a first link of 12 captures", f"{first_ms:.0f} ms")
    walking_ms = computing_ms("office", {"method.probes": 4, "sim.step_m": 0.05}, 6)
    report("... in a cycle of 4 captures that follows a user", f"{walking_ms:.0f} ms")
    ratio = computing_ms("office", {"surface.rows": 64, "surface.columns": 64}, 1) / first_ms
    report("... in a first link with 4,096 elements", f"{ratio:.1f} times that with 256", "20", ratio <= 20)


def targets() -> None:
    report("Open loop", words(losses(1, "none")))
    guided = {}
    for name, case in {
        "2 bits": {},
        "1 bit": {"more": {"surface.bits": 1}},
        "OpenSourceRIS": {"bench": "opensourceris"},
    }.items():
        loss = guided[name] = losses(32, **case)
        report(f"Guided, budget 32, {name}", words(loss), "1.0 / 2.5 dB", loss[0] <= 1 and loss[1] <= 2.5)
    for refine in ("csm", "greedy"):
        loss = losses(128, refine, seeds=FEW_SEEDS)
        report(f"`{refine}`, budget 128", words(loss), "behind guided with 32", loss[0] > guided["2 bits"][0])
    loss = losses(96, more=BLOCKED, seeds=FEW_SEEDS)
    report("Direct path blocked, budget 96", words(loss), "median 1.5 dB", loss[0] <= 1.5)
    loss = losses(8, more={"sim.step_m": 0.05}, cycles=20, seeds=FEW_SEEDS)
    report("Moving 5 cm a cycle, budget 8, all of 20 cycles", words(loss), "median 1.5 dB", loss[0] <= 1.5)
    harsh = {refine: losses(1024, refine, HARSH, seeds=FEWEST_SEEDS) for refine in ("csm", "greedy", "guided")}
    for refine, loss in harsh.items():
        verdict = (
            ("no worse than either", all(loss[0] <= each[0] for each in harsh.values())) if refine == "guided" else ()
        )
        report(f"Harsh room, budget 1,024, `{refine}`", words(loss), *verdict)


def plot(path: Path) -> None:
    budgets = [8, 16, 32, 64, 128, 256]
    with figure(7, 4.4) as drawing:
        axes = drawing.subplots()
        for refine in ("guided", "csm", "greedy"):
            median, high, _ = np.transpose([losses(probes, refine, seeds=20) for probes in budgets])
            axes.plot(budgets, median, "o-", label=refine)
            axes.fill_between(budgets, median, high, alpha=0.15)
        axes.axhline(losses(1, "none", seeds=20)[0], color="0.3", linestyle="--", label="open loop")
        plain_log_scale(axes, "x")
        axes.set_xticks(budgets)
        axes.set(xlabel="budget of power readings", ylabel="dB under the best pattern", ylim=(0, None))
        axes.set_title("20 rooms: the median, shaded up to the 90th percentile")
        axes.legend(fontsize=10)
        save(drawing, path)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        plot(Path(sys.argv[1]))
    else:
        begin()
        timing()
        targets()
        end()
