"""How does a search of your own compare with the built-in ones?

Each runs in the same simulated rooms, and is scored against the best pattern that the simulator knows.
For many rooms on all cores, move the function into mine.py, and run:

    irs-testbed sweep room --vary method.refine=guided,sounding,mine.py:flip_a_row --seeds 100 --out comparison
"""

import matplotlib.pyplot as plt
import numpy as np

from irs_testbed import Bench

SEEDS = range(3)


def flip_a_row(task):
    """Turn the phase of one row or column at a time, and keep what reads higher."""
    best, best_power, states = task.setting, task.power, len(task.cells.values)
    for _ in range(task.budget):
        trial = best.reshape(16, 16).copy()
        lines = trial if task.random.random() < 0.5 else trial.T
        lines[task.random.integers(16)] += task.random.integers(1, states)
        trial = trial.ravel() % states
        if (power := task.read(task.weights, trial)) > best_power:
            best, best_power = trial, power
    return task.weights, best


def loss_db(seed, overrides=None, refiner=None):
    with Bench("room", overrides, seed=seed, refiner=refiner) as bench:
        truth = bench.cycle().truth
    return truth.optimum_snr_db - truth.snr_db


losses_db = {"mine": [loss_db(seed, refiner=flip_a_row) for seed in SEEDS]}
for name in ("none", "greedy", "guided", "sounding"):
    losses_db[name] = [loss_db(seed, {"method.refine": name}) for seed in SEEDS]

figure, axes = plt.subplots(figsize=(5, 3.4), layout="constrained")
for name, losses in losses_db.items():
    print(f"{name:9} {np.median(losses):5.1f} dB under the optimum, in the median")
    label = f"{name}\n{np.median(losses):.1f} dB"
    axes.bar(label, np.median(losses), color="C1" if name == "mine" else "C0", alpha=0.5)
    axes.plot([label] * len(losses), losses, "k.", clip_on=False)
axes.set(title=f"{len(SEEDS)} simulated rooms, and their median", ylabel="loss against the optimum (dB)")
figure.savefig("own_algorithm.png", dpi=200)
