"""Several users: the design against brute force and the semidefinite relaxation, its nulls, and whole cycles.

python tools/benchmarks/users.py [ROOM.npz]

ROOM.npz is a traced room in the form of `sim.channel`. Without it, the cycles run in the `office` bench's own walls.
"""

import math
import sys
import time
from collections.abc import Callable
from pathlib import Path

import cvxpy
import numpy as np
from measuring import begin, end, report, report_out_of_reach

from irs_testbed import Bench, maths
from irs_testbed.devices.simulated.simulation import Simulation
from irs_testbed.files.bench import load_config
from irs_testbed.method.beamforming import channels as learned
from irs_testbed.method.threads import one_thread

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from irs_testbed.method.beamforming.channels import design_for
from support import sharing

SEEDS = 40
SMALL_CASES = [  # streams, users, antennas, elements, bits, and the power sent over the noise
    ("one", 2, 1, 10, 1, 1),
    ("one", 3, 1, 10, 2, 1),
    ("one", 2, 4, 8, 2, 1),
    ("each", 2, 2, 10, 1, 10),
    ("each", 2, 4, 8, 2, 0.1),
]


def against_brute_force() -> None:
    for case in SMALL_CASES:
        losses_db = np.array([sharing.loss_to_brute_force_db(seed, *case) for seed in range(SEEDS)])
        work = 'Against brute force: streams "{}", {} users, N = {}, M = {}, {} bits'.format(*case)
        near = int((losses_db < 0.1).sum())
        measured = f"{near} of {SEEDS} within 0.1 dB; at worst {losses_db.max():.2f}"
        report(work, measured, "nine in ten", near >= 0.9 * SEEDS)


def relaxation_bound(paths: np.ndarray) -> float:
    """On the weakest power. `paths` is users x (elements and the direct path). SCS is set for speed."""
    size = paths.shape[1]
    lifted, weakest = cvxpy.Variable((size, size), hermitian=True), cvxpy.Variable()
    powers = [cvxpy.real(cvxpy.sum(cvxpy.multiply(np.outer(row, row.conj()) / size, lifted))) for row in paths]
    limits = [lifted >> 0, cvxpy.diag(lifted) == 1, *(power >= weakest for power in powers)]
    return size * cvxpy.Problem(cvxpy.Maximize(weakest), limits).solve(solver=cvxpy.SCS, eps=1e-3)


def links_in_sight(seed: int, users: int, antennas: int, elements: int) -> tuple[np.ndarray, ...]:
    """As `random_links`, but from path lengths to users who stand 3 to 5 m ahead, with no direct path."""
    site, random = sharing.free_space_site(antennas, math.isqrt(elements)), np.random.default_rng(seed)
    places = [sharing.ahead(site, random.uniform(-50, 50), random.uniform(3, 5)) for _ in range(users)]
    incident, outgoing = (4 * sharing.leg(site, points) for points in (site.transmitter.elements_m, places))
    return np.zeros((users, antennas), complex), incident.T, outgoing


def against_the_relaxation(users: int, kind: str, draw: Callable, seeds: int = 20) -> None:
    gaps_db, times_s = [], []
    for seed in range(seeds):
        direct, incident, outgoing = links = draw(seed, users, 1, 64)
        start = time.process_time()
        bound = relaxation_bound(np.hstack([outgoing * incident.T, direct]))
        between = time.process_time()
        shared = maths.serve(sharing.powers_of(*links))
        times_s.append([between - start, time.process_time() - between])
        gaps_db.append(10 * np.log10(bound / sharing.level_of(*links, shared, 1)))
    theirs_s, ours_s = np.mean(times_s, axis=0)
    middle_db, near = np.median(gaps_db), int((np.array(gaps_db) <= 0.3).sum())
    measured = f"median {middle_db:.2f} dB; {near} of {seeds} within 0.3; at worst {max(gaps_db):.2f}"
    report(f"Under the relaxation's bound: {users} users, M = 64, {kind}", measured, "median 0.3", middle_db <= 0.3)
    measured = f"{theirs_s / ours_s:.0f} times ({1e3 * ours_s:.0f} ms against {theirs_s:.1f} s)"
    ratio = theirs_s / ours_s
    report_out_of_reach("... and its speed", measured, "100 times", ratio >= 100, "70 times", ratio >= 70)


