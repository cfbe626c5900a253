"""`estimate --combine`, and error bars that allow for what does not average out."""

import numpy as np
import pytest

from support.common import WAVELENGTH_M, apart_deg, carrier, cli, cli_json, direction, grid, heard, shared

TOWARD = direction(25, 40)


def saved(values, positions_m, carrier_hz=2.45e9, name="x.npz"):
    iq = [carrier(each, 64, seed=seed) for seed, each in enumerate(values)]
    np.savez(name, iq=iq, positions_m=positions_m, carrier_hz=carrier_hz)
    return name


def test_a_reflection_turns_with_the_carrier_and_averages_out():
    positions_m, carriers_hz = grid(2, 2), np.linspace(2.40e9, 2.48e9, 20)
    values = [
        heard(positions_m * hz / 2.45e9, TOWARD)
        + 0.4 * heard(positions_m * hz / 2.45e9, direction(10, 200)) * np.exp(-2j * np.pi * hz * 25e-9)
        for hz in carriers_hz
    ]
    files = [saved(values[n::2], positions_m, carriers_hz[n::2], f"{n}.npz") for n in (0, 1)]
    singles = apart_deg([line["direction"] for line in cli_json("estimate", *files)], TOWARD)
    (line,) = cli_json("estimate", *files, "--combine")
    assert line["captures"] == 20 and apart_deg(line["direction"], TOWARD) < min(
        np.median(singles) / 2, line["std_deg"]
    )


def test_far_apart_carriers_settle_a_grating_lobe():
    positions_m, carriers_hz = grid(1, 4, 1.2), [2.0e9, 2.45e9, 2.9e9]
    values = [heard(positions_m * hz / 2.45e9, direction(10)) for hz in carriers_hz]
    name = saved(values, positions_m, carriers_hz)
    assert all(line["ambiguous"] for line in cli_json("estimate", name))
    (line,) = cli_json("estimate", name, "--combine")
    assert not line["ambiguous"] and apart_deg(line["direction"], direction(10)) < 0.2


def test_repeating_a_capture_does_not_narrow_its_error_bar():
    name = saved([heard(grid(2, 2), TOWARD)] * 30, grid(2, 2))
    single = cli_json("estimate", name)[0]["std_deg"]
    assert cli_json("estimate", name, "--combine")[0]["std_deg"] == pytest.approx(single, rel=0.02)


def test_two_sources_in_turn_are_not_averaged():
    ways = [direction(20), direction(-20), direction(20)] * 3
    (line,) = cli_json("estimate", saved([heard(grid(2, 2), way) for way in ways], grid(2, 2)), "--combine")
    assert apart_deg([line["direction"], line["other_sources"][0]["direction"]], ways[:2]).max() < 0.5
    assert "Only 6 of 9" in line["warnings"][0]


def test_the_angle_error_adds_in_quadrature_except_in_the_papers_model():
    name = saved([heard(grid(4, 4), direction(0))], grid(4, 4))

    def std_deg(*arguments):
        return cli_json("estimate", name, *arguments)[0]["std_deg"]

    exact, paper = std_deg("--angle-error-deg", 0), ("--bench", "paper", "--set", "model.rician_k=10")
    assert std_deg() == pytest.approx(np.hypot(exact, 5), abs=0.01)
    assert std_deg(*paper) == pytest.approx(exact, abs=0.05)
    assert std_deg(*paper, "--set", "model.angle_error_deg=3") == pytest.approx(np.hypot(exact, 3), abs=0.05)


def test_the_field_of_view_comes_from_an_option_or_a_bench():
    positions_m = 0.35 * WAVELENGTH_M * np.array([direction(72 * n) for n in range(5)])
    name = saved([heard(positions_m, direction(130))], positions_m)
    assert "outside the field of view" in cli("estimate", name).stderr
    for way in (["--field-of-view-deg", 180], ["--bench", "paper", "--set", "base_station.field_of_view_deg=180"]):
        assert "+130." in (shown := cli("estimate", name, *way).stdout) or "+129.9" in shown
        assert "ambiguous" not in shown


def test_real_links_meet_their_targets_and_their_error_bars_hold():
    captures, truth = dict(np.load(shared("ble_4x4/captures.npz"))), np.load(shared("ble_4x4/truth.npz"))
    singles, combined = [], []
    for link in np.unique(truth["link"][truth["direction"][:, 2] > np.cos(np.radians(45))]):
        rows = truth["link"] == link
        np.savez("link.npz", **captures | {key: captures[key][rows] for key in ("iq", "carrier_hz")})
        for results, options in ((singles, []), (combined, ["--combine"])):
            for line in cli_json("estimate", "link.npz", *options):
                results.append((apart_deg(line["direction"], truth["direction"][rows][0]), line["std_deg"]))
    errors, stds = np.transpose(combined)
    assert (np.percentile(errors, [50, 90]) <= [5, 10]).all() and np.median(stds) < 2 * np.median(errors)
    assert np.mean(errors < 2 * stds) >= 0.85
    assert np.mean([error < 2 * std for error, std in singles]) >= 0.8
