"""The full figures come from tools/benchmarks/room.py and rooms.py."""

import numpy as np
import pytest

from irs_testbed import Bench, Estimate, InputError, maths
from support.common import shared

OPEN_LOOP = {"method.refine": "none"}


def loss(cycle):
    return cycle.truth.optimum_snr_db - cycle.truth.snr_db


def rooms(overrides, count, bench="room", **options):
    cycles = []
    for seed in range(count):
        with Bench(bench, overrides, seed=seed, **options) as opened:
            cycles.append(opened.cycle())
        assert cycles[-1].probes <= opened.config.method.probes
    return cycles


def median_loss(*arguments, **options):
    return np.median([loss(cycle) for cycle in rooms(*arguments, **options)])


@pytest.mark.parametrize(("bench", "overrides"), [("room", {}), ("room", {"surface.bits": 1}), ("opensourceris", {})])
def test_32_readings_come_within_a_decibel(bench, overrides):
    assert (np.percentile([loss(cycle) for cycle in rooms(overrides, 12, bench)], [50, 90]) <= [1, 2.5]).all()


def test_the_baselines_gain_much_but_stay_behind():
    open_loop = median_loss({"method.refine": "none"}, 4)
    for refine in ("csm", "greedy"):
        assert median_loss({}, 4) < median_loss({"method.refine": refine, "method.probes": 128}, 4)
        assert median_loss({"method.refine": refine, "method.probes": 480}, 4) < open_loop - 6


def test_a_user_with_no_direct_path_is_found():
    assert median_loss({"sim.direct_loss_db": 200, "method.probes": 96}, 6) <= 1.5


def test_the_search_widens_when_the_estimate_is_wrong():
    def elsewhere(observation, capture):
        return Estimate(np.array([0.0, 0, 1]), np.diag([1e-4, 1e-4, 0]))

    assert median_loss({"sim.user_position_m": [2.6, -1.8, 1.1]}, 5, estimator=elsewhere) <= 1


def test_a_walking_user_is_held_and_one_who_jumps_is_found_again():
    with Bench("room", {"sim.step_m": 0.05, "method.probes": 8}, seed=1) as bench:
        cycles = [bench.cycle() for _ in range(20)]
        steps = np.linalg.norm(np.diff([cycle.truth.user_position_m for cycle in cycles], axis=0), axis=1)
        assert np.median(steps) == pytest.approx(0.05) and np.median([loss(cycle) for cycle in cycles]) <= 1.5
        bench.move_user([6.8, -1.8, 3] - cycles[-1].truth.user_position_m)
        assert min(loss(bench.cycle()) for _ in range(6)) < 1.5


def test_a_larger_budget_gains_from_scattering_and_beats_the_baselines():
    harsh = {"sim.rician_k": 2, "sim.stuck_share": 0.05, "method.probes": 1024}
    guided = median_loss(harsh, 1)
    assert guided < median_loss(harsh | {"method.probes": 32}, 1) - 0.5
    assert all(guided <= median_loss(harsh | {"method.refine": name}, 1) for name in ("csm", "greedy"))


def test_it_stops_early_when_readings_will_not_help():
    assert np.median([cycle.probes for cycle in rooms({}, 5)]) < 32


@pytest.mark.parametrize(
    "overrides",
    [
        {"surface.group": [16, 1]},
        {"surface.group": [2, 1], "surface.dead": [[0, 0], [5, 7]]},
        {"surface.group": [2, 2], "sim.rician_k": 100},  # such groups throw away much of the line of sight
        {"base_station.tx_antennas": [0, 2], "sim.direct_below_reflected_db": 3},
        {"surface.bits": 8},
        {"surface.rows": 1, "surface.columns": 1},
        {"base_station.tx_antennas": [0]},
        {"user.region_m": None},
        {"sim.direct_below_reflected_db": -10, "model.direct_loss_db": 0},
    ],
)
def test_other_hardware_and_rooms_work_too(overrides):
    assert median_loss(overrides, 3) < 1.5


