import itertools

import numpy as np
import pytest

from irs_testbed import maths
from irs_testbed.experiments.paper.scenario import Scenario
from irs_testbed.method.beamforming.quantize import best_setting
from irs_testbed.method.units import decibels
from support.common import WAVELENGTH_M, cli_json, grid, noise

# Antennas, elements: mean SNR in dB with no surface, continuous phases, 3, 2 and 1 bits, and the upper bound.
REFERENCE = {
    (4, 36): (34.91, 39.29, 39.20, 38.91, 37.73, 42.99),
    (4, 256): (34.91, 47.25, 47.06, 46.49, 44.07, 56.21),
    (16, 256): (40.93, 59.07, 58.86, 58.23, 55.54, 62.23),
    (16, 1024): (40.93, 67.96, 67.74, 67.07, 64.13, 73.68),
}


def cells(bits, elements):
    return maths.Cells.independent(maths.ideal_states(bits), elements)


def phases(random, count):
    return np.exp(2j * np.pi * random.random(count))


@pytest.mark.parametrize("optimize", [maths.optimize_fast, maths.optimize_paper])
@pytest.mark.parametrize("size", list(REFERENCE)[:3])
def test_both_optimisers_reach_the_reference_from_any_start_and_never_fall(size, optimize):
    model, random = Scenario(*size).mean_power(), np.random.default_rng(0)
    for start in (None, phases(random, size[1]), phases(random, size[1])):
        optimum = optimize(model, start=start)
        assert 70 + decibels(model.power(optimum.weights, optimum.reflection)) == pytest.approx(
            REFERENCE[size][1], abs=0.05
        )
        assert (np.diff(optimum.history) >= 0).all() and np.abs(optimum.reflection) == pytest.approx(1)


@pytest.mark.parametrize("size", REFERENCE)
def test_quantised_values_and_rates_match_the_reference(size):
    model, (alone, _, *floors, bound) = Scenario(*size).mean_power(), REFERENCE[size]
    optimum = maths.optimize_fast(model)
    for bits, floor in zip((3, 2, 1), floors, strict=True):
        found = maths.quantize(model, optimum.weights, optimum.reflection, cells(bits, size[1]))
        assert 70 + decibels(model.power(found.weights, maths.ideal_states(bits)[found.states])) >= floor - 0.02
    assert 70 + decibels(model.without_surface()) == pytest.approx(alone, abs=0.02)
    rates = [rate(model, optimum.reflection, 1e7) for rate in (maths.rate, maths.approximate_rate)]
    assert rates[0] == pytest.approx(np.log2(1 + 1e7 * optimum.power)) and rates[0] <= rates[1] < rates[0] + 0.5
    assert decibels(2 ** maths.rate_upper_bound(model, 1e7) - 1) == pytest.approx(bound, abs=0.02)


@pytest.mark.parametrize("bits", range(1, 9))
def test_quantising_is_no_worse_than_rounding_and_better_for_few_bits(bits):
    random, values, gains = np.random.default_rng(bits), maths.ideal_states(bits), []
    for _ in range(10):
        model = maths.known_channel(noise(random, 2), noise(random, 12, 2), noise(random, 12))
        optimum = maths.optimize_fast(model)
        rounded = values[np.abs(optimum.reflection[:, None] - values).argmin(axis=1)]
        found = maths.quantize(model, optimum.weights, optimum.reflection, cells(bits, 12))
        gains.append(decibels(found.power / model.power(optimum.weights, rounded)))
    assert min(gains) > -1e-9 and (bits > 2 or np.mean(gains) > 0.03)


@pytest.mark.parametrize(("count", "states"), [(10, 2), (8, 4), (7, 3), (5, 8), (4, 14), (1, 2)])
@pytest.mark.parametrize("ideal", [True, False])
def test_for_a_known_channel_the_quantiser_equals_brute_force(count, states, ideal):
    random = np.random.default_rng(count)
    for trial in range(12):
        values = np.exp(2j * np.pi * np.arange(states) / states) if ideal else noise(random, states)
        gains, direct = noise(random, count), noise(random, 1) * (trial % 3)
        best = np.abs(direct + values[np.indices([states] * count).reshape(count, -1).T] @ gains).max()
        model, hardware = (
            maths.known_channel(direct, np.ones((count, 1), complex), gains),
            maths.Cells.independent(values, count),
        )
        assert abs(direct[0] + gains @ values[best_setting(direct[0], gains, hardware)]) == pytest.approx(best)
        assert maths.quantize(model, np.ones(1, complex), phases(random, count), hardware).power == pytest.approx(
            best**2
        )


