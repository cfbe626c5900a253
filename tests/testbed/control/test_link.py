"""Data over the simulated link, against the closed forms and the simulator's truth."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
import sigmf

from irs_testbed import Bench, DeviceError, InputError, replay
from irs_testbed.method.ofdm import demodulate, make_waveform
from support.common import cli, cli_json, refusal
from testbed.method.ofdm.air import snr_db_for

NO_FLAWS = {"sim.crystal_ppm": 0, "sim.dc_offset_counts": 0, "sim.iq_imbalance": 0}
BRIEF = {"modulations": "16qam", "bits": 1}
FRAMES_UNDER_CARRIER_DB = 8 + 10 * np.log10(68 / 128)
SHARED = {"method.probes": 16, "surface.rows": 8, "surface.columns": 8, "sim.noise_dbm": -110, "model.noise_dbm": -110}


def link_of(name="office", keys=None, seed=0, **asked):
    with Bench(name, keys, seed=seed) as bench:
        return bench.link(**BRIEF | asked)


def own_warnings(result):
    return " ".join(each for each in result.warnings if each not in result.cycle.warnings)


def test_the_command_gives_every_case_and_a_folder_that_others_can_read():
    lines = cli_json("link", "office", "--out", "kept", "--set", 'users=[{name="=1+1"}]')
    names = ("qpsk", "16qam", "64qam", "256qam")
    assert [(each["pattern"], each["modulation"]) for each in lines] == [
        (pattern, name) for pattern in ("parked", "designed") for name in names
    ]
    for line in lines:
        assert line["bits"] >= 100_000 and not line["warnings"]
        assert -line["evm_db"] == pytest.approx(line["truth"]["snr_db"], abs=1.5)
        assert line["rate"] == pytest.approx(np.log2(1 + 10 ** (line["truth"]["snr_db"] / 10)), abs=0.25)
        assert np.ptp(line["subcarriers_hz"]) >= 1e6 and len(line["subcarrier_snr_db"]) == 68
    assert lines[4]["bit_error_rate"] is None
    assert lines[4]["bit_error_rate_bound"] == pytest.approx(3 / lines[4]["bits"], rel=0.01)

    rows = list(csv.DictReader(Path("kept/link.csv").read_text().splitlines()))
    assert [(row["user"], float(row["rate"])) for row in rows] == [("'=1+1", line["rate"]) for line in lines]
    metas = list(Path("kept/samples").glob("*.sigmf-meta"))
    assert len(metas) == 12
    for meta in metas:
        sigmf.fromfile(meta).validate()
    recording = sigmf.fromfile("kept/samples/0-parked-64qam-000.sigmf-meta")
    assert recording.get_captures()[0]["core:frequency"] == 2.45e9
    assert demodulate(recording.read_samples(), make_waveform("64qam", 100_000)).bit_errors == lines[2]["bit_errors"]
    assert Path("kept/link.png").read_bytes().startswith(b"\x89PNG")
    cli("report", "kept")
    page = Path("kept/report.html").read_text()
    assert "8 of 8" in page and "&lt; 2.9e-05" in page and "data:image/png" in page
    assert "never overwritten" in refusal("link", "office", "--out", "kept")
    with Path("kept/cases.jsonl").open("a") as journal:
        print(json.dumps(lines[0] | {"symbols": [], "rate": "1"}), file=journal)
    assert "line 9, is damaged: rate" in refusal("report", "kept")


def test_a_person_gets_a_table_in_which_no_errors_are_a_bound():
    said = cli("link", "office", "--modulation", "QPSK", "--bits", "3e4", "--pattern", "parked").stdout
    assert re.search(r"\ndesigned +QPSK +8/8 +30464 +0 +< 9.8e-05 ", said) and "pattern that was given" in said


@pytest.mark.parametrize(("modulation", "bits", "rate"), [("qpsk", 2, 1e-1), ("16qam", 4, 1e-2), ("256qam", 8, 1e-3)])
def test_bit_errors_follow_the_closed_form(modulation, bits, rate):
    with Bench("office") as bench:
        cycle = bench.cycle()
    noise_dbm = -100 + cycle.truth.snr_db - FRAMES_UNDER_CARRIER_DB - snr_db_for(bits, rate)
    case = link_of(keys={"sim.noise_dbm": noise_dbm}, modulations=modulation, bits=1e5, cycle=cycle).cases[1]
    assert case.bit_error_rate == pytest.approx(rate, rel=0.5)
    assert snr_db_for(bits, case.bit_error_rate) == pytest.approx(case.truth.snr_db, abs=1)


@pytest.mark.parametrize("keys", [{}, {"method.refine": "sounding"}, {"radio.sample_rate_hz": 20_000_000}])
def test_the_parked_surface_has_its_own_best_beam_and_the_gain_is_the_true_one(keys):
    result = link_of(keys=NO_FLAWS | keys, seed=1)
    (parked, designed), truth = result.cases, result.cycle.truth
    assert parked.truth.snr_db + FRAMES_UNDER_CARRIER_DB == pytest.approx(truth.parked_snr_db, abs=1)
    assert designed.truth.snr_db + FRAMES_UNDER_CARRIER_DB == pytest.approx(truth.snr_db, abs=0.3)
    assert result.rate() - result.rate("parked") == pytest.approx(designed.truth.rate - parked.truth.rate, abs=0.5)


def test_the_prediction_compares_with_the_rate_and_the_design_is_back_afterwards():
    with Bench("room", out="run") as bench:
        result = bench.link(**BRIEF)
        assert bench.truth().snr_db == result.cycle.truth.snr_db
        assert bench.measure().snr_db == pytest.approx(result.cycle.reading.snr_db, abs=1)
        bench.cycle()
    designed = result.cases[1]
    assert designed.predicted_carrier_rate == result.cycle.users[0].predicted.rate
    assert designed.predicted_rate == pytest.approx(designed.rate, abs=0.5)
    assert len(repr(result).splitlines()) < 8 and f"designed {designed.rate:.2f}" in repr(result)
    assert len(Path("run/recordings.jsonl").read_text().splitlines()) == 2
    assert [each.same for each in replay("run")] == [True, True]


def test_a_pattern_of_ones_own_takes_the_designs_place_under_the_best_beam_for_it():
    with Bench("office") as bench:
        cycle = bench.cycle()
        states = np.roll(cycle.design.states, 1, axis=0)
        np.savetxt("mine.csv", states, "%d", ",")
        mine = bench.link(**BRIEF, cycle=cycle, pattern="mine.csv").cases[1]
        given = bench.link(**BRIEF, cycle=cycle, pattern=(design := bench.design([3, -1, 1.5]))).cases[1]
        assert bench.truth().snr_db == cycle.truth.snr_db
        bench.apply(states)
        assert mine.truth.snr_db + FRAMES_UNDER_CARRIER_DB > bench.truth().snr_db - 0.2
    assert np.array_equal(mine.states, states) and mine.predicted_carrier_rate is None
    assert np.array_equal(given.weights, design.weights) and np.array_equal(given.states, design.states)


def test_a_case_without_a_frame_has_its_line_its_warning_and_its_place_in_the_picture():
    result = link_of("opensourceris", {"method.probes": 0})
    line = result.cases[0].to_json()
    assert (line["rate"], line["bits"], line["evm_db"], line["bit_error_rate_bound"]) == (0, 0, None, None)
    assert "No frame was found under the parked" in own_warnings(result) and json.dumps(line, allow_nan=False)
    assert "no frame found" in [text.get_text() for axes in result.plot().axes for text in axes.texts]


def test_more_bits_than_one_recording_holds_come_from_several(monkeypatch):
    monkeypatch.setattr("irs_testbed.control.link.receiving.LONGEST_RECORDING", 60_000)
    assert [case.frames_found for case in link_of(bits=100_000).cases] == [14, 14]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"user.rx_gain_db": 62}, "clipped under the designed pattern.*Lower user.rx_gain_db"),
        ({"user.rx_gain_db": 20}, "rounding.*Raise user.rx_gain_db"),
        ({"radio.sample_rate_hz": 521_000, "radio.tone_offset_hz": 5e4, "sim.crystal_ppm": 60}, "cuts off the outer"),
    ],
)
def test_what_spoils_a_case_is_said(keys, words):
    assert re.search(words, own_warnings(link_of(keys=keys)))


@pytest.mark.parametrize("streams", ["one", "each"])
def test_each_user_is_measured_under_its_own_stream(streams):
    result = link_of("two-users", SHARED | {"method.streams": streams})
    parked, designed, beams = result.cases[::2], result.cases[1::2], result.cycle.design.beams
    assert [(case.user, case.avoid) for case in designed] == [("desk", False), ("window", False), ("neighbour", True)]
    assert np.array_equal([case.weights for case in designed], beams[[0, -1, 0]])
    assert [np.linalg.norm(case.weights) for case in parked] == pytest.approx(np.linalg.norm(beams[[0, -1, 0]], axis=1))
    for case in designed[:2]:
        assert case.rate == pytest.approx(case.truth.rate, abs=0.4)
        assert (case.predicted_rate is None) == bool(case.notes) == (streams == "each")


def test_a_user_who_is_lost_is_left_out_and_the_others_are_served():
    with Bench("two-users", SHARED) as bench:
        cycle = bench.cycle()
        result = bench.link(**BRIEF, cycle=cycle, progress=lambda done, total: bench.inject("terminal1", "hang"))
        assert {case.user for case in result.cases} == {"desk", "neighbour"} and "window is left" in own_warnings(
            result
        )
        bench.heal()
        assert bench.cycle().users[1].reading.snr_db > cycle.users[1].reading.snr_db - 3


def test_of_several_radios_on_one_clock_only_one_sends_and_that_is_said():
    with Bench("office", {"base_station.shared_clock": True}) as bench:
        result = bench.link(**BRIEF)
        assert bench.truth().snr_db == pytest.approx(result.cycle.truth.snr_db, abs=0.01)
    for case in result.cases:
        assert np.count_nonzero(case.weights) == 2 and "Only the radio" in case.notes[0] and case.predicted_rate is None
        assert case.rate == pytest.approx(case.truth.rate, abs=0.25)


def test_a_link_that_fails_falls_silent_and_keeps_its_finished_cases():
    with Bench("office") as bench:
        world = bench._parts.simulation.world
        with pytest.raises(DeviceError, match="board"):
            bench.link(**BRIEF, out="cut", progress=lambda done, total: bench.inject("board0", "hang"))
        assert not any(chip.dac.any() for chip in world.radios)
    cli("report", "cut")
    assert "1 of 2" in Path("cut/report.html").read_text()


@pytest.mark.parametrize(
    ("name", "asked", "words"),
    [
        ("horn", {}, "a radio at each end.*base_station.radios.*user.radio"),
        ("office", {"modulations": ["8psk"]}, "from qpsk, 16qam"),
        ("office", {"modulations": []}, "from qpsk, 16qam"),
        ("office", {"bits": float("nan")}, "from 1 to"),
        ("office", {"pattern": [[0, 1]]}, "16"),
        ("office", {"cycle": 3}, "`cycle` must be"),
    ],
)
def test_a_mistake_is_named_before_anything_is_sent(name, asked, words):
    with Bench(name) as bench, pytest.raises(InputError, match=words):
        bench.link(**asked, out="unused")
    assert not Path("unused").exists() and bench._open._cycles == 0
