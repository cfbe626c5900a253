"""Speed beside the peers, in one run and on one thread. Needs the `peers` extra."""

import subprocess
import sys
from functools import partial

import numpy as np
from measuring import COMMAND, begin, end, measured_process, report, side_by_side

from irs_testbed import Bench, maths
from irs_testbed.experiments.paper.scenario import Scenario
from irs_testbed.method.geometry import angle_between_deg
from irs_testbed.method.threads import one_thread
from irs_testbed.method.units import decibels

WAVELENGTH_M = 0.1224
POSITIONS_M = maths.Grid(4, 4, WAVELENGTH_M / 2, WAVELENGTH_M / 2).positions_m
DIRECTION = np.array([0.48, -0.36, 0.8])


def samples(count: int) -> np.ndarray:
    tone = np.outer(np.exp(2j * np.pi * POSITIONS_M @ DIRECTION / WAVELENGTH_M), np.exp(1.2345j * np.arange(count)))
    return (500 * (tone + np.random.default_rng(0).normal(0, 0.22, (16, count, 2)) @ [1, 1j])).astype(np.complex64)


def angle(iq: np.ndarray) -> np.ndarray:
    """With the search for the tone over the whole band, and every check of quality."""
    return maths.estimate_direction(maths.observe(iq, full_scale=2048), POSITIONS_M, WAVELENGTH_M).direction


def problem(elements: int, *, spherical: bool = False) -> tuple[maths.Site, np.ndarray, np.ndarray]:
    """The paper's scenario. For spherical waves the uncertainty is, in beam widths, what it is there at M=256."""
    scenario = Scenario(16, elements)
    tangent = np.vstack([np.eye(2), -scenario.direction[:2] / scenario.direction[2]])
    covariance = scenario.angle_variance() * (41 / np.pi) ** 2 * tangent @ tangent.T
    return scenario.model.downlink.site, scenario.user_m, covariance * (256 / elements if spherical else 1)


def design(case: tuple[maths.Site, np.ndarray, np.ndarray], *, spherical: bool = False) -> float:
    return maths.optimize_fast((maths.spherical_wave_power if spherical else maths.plane_wave_power)(*case)).power


def angles() -> None:
    from peers import music_on_a_grid

    iq, long = samples(4096), samples(40_960)
    works = [partial(method, iq) for method in (angle, *music_on_a_grid(POSITIONS_M / WAVELENGTH_M))]
    assert all(angle_between_deg(work(), DIRECTION) < 1 for work in works)
    ours, doa_py, vectorised, longer = side_by_side(*works, partial(angle, long), rounds=15)
    measured = f"{ours * 1e3:.2f} ms; doa-py {doa_py * 1e3:.1f} ms: {doa_py / ours:.0f} times"
    report("Angle from 16 x 4096 samples", measured, "15 times", doa_py > 15 * ours)
    report("The same, by a vectorised MUSIC", f"{vectorised * 1e3:.2f} ms: {vectorised / ours:.1f} times")
    report("Ten times the samples", f"{longer / ours:.1f} times the time", "15 times", longer < 15 * ours)


def designs() -> None:
    from peers import Dense, conjugate_gradient, relaxation_bound

    def peer(case: tuple, limit: float) -> float:
        return conjugate_gradient(dense := Dense.of(*case), dense.steered, limit)

    for elements, target in ((256, 2), (1024, 15), (4096, 100)):
        case = problem(elements)
        dense, best = Dense.of(*case), design(case)
        # The loosest rule with which the peer gets within 0.02 dB from most random starts.
        starts = np.exp(2j * np.pi * np.random.default_rng(0).random((3, elements)))
        for limit in (10 ** (-n / 2) for n in range(3, 13)):
            if np.median([decibels(best / conjugate_gradient(dense, start, limit)) for start in starts]) < 0.02:
                break
        gap_db = decibels(peer(case, limit) / best)
        ours, theirs = side_by_side(partial(design, case), partial(peer, case, limit))
        measured = (
            f"{ours * 1e3:.2f} ms; pymanopt {theirs * 1e3:.1f} ms: {theirs / ours:.1f} times, {gap_db:.3f} dB apart"
        )
        report(
            f"Weights and phases, M={elements}",
            measured,
            f"{target} times, 0.02 dB",
            theirs > target * ours and gap_db < 0.02,
        )
    case = problem(64)
    gap_db = decibels(relaxation_bound(Dense.of(*case)) / design(case))
    ours, theirs = side_by_side(partial(design, case), lambda: relaxation_bound(Dense.of(*case)), rounds=5)
    measured = f"{ours * 1e3:.2f} ms; cvxpy {theirs * 1e3:.0f} ms: {theirs / ours:.0f} times, {gap_db:.3f} dB apart"
    report("Weights and phases, M=64", measured, "1000 times, 0.02 dB", theirs > 1000 * ours and gap_db < 0.02)


def growth() -> None:
    for waves in ("plane", "spherical"):
        spherical = waves == "spherical"
        small, large = side_by_side(
            *(partial(design, problem(m, spherical=spherical), spherical=spherical) for m in (1600, 16_384))
        )
        _, peak_mb = measured_process([sys.executable, __file__, waves])
        measured = f"{small * 1e3:.1f} to {large * 1e3:.0f} ms: {large / small:.1f} times; {peak_mb:.0f} MB"
        report(f"M=1,600 to 16,384, {waves}", measured, "15 times, 300 MB", large < 15 * small and peak_mb < 300)


def cycle() -> None:
    with Bench("paper") as bench:
        timings = [bench.cycle().timing_ms for _ in range(200)]
    ms = np.median([timing["estimate"] + timing["optimize"] + timing["push"] for timing in timings])
    report("Computing in one open-loop cycle", f"{ms:.2f} ms: {ms / 8.3:.0%} of 8.3 ms", "50%", ms < 8.3 / 2)
    with Bench("paper", {"radio.samples": 16_384, "radio.sample_rate_hz": 1e6, "radio.tone_offset_hz": 250e3}) as bench:
        (taken,) = side_by_side(bench.capture)
    report("Simulating 16 channels at 1 MS/s", f"{0.016384 / taken:.1f} times real time", "faster", taken < 0.016384)


def start_up() -> None:
    commands = [COMMAND, "--help"], [sys.executable, "-c", "import numpy"]
    ours, numpy = side_by_side(
        *(partial(subprocess.run, each, capture_output=True, check=True) for each in commands), rounds=15
    )
    report(
        "`irs-testbed --help`", f"{ours * 1e3:.0f} ms; importing NumPy {numpy * 1e3:.0f} ms", "no slower", ours <= numpy
    )


if __name__ == "__main__":
    with one_thread():
        if len(sys.argv) > 1:  # a fresh process, whose peak memory `growth` reads
            design(problem(16_384, spherical=sys.argv[1] == "spherical"), spherical=sys.argv[1] == "spherical")
        else:
            begin()
            for benchmark in (angles, designs, growth, cycle, start_up):
                benchmark()
            end()
