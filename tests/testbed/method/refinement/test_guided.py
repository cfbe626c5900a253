"""The search and the fit, against a channel that is worked out here from path lengths."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from irs_testbed.method.beamforming.channels import strongest
from irs_testbed.method.geometry import Grid, Panel
from irs_testbed.method.model import HELD, Cells, Location, Measurement, Site, UserModel, ideal_states
from irs_testbed.method.refinement.budget import share_out
from irs_testbed.method.refinement.equations import Equations
from irs_testbed.method.refinement.forward import ForwardModel, mean_cosine
from irs_testbed.method.refinement.guided import Guided
from irs_testbed.method.refinement.unknowns import Unknowns
from support.models import reciprocal_model

WAVELENGTH_M, GRID = 0.1, Grid(10, 12, 0.05, 0.05)
SURFACE = Panel.at([0, 0, 0], [0, 1, 0], [0, 0, 1], GRID.positions_m)
ARRAY = Panel.at([-2, 3, 0], [1, -0.5, 0], [0, 0, 1], Grid(2, 2, 0.05, 0.05).positions_m)
CELLS = Cells.independent(ideal_states(2), 120)
HEARD = Site(WAVELENGTH_M, ARRAY, SURFACE, GRID, direct_loss_db=30)
SENT = replace(HEARD, transmitter=replace(ARRAY, local_m=ARRAY.local_m[:2]))
MODEL = reciprocal_model(CELLS, 4, HEARD, SENT)
USER = UserModel(region_m=np.array([[0, 2.5, -0.5], [2, 4, 0.5]]))
GROUPS = {"array": [0, 0, 0, 0], "pairs": [0, 0, 1, 1], "s21": [HELD], "power": [0]}
USER_M = np.array([1.2, 3.1, 0.2])


def wave(from_m, to_m):
    distance = np.linalg.norm(from_m[:, None] - to_m, axis=-1)
    return np.exp(-2j * np.pi * distance / WAVELENGTH_M) / distance


def gaussian(random, *shape):
    return random.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


class Room:
    """A probe. The floor, 1.5 m down, reflects `floor` of the user's field, and the measurements in `wild` are wild."""

    def __init__(self, kind, seed=0, floor=0.0, wild=(), unit=1.0):
        self.kind, self.wild, self.unit = kind, wild, unit
        self.link = MODEL.uplink if kind in ("array", "pairs") else MODEL.downlink
        self.random, self.floor = np.random.default_rng(seed), floor
        self.move(USER_M)

    def move(self, user_m):
        images_m = np.array([user_m, user_m * [1, 1, -1] - [0, 0, 3]])
        outgoing = wave(SURFACE.elements_m, images_m) @ [1, -self.floor]
        self.paths = outgoing[:, None] * wave(SURFACE.elements_m, ARRAY.elements_m)
        self.direct = 10 * wave(ARRAY.elements_m, user_m[None])[:, 0]
        turns = np.exp(2j * np.pi * np.arange(24) / 24)
        beams = np.column_stack([np.ones(24), turns]) / np.sqrt(2)
        paths, directs = beams @ self.paths[:, :2].T, beams @ self.direct[:2]
        reaches = (turns[:, None, None, None] * paths[..., None] * CELLS.values).real.max(axis=-1).sum(axis=-1)
        self.best = (reaches + (turns[:, None] * directs).real).max()

    def field(self, setting):
        return self.direct + CELLS.values[setting] @ self.paths

    def noisy(self, values):
        self.left -= 1
        assert self.left >= 0
        size = 1 if len(self.trials) in self.wild else 10 ** (-30 / 20)
        return self.unit * (values + size * self.best * gaussian(self.random, len(values)))

    def measure(self, link, setting, weights, learn=lambda measurements: None):
        beams, groups = link.beams(weights), np.array(GROUPS[self.kind])
        values = self.noisy(link.on_every_antenna(beams) @ self.field(setting))
        if link.is_uplink:
            values *= np.exp(2j * np.pi * self.random.random(2))[groups]
        self.trials.append(
            [Measurement(link, setting, np.abs(values) + 0j if self.kind == "power" else values, groups, beams)]
        )
        learn(self.trials[-1])
        return self.trials[-1]

    def refine(self, budget, guided=None, prior=USER, cycle=0):
        def aim(channels):
            return strongest(channels[0], CELLS) if channels[0] else (None, None)

        self.left, self.trials = budget, []
        stages = share_out(MODEL, self.link, budget, can_read=True)
        self.refined = (guided or Guided(MODEL)).refine(self, stages, [prior], aim, np.random.default_rng(cycle))
        if self.refined.weights is None:
            return None
        return 20 * np.log10(self.best / abs(self.field(self.refined.setting)[:2] @ self.refined.weights[0]))


def test_the_mean_cosine_is_the_ratio_of_bessel_functions():
    concentration = np.geomspace(1e-3, 1e3, 50)
    assert mean_cosine(concentration) == pytest.approx(
        special.i1e(concentration) / special.i0e(concentration), abs=0.04
    )


@pytest.mark.parametrize("entries", [1, 2, 4])
def test_the_equations_measure_all_of_a_look_but_its_phase(entries):
    values = gaussian(np.random.default_rng(entries), entries)
    equations = Equations.of(Measurement(MODEL.uplink, None, values, np.zeros(entries), np.eye(entries, dtype=complex)))
    assert (equations.rows @ values).real == pytest.approx(equations.targets)
    basis = np.vstack([equations.rows.conj(), 1j * values / np.linalg.norm(values)]).view(float)
    assert basis @ basis.T == pytest.approx(np.eye(2 * entries))