def in_free_space() -> None:
    site, levels_db = sharing.free_space_site(), []
    for seed in range(SEEDS):
        random = np.random.default_rng(seed)
        pair = [sharing.ahead(site, side * random.uniform(10, 35)) for side in (-1, 1)]
        user = sharing.ahead(site, random.uniform(-25, 25))
        beside = [user, user + random.choice([-0.75, 0.75]) * site.surface.axes[0]]
        split, quiet = sharing.serve_places(site, pair), sharing.serve_places(site, beside, maths.Goal(avoid=[1]))
        weaker_db = min(sharing.against_focus_db(site, split, place) for place in pair)
        levels_db.append([weaker_db, *(sharing.against_focus_db(site, quiet, place) for place in beside)])
    (low, middle, high), words = np.percentile(levels_db, [0, 50, 100], axis=0), "median {:.2f} dB, at worst {:.2f}"
    report("The weaker of two users, against a focus", words.format(middle[0], low[0]), "-5.2 dB", low[0] >= -5.2)
    report("A place 0.75 m beside a user", words.format(middle[2], high[2]), "-35 dB", high[2] <= -35)
    report("... and that user", words.format(middle[1], low[1]), "-1.5 dB", low[1] >= -1.5)


def listening_pair(streams: str, channel: str | None, seed: int) -> tuple[float, float]:
    """The weakest SNR in dB, or the sum rate: after one cycle, and for the same design with the whole channel known."""
    overrides = {"users": [{}, {}], "method.streams": streams, "method.probes": 24, "sim.channel": channel}
    config, goal = load_config("office", overrides), maths.Goal(streams)
    with Bench(config, seed=seed) as bench:
        got = [user.true for user in bench.cycle().users]
    simulation = Simulation(config, seed)
    channels, cells = simulation.channels(), simulation.cells
    weights, setting = design_for(learned.powers_of(channels, cells), goal, cells, [1, 1])
    known = maths.shares([each.gains(weights, setting, cells) for each in channels], goal)
    if streams == "one":
        return min(each.sinr_db for each in got), min(each.sinr_db for each in known)
    return sum(each.rate for each in got), sum(each.rate for each in known)


def by_listening(channel: str | None) -> None:
    work = f"Pairs in {Path(channel).name if channel else 'office'}, 24 patterns:"
    got, known = np.transpose([listening_pair("one", channel, seed) for seed in range(SEEDS)])
    middle, high = np.percentile(known - got, [50, 90])
    report(f"{work} loss of the weakest", f"median {middle:.2f} dB, {high:.2f} in nine of ten", "1.0 dB", middle <= 1)
    got, known = np.transpose([listening_pair("each", channel, seed) for seed in range(SEEDS)])
    middle, low = np.percentile(got / known, [50, 10])
    report("... share of the sum rate", f"median {middle:.0%}, {low:.0%} in nine of ten", "90%", middle >= 0.9)


def with_a_terminal_to_avoid(seeds: int = 20) -> None:
    levels_db = []
    for seed in range(seeds):
        with Bench("two-users", seed=seed) as bench:
            *served, avoided = (user.truth.snr_db - user.truth.optimum_snr_db for user in bench.cycle().users)
        levels_db.append([min(served), avoided])
    (_, low), (weaker, null), (_, high) = np.percentile(levels_db, [10, 50, 90], axis=0)
    report(
        "`two-users`: the avoided terminal, against its optimum", f"median {null:.1f} dB, from {low:.1f} to {high:.1f}"
    )
    report("... and the user who gives up more", f"median {weaker:.1f} dB")


if __name__ == "__main__":
    begin()
    with one_thread():
        against_brute_force()
        for users in (2, 3):
            against_the_relaxation(users, "line of sight", links_in_sight)
            against_the_relaxation(users, "Rayleigh", sharing.random_links)
        in_free_space()
    by_listening(sys.argv[1] if sys.argv[1:] else None)
    with_a_terminal_to_avoid()
    end()
