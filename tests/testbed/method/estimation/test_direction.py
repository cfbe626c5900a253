import numpy as np
import pytest

from irs_testbed import Bench, Observation
from irs_testbed.maths import estimate_direction
from support.common import WAVELENGTH_M, apart_deg, cli_json, direction, grid, heard, noise, shared

METHODS = ("phase-difference", "ml", "music")
IRREGULAR = np.random.default_rng(0).uniform(-1, 1, (9, 3)) * [0.09, 0.09, 0.02]


def estimate(values, positions_m, groups=None, noise_power=1e-6, **options):
    groups = np.zeros(len(values), int) if groups is None else np.array(groups)
    observation = Observation(values[:, None], np.arange(len(values)), groups, noise_power, True, values)
    return estimate_direction(observation, positions_m, WAVELENGTH_M, **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("positions_m", [grid(2, 2), grid(4, 4), grid(3, 5), grid(16, 16), grid(5, 5, 0.3), IRREGULAR])
def test_a_clean_wave_gives_its_direction(positions_m, method):
    for toward in (direction(0), direction(25, 70), direction(48, -160)):
        found = estimate(heard(positions_m, toward), positions_m, method=method, rician_k=1e4)
        assert apart_deg(found.direction, toward) < 0.01
        assert found.fit > 0.9999 and not found.ambiguous and not found.warnings


@pytest.mark.parametrize(("positions_m", "seen"), [(grid(1, 2), 0), (grid(1, 7), 0), (grid(5, 1), 1)])
def test_a_line_gives_one_angle_and_says_so(positions_m, seen):
    toward = direction(40, 215)
    found = estimate(heard(positions_m, toward), positions_m)
    assert found.direction[seen] == pytest.approx(toward[seen], abs=1e-4) and found.direction[1 - seen] == 0
    assert "line array" in found.warnings[0]


def test_near_boresight_it_is_theorem_1_as_printed():
    values = heard(grid(4, 4), direction(4, 30)) + 0.1 * noise(np.random.default_rng(0), 16)
    column, row = np.arange(16) % 4, np.arange(16) // 4
    pairs = np.angle(values * values[::-1].conj())[:8]
    printed = [6 * (index - index[::-1])[:8] @ pairs / (16 * 15) for index in (column, -row)]
    assert np.pi * estimate(values, grid(4, 4)).direction[:2] == pytest.approx(printed, abs=1e-9)


def test_maximum_likelihood_is_the_top_of_a_fine_scan():
    values = heard(grid(4, 4), direction(35, 10)) + 0.6 * noise(np.random.default_rng(2), 16)
    sines = np.stack(np.meshgrid(np.linspace(0.3, 0.8, 501), np.linspace(-0.2, 0.3, 501)), -1).reshape(-1, 2)
    top = sines[np.abs(np.exp(-2j * np.pi * sines @ grid(4, 4)[:, :2].T / WAVELENGTH_M) @ values).argmax()]
    assert estimate(values, grid(4, 4), method="ml").direction[:2] == pytest.approx(top, abs=1e-3)


@pytest.mark.parametrize(("method", "limit"), [("phase-difference", 1.25), ("ml", 1.08)])
def test_the_error_is_near_the_bound_within_50_degrees(method, limit):
    random, rho, positions_m, errors = np.random.default_rng(0), 1 / 5 + 6 / 500, grid(4, 4), []
    for toward in (direction(0), direction(30, 200), direction(50), direction(50, 135)):
        trials = heard(positions_m, toward) + np.sqrt(rho) * noise(random, 2500, 16)
        errors.append([estimate(each, positions_m, method=method).direction[:2] - toward[:2] for each in trials])
    ratios = np.mean((np.pi * np.array(errors)) ** 2, axis=(1, 2)) / (6 * rho / (16 * 15))
    assert ratios.mean() > 0.97 and ratios.max() <= limit


@pytest.mark.parametrize(
    ("bench", "overrides"),
    [("paper", {}), ("paper", {"sim.rician_k": 15}), ("pluto-2x2", {"model.angle_error_deg": 0})],
)
def test_the_reported_uncertainty_matches_the_simulators_error(bench, overrides):
    errors, stds = [], []
    with Bench(bench, overrides | {"sim.propagation": "paper", "method.captures": 1, "method.probes": 0}) as opened:
        for _ in range(200):
            cycle = opened.cycle()
            errors.append(apart_deg(cycle.estimate.direction, cycle.truth.direction))
            stds.append(cycle.estimate.std_deg)
    assert np.linalg.norm(errors) / np.linalg.norm(stds) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("method", METHODS)
def test_mirror_pairs_are_ambiguous_until_the_field_of_view_settles_it(method):
    groups, toward = np.minimum(np.arange(16), 15 - np.arange(16)), direction(35, 45)
    values = heard(grid(4, 4), toward) * np.exp(2j * np.pi * np.random.default_rng(0).random(8))[groups]
    assert estimate(values, grid(4, 4), groups, method=method).ambiguous
    settled = estimate(values, grid(4, 4), groups, method=method, field_of_view_deg=45)
    assert not settled.ambiguous and apart_deg(settled.direction, toward) < 0.01


def test_grating_lobes_and_a_source_outside_the_view_are_flagged():
    wide = estimate(heard(grid(4, 4, 1.0), direction(20)), grid(4, 4, 1.0))
    assert wide.ambiguous and "grating" in wide.warnings[0] and apart_deg(wide.direction, direction(20)) < 0.01
    outside = estimate(heard(grid(4, 4), direction(55)), grid(4, 4), field_of_view_deg=40)
    assert outside.ambiguous and "outside the field of view" in outside.warnings[0]


def test_antennas_in_another_order_spoil_the_fit():
    values = heard(grid(4, 4), direction(35, 20))[np.random.default_rng(0).permutation(16)]
    assert "another order" in estimate(values, grid(4, 4)).warnings[-1]


@pytest.mark.parametrize("below_db", [10, 30])
def test_four_captures_hear_the_user_through_the_surfaces_reflection(below_db):
    def median_error(captures):
        errors = []
        for seed in range(12):
            overrides = {"sim.direct_below_reflected_db": below_db, "sim.rician_k": 100, "method.captures": captures}
            with Bench("room", overrides, seed=seed) as bench:
                errors.append(apart_deg(bench.estimate(bench.capture()).direction, bench.truth().direction))
        return np.median(errors)

    assert median_error(4) < 3  # scattering alone gives 1.8
    assert below_db < 30 or median_error(1) > 6


def test_real_captures_meet_their_targets():
    truth = np.load(shared("ble_4x4/truth.npz"))["direction"]
    errors = apart_deg([line["direction"] for line in cli_json("estimate", shared("ble_4x4/captures.npz"))], truth)
    for off_deg, limits in {30: [6, 10], 45: [7.5, 18]}.items():
        assert (np.percentile(errors[truth[:, 2] > np.cos(np.radians(off_deg))], [50, 90]) <= limits).all()


def test_real_captures_go_through_to_a_pattern():
    lines = cli_json("run", "--captures", shared("ble_4x4/captures.npz"), "--cycles", 20)
    assert len(lines) == 20 and np.shape(lines[-1]["states"]) == (16, 16) and "truth" not in lines[0]