def test_a_move_in_the_state_turns_the_paths_as_the_path_lengths_do():
    unknowns, step_m = Unknowns(ForwardModel(MODEL, MODEL.uplink), USER_M, np.eye(3)), np.array([0.002, 0.01, -0.003])
    state = np.eye(unknowns.count, dtype=complex)[0]
    state[unknowns.moves] = step_m
    before, after = wave(SURFACE.elements_m, np.array([USER_M, USER_M + step_m])).T
    turns = np.angle(after / before)
    assert np.angle(unknowns.shape(state)) == pytest.approx(turns - turns.mean(), abs=0.01 * turns.std())


def test_the_design_matrix_gives_the_sum_over_the_elements():
    random, forward = np.random.default_rng(0), ForwardModel(MODEL, MODEL.uplink)
    unknowns = Unknowns(forward, USER_M, np.eye(3))
    state, reflections, rows = gaussian(random, unknowns.count), gaussian(random, 3, 120), gaussian(random, 3, 4)
    state[unknowns.moves.start : unknowns.bends.stop].imag = 0
    paths = unknowns.wave[:, None] * forward.lit * (unknowns.shape(state)[:, None] + state[unknowns.gains])
    fields = ((state[unknowns.directs] + reflections @ paths) * rows).sum(axis=1)
    assert unknowns.design(reflections, rows) @ state == pytest.approx(fields)


@pytest.mark.parametrize(("kind", "budget"), [("array", 10), ("pairs", 12), ("s21", 16), ("power", 24)])
def test_every_kind_of_measurement_finds_the_user(kind, budget):
    assert np.median([Room(kind, seed).refine(budget, cycle=seed) for seed in range(5)]) < 0.2


def test_the_channel_comes_in_the_measurements_unit_whatever_that_is():
    for unit in (1e-9, 1e6):
        room = Room("s21", unit=unit)
        room.refine(24)
        channel, setting = room.refined.users[0].channel, room.refined.setting
        field = channel.direct + CELLS.values[setting] @ channel.cascaded
        assert field / unit == pytest.approx(room.field(setting)[:2], abs=0.08 * room.best)


def test_the_direct_path_is_told_from_the_surfaces():
    room = Room("array")
    room.refine(12)
    heard = room.refined.users[0].heard.direct
    assert abs(np.vdot(heard, room.direct)) > 0.98 * np.linalg.norm(heard) * np.linalg.norm(room.direct)


def test_the_place_lies_within_its_stated_error():
    distances = []
    for seed in range(12):
        room = Room("array", seed)
        room.refine(10, cycle=seed)
        location = room.refined.users[0].location
        error_m = location.position_m - USER_M
        distances.append(error_m @ np.linalg.solve(location.covariance_m2, error_m))
        assert np.linalg.eigvalsh(location.covariance_m2)[1] < 0.1**2
    assert np.percentile(distances, 80) < stats.chi2(3).ppf(0.95)


def test_a_strong_echo_is_put_to_use():
    sight_alone = Room("array")
    sight_alone.refine(12)
    room, aimed = Room("array", floor=0.9), sight_alone.refined
    unused_db = 20 * np.log10(room.best / abs(room.field(aimed.setting)[:2] @ aimed.weights[0]))
    assert unused_db > 0.6 and room.refine(40) < unused_db / 2


@pytest.mark.parametrize(("kind", "budget"), [("array", 13), ("power", 28)])
def test_a_wild_measurement_does_no_harm_wherever_it_falls(kind, budget):
    assert max(Room(kind, wild=[at]).refine(budget) for at in (0, 1, 3, 6, budget - 2, budget - 1)) < 0.4


def test_a_void_capture_leaves_no_trace():
    class Faulty(Room):
        def measure(self, link, setting, weights, learn):
            learn([Measurement(link, setting, np.ones(4, complex), np.zeros(4, int), link.beams(weights))])
            return super().measure(link, setting, weights, learn)

    assert Faulty("array").refine(10) == Room("array").refine(10)


def test_a_still_user_gains_from_each_cycle_and_one_who_then_jumps_is_found():
    room, guided = Room("array", floor=0.9), Guided(MODEL)
    losses_db = [room.refine(8, guided, cycle=cycle) for cycle in range(8)]
    assert losses_db[-1] < losses_db[0] - 0.3
    room.move(np.array([0.2, 3.5, -0.3]))
    assert min(room.refine(8, guided, cycle=cycle) for cycle in range(8, 11)) < 1.5


def test_a_stated_place_that_is_wrong_is_overruled():
    wrong = UserModel(location=Location(USER_M + np.array([-0.9, 0, 0.3]), 0.01**2 * np.eye(3)))
    assert Room("power").refine(32, prior=wrong) < 0.4


def test_a_user_who_is_only_noise_is_not_reported():
    class Silent(Room):
        def measure(self, link, setting, weights, learn):
            self.left -= 1
            learn([Measurement(link, setting, gaussian(self.random, 4), np.zeros(4, int), link.beams(weights), 1.0)])

    (room := Silent("array")).refine(8)
    assert room.refined.users == [None]


@pytest.mark.parametrize("kind", ["array", "s21", "power"])
def test_a_surface_that_does_not_switch_is_reported(kind):
    room = Room(kind)
    room.refine(20)
    assert not room.refined.warnings and not room.refined.users[0].shortfall
    room.paths *= 0
    room.best = np.abs(room.direct).mean()
    room.refine(20)
    assert room.refined.warnings or room.refined.users[0].shortfall