@pytest.mark.parametrize("optimize", [maths.optimize_fast, maths.optimize_paper])
def test_dead_and_grouped_elements_are_designed_for(optimize):
    random, values = np.random.default_rng(0), maths.ideal_states(2)
    hardware = maths.Cells(values, np.array([0, 0, -1, 1, 2, 2, 2, -1, 3]), np.full(9, 3))
    direct, gains = noise(random, 1), noise(random, 9)
    patterns = [[a, a, 3, b, c, c, c, 3, d] for a, b, c, d in itertools.product(range(4), repeat=4)]
    model = maths.known_channel(direct, np.ones((9, 1), complex), gains)
    optimum = optimize(model, cells=hardware)
    found = maths.quantize(model, optimum.weights, optimum.reflection, hardware)
    assert found.states.tolist() == patterns[np.abs(direct + values[patterns] @ gains).argmax()]


@pytest.mark.parametrize(("rician_k", "direct_loss_db", "optimised"), [(5, 0, True), (1, 200, False), (1, 0, False)])
def test_the_mean_power_agrees_with_monte_carlo_over_the_linearised_error(rician_k, direct_loss_db, optimised):
    random, trials = np.random.default_rng(0), 40_000
    scenario = Scenario(4, 36, rician_k, model__direct_loss_db=direct_loss_db)
    model, user_m, surface_m = scenario.mean_power(), scenario.user_m, np.array([18.33, -5.26, 37.42])
    x = maths.optimize_fast(model).reflection if optimised else phases(random, 36)
    weights = model.at(x).best_weights()[0]

    def link(distance_m, turns):
        scattered = noise(random, trials, *turns.shape[1:])
        return (np.sqrt(rician_k) * np.exp(2j * np.pi * turns) + scattered) / np.sqrt((rician_k + 1) * distance_m**2.5)

    antennas, elements = grid(2, 2) / WAVELENGTH_M, grid(6, 6) * [-1, 1, 1] / WAVELENGTH_M  # the surface faces -z
    d_user, d_surface, d_between = (np.linalg.norm(each) for each in (user_m, surface_m, user_m - surface_m))
    toward, onward, beam = user_m / d_user, (user_m - surface_m) / d_between, surface_m / d_surface
    errors = random.normal(0, np.sqrt(scenario.angle_variance()) / np.pi, (trials, 2))
    errors = np.column_stack([errors, -errors @ toward[:2] / toward[2]])
    onward = onward + d_user / d_between * errors @ (np.eye(3) - np.outer(onward, onward))
    direct = link(d_user, (toward + errors) @ antennas.T) * 10 ** (-direct_loss_db / 20)
    incident = link(d_surface, (antennas @ beam - (elements @ beam)[:, None])[None])
    field = direct @ weights + (link(d_between, onward @ elements.T) * x * (incident @ weights)).sum(axis=1)
    assert decibels(np.mean(np.abs(field) ** 2) / model.power(weights, x)) == pytest.approx(0, abs=0.1)


def exact_channel(array, surface, user_m, area_m2=(WAVELENGTH_M / 2) ** 2):
    def leg(points):
        distance = np.linalg.norm(points - surface.elements_m[:, None], axis=-1)
        cosine = (points - surface.position_m) @ surface.axes[2] / distance
        return np.sqrt(area_m2 * cosine / (4 * np.pi)) / distance * np.exp(-2j * np.pi * distance / WAVELENGTH_M)

    distance = np.linalg.norm(user_m - array.elements_m, axis=1)
    direct = WAVELENGTH_M / (4 * np.pi * distance) * np.exp(-2j * np.pi * distance / WAVELENGTH_M)
    return direct, leg(user_m[None]) * leg(array.elements_m)


