"""Data through the real drivers and through a lab's own radios, and the rules of silence meanwhile."""

from contextlib import closing, contextmanager

import numpy as np
import pytest

from irs_drivers.pausing import all_paused
from irs_sim.devices import SimulatedBoard, SimulatedRadio
from irs_testbed import Bench, DeviceError, InputError
from irs_testbed.devices.simulated.simulation import Simulation
from irs_testbed.devices.terminal import Terminal
from irs_testbed.files.bench import load_config, radio_settings
from support.common import cli, need, need_soapy
from support.lab import open_lab
from support.soapy import HACKRF, LIME, like

BRIEF = {"modulations": "256qam", "bits": 1}
PATIENT = {"method.probes": 4, "radio.timeout_s": 20}
USUAL_LO_HZ = pytest.approx(2.45e9 - 500e3, abs=3)


@pytest.fixture(params=["pluto-single", "b210"])
def name(request):
    need_soapy() if request.param == "b210" else need("iio")
    return request.param


def sending(lab):
    """An open Pluto mutes by its oscillator or its gain, and keeps its buffer."""
    chips = {name: radio.chip for name, radio in lab.radios.items()}
    return {name for name, chip in chips.items() if chip.tx_powered and chip.dac.any() and max(chip.tx_gains_db) > -89}


def lines_of(bench):
    return [case.to_json() for case in bench.link(**BRIEF).cases]


def test_the_real_drivers_give_the_very_result_of_the_simulator_even_through_faults(name):
    with Bench(name, PATIENT) as bench:
        expected = lines_of(bench)
    with Bench(name, PATIENT, mode="emulated") as bench:
        assert lines_of(bench) == expected
        cycle = bench.cycle()
        result = bench.link(
            **BRIEF, cycle=cycle, progress=lambda done, _: done == 1 and bench.inject("terminal", "reboot")
        )
        assert "reconnected 1 times" in bench.health().values()
        assert result.cases[1].rate == pytest.approx(result.cases[1].truth.rate, abs=0.25)
        assert bench.measure().snr_db == pytest.approx(cycle.reading.snr_db, abs=1)


def test_radios_with_other_converters_and_no_clock_carry_the_frames_too():
    need_soapy()
    with Bench("b210", like(LIME, HACKRF) | {"sim.noise_dbm": -115, "user.rx_gain_db": 46}, mode="emulated") as bench:
        designed = bench.link(modulations="qpsk", bits=1).cases[1]
    assert designed.frames_found == 7 and designed.bit_errors == 0


def test_the_frames_stay_under_the_carrier_and_outlast_a_pause_and_a_reconnect(name):
    with open_lab(name, PATIENT) as lab, Bench("lab.toml") as bench:
        sender, seen = lab.radios["radio0"], []

        def meanwhile(done, total):
            seen.append(sent := sender.chip.waveform)
            assert sender.chip.tx_gains_db == [bench.config.radio.tx_gain_db] * 2
            if done == 1:
                with all_paused(pytest.fail):
                    assert not lab.on_air()
                assert np.array_equal(sender.chip.waveform, sent)
                sender.drop_connections()
                bench._parts.rig.array.check()
                assert np.array_equal(sender.chip.waveform, sent) and sending(lab) == {"radio0"}

        result = bench.link(**BRIEF, progress=meanwhile)
        assert sender.chip.waveform is None and lab.radios["terminal"].chip.rx_lo_hz == USUAL_LO_HZ
    for case, codes in zip(result.cases, seen, strict=True):
        assert case.frames_found == 7 and np.all(np.abs(codes).max(axis=1) <= 16384 * np.abs(case.weights) + 12)


def test_ctrl_c_in_a_recording_leaves_silence_and_the_terminal_tuned_as_it_was(name, monkeypatch):
    capture = Terminal.capture

    def interrupted(terminal, samples=None):
        if samples:
            assert lab.radios["terminal"].chip.rx_lo_hz == pytest.approx(2.45e9, abs=3) and sending(lab)
            raise KeyboardInterrupt
        return capture(terminal)

    monkeypatch.setattr(Terminal, "capture", interrupted)
    with open_lab(name, PATIENT) as lab, Bench("lab.toml") as bench:
        with pytest.raises(KeyboardInterrupt):
            bench.link(**BRIEF)
        assert not sending(lab) and lab.radios["terminal"].chip.rx_lo_hz == USUAL_LO_HZ


