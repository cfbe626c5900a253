"""Walls, channel files, several users and the noise, against physics that is written out afresh."""

import itertools
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy._core._multiarray_umath import __cpu_dispatch__

from irs_testbed import Bench, InputError
from irs_testbed.devices.simulated.simulation import Simulation
from irs_testbed.files.bench import load_config
from irs_testbed.method.estimation.capture import observe_capture
from support.common import WAVELENGTH_M, cli_json, grid, need, noise, refusal, shared

EXACT = {"sim.pose_error_m": 0, "sim.pose_error_deg": 0, "sim.wall_error_m": 0}
ONE_PLUTO = {"base_station.rows": 1, "base_station.wiring": "coherent"}
ONE_ANTENNA = ONE_PLUTO | {"base_station.columns": 1, "user.range_m": None}
SMALL = {"surface.rows": 4, "surface.columns": 4}
HERE, THERE = [[2.4, -1.9, 1], [3, 0, 2]], [[3.8, -1.9, 1], [4.4, 0, 2]]
TWO = {"users": [{"region_m": HERE}, {"region_m": THERE}]}
PARKED = np.zeros((16, 16), int)
ELEMENTS_M = [3.4, 3, 1.5] + grid(4, 4)[:, [0, 2, 1]]
ANTENNAS_M = [0, 0, 1.5] + grid(2, 2)[:, [2, 0, 1]]


def simulation(overrides=None, seed=0, bench="office"):
    return Simulation(load_config(bench, overrides), seed)


def mirror_images(point, facing):
    """By reflecting in one wall after another: each image's place, facing and number of bounces."""
    walls = [(0, -0.6), (0, 6.4), (1, -2.9), (1, 3.3), (2, 0), (2, 3)]
    found = {}
    for bounces in range(4):
        for path in itertools.product(walls, repeat=bounces):
            place, ahead = np.array(point, float), np.array(facing, float)
            for axis, at in path:
                place[axis], ahead[axis] = 2 * at - place[axis], -ahead[axis]
            found.setdefault(tuple(place.round(6) + 0), (place, ahead, bounces))
    return found.values()


def walled(source, source_facing, target, target_facing, obstacle=1):
    total = 0
    for place, ahead, bounces in mirror_images(source, source_facing or [0, 0, 0]):
        distance = np.linalg.norm(target - place)
        way = (target - place) / distance
        pattern = max(way @ ahead, 0) if source_facing else 1
        size = np.sqrt(pattern * max(-way @ target_facing, 0)) * ((-0.4) ** bounces if bounces else obstacle)
        total += size * np.exp(-2j * np.pi * distance / WAVELENGTH_M) / distance
    return total


def test_walls_echo_as_mirrors_do_and_the_obstacle_takes_only_the_line_of_sight():
    world = simulation(EXACT | SMALL).world
    channel, aperture = world.users[0].channel, WAVELENGTH_M / 2 / np.sqrt(4 * np.pi)
    assert len(mirror_images(world.user_m, [1, 0, 0])) == 63
    assert channel.incident[6, 1] == pytest.approx(
        aperture * walled(ANTENNAS_M[1], [1, 0, 0], ELEMENTS_M[6], [0, -1, 0])
    )
    assert channel.outgoing[9] == pytest.approx(aperture * walled(world.user_m, None, ELEMENTS_M[9], [0, -1, 0]))
    direct = walled(world.user_m, None, ANTENNAS_M[2], [1, 0, 0], obstacle=10 ** (-15 / 20))
    assert channel.direct[2] == pytest.approx(WAVELENGTH_M / (4 * np.pi) * direct)


HASH = "e57b45d7c752616fcfa20017da14ed304659729de7efc88c8363e5de09828f4d"
HASHING = """
import hashlib, numpy as np
from irs_testbed import Bench
keys = {"sim.coupling": 0.3, "sim.wild_share": 0.3, "sim.settle_s": 0.01, "sim.tx_offset_m": [0, 0, 0.06]}
with Bench("office", keys, seed=7) as bench:
    print(hashlib.sha256(b"".join(each.iq.tobytes() for each in bench.capture())).hexdigest())
"""


def test_a_walled_room_has_a_fixed_hash_with_and_without_vector_instructions():
    for disabled in ("", " ".join(__cpu_dispatch__)):
        environment = os.environ | {"NPY_DISABLE_CPU_FEATURES": disabled}
        printed = subprocess.run([sys.executable, "-c", HASHING], env=environment, capture_output=True, text=True)
        assert printed.stdout.strip() == HASH, printed.stderr


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sim.walls_m": [[6.4, 3.3, 3], [-0.6, -2.9, 0]]}, "lowest x, y and z first"),
        ({"sim.walls_m": [[-1, -3, 0], [6, 2, 3]]}, "surface.position_m.* outside the walls"),
        ({"sim.user_position_m": [3, -5, 1]}, "outside sim.walls_m"),
        ({"sim.user_positions_m": [[3, 0, 1], [4, 0, 1]]}, "there are 2 places"),
        ({"sim.user_positions_m": [[3, 3.2, 1]]}, "behind the surface"),
        ({"sim.surface_facing": [0, 0, 2]}, "along one line"),
        ({"sim.codes": [0, 1]}, r"\[sim\].*4 different codes"),
        (ONE_ANTENNA | {"sim.user_position_m": [0, 0, 1.5]}, "on an antenna"),
    ],
)
def test_a_room_that_cannot_be_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        simulation(keys)