@pytest.mark.parametrize("refine", ["guided", "csm", "greedy"])
def test_every_small_budget_is_kept(refine):
    for probes in (0, 1, 2, 3, 4, 7):
        (cycle,) = rooms({"method.refine": refine, "method.probes": probes}, 1)
        assert (cycle.reading is None) == (probes == 0)


def test_it_never_ends_on_a_pattern_that_measured_worse():
    def spoil(task):
        return task.weights, task.random.integers(4, size=task.cells.count)

    (cycle,) = rooms({"sim.rician_k": 1e4}, 1, "pluto-4x4", refiner=spoil)
    first, spoilt = cycle.readings
    assert spoilt.snr_db < first.snr_db - 3
    assert cycle.reading == first and cycle.truth.snr_db == pytest.approx(first.snr_db, abs=0.5)


def test_a_refiner_cannot_overspend():
    with pytest.raises(InputError, match="budget of 30"):
        rooms({}, 1, refiner=lambda task: [task.read(task.weights, task.setting) for _ in range(99)])


def test_readings_a_hundred_times_noisier_than_assumed_still_find_the_user():
    assert np.median([loss(cycle) for cycle in rooms({"sim.reading_snr_db": 10}, 16)]) < 4


def test_a_search_that_ends_under_its_best_reading_warns():
    good = rooms({}, 2)[1].design

    def forgetful(task):
        task.read(good.weights[:2], good.states)
        return task.weights, 0 * task.setting

    for refiner, warns in ((None, False), (forgetful, True)):
        with Bench("room", seed=1, refiner=refiner) as bench:
            assert any("settled" in warning for warning in bench.cycle().warnings) == warns


def test_a_dozen_captures_serve_a_user_in_the_traced_office():
    assert median_loss({"sim.channel": shared("traced/office.npz")}, 8, "office") < 0.6


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"base_station.wiring": "pairs"},
        {"base_station.rows": 1, "base_station.wiring": "coherent"},
        {"sim.direct_loss_db": 200},
        {"base_station.reciprocal": False, "sim.tx_offset_m": [0, 0, 0.06], "method.probes": 20},
    ],
)
def test_listening_works_among_walls(overrides):
    assert median_loss(overrides, 3, "office") < 1.2


@pytest.mark.parametrize(
    ("bench", "overrides"),
    [("room", {}), ("office", {}), ("room", {"surface.group": [2, 1], "surface.dead": [[0, 0]]})],
)
def test_a_labs_optimizer_makes_the_final_design_for_the_channel_that_was_learned(bench, overrides):
    def steered(power, cells):
        return power.at(power.steered()).best_weights()[0], power.steered()

    def flat(power, cells):
        return np.ones(len(power.direct)), np.ones(len(power.outgoing))

    assert (
        median_loss(overrides, 2, bench, optimizer=steered)
        < 3
        < median_loss(overrides | OPEN_LOOP, 2, bench, optimizer=steered)
    )
    assert not rooms(overrides, 1, bench, optimizer=flat)[0].design.states.any()


def test_the_papers_optimizer_serves_the_learned_channel_too(monkeypatch):
    def counted(power, cells):
        exact.append(not power.rescatter.any())
        return maths.optimize_paper(power, cells)

    exact = []
    monkeypatch.setattr("irs_testbed.control.cycle.designing.optimize_paper", counted)
    assert median_loss({"method.optimizer": "paper"}, 1) < 1 and exact[-1] and not exact[0]


def test_an_optimizer_that_cannot_serve_several_users_is_named_in_a_warning():
    few = {"method.probes": 12, "surface.rows": 8, "surface.columns": 8}
    (cycle,), (usual,) = rooms(few, 1, "two-users", optimizer=lambda *_: 1 / 0), rooms(few, 1, "two-users")
    assert any("optimizer was not used" in each for each in cycle.warnings)
    assert np.array_equal(cycle.design.states, usual.design.states)
