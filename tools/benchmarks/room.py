"""Loss against the best pattern in the `room` bench, and the time to choose a pattern.

python tools/benchmarks/room.py [PLOT.png]
"""

import sys
import time
from pathlib import Path

import numpy as np
from measuring import begin, end, report

from irs_testbed import Bench, Task
from irs_testbed.display.plots.canvas import figure, plain_log_scale, save
from irs_testbed.experiments.parallel import run_all
from irs_testbed.method.refinement.guided import Guided

SEEDS = 200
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


def choosing_ms(probes: int, seeds: int) -> tuple[np.ndarray, np.ndarray]:
    """The time up to a cycle's first pattern, which includes setting up; and from each reading to the next."""
    firsts, gaps = [], []

    def timed(task: Task) -> tuple:
        read, marks = task.read, [time.perf_counter()]

        def timed_read(*pattern: np.ndarray) -> float:
            (gaps if len(marks) > 1 else firsts).append(time.perf_counter() - marks[-1])
            power = read(*pattern)
            marks.append(time.perf_counter())
            return power

        return Guided()(Task(**vars(task) | {"read": timed_read}))

    for seed in range(seeds):
        with Bench("room", {"method.probes": probes}, seed=seed, refiner=timed) as bench:
            bench.cycle()
    return np.array(firsts) * 1e3, np.array(gaps) * 1e3


def timing() -> None:
    for probes, seeds in ((32, 50), (1024, 3)):
        firsts, gaps = choosing_ms(probes, seeds)
        median, most = np.percentile(gaps, [50, 95])
        measured = f"median {median:.1f} ms, 95% under {most:.1f}, longest {gaps.max():.0f}"
        report(f"Choosing the next pattern, budget {probes}", measured, "6.3 ms", most < 6.3)
        report("The first pattern of a cycle", f"median {(first := np.median(firsts)):.0f} ms", "6.3 ms", first < 6.3)


def targets() -> None:
    report("Open loop", words(losses(1, "none")))
    for name, case in {
        "2 bits": {},
        "1 bit": {"more": {"surface.bits": 1}},
        "OpenSourceRIS": {"bench": "opensourceris"},
    }.items():
        loss = losses(32, **case)
        report(f"Guided, budget 32, {name}", words(loss), "1.0 / 2.5 dB", loss[0] <= 1 and loss[1] <= 2.5)
    for refine in ("csm", "greedy"):
        report(f"`{refine}`, budget 480", words(loss := losses(480, refine)), "median above 1.0 dB", loss[0] > 1)
    report("Direct path blocked, budget 96", words(loss := losses(96, more=BLOCKED)), "median 1.5 dB", loss[0] <= 1.5)
    loss = losses(8, more={"sim.step_m": 0.05}, cycles=20)
    report("Moving 5 cm a cycle, budget 8, all of 20 cycles", words(loss), "median 1.5 dB", loss[0] <= 1.5)
    harsh = {refine: losses(1024, refine, HARSH) for refine in ("csm", "greedy", "guided")}
    for refine, loss in harsh.items():
        verdict = (
            ("no worse than either", all(loss[0] <= each[0] for each in harsh.values())) if refine == "guided" else ()
        )
        report(f"Harsh room, budget 1,024, `{refine}`", words(loss), *verdict)


def plot(path: Path) -> None:
    budgets = [8, 16, 32, 64, 128, 256, 480, 1024]
    with figure(7, 4.4) as drawing:
        axes = drawing.subplots()
        for refine in ("guided", "csm", "greedy"):
            median, high, _ = np.transpose([losses(probes, refine, seeds=50) for probes in budgets])
            axes.plot(budgets, median, "o-", label=refine)
            axes.fill_between(budgets, median, high, alpha=0.15)
        axes.axhline(losses(1, "none", seeds=50)[0], color="0.3", linestyle="--", label="open loop")
        plain_log_scale(axes, "x")
        axes.set_xticks(budgets)
        axes.set(xlabel="budget of power readings", ylabel="dB under the best pattern", ylim=(0, None))
        axes.set_title("50 rooms: the median, shaded up to the 90th percentile")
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
