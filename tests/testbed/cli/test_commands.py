import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from irs_testbed import Bench, Board, BoardOptions, Estimate, InputError, UnknownStateError, maths
from support.common import COMMAND, cli, cli_json, refusal


def test_run_shows_a_person_what_was_gained():
    text, (line,) = cli("run").stdout, cli_json("run")
    assert "Estimated direction" in text and "True direction" in text
    assert " " + " ".join(map(str, line["states"][15])) in text
    for label, key in {
        "without the surface": "without_surface_snr_db",
        "with the surface": "snr_db",
        "at the optimum": "optimum_snr_db",
    }.items():
        assert re.search(rf"SNR {label} +{line['truth'][key]:.1f} dB", text)


def test_the_json_lines_have_their_promised_keys():
    first, second = cli_json("run", "room", "--cycles", 2)
    assert set(first) >= {
        "cycle",
        "capture_sha256",
        "direction",
        "user_position_m",
        "weights",
        "states",
        "captures",
        "probes",
        "warnings",
    }
    assert set(first["timing_ms"]) == {"capture", "estimate", "optimize", "push", "refine"} and set(
        first["snr_db"]
    ) >= {"predicted", "measured"}
    assert set(first["truth"]) >= {"direction", "snr_db", "optimum_snr_db"} and (first["cycle"], second["cycle"]) == (
        0,
        1,
    )
    assert np.linalg.norm(first["weights"]) == pytest.approx(1) and first["weights"][2:] == [[0, 0], [0, 0]]


def test_the_predicted_mean_is_what_the_simulator_delivers():
    lines = cli_json("run", "--cycles", 200)
    true, predicted = (
        np.mean([10 ** (line[a][b] / 10) for line in lines]) for a, b in (("truth", "snr_db"), ("snr_db", "predicted"))
    )
    assert 10 * np.log10(true / predicted) == pytest.approx(0, abs=0.7)


@pytest.mark.parametrize("optimizer", ["fast", "paper"])
def test_steer_points_the_right_way_on_the_simulator(optimizer):
    settings = ["--set", "sim.rician_k=1e6", "--set", "model.rician_k=1e6", "--set", f"method.optimizer={optimizer}"]
    (line,) = cli_json("steer", "pluto-2x2", "--user", "3,-1.5,1.9", *settings)
    assert line["truth"]["optimum_snr_db"] - line["truth"]["snr_db"] < 0.1 and line["applied"]
    assert line["truth"]["snr_db"] == pytest.approx(line["snr_db"]["predicted"], abs=0.05)


@pytest.mark.parametrize(
    ("user", "words"), [("3,9,1", "behind the surface"), ("1,2", "three numbers"), ("1,nan,2", "three numbers")]
)
def test_steer_refuses_a_bad_position(user, words):
    assert words in refusal("steer", "room", "--user", user)


@pytest.mark.parametrize(
    "command",
    ["run --interval-s", "steer paper --user 3,0,1 --hold-s", "agent port --timeout-s", "agent port --lease-s"],
)
def test_nan_is_no_time(command):
    assert "not a number of seconds" in refusal(*command.split(), "nan")


@pytest.mark.parametrize("arguments", ["run --json", "run", "init", "--help"])
def test_a_full_standard_output_is_an_error_without_a_traceback(arguments):
    with Path("/dev/full").open("w") as full:
        result = subprocess.run([COMMAND, *arguments.split()], stdout=full, stderr=subprocess.PIPE, text=True)
    assert result.returncode == 2 and result.stderr.endswith("Cannot write the output: No space left on device.\n")


def test_emulating_without_pseudo_terminals_says_what_to_do(monkeypatch):
    def none_left():
        raise OSError("out of pty devices")

    monkeypatch.setattr(os, "openpty", none_left)
    assert "--simulate" in refusal("run", "room", "--emulate", status=3)


def test_a_clipping_receiver_is_reported():
    assert "clipping" in " ".join(cli_json("run", "--set", "radio.rx_gain_db=65")[0]["warnings"])


def test_the_steps_add_up_to_the_open_loop_cycle():
    with Bench(seed=2) as whole, Bench(seed=2) as stepwise:
        cycle = whole.cycle()
        stepwise.apply(design := stepwise.design(stepwise.estimate(stepwise.capture())))
        assert np.array_equal(design.states, cycle.design.states) and stepwise.measure() == cycle.reading
    with pytest.raises(InputError, match="closed"):
        whole.cycle()


def test_a_labs_own_estimator_and_optimiser_are_used():
    def boresight(observation, capture):
        return Estimate(np.array([0.6, 0, 0.8]), np.zeros((3, 3)))

    def marked(power, cells):
        calls.append(cells.count)
        optimum = maths.optimize_fast(power)
        return optimum.weights, optimum.reflection

    calls = []
    with Bench("paper", {"sim.calibrated": False}, estimator=boresight, optimizer=marked) as bench:
        cycle = bench.cycle()
    assert (
        cycle.location.position_m == pytest.approx([24.6, 0, 32.8])
        and calls == [256]
        and "Not calibrated" in cycle.warnings[0]
    )


@pytest.mark.parametrize("module", ["irs_testbed.cli", "irs_testbed.pytest_plugin"])
def test_starting_up_imports_nothing_heavy(module):
    check = f"import sys, {module}; print(*{{'numpy', 'pydantic', 'rich', 'zmq'}} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).split() == []


@pytest.mark.parametrize(
    "own",
    [
        {"estimator": lambda *_: Estimate([0, 0, 1], -np.eye(3))},
        {"estimator": lambda *_: [0, 0, 1]},
        {"estimator": "music"},
        {"optimizer": lambda *_: ([1, 1], np.full(256, np.nan))},
        {"optimizer": lambda *_: ([0, 0], np.ones(256))},
        {"refiner": lambda task: (task.weights, np.zeros(512))},
        {"refiner": lambda task: None},
    ],
)
def test_a_broken_result_of_a_labs_own_algorithm_is_refused(own):
    with pytest.raises(InputError), Bench("room", **own) as bench:
        bench.cycle()


def test_a_labs_own_design_is_rounded_and_not_improved():
    with Bench("room", {"method.refine": "none"}, optimizer=lambda *_: ([1, 1j], np.full((16, 16), 0.2 + 1j))) as bench:
        design = bench.cycle().design
    assert (design.states == 1).all() and design.weights * np.sqrt(2) == pytest.approx([1, 1j, 0, 0])


@pytest.mark.parametrize("failure", [lambda: False, lambda: 1 / 0])
def test_a_labs_own_board_that_fails_leaves_an_unknown_state_and_no_readings(failure):
    class Failing(Board):
        def apply(self, codes):
            return failure()

    with Bench(boards=[Failing("mine", BoardOptions())]) as bench:
        for step in (bench.cycle, bench.measure):
            with pytest.raises(UnknownStateError):
                step()


def test_positions_must_match_the_channels():
    with pytest.raises(InputError, match="3 x 3 positions"):
        maths.estimate_direction(
            maths.observe(np.ones((3, 4), complex)), maths.Grid(2, 2, 0.06, 0.06).positions_m, 0.12
        )