def channel_file(**changes):
    random = np.random.default_rng(0)
    arrays = {
        "carrier_hz": 2.45e9,
        "element_m": ELEMENTS_M,
        "antenna_m": ANTENNAS_M,
        "user_m": np.array([[2.5 + 0.4 * n, -1, 1.5] for n in range(5)]),
        "near_m": np.array([[3.9, 1.7, 1.2]]),
        "incident": 0.01 * noise(random, 16, 4),
        **{f"{near}direct": 1e-4 * noise(random, count, 4) for near, count in (("", 5), ("near_", 1))},
        **{f"{near}outgoing": 0.01 * noise(random, count, 16) for near, count in (("", 5), ("near_", 1))},
    }
    arrays = {name: each for name, each in (arrays | changes).items() if each is not None}
    np.savez("room.npz", **arrays)
    return arrays


STORED = SMALL | {"sim.channel": "room.npz"}


@pytest.mark.parametrize(("bench", "antennas"), [({}, [0, 1, 2, 3]), (ONE_PLUTO, [0, 1]), (ONE_ANTENNA, [0])])
def test_a_seed_picks_a_files_user_and_the_bench_its_antennas(bench, antennas):
    file, states = channel_file(), np.arange(16) ** 2 % 7 % 4
    world = simulation(STORED | bench, seed=8).world
    world.set_states(np.arange(16), states)
    assert world.user_m.tolist() == file["user_m"][3].tolist()
    expected = file["direct"][3] + (file["outgoing"][3] * 1j**states) @ file["incident"]
    assert world.gains() == pytest.approx(expected[antennas])


def test_users_of_a_file_stand_only_at_its_places():
    file, stored = channel_file(), simulation(STORED)
    with stored.visiting([3.93, 1.66, 1.22]):
        assert np.array_equal(stored.world.users[0].channel.outgoing, file["near_outgoing"][0])
    assert np.array_equal(stored.world.users[0].channel.outgoing, file["outgoing"][0])
    stored.move_user([3.32, -1, 1.5])
    assert np.array_equal(stored.world.users[0].channel.direct, file["direct"][2])
    with pytest.raises(InputError, match=r"no channel for \[3.3, 0.0, 1.5\]. Its nearest place is \[3.3, -1.0, 1.5\]"):
        stored.move_user([3.3, 0, 1.5])
    for seed in range(5):
        first, second = simulation(STORED | TWO, seed).world.users_m
        assert first[0] < 3 and second[0] > 3.8
        assert len({tuple(each) for each in simulation(STORED | {"users": [{}] * 5}, seed).world.users_m}) == 5


def test_a_user_walks_along_a_files_path_and_back():
    channel_file()
    stored, visited = simulation(STORED | {"sim.step_m": 0.4}, seed=2), []
    for cycle in range(5):
        stored.begin_cycle(cycle)
        visited.append(stored.world.user_m[0])
    assert visited == pytest.approx([3.3, 3.7, 4.1, 3.7, 3.3])
    with pytest.raises(InputError, match=r"no path with steps of up to 0\.05 m"):
        simulation(STORED | {"sim.step_m": 0.05})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"carrier_hz": 5.3e9}, "It is for 5.3 GHz"),
        ({"element_m": ELEMENTS_M * 1.5}, "off the surface's grid"),
        ({"element_m": ELEMENTS_M + np.array([2, 0, 0])}, r"Its surface is at \[5.4, 3.0, 1.5\]"),
        ({"element_m": ELEMENTS_M[::-1]}, "top left one"),
        ({"antenna_m": ANTENNAS_M + np.array([0, 1, 0])}, "do not include the bench's 4"),
        ({"incident": np.ones((4, 16))}, "incident should be 16 elements x 4 antennas"),
        ({"direct": np.full((5, 4), np.nan)}, "direct must hold finite"),
        ({"user_m": np.ones((5, 3))}, "two channels for one place"),
        ({"near_direct": None, "outgoing": None}, "lacks outgoing, near_direct"),
        ({"incident": np.array([{}])}, "not an .npz file of plain arrays"),
        ({"incident": np.zeros((16, 4)), "direct": np.zeros((5, 4))}, "No path leads"),
        ({"format_version": 2}, "Upgrade"),
    ],
)
def test_a_file_that_does_not_fit_says_why(changes, words):
    channel_file(**changes)
    with pytest.raises(InputError, match=words):
        simulation(STORED)


