"""Nothing that was simulated passes as measured, and nothing that a lab measured is touched by the simulator."""

import json
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest

from irs_testbed import Bench
from irs_testbed.devices.simulated.emulation import Emulation, served
from irs_testbed.devices.simulated.simulation import Simulation
from irs_testbed.files.bench import load_config
from support.boards import emulated
from support.common import cli, cli_json, need

STEER = ("steer", "pluto-single", "--user", "3.8,-1,1.2")


def test_a_real_board_among_simulated_radios_is_told_apart():
    with ExitStack() as stack:
        link = ("--set", f"surface.link={emulated(stack, 'framed').path}")
        text, (line,) = cli(*STEER, *link).stdout, cli_json(*STEER, *link)
    assert line["simulated_devices"] == ["radios", "terminal"]
    assert "Measured by the terminal" not in text and "The board has confirmed" in text


def test_no_board_is_said_to_confirm_where_there_is_none():
    text = cli(*STEER).stdout
    assert "The board has confirmed" not in text and "No real board was set" in text


@pytest.mark.parametrize(
    ("arguments", "simulated"),
    [
        (["room"], ["radios", "terminal", "board"]),
        (["room", "--emulate"], ["radios", "terminal", "board"]),
        (["horn"], ["meter", "board"]),
    ],
)
def test_the_line_the_record_its_replay_and_its_report_say_what_is_simulated(arguments, simulated):
    need("iio")
    (line,) = cli_json("run", *arguments, "--set", "method.probes=3", "--out", "run")
    manifest, (replayed,) = json.loads(Path("run/manifest.json").read_text()), cli_json("replay", "run")
    assert line["simulated_devices"] == manifest["simulated_devices"] == replayed["simulated_devices"] == simulated
    cli("report", "run")
    assert ", ".join(simulated) in Path("run/report.html").read_text()


def test_the_file_that_emulate_writes_does_not_pass_for_hardware():
    need("iio")
    with served(load_config("pluto-single", {"method.probes": 1}), 0, Path("lab.toml")):
        assert cli_json("run", "lab.toml")[0]["simulated_devices"] == ["radios", "terminal", "board"]


class SteadyTerminal:
    """Always hears a tone 20 dB under its full scale."""

    name, serial, tunings = "mine", "1", 1

    def capture(self):
        tone = 204.8 * 1j ** np.arange(4096)
        return np.stack([tone.real, tone.imag], axis=1).round().astype(np.int16)[None]

    def transmit(self, values):
        assert not values.any(), "this bench file gives no leave to transmit"

    open = check = close = lambda self: None


def test_an_own_terminal_keeps_its_own_scale_and_has_no_truth():
    scale = {"user.full_scale_dbm": -30, "user.full_scale_gain_db": 40, "sim.calibrated": False}
    with Bench("pluto-single", scale, terminal=SteadyTerminal()) as bench:
        bench.apply(bench.design([3.8, -1, 1.2]))
        assert bench.measure().power_db == pytest.approx(-50, abs=0.05) and bench.config.user.full_scale_dbm == -30
        assert bench.cycle().reading and not bench.config.radio.allow_transmit
        assert bench.truth() is None and bench.simulated_devices == ("radios", "board")
        assert any("radios are simulated" in warning for warning in bench.warnings)


def test_one_sdr_reads_a_generator_without_leave_to_transmit():
    need("iio")
    config = load_config("horn", {"meter": None, "user.radio": "ip:127.0.0.1:1"})
    simulation = Simulation(config, 0)
    with closing(Emulation(config, simulation, free_running=True)) as lab:
        with Bench(config, lab.overrides) as bench:
            cycle = bench.cycle()
        truth = simulation.truth(cycle.design.states)
    assert not bench.config.radio.allow_transmit and cycle.truth is None and cycle.reading.unit == "dBFS"
    assert truth.optimum_snr_db - truth.snr_db < 1


def test_beside_an_analyser_a_second_user_has_no_receiver_in_process_or_emulated():
    steer = ("steer", "horn", "--user", "az=20,el=0,d=3", "--user", "az=-10,el=0,d=3")
    (simulated,), (on_wires,) = cli_json(*steer), cli_json(*steer, "--emulate")
    for line in (simulated, on_wires):
        first, second = line["users"]
        assert line["simulated_devices"] == ["meter", "board"] and first["power"] and second["power"] is None
        assert abs(first["true"]["sinr_db"] - second["true"]["sinr_db"]) < 3 and not line["warnings"]
    assert simulated["states"] == on_wires["states"]


def test_a_user_with_a_place_and_no_receiver_is_still_served_after_refining():
    steer = ("steer", "horn", "--user", "az=20,el=0,d=3", "--user", "az=-10,el=0,d=3")
    (before,), (after,) = cli_json(*steer), cli_json(*steer, "--refine")
    assert not after["warnings"] and not any(user["silent"] for user in after["users"])
    weakest_before, weakest_after = (min(user["true"]["sinr_db"] for user in each["users"]) for each in (before, after))
    assert weakest_after > weakest_before - 4  # the second is now designed for give or take position_std_m
    assert "unknown" not in cli(*steer, "--refine").stdout
