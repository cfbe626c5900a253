"""The cycle with one antenna, by listening, from a stated place, and for several users."""

import time

import numpy as np
import pytest

from irs_testbed import Bench, Board, BoardOptions, DeviceError, InputError, replay
from irs_testbed.method.refinement.learner import Learner
from support.common import ROOT, cli_json, need, refusal

LISTENING = {"method.feedback": "array", "method.probes": 16, "base_station.reciprocal": True}


def loss(cycle):
    return cycle.truth.optimum_snr_db - cycle.truth.snr_db


class Chamber(Board):
    """The `horn` bench's surface and a receive horn, from path lengths alone."""

    def __init__(self, receiver_m):
        super().__init__("chamber", BoardOptions())
        wavelength_m, (row, column) = 299_792_458 / 5.5e9, np.indices((16, 16)).reshape(2, -1)
        elements_m = np.column_stack([column - 7.5, 7.5 - row, 0 * row]) * wavelength_m / 2
        lengths_m = sum(np.linalg.norm(elements_m - end_m, axis=1) for end_m in ([-0.75, 0, 1.3], receiver_m))
        self.gains = 1e-5 * np.exp(-2j * np.pi * lengths_m / wavelength_m)

    def apply(self, codes):
        self.field = complex(self.gains @ 1j ** codes.astype(int))

    def s21(self):
        return self.field

    def dbm(self):
        return 20 * np.log10(abs(self.field))

    @property
    def loss_db(self):
        return -20 * np.log10(abs(self.field) / (0.9 * np.abs(self.gains).sum()))  # two bits keep 0.9 of a focus


@pytest.mark.parametrize("meter", ["dbm", "s21"])
@pytest.mark.parametrize(
    "known",
    [
        {"user.position_m": [0.9, 0.1, 2.8]},
        {"user.position_m": None, "user.region_m": [[0, -0.5, 2], [2, 0.5, 3.5]]},
        {"user.position_m": None, "method.probes": 64},
    ],
    ids=["place", "region", "nothing"],
)
def test_one_antenna_and_an_own_meter_find_the_receiver_with_no_angle(meter, known):
    chamber = Chamber([1.2, -0.1, 2.7])
    with Bench("horn", known, boards=[chamber], meter=getattr(chamber, meter)) as bench:
        cycle = bench.cycle()
        assert bench.truth() is None and not bench.warnings
    line = cycle.to_json()
    assert chamber.loss_db < 1 and line["simulated_devices"] == [] and "truth" not in line
    assert [line[key] for key in ("direction", "std_deg", "user_position_m", "capture_sha256")] == [None] * 4
    assert (cycle.reading.phase_deg is None) == (meter == "dbm")


def test_a_place_from_the_surface_is_the_same_as_one_in_the_room():
    by_angles = cli_json("steer", "room", "--user", "az=30,el=0,d=4", "--dry-run")[0]
    # That surface faces -y with z up, so its own x is the room's +x.
    by_metres = cli_json("steer", "room", "--user", f"5.4,{3 - 4 * np.cos(np.pi / 6)},1.5", "--dry-run")[0]
    assert by_angles["states"] == by_metres["states"]
    assert "az=DEGREES" in refusal("steer", "room", "--user", "az=30")
    assert "under 90 degrees" in refusal("steer", "room", "--user", "az=130,d=3")


def test_refining_from_a_wrong_place_recovers_what_steering_loses():
    steer = ("steer", "room", "--user", "3.8,-1,1.5", "--set", "sim.user_position_m=[3.3,-1,1.4]")
    (steered,), (refined,) = cli_json(*steer), cli_json(*steer, "--refine")
    losses = [line["truth"]["optimum_snr_db"] - line["truth"]["snr_db"] for line in (steered, refined)]
    assert losses[0] > 5 and losses[1] < 1 and refined["captures"] == 0


def test_a_new_stated_place_is_not_overruled_by_what_was_learned_of_the_old():
    with Bench("horn") as bench:
        for azimuth_deg in (20, -5):
            bench.move_user(place := {"azimuth_deg": azimuth_deg, "distance_m": 3})
            assert loss(bench.refine(place)) < 1


@pytest.mark.parametrize(
    ("name", "more"),
    [("pluto-single", {}), ("pluto-2x2", {}), ("pluto-4x4", {}), ("room", {"sim.direct_loss_db": 200})],
    ids=["coherent", "reference", "pairs", "blocked"],
)
def test_listening_needs_no_reading_and_still_gives_the_angle(name, more):
    with Bench(name, LISTENING | {"method.probes": 32} | more) as bench:
        cycle = bench.cycle()
    assert loss(cycle) < 1.5 and cycle.probes == 0 and 0 < len(cycle.captures) <= 32 and cycle.estimate


@pytest.mark.parametrize("refine", ["guided", "csm", "greedy", "elementwise", "none"])
@pytest.mark.parametrize("reciprocal", [True, False])
def test_captures_and_readings_share_one_budget_when_listening(refine, reciprocal):
    for probes in (1, 3, 5, 12):
        overrides = {"method.refine": refine, "method.probes": probes, "base_station.reciprocal": reciprocal}
        with Bench("office", overrides) as bench:
            cycle = bench.cycle()
        assert 0 < len(cycle.captures) + cycle.probes <= probes


def test_an_own_refiner_works_on_the_power_that_the_array_hears():
    def told_the_place(task):
        powers.extend([task.power, task.read(task.weights, focus), task.read(task.weights, 0 * focus)])
        return task.weights, focus

    powers, overrides = [], LISTENING | {"sim.rician_k": 1e4, "sim.direct_loss_db": 30}
    with Bench("pluto-2x2", overrides, refiner=told_the_place) as bench:
        focus = bench.design([3.8, -1, 1.2]).states.ravel()
        cycle = bench.cycle()
    assert powers[1] > 10 * powers[2] and loss(cycle) < 1 and cycle.probes == 0


