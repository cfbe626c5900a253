"""The blind searches against their budget: in the `room` bench, and on the model of a real surface.

python tools/benchmarks/baselines.py [NEC_TWIN.npz]
"""

import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from measuring import begin, end, report

from irs_drivers.board import BoardOptions
from irs_testbed import Bench, Board
from irs_testbed.experiments.parallel import run_all

BUDGETS, CASES, STATES = (32, 128, 480), 48, 7
NOISE_DB = -30


class Latch(Board):
    def apply(self, codes: np.ndarray) -> None:
        self.codes = codes.copy()


def in_room(overrides: dict, case: int) -> float:
    with Bench("room", overrides, seed=case) as bench:
        truth = bench.cycle().truth
    return truth.optimum_snr_db - truth.snr_db


def on_twin(path: str, wrong_deg: float, overrides: dict, case: int, phase: bool = False) -> float:
    """Through `meter=`, which gives an S21 with `phase` and otherwise dBm.

    The bench is told that the states are evenly spaced, and a place that is `wrong_deg` off.
    """
    twin, random = np.load(path), np.random.default_rng(case)
    gains, direct, user_m = (twin[key][case % len(twin[key])] for key in ("gains", "direct", "user_m"))
    cells, turns = twin["cells"], np.exp(2j * np.pi * np.arange(360) / 360)
    best = ((turns[:, None, None] * gains[:, None] * cells).real.max(axis=2).sum(axis=1) + (turns * direct).real).max()
    told_m = np.zeros(3)
    while told_m[2] < 0.5:  # well in front of the surface
        aside = np.cross(user_m, random.normal(size=3))
        aside *= np.linalg.norm(user_m) / np.linalg.norm(aside)
        told_m = np.cos(np.radians(wrong_deg)) * user_m + np.sin(np.radians(wrong_deg)) * aside
    board = Latch("twin", BoardOptions())

    def field() -> complex:
        return cells[board.codes] @ gains + direct

    def meter() -> complex:
        noisy = field() + best * 10 ** (NOISE_DB / 20) * (random.normal(0, 0.5**0.5, 2) @ [1, 1j])
        return noisy if phase else 20 * np.log10(abs(noisy))

    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "cell.csv")
        table.write_text("magnitude_db,phase_deg\n" + "".join(f"0,{360 * n / STATES}\n" for n in range(STATES)))
        keys = {"carrier_hz": float(twin["carrier_hz"]), "base_station.position_m": twin["horn_m"]}
        keys |= {"surface.rows": 10, "surface.columns": 10, "surface.cell": table}
        keys |= {"user.position_m": told_m, "user.position_std_m": 0}
        with Bench("horn", keys | overrides, seed=case, boards=[board], meter=meter) as bench:
            bench.cycle()
    return 20 * np.log10(best / abs(field()))


def compare(name: str, loss: Callable[[dict, int], float]) -> None:
    def median(refine: str, probes: int) -> float:
        overrides = {"method.refine": refine, "method.probes": probes}
        return float(np.median(list(run_all(loss, [(overrides, case) for case in range(CASES)]))))

    report(f"{name}, open loop", f"{median('none', 1):.2f} dB")
    for refine in ("csm", "greedy", "elementwise"):
        losses = [median(refine, probes) for probes in BUDGETS]
        verdict = () if refine == "elementwise" else ("falls", losses[0] > losses[1] > losses[2])
        measured = " / ".join(f"{each:.2f}" for each in losses)
        report(f"{name}, `{refine}` with {' / '.join(map(str, BUDGETS))} readings", f"{measured} dB", *verdict)


if __name__ == "__main__":
    begin()
    for twin_path in sys.argv[1:]:
        compare("Twin, told the right place", partial(on_twin, twin_path, 0))
        compare("Twin, told 15 degrees wrong", partial(on_twin, twin_path, 15))
    compare("`room`", in_room)
    end()