@pytest.mark.parametrize(("rows", "columns"), [(1, 5), (7, 16), (16, 16), (3, 17), (20, 18)])
def test_the_convolution_is_the_product_with_the_matrix_written_out(rows, columns):
    random, panel = np.random.default_rng(0), maths.Grid(rows, columns, 0.05, 0.03)
    array = maths.Panel.at([0, 0, 1], [1, 0, 0], [0, 0, 1], np.zeros((1, 3)))
    surface = maths.Panel.at([3, 4, 1], [0, -1, 0], [0.3, 0, 1], panel.positions_m)
    site, user_m, errors = maths.Site(0.12, array, surface, panel), np.array([4, 0, 2.0]), random.normal(0, 0.1, (3, 3))
    model = maths.plane_wave_power(site, user_m, errors @ errors.T)
    phase_errors = site.wavenumber * panel.positions_m @ surface.direction_jacobian(user_m) @ errors
    coherence = np.exp(-((phase_errors[:, None] - phase_errors) ** 2).sum(axis=-1) / 2)
    fields = noise(random, rows * columns, 2)
    expected = np.outer(model.outgoing.conj(), model.outgoing) * coherence @ fields
    assert model.spread(fields) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("std_m", [0.005, 0.1, 0.4])
def test_focusing_agrees_with_monte_carlo_over_the_position(std_m):
    random, user_m = np.random.default_rng(0), np.array([3.8, -1, 1.2])
    array, surface = (
        maths.Panel.at([0, 0, 1.5], [1, 0, 0], [0, 0, 1], grid(1, 2)),
        maths.Panel.at([3, 2, 1.5], [0, -1, 0], [0, 0, 1], grid(12, 12)),
    )
    site = maths.Site(WAVELENGTH_M, array, surface, maths.Grid(12, 12, WAVELENGTH_M / 2, WAVELENGTH_M / 2), 1e9)
    model = maths.spherical_wave_power(site, user_m, std_m**2 * np.eye(3))
    optimum = maths.optimize_fast(model)
    channels = (exact_channel(array, surface, place) for place in random.normal(user_m, std_m, (3000, 3)))
    powers = [abs((direct + optimum.reflection @ cascade) @ optimum.weights) ** 2 for direct, cascade in channels]
    assert decibels(np.mean(powers) / optimum.power) == pytest.approx(0, abs=0.25)


@pytest.mark.parametrize("seed", range(16))
def test_steer_is_near_the_best_pattern_by_exact_path_lengths(seed):
    random, values = np.random.default_rng(seed), maths.ideal_states(2)
    surface = maths.Panel.at(*random.normal(size=(3, 3)), grid(12, 12))
    places = random.uniform([-1, -1, 0.7], [1, 1, 1.5], (2, 3)) * (1.2 if seed % 2 else 30)
    station_m, user_m = surface.position_m + places @ surface.axes
    facing = sum((each - station_m) / np.linalg.norm(each - station_m) for each in (user_m, surface.position_m))
    array = maths.Panel.at(station_m, facing, random.normal(size=3), grid(2, 2))
    text = "carrier_hz = 2.45e9\nuser.range_m = 1\n"
    for name, panel, side in (("base_station", array, 2), ("surface", surface, 12)):
        pose = {"position_m": panel.position_m, "up": panel.axes[1], "facing": panel.axes[2]}
        text += f"[{name}]\nrows = {side}\ncolumns = {side}\n" + "".join(
            f"{key} = {each.tolist()}\n" for key, each in pose.items()
        )
    with open("poses.toml", "w") as file:  # noqa: PTH123
        file.write(text)
    (line,) = cli_json("steer", "poses.toml", f"--user={','.join(map(str, user_m))}", "--dry-run")

    direct, cascade = exact_channel(array, surface, user_m)
    reached, best = (
        abs((direct + values[np.ravel(line["states"])] @ cascade) @ (np.array(line["weights"]) @ [1, 1j])),
        0,
    )
    for weights in (direct.conj(), *noise(random, 6, 4)):
        for _ in range(8):
            turns = np.exp(2j * np.pi * np.arange(64) / 64)[:, None]
            tried = (
                direct + values[np.rint(np.angle(turns / (cascade @ weights)) / (np.pi / 2)).astype(int) % 4] @ cascade
            )
            weights = tried[np.linalg.norm(tried, axis=1).argmax()].conj()
        best = max(best, np.linalg.norm(weights))
    assert 20 * np.log10(best / reached) < 0.4