def test_a_file_that_is_missing_cut_short_or_of_another_size_says_so():
    run = ("run", "office", "--set", "sim.channel=room.npz")
    assert "Cannot read" in refusal(*run)
    channel_file()
    assert "It has 16 elements; the surface has 16 x 16" in refusal(*run)
    Path("room.npz").write_bytes(Path("room.npz").read_bytes()[:2000])
    assert "cut short" in refusal(*run)


def test_a_file_drives_emulated_devices_and_its_record_keeps_it():
    need("iio")
    channel_file()
    run = ("run", "office", *(f"--set={key}={value}" for key, value in STORED.items()))
    simulated, emulated = cli_json(*run, "--out", "record")[0], cli_json(*run, "--emulate")[0]
    Path("room.npz").unlink()
    again = cli_json("run", "record/bench.toml")[0]
    for key in ("capture_sha256", "states", "truth"):
        assert simulated[key] == emulated[key] == again[key]


def test_a_perfect_focus_on_the_line_of_sight_loses_what_the_traced_rooms_state():
    for name, stated_db in (("office", 0.6), ("harsh", 4.7)):
        keys, losses = {"sim.channel": shared(f"traced/{name}.npz"), "surface.bits": 5} | ONE_ANTENNA, []
        for seed in range(0, 40, 2):
            stored = simulation(keys, seed)
            elements_m = [3.4, 3, 1.5] + grid(16, 16)[:, [0, 2, 1]]
            path_m = sum(np.linalg.norm(elements_m - end, axis=1) for end in (ANTENNAS_M[0], stored.world.user_m))
            channel = stored.channels()[0]
            focused = abs(channel.direct[0]) + abs(np.exp(2j * np.pi * path_m / WAVELENGTH_M) @ channel.cascaded[:, 0])
            losses.append(stored.truth(PARKED).optimum_snr_db - 20 * np.log10(focused))
        assert np.median(losses) == pytest.approx(stated_db, rel=0.3)


def test_each_user_has_a_place_a_terminal_and_noise_of_their_own():
    keys = {"users": [{"region_m": HERE}, {"region_m": THERE}, {"position_m": [4, 1, 1], "position_std_m": 0.01}]}
    several = simulation(keys, seed=1)
    world, told = several.world, several.overrides()
    assert [chip.name for chip in world.terminals] == ["terminal", "terminal1", "terminal2"]
    assert (
        world.users_m[0][0] < 3
        and world.users_m[1][0] > 3.8
        and 0 < np.linalg.norm(world.users_m[2] - [4, 1, 1]) < 0.05
    )
    assert len({world.noise(user) / world.users[user].noise.usual for user in range(3)}) == 3
    assert len({told[f"users.{user}.full_scale_dbm"] for user in range(3)}) == 3
    alone = simulation({"sim.user_position_m": world.users_m[1]}, seed=1)
    assert several.truth(PARKED, 1).optimum_snr_db == pytest.approx(alone.truth(PARKED).optimum_snr_db, abs=0.01)
    several.move_user([3, 0, 1], user=1)
    assert several.truth(PARKED, 1).user_position_m.tolist() == [3, 0, 1] and world.user_m[0] < 3


def test_each_terminal_reads_what_the_known_channels_predict():
    with Bench("office", TWO | {"sim.reading_snr_db": 80}) as bench:
        design = bench.design(bench._parts.simulation.world.users_m)
        bench.apply(design)
        for user, channel in enumerate(bench._parts.simulation.channels()):
            field = (channel.direct + 1j ** design.states.ravel() @ channel.cascaded) @ design.weights[:2]
            assert bench.truth(user).snr_db == pytest.approx(20 * np.log10(abs(field)), abs=0.05)
            assert bench.measure(user).snr_db == pytest.approx(bench.truth(user).snr_db, abs=0.2)


def test_an_outside_source_gives_a_field_whose_phase_holds_also_behind_the_horn():
    keys = ONE_ANTENNA | {"meter": {}, "method.feedback": "terminal", "sim.user_position_m": [-0.3, 1, 1.5]}
    horn = Simulation(
        load_config("office", keys | {"meter.address": "TCPIP::127.0.0.1::1::SOCKET", "meter.family": "pna"}), 0
    )
    world, channel, fields = horn.world, horn.channels()[0], []
    for _ in range(400):
        world.tick()
        fields.append(world.field() * 10 ** (100 / 20))
    assert not world.radios and world.s21() == pytest.approx(world.field() / 0.1)
    truth, expected = horn.truth(PARKED), channel.direct[0] + channel.cascaded.sum()
    assert abs(np.mean(fields) - expected) < 0.2 * np.std(fields)
    assert 10 * np.log10(np.var(fields)) == pytest.approx(truth.optimum_snr_db - 30, abs=0.6)
    assert truth.snr_db == pytest.approx(20 * np.log10(abs(expected)))


