"""A warning is of something that harms the result; any other doubt is a note. tools/benchmarks/alarms.py has rates."""

import numpy as np
import pytest

from irs_testbed import Bench
from support.common import cli, cli_json


def cycle_of(bench, overrides=None, seed=0):
    with Bench(bench, overrides, seed=seed) as opened:
        return opened.cycle()


def mentions(sentences, words):
    return any(words in each for each in sentences)


def test_an_angle_that_refinement_contradicts_is_a_note():
    cycle = cycle_of("office")
    assert mentions(cycle.notes, "reflection has probably") and cycle.warnings == ()
    assert cycle.to_json()["notes"] == cycle.to_json()["users"][0]["notes"] == list(cycle.notes)
    assert cycle_of("office", {"sim.wall_reflection": 0.01}).notes == ()


@pytest.mark.parametrize(
    ("overrides", "is_warning"),
    [
        ({}, False),
        ({"method.refine": "none"}, True),
        ({"method.refine": "greedy"}, True),
        ({"method.refine": "none", "user.position_m": [3.8, -1, 1.2]}, False),
    ],
)
def test_a_doubt_about_the_angle_is_a_warning_only_where_the_design_rests_on_it(overrides, is_warning):
    cycle = cycle_of("pluto-single", overrides)
    assert mentions(cycle.estimate.warnings, "line array")
    assert (mentions(cycle.warnings, "line array"), mentions(cycle.notes, "line array")) == (is_warning, not is_warning)


@pytest.mark.parametrize(
    ("overrides", "words"), [({"sim.calibrated": False}, "calibrat"), ({"sim.dc_offset_counts": 2048}, "is clipping")]
)
def test_a_fault_in_the_captures_stays_a_warning(overrides, words):
    assert mentions(cycle_of("pluto-2x2", overrides).warnings, words)


def test_among_several_users_a_note_names_its_own():
    cycle = cycle_of("two-users", {"base_station.rows": 1, "base_station.wiring": "coherent"})
    assert {each.partition(": ")[0] for each in cycle.notes} == {"desk", "window", "neighbour"}
    assert cycle.users[1].notes[0].startswith("A line array")


@pytest.mark.parametrize(("bench", "overrides"), [("office", {}), ("horn", {"meter.family": "fsv"}), ("pluto-2x2", {})])
def test_a_miswired_board_says_that_the_link_is_short_and_a_sound_one_says_nothing(bench, overrides):
    assert [cycle_of(bench, overrides, seed).warnings for seed in range(4)] == [()] * 4
    np.savetxt("bytes.csv", (np.arange(256) ^ 7).reshape(16, 16), "%d", ",")
    faults = [{"sim.element_map": "serpentine"}, {"sim.element_map": "bytes.csv"}, {"sim.opposite_sign": True}]
    cycles = [cycle_of(bench, overrides | fault, seed) for fault in faults for seed in range(3)]
    said = [mentions(each.warnings, "short") for each in cycles if each.truth.optimum_snr_db - each.truth.snr_db > 4]
    assert len(said) >= 4 and said.count(False) <= 1


def test_the_text_leads_with_the_result_and_has_each_note_under_the_angle():
    (line,), result = cli_json("run", "office"), cli("run", "office")
    lines, truth = result.stdout.splitlines(), line["truth"]
    assert lines[0].startswith("SNR with the surface") and f"{truth['snr_db']:.1f} dB" in lines[0]
    assert lines[1].startswith("SNR without the surface") and f"{truth['without_surface_snr_db']:.1f} dB" in lines[1]
    assert lines[2].startswith("Rate") and f"{line['users'][0]['true']['rate']:.1f} bit/s/Hz" in lines[2]
    assert lines[3].startswith("Where the user is") and f"{line['refined_position_m'][0]:.2f}" in lines[3]
    angle = next(number for number, text in enumerate(lines) if text.startswith("Estimated direction"))
    assert "note: " in lines[angle + 1] and not result.stderr


def test_a_real_receiver_gets_no_gain_over_a_level_that_was_only_predicted(tmp_path):
    (tmp_path / "lab.py").write_text("def read():\n    return -60.0\n")
    lines = cli("run", "horn", "--set", "meter.function=lab.py:read").stdout.splitlines()
    assert "40.0 dB  (measured reading)" in lines[0] and lines[1].rstrip().endswith("(predicted)")
