"""What the console, the live page's state and the report say of each kind of bench."""

import json
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest

from irs_testbed import Bench
from irs_testbed.display import console, cycle_text, summary
from irs_testbed.display.live.state import LiveState
from irs_testbed.files.bench import load_config
from irs_testbed.files.bench.surface import layout_of
from support.common import cli

SMALL = {"surface.rows": 8, "surface.columns": 8}
SETTINGS = [word for key, value in SMALL.items() for word in ("--set", f"{key}={value}")]
SHARED = {
    "method.probes": 24,
    "method.streams": "each",
    "method.avoid_m": [[3.4, 0.8, 1.5]],
    "users.0.name": "<b>[red]a",
}


@cache
def cycle_of(bench):
    config = load_config(bench, SMALL | (SHARED if bench == "two-users" else {}))
    with Bench(config) as opened:
        return config, opened.cycle(read_parked=True)


def printed(capsys, config, cycle):
    cycle_text.show_cycle(cycle, layout_of(config).cells.values)
    return capsys.readouterr().out + cycle_text.cycle_line(cycle)


def text_of(report):
    return re.sub(r'src="[^"]*"|<details>.*', "", Path(report).read_text(), flags=re.DOTALL)


@pytest.mark.parametrize("bench", ["walk", "office", "horn", "two-users"])
def test_simulated_devices_are_named_and_nothing_of_theirs_is_called_measured(bench, capsys):
    config, cycle = cycle_of(bench)
    state = LiveState(config).state(cycle) | summary.curves_of(summary.line_of(cycle))
    for text in (printed(capsys, config, cycle), json.dumps(state)):
        assert f"Simulated devices: {', '.join(cycle.simulated_devices)}." in text and "measured" not in text.lower()


def test_a_real_terminals_reading_is_called_measured_beside_a_simulated_board(capsys):
    config, cycle = cycle_of("walk")
    cycle = replace(cycle, simulated_devices=("board",))
    text = printed(capsys, config, cycle)
    assert "Simulated devices: board." in text
    assert re.search(rf"Measured reading +{cycle.reading.snr_db:.1f} dB", text)
    assert LiveState(config).state(cycle)["figures"][0]["title"] == "Measured SNR"


def test_one_antenna_shows_readings_in_place_of_an_angle(capsys):
    config, cycle = cycle_of("horn")
    state = LiveState(config).state(cycle)
    assert (state["spectrum"], state["channels"], len(state["readings"])) == (None, [], cycle.probes)
    assert [figure["id"] for figure in state["figures"]] == ["snr", "gain", "found"]
    assert "direction" not in (text := printed(capsys, config, cycle)) and "S21 of" in text


def test_the_refined_place_stands_beside_the_angles(capsys):
    config, cycle = cycle_of("office")
    (user,) = LiveState(config).state(cycle)["users"]
    assert user["refined"]["at"] == cycle.refined.position_m[:2].tolist() != user["angle"]["at"]
    x, y, z = cycle.refined.position_m
    assert f"{x:.2f}, {y:.2f}, {z:.2f} m, +-{cycle.refined.covariance_m2[0, 0] ** 0.5:.2f}" in printed(
        capsys, config, cycle
    )


def test_each_user_has_a_row_beside_taking_turns_and_the_sum_adds_up(capsys):
    config, cycle = cycle_of("two-users")
    first, second, _ = (user.measured for user in cycle.users)
    text = printed(capsys, config, cycle)
    assert re.search(rf"<b>\[red\]a +{first.sinr_db:.1f} dB +{first.rate:.2f} +{first.turns_rate:.2f}", text)
    assert re.search(rf"Sum +{first.rate + second.rate:.2f} +{first.turns_rate + second.turns_rate:.2f}", text)
    assert re.search(r"neighbour .* to avoid", text) and re.search(r"3.40, 0.80, 1.50 .* to avoid; predicted", text)


def test_a_silent_user_is_named_and_left_out_of_the_sum(capsys):
    config, cycle = cycle_of("two-users")
    first, second, third = cycle.users
    cycle = replace(cycle, users=(first, replace(second, silent=True), third))
    text = printed(capsys, config, cycle)
    assert re.search(r"window +- +- +- +silent", text) and re.search(rf"Sum +{first.measured.rate:.2f}", text)
    assert LiveState(config).state(cycle)["users"][1]["refined"] is None


def test_warnings_of_two_users_with_like_names_are_both_said(capsys):
    console.Warner()(["user0: It is 31 degrees off.", "user0: It is 32 degrees off.", "user1: It is 31 degrees off."])
    assert [line.split(": ")[1] for line in capsys.readouterr().err.splitlines()] == ["user0", "user1"]


@pytest.mark.parametrize(
    ("bench", "shown", "absent"),
    [("horn", "reading by reading", "Angle spectrum"), ("office", "the array heard", "reading by reading")],
)
def test_a_report_draws_what_its_bench_measures(bench, shown, absent):
    cli("run", bench, *SETTINGS, "--out", "run")
    cli("report", "run")
    text = text_of("run/report.html")
    assert shown in text and absent not in text and "Position by refinement" in text
    assert "Simulated devices: " in text and "measured" not in text.lower()


def test_a_sweeps_report_keeps_the_users_apart_and_their_names_as_text():
    open_loop = ["--set", "method.refine=none", "--set", "users.0.name=<b>a", "--vary", "method.streams=one,each"]
    cli("sweep", "two-users", *SETTINGS, *open_loop, "--seeds", 1, "--jobs", 1, "--out", "sweep")
    cli("report", "sweep")
    text = text_of("sweep/report.html")
    assert "<td>&lt;b&gt;a</td><td>each</td>" in text and "<b>" not in text and "Taking turns" in text
    assert "simulated_sinr_db" in text and "measured" not in text.lower()