def focused_values(keys, count):
    """The size of each antenna's value in captures under a focus, as a share of the optimum's field."""
    with Bench("office", ONE_PLUTO | {"radio.samples": 256} | keys) as bench:
        rig, world = bench._parts.rig, bench._parts.simulation.world
        bench.apply(bench.design(world.user_m))
        sizes = np.abs([observe_capture(rig.capture()[0]).values for _ in range(count)])
        optimum = 10 ** ((bench.truth().optimum_snr_db - 80) / 20)
        return sizes / np.median(sizes, axis=0) * np.abs(world.gains()) / optimum


def test_captures_get_the_noise_of_readings_only_when_asked():
    fair, plain = (focused_values({"sim.noisy_captures": asked}, 200) for asked in (True, False))
    assert 2 * fair.var(axis=0) == pytest.approx([1e-3, 1e-3], rel=0.3) and abs(np.corrcoef(fair.T)[0, 1]) < 0.25
    assert 2 * plain.var(axis=0).max() < 1e-4


def test_a_share_of_the_measurements_is_as_wild_as_the_optimum_is_strong():
    wild, powers = simulation({"sim.wild_share": 0.1}), []
    for _ in range(2000):
        wild.world.tick()
        powers.append(abs(wild.world.noise()) ** 2)
    powers = np.array(powers) / 10 ** ((wild.truth(PARKED).optimum_snr_db - 100) / 10)
    assert np.mean(powers > 0.015) == pytest.approx(0.1, abs=0.02)
    assert [powers[powers > 0.015].mean(), powers[powers < 0.015].mean()] == pytest.approx([1, 1e-3], rel=0.2)
    captured = focused_values({"sim.wild_share": 0.2}, 100)
    assert 0.1 < np.mean(np.abs(captured - np.median(captured, axis=0)).max(axis=1) > 0.1) < 0.3


@pytest.mark.parametrize("wiring", ["coherent", "reference", "pairs"])
def test_after_calibration_a_capture_gives_the_best_weights_unless_the_ports_have_their_own_antennas(wiring):
    def loss_db(keys):
        with Bench("office", {"base_station.wiring": wiring, "sim.noisy_captures": False} | keys, seed=2) as bench:
            rig, states = bench._parts.rig, np.random.default_rng(1).integers(0, 4, (16, 16))
            heard, sending = observe_capture(rig.capture(states)[0]), rig.array.antennas.tx_antennas
            weights = np.zeros(4, complex)
            weights[heard.antennas] = heard.values.conj() * np.isin(heard.antennas, sending)
            rig.send(weights / np.linalg.norm(weights))
            channel = bench._parts.simulation.channels()[0]
            best = np.linalg.norm(channel.direct + 1j ** states.ravel() @ channel.cascaded)
            return 20 * np.log10(best) - bench.truth().snr_db

    assert abs(loss_db({})) < 0.02 and loss_db({"sim.tx_offset_m": [0, 0, 0.06]}) > 0.1


def test_transmit_antennas_of_their_own_have_the_channel_of_their_place():
    apart = simulation({"sim.tx_offset_m": [0, 0, 0.06]}).channels()[0]
    raised = simulation({"base_station.position_m": [0, 0, 1.56]}).channels()[0]
    assert apart.direct == pytest.approx(raised.direct) and apart.cascaded == pytest.approx(raised.cascaded)


def test_a_stated_full_scale_stays_and_the_terminal_then_has_it():
    stated = {"user.full_scale_dbm": -35, "user.full_scale_gain_db": 30, "sim.reading_snr_db": 80}
    with Bench("room", stated) as bench:
        cycle = bench.cycle()
    assert (bench.config.user.full_scale_dbm, bench.config.user.full_scale_gain_db) == (-35, 30)
    assert cycle.reading.snr_db == pytest.approx(cycle.truth.snr_db, abs=0.2)


def test_a_labs_own_terminal_is_told_nothing():
    assert simulation(bench="pluto-single").overrides(own_terminal=True) == {"radio.allow_transmit": True}
    told = simulation(TWO).overrides(own_terminal=True)
    assert "users.1.full_scale_dbm" in told and "users.0.full_scale_dbm" not in told


def test_a_visit_misses_its_place_by_the_stated_error():
    visited, misses = simulation(SMALL | {"sim.place_error_m": 0.02}), []
    for x_m in np.linspace(2, 4, 40):
        with visited.visiting([x_m, 1, 1]):
            misses.append(visited.world.user_m - [x_m, 1, 1])
    assert np.std(misses) == pytest.approx(0.02, rel=0.2)
