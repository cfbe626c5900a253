"""A simulated surface that is wired, coded and hung otherwise than its bench file says."""

import itertools
from pathlib import Path

import numpy as np
import pytest

from irs_testbed import Bench
from irs_testbed.devices.simulated.simulation import Simulation
from irs_testbed.files.bench import load_config

TINY = {"surface.rows": 2, "surface.columns": 2, "sim.direct_loss_db": 70}
PATTERN = np.array([[0, 1], [2, 3]])
TILES = {"surface.tiles": [{"at": [row, 0], "rows": 1, "columns": 2} for row in (0, 1)]}
UNEVEN = "state,magnitude_db,phase_deg\n0,0,0\n1,-1,60\n2,-6,200\n3,-2,250\n"


def reflections(keys):
    with Bench("pluto-single", TINY | keys, surface_only=True) as bench:
        bench.apply(PATTERN)
        return bench._parts.simulation.world.elements.settled


@pytest.mark.parametrize(
    ("keys", "states"),
    [
        ({}, [0, 1, 2, 3]),
        ({"surface.rotation_deg": 90, "surface.codes": [3, 0, 2, 1]}, [0, 1, 2, 3]),
        ({"sim.rotation_deg": 90}, [2, 0, 3, 1]),
        ({"sim.rotation_deg": 180}, [3, 2, 1, 0]),
        ({"sim.mirror": True}, [1, 0, 3, 2]),
        ({"sim.element_map": "columns"}, [0, 2, 1, 3]),
        ({"sim.element_map": "serpentine"}, [0, 1, 3, 2]),
        (TILES | {"sim.tiles": [{"at": [1, 0]}, {"at": [0, 0], "mirror": True}]}, [3, 2, 0, 1]),
        ({"sim.codes": [1, 2, 3, 0]}, [3, 0, 1, 2]),
        ({"sim.opposite_sign": True}, [0, 3, 2, 1]),
        ({"sim.bits": 1}, [0, 2, 0, 0]),
        ({"sim.unpowered": True}, [0, 0, 0, 0]),
    ],
)
def test_the_elements_do_what_the_true_board_makes_of_a_pattern(keys, states):
    assert reflections(keys) == pytest.approx(1j ** np.array(states))


@pytest.mark.parametrize(
    "keys",
    [
        {"sim.rotation_deg": 180, "surface.rotation_deg": 180},
        {"sim.element_map": "columns", "surface.rotation_deg": 270, "surface.mirror": True},
        {"sim.opposite_sign": True, "surface.codes": [0, 3, 2, 1]},
    ],
)
def test_mending_the_bench_file_mends_the_pattern_and_leaves_the_board_alone(keys):
    assert reflections(keys) == pytest.approx(1j ** PATTERN.ravel())


def test_coupling_adds_the_neighbours_half_a_wave_later():
    mixed = np.array([1 - 0.3 * (1j - 1), 1j - 0.3 * (1 - 1j), -1 - 0.3 * (1 - 1j), -1j - 0.3 * (1j - 1)])
    assert reflections({"sim.coupling": 0.3}) == pytest.approx(mixed / np.sqrt(1 + 4 * 0.09))


@pytest.mark.parametrize(
    "keys",
    [
        {"sim.rotation_deg": 90, "sim.codes": [0, 1, 3, 2], "sim.opposite_sign": True},
        {"sim.cell": "uneven.csv", "sim.opposite_sign": True, "sim.stuck_share": 0.25},
        {"sim.coupling": 0.3, "sim.stuck_share": 0.25, "sim.tx_offset_m": [0, 0, 0.06]},
        {"sim.element_map": "columns", "surface.group": [1, 2]},
        {"sim.surface_position_m": [2.8, 2.1, 1.4], "sim.surface_facing": [0.2, -1, 0]},
        {"sim.unpowered": True},
    ],
)
def test_the_optimum_is_the_best_of_all_patterns_that_can_be_pushed(keys):
    Path("uneven.csv").write_text(UNEVEN)
    with Bench("pluto-single", TINY | keys, surface_only=True) as bench:
        simulation, powers = bench._parts.simulation, []
        world, optimum_db = simulation.world, simulation.truth(0 * PATTERN).optimum_snr_db
        for pattern in np.reshape(list(itertools.product(range(4), repeat=4)), (-1, 2, 2)):
            if "surface.group" not in keys or (pattern[:, 0] == pattern[:, 1]).all():
                bench.apply(pattern)
                powers.append(80 + 20 * np.log10(np.linalg.norm(world.gains()[world.tx_antennas])))
                if pattern[0, 0] == pattern[1, 1] - 1 == pattern[0, 1]:
                    assert simulation.truth(pattern).parked_snr_db == pytest.approx(powers[-1])
    assert optimum_db == pytest.approx(max(powers), abs=0.02)


def test_a_stated_pose_is_the_true_one_whatever_the_bench_file_says():
    pose = {"position_m": [3.3, 2.9, 1.6], "facing": [0.2, -1, 0], "up": [0.1, 0, 1]}
    stated, described = (
        Simulation(load_config("office", {prefix + key: value for key, value in pose.items()}), 1).channels()[0]
        for prefix in ("sim.surface_", "surface.")
    )
    assert np.array_equal(stated.cascaded, described.cascaded)


def test_cells_come_within_a_hundredth_of_a_new_state_in_their_settling_time():
    world = Simulation(load_config("pluto-single", TINY | {"sim.settle_s": 0.1}), 0).world
    before = world.gains()
    world.set_states(np.arange(4), np.full(4, 2))
    seen = [world.gains()]
    for seconds in (0.05, 0.05, 1):
        world.wait(seconds)
        seen.append(world.gains())
    assert [(each - seen[-1])[0] / (before - seen[-1])[0] for each in seen] == pytest.approx([1, 0.1, 0.01, 0])


@pytest.mark.parametrize(("wait_s", "is_right"), [(0, False), (0.03, True)])
def test_a_reading_is_of_the_new_pattern_only_if_the_bench_waits_for_slow_cells(wait_s, is_right):
    with Bench("pluto-single", {"sim.settle_s": 0.03, "surface.settle_s": wait_s}) as bench:
        bench.apply(bench.design([3.8, -1, 1.2]))
        assert (abs(bench.measure().snr_db - bench.truth().snr_db) < 0.6) == is_right
