"""Radios that lose samples, lag or drop out, and libraries that hang."""

import time

import numpy as np
import pytest

from irs_sim.emulation.soapy.server import STREAM_FAULTS
from irs_testbed import Bench, DeviceError
from support.common import need
from support.faulty_bench import measure_through_faults
from support.lab import open_lab
from support.soapy import BLADERF, LIME, SMALL, driver_of, like

HASTY = SMALL | {"radio.timeout_s": 0.4, "sim.calibrated": False}


def steps(bench, before_each=lambda: None):
    bench.capture()
    before_each()
    iq = [capture.iq / capture.full_scale for capture in bench.capture()]
    bench.apply(bench.design([3.8, -1, 1.2]))
    before_each()
    return np.array(iq).tobytes(), [bench.measure().power_db for _ in range(2)]


@pytest.fixture(scope="module")
def undisturbed():
    with Bench("b210", HASTY) as bench:
        return steps(bench)


@pytest.mark.parametrize("kind", [*STREAM_FAULTS, "late", "short", "drop", "reboot", "stall"])
def test_a_passing_fault_changes_no_result(kind, undisturbed):
    timeout_s = 0.4 if kind in ("late", "stall") else 10
    with Bench("b210", HASTY | {"radio.timeout_s": timeout_s}, mode="emulated") as bench:
        devices = ("radio0", "terminal")
        assert steps(bench, lambda: [bench.inject(device, kind) for device in devices]) == undisturbed
        assert all(bench._parts.fakes[device].struck[kind] for device in devices)


def test_seeded_faults_let_no_false_measurement_through():
    need("iio")
    outcome = measure_through_faults("framed", 30, 0.05, radios="soapy")
    assert outcome.false == 0 and outcome.faults >= 5 and outcome.unknown < 15


@pytest.mark.parametrize("model", [LIME, BLADERF])
def test_a_radio_without_timed_starts_gives_no_capture_with_a_gap(model):
    with open_lab("b210", like(model)) as lab, driver_of(emulator := lab.radios["radio0"]) as radio:
        emulator.free_running = False
        whole = radio.capture()
        for kind in ("gap", "overflow"):
            emulator.inject(kind)
            assert np.array_equal(radio.capture(), whole) and emulator.struck[kind] == 1
        assert radio.tunings == 1


def test_a_radio_that_spoils_every_capture_is_an_error_that_says_how(lab):
    with driver_of(lab.radios["radio0"], timeout_s=1) as radio:
        lab.radios["radio0"].chances = {"overflow": 1}
        with pytest.raises(DeviceError, match="the last by an overflow"):
            radio.capture()


@pytest.mark.parametrize("kind", ["hang", "vanish"])
def test_a_lost_radio_is_an_error_in_bounded_time_and_the_other_falls_silent(lab, kind):
    with pytest.raises(DeviceError, match="in 3 attempts") as failure, Bench("lab.toml", HASTY) as bench:
        bench.capture()
        lab.radios["radio0"].inject(kind)
        start = time.monotonic()
        bench.capture()
    assert time.monotonic() - start < 60 and "may still be transmitting" in failure.value.__notes__[0]
    assert "terminal" not in lab.on_air()


@pytest.mark.parametrize(
    ("device", "change"),
    [
        ("terminal", lambda board: board.set("gain", 1, 0, "10")),
        ("terminal", lambda board: board.set("frequency", 1, 0, "2.4e9")),
        ("terminal", lambda board: board.set("rate", 1, 0, "4e6")),
        ("terminal", lambda board: board.set("antenna", 1, 0, "TX/RX")),
        ("terminal", lambda board: board.set("agc", 1, 0, "1")),
        ("radio0", lambda board: board.set("gain", 0, 1, "20")),
        ("radio0", lambda board: board.set("frequency", 0, 0, "2.4e9")),
    ],
)
def test_a_setting_that_has_changed_is_noticed_and_put_right(lab, device, change):
    emulator = lab.radios[device]
    with driver_of(emulator) as radio:
        radio.transmit(np.full(2, 0.5 * (device == "radio0"), complex))
        radio.check()
        change(emulator.device)
        for _ in range(2):
            radio.check()
            assert radio.tunings == 2
        assert emulator.chip.dac.any() == (device == "radio0")