def test_safe_ends_a_link_and_none_begins_without_leave():
    with open_lab("pluto-single", PATIENT) as lab:
        assert "allow_transmit" in cli("link", "lab.toml", "--set", "radio.allow_transmit=false", status=2).stderr
        assert lab.radios["radio0"].chip.tx_locks == 0
        with Bench("lab.toml") as bench:
            with pytest.raises(DeviceError, match="silenced"):
                bench.link(**BRIEF, progress=lambda done, total: cli("safe", "lab.toml"))
            assert not sending(lab)


class Mine:
    """Only the members that the manual lists, around a simulated radio."""

    def __init__(self, radio, *optional):
        self.name, self.serial, self.tunings = "mine", radio.serial, 1
        for member in ("open", "capture", "check", "transmit", "close", *optional):
            setattr(self, member, getattr(radio, member))


@contextmanager
def own_bench(keys=None, sender=("send",), terminal=("record",)):
    config = load_config("pluto-single", {"radio.allow_transmit": True, "method.probes": 12} | (keys or {}))
    world = (simulation := Simulation(config, 0)).world
    radio = Mine(SimulatedRadio(world, world.radios[0], radio_settings(config, 2, 40)), *sender)
    user = Mine(SimulatedRadio(world, world.terminal, radio_settings(config, 1, 40)), *terminal)
    with closing(Bench(config, radios=[radio], terminal=user, boards=[SimulatedBoard(simulation.latch(0))])) as bench:
        yield bench, simulation


@pytest.mark.parametrize("tone_offset_hz", [500e3, -300e3, 200e3])
def test_a_labs_own_radios_need_only_send_and_record(tone_offset_hz):
    with own_bench({"radio.tone_offset_hz": tone_offset_hz}) as (bench, simulation):
        chip, true_snrs = simulation.world.radios[0], []

        def meanwhile(done, total):
            true_snrs.append(simulation.subcarrier_snrs(np.zeros(68)).mean())
            sent = chip.waveform
            with all_paused(pytest.fail):
                assert not chip.dac.any()
            assert np.array_equal(chip.waveform, sent)

        result = bench.link(**BRIEF, progress=meanwhile)
    true_hz = 2.45e9 * (chip.clock_ratio / simulation.world.terminal.clock_ratio - 1)
    for case, snr in zip(result.cases, true_snrs, strict=True):
        assert case.rate == pytest.approx(np.log2(1 + snr), abs=0.3) and case.truth is None
        assert case.offset_hz == pytest.approx(true_hz, abs=100)
        assert case.subcarriers_hz.mean() * tone_offset_hz < 0
    assert result.warnings == result.cycle.warnings


def test_a_user_without_a_radio_is_named_and_the_others_are_served():
    users = [{"name": "desk"}, {"name": "door", "position_m": [2, -1, 1.2]}]
    with own_bench({"users": users, "sim.user_position_m": None, "method.probes": 0}) as (bench, _):
        result = bench.link(**BRIEF)
    assert [case.user for case in result.cases] == ["desk"] * 2
    assert "door has no radio, so no data were sent there. Set users.1.radio." in result.warnings


@pytest.mark.parametrize(
    ("lack", "words"),
    [
        ({"sender": ()}, r"mine needs `send\(waveform\)`"),
        ({"terminal": ()}, r"mine needs `record\(samples\)`"),
        ({"keys": {"radio.tone_offset_hz": 850e3}}, "not retuned.*radio.tone_offset_hz"),
    ],
)
def test_own_radios_that_cannot_carry_data_are_told_what_they_lack(lack, words):
    with own_bench(**lack) as (bench, _), pytest.raises(InputError, match=words):
        bench.link()