def test_an_honest_error_bar_does_not_cost_the_open_loop_its_focus():
    in_sight = {"sim.rician_k": 1e9, "user.range_m": 3.94, "sim.direct_loss_db": 20, "model.direct_loss_db": 20}
    with Bench("pluto-4x4", in_sight | {"method.probes": 0}) as bench:
        cycle = bench.cycle()
    assert cycle.estimate.std_deg > 4 and loss(cycle) < 1


@pytest.mark.parametrize("probes", [4, 8, 32])
def test_a_search_beside_a_strong_direct_path_does_not_end_under_the_open_loop(probes):
    def snr_db(seed, overrides):
        with Bench(ROOT / "tests/samples/v1/bench.toml", overrides, seed=seed) as bench:
            return bench.cycle().truth.snr_db

    for seed in range(8):
        assert snr_db(seed, {"method.probes": probes}) > snr_db(seed, {"method.refine": "none"}) - 0.5


def test_a_fault_in_learning_from_a_capture_is_not_swallowed(monkeypatch):
    monkeypatch.setattr(Learner, "after", lambda *_: 1 / 0)
    with Bench("office") as bench, pytest.raises(ZeroDivisionError):
        bench.cycle()


def test_the_parked_surface_is_read_under_its_own_best_beam():
    for seed in range(3):
        with Bench("room", {"sim.reading_snr_db": 70}, seed=seed) as bench:
            cycle = bench.cycle(read_parked=True)
        assert cycle.parked_reading.snr_db == pytest.approx(cycle.truth.parked_snr_db, abs=0.3)
        assert cycle.reading.snr_db == pytest.approx(cycle.truth.snr_db, abs=0.3)


def test_the_stages_add_up_to_no_more_and_no_less_than_the_cycle(monkeypatch):
    chamber, now = Chamber([1, 0, 2.8]), [0.0]

    def slow_meter():
        now[0] += 1
        return chamber.dbm()

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    with Bench("horn", boards=[chamber], meter=slow_meter) as bench:
        cycle = bench.cycle()
    assert sum(cycle.timing_ms.values()) == 1000 * now[0] == 1000 * cycle.probes


@pytest.mark.parametrize(("mode", "after"), [("simulated", 0), ("simulated", 10), ("emulated", 0)])
def test_a_user_whose_terminal_fails_is_named_and_the_other_is_served(mode, after):
    need("iio")
    overrides = {"method.probes": 40, "radio.timeout_s": 0.2, "users.2.avoid": False}
    with Bench("two-users", overrides, mode=mode) as bench:
        bench.inject("terminal1", "vanish", after)
        cycle = bench.cycle()
        bench.heal()
    assert [user.silent for user in cycle.users] == [False, True, False]
    assert any(each.startswith("window") for each in cycle.warnings)
    assert all(user.truth.optimum_snr_db - user.truth.snr_db < 6 for user in cycle.users[::2])


def test_the_only_terminal_failing_is_an_error():
    with Bench("room") as bench, pytest.raises(DeviceError, match="terminal"):
        bench.inject("terminal", "hang")
        bench.cycle()


def test_one_analyser_splits_a_beam_between_a_place_that_it_reads_and_one_that_it_does_not():
    chamber, places = Chamber([1, 0, 2.8]), [[1, 0, 2.8], [-0.3, 0, 3]]
    users = {"users": [{"position_m": place, "position_std_m": 0} for place in places], "method.refine": "none"}
    with Bench("horn", users | {"meter": None}, boards=[chamber], meter=chamber.s21) as bench:
        cycle = bench.cycle()
    assert 3 < chamber.loss_db < 6 and [user.silent for user in cycle.users] == [False, False] and not cycle.warnings
    (line,) = cli_json("steer", "horn", "--user", "1,0,2.8", "--user", "-0.3,0,3")
    assert all(user["truth"]["optimum_snr_db"] - user["truth"]["snr_db"] < 7 for user in line["users"])


def test_places_must_match_the_users():
    with Bench("two-users") as bench, pytest.raises(InputError, match="so 2; got 1"):
        bench.refine([3, -1, 1.2])


def test_a_script_that_refines_and_surveys_replays_exactly():
    small = {"surface.rows": 6, "surface.columns": 6, "radio.samples": 256, "sim.mirror": True}
    with Bench("horn", small, out="run") as bench:
        made = [bench.cycle()]
        bench.survey({"azimuth_deg": 10, "elevation_deg": 15, "distance_m": 1})
        made.append(bench.refine([1, 0, 2.8]))
    again = list(replay("run"))
    assert [each.same for each in again] == [True, True]
    assert all(np.array_equal(a.design.states, b.cycle.design.states) for a, b in zip(made, again, strict=True))


def test_the_steps_of_a_cycle_all_take_the_first_user_who_is_served():
    keys = {"users.0.avoid": True, "sim.rician_k": 1e4, "sim.pose_error_deg": 0}
    with Bench("two-users", keys, out="run") as bench:
        captures, truth = bench.capture(), bench.truth(1)
        estimate = bench.estimate(captures)
        assert np.degrees(np.arccos(estimate.direction @ truth.direction)) < 2
        bench.apply(design := bench.design(estimate))
        assert bench.measure(1).snr_db > bench.measure().snr_db + 10
        cycle = bench.cycle(captures)
    assert np.array_equal(cycle.design.states, design.states)
    assert cycle.users[0].estimate is None and cycle.estimate.direction.tolist() == estimate.direction.tolist()
    assert next(replay("run")).same
