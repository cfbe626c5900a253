"""On channels that are written out here: a line of sight and scatter, to a user who is not quite where it was said."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from irs_testbed import Task
from irs_testbed.control.cycle.designing import Designer
from irs_testbed.files.bench import load_config
from irs_testbed.files.bench_model import model_of
from irs_testbed.method.model import Location, UserModel
from irs_testbed.method.refinement.baselines import conditional_sample_mean, elementwise, greedy
from support.common import direction, noise, shared

BLOCKWISE = [conditional_sample_mean, greedy]


def task_for(model, told_m):
    location = Location(told_m)
    design = Designer(model, "fast").open_loop([UserModel(location=location)], pose_known=True).design
    setting = model.layout.setting_of(design.states)
    return Task(model.downlink.site, model.layout.cells, design.weights, setting, 0, None, 0, location, None)


def loss_db(refiner, task, field_of, best, budget, seed, snr_db=30):
    random, spent = np.random.default_rng(seed), []

    def read(weights, setting):
        spent.append(setting)
        return abs(field_of(setting) + best * 10 ** (-snr_db / 20) * noise(random, 1)[0]) ** 2

    power = read(None, task.setting)
    setting = refiner(replace(task, read=read, power=power, budget=budget, random=random, reading_snr_db=snr_db))[1]
    assert len(spent) - 1 <= budget
    return 20 * np.log10(best / abs(field_of(setting)))


def case(task, gains, values, direct=0):
    turns = np.exp(2j * np.pi * np.arange(64) / 64)[:, None, None]
    best = ((turns * gains[:, None] * values).real.max(axis=2).sum(axis=1) + (turns.ravel() * direct).real).max()
    return task, lambda setting: direct + gains @ values[setting], best


@cache
def room(seed, wrong_deg=8, **surface):
    keys = {"surface.rows": 12, "surface.columns": 12} | {f"surface.{key}": value for key, value in surface.items()}
    model, random = model_of(config := load_config("horn", keys)), np.random.default_rng(seed)
    true_m, elements_m = 3 * direction(wrong_deg, random.uniform(0, 360)), model.layout.panel.elements_m
    paths_m = sum(np.linalg.norm(elements_m - end_m, axis=1) for end_m in (config.base_station.position_m, true_m))
    gains = np.exp(-2j * np.pi * paths_m / config.wavelength_m) + 0.3 * noise(random, len(paths_m))
    return case(task_for(model, np.array([0.0, 0, 3])), gains, model.layout.cells.values)


def median_loss(refiner, cases, budget, snr_db=30):
    return np.median([loss_db(refiner, *each, budget, seed, snr_db) for seed, each in enumerate(cases)])


@pytest.mark.parametrize("refiner", BLOCKWISE)
@pytest.mark.parametrize("bits", [1, 2])
def test_more_readings_help(refiner, bits):
    cases = [room(seed, bits=bits) for seed in range(6)]
    none, few, more, most = (median_loss(refiner, cases, budget) for budget in (0, 32, 128, 480))
    assert none > 6 and none > few > more > most and most < 1


@pytest.mark.parametrize("refiner", BLOCKWISE)
@pytest.mark.parametrize("snr_db", [15, 30])
def test_a_good_start_is_not_lost_in_the_noise(refiner, snr_db):
    cases = [room(seed, wrong_deg=0) for seed in range(6)]
    assert median_loss(refiner, cases, 300, snr_db) < median_loss(refiner, cases, 0) + (0.2 if snr_db == 30 else 1)


@pytest.mark.parametrize("refiner", BLOCKWISE)
def test_more_readings_help_on_a_real_surface(refiner):
    twin = np.load(shared("nec_twin.npz"))
    keys = {"surface.rows": 10, "surface.columns": 10, "carrier_hz": float(twin["carrier_hz"])}
    model = model_of(load_config("horn", keys | {"base_station.position_m": twin["horn_m"]}))
    told = replace(model.layout.cells, values=np.exp(2j * np.pi * np.arange(7) / 7))
    model = replace(model, layout=replace(model.layout, cells=told))
    cases = [
        case(task_for(model, twin["user_m"][n]), twin["gains"][n], twin["cells"], twin["direct"][n]) for n in range(24)
    ]
    few, more, most = (median_loss(refiner, cases, budget) for budget in (32, 128, 480))
    assert most < few and most < more + 0.05 and most < 0.9


def test_element_by_element_finds_the_best_pattern_when_there_is_no_noise():
    assert median_loss(elementwise, [room(seed, rows=6, columns=6) for seed in range(3)], 500, snr_db=200) < 0.1


def test_element_by_element_changes_one_switch_at_a_time_and_stops_when_none_pays():
    task, tried = room(0, rows=2, columns=2)[0], []
    read = lambda weights, setting: tried.append(setting) or 0.5  # noqa: E731
    assert np.array_equal(elementwise(replace(task, read=read, power=1, budget=99))[1], task.setting)
    assert [np.flatnonzero(each != task.setting).tolist() for each in tried] == [[n // 3] for n in range(12)]


@pytest.mark.parametrize("refiner", [*BLOCKWISE, elementwise])
@pytest.mark.parametrize("size", [(1, 1), (1, 7), (5, 1)])
def test_any_surface_keeps_any_budget_even_in_silence(refiner, size):
    task, field_of, best = room(0, rows=size[0], columns=size[1], bits=8)
    assert all(loss_db(refiner, task, field_of, best, budget, 0) < 20 for budget in (0, 1, 2, 3, 5, 60))
    silent = replace(task, read=lambda *pattern: 0.0, budget=40, random=np.random.default_rng(0))
    assert refiner(silent)[1].shape == task.setting.shape
