import itertools
import threading

import numpy as np
import pytest

from irs_drivers.errors import DeviceError
from irs_testbed import Bench
from irs_testbed.devices.array import RadioArray
from irs_testbed.devices.surface import Surface
from irs_testbed.devices.terminal import Terminal
from support.boards import LINKS
from support.common import need
from support.faulty_bench import QUICK, measure_through_faults, measured

STATES = np.random.default_rng(0).integers(2, size=(16, 16))
WEIGHTS = np.array([0.6, 0.6j, 0, 0])


@pytest.fixture(autouse=True)
def libiio():
    need("iio")


@pytest.fixture
def bench():
    patient = {"surface.timeout_s": 0.2, "radio.timeout_s": 2}  # a busy machine must not pass for a lost radio
    with Bench("opensourceris", QUICK | patient, mode="emulated") as bench:
        bench.apply(np.ones((16, 16)))
        yield bench


def undisturbed(weights):
    with Bench("opensourceris", QUICK) as twin:
        return measured(twin, 0, STATES, weights)


def before_samples(monkeypatch, disturb, times=1):
    """Gives a list that grows with each attempt at a measurement."""
    attempts = []

    def disturbed(measure):
        def attempt(self):
            attempts.append(self)
            if len(attempts) <= times:
                disturb()
            return measure(self)

        return attempt

    monkeypatch.setattr(RadioArray, "capture", disturbed(RadioArray.capture))
    monkeypatch.setattr(Terminal, "read", disturbed(Terminal.read))
    return attempts


@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_the_samples_lie_between_the_pattern_and_its_one_read_back(bench, monkeypatch, weights):
    firmware, order = bench._parts.fakes["board0"].firmware, []
    monkeypatch.setattr(firmware, "feed", lambda data, feed=firmware.feed: (order.append(data[:3]), feed(data))[1])
    before_samples(monkeypatch, lambda: order.append("samples"))
    measured(bench, 0, STATES, weights)
    assert order == [b"!0x", "samples", b"?Pa"]


@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize("device", ["board0", "talker", "listener"])
def test_a_measurement_is_repeated_if_anything_changed_under_it_without_a_word(bench, monkeypatch, device, weights):
    fakes, expected = bench._parts.fakes, undisturbed(weights)
    talker, listener = (
        fakes[name].chip for name in (("terminal", "radio2") if weights is None else ("radio0", "terminal"))
    )
    disturb = {
        "board0": fakes["board0"].firmware.reset,
        "talker": lambda: setattr(talker, "tx_gains_db", [-50.0, -50.0]),
        "listener": lambda: setattr(listener, "rx_gains_db", [30, 30]),
    }
    attempts = before_samples(monkeypatch, disturb[device])
    assert measured(bench, 0, STATES, weights) == expected and len(attempts) == 2
    assert sum(verdict != "ok" for verdict in bench.health().values()) == 1


def test_a_preview_sees_each_attempt_and_its_failure_on_a_void_one_does_no_harm(bench, monkeypatch):
    def preview(capture):
        seen.append((capture, threading.current_thread()))
        raise ValueError

    seen = []
    before_samples(monkeypatch, bench._parts.fakes["board0"].firmware.reset)
    (capture,) = bench._parts.rig.capture(STATES, preview)
    assert [each is capture for each, _ in seen] == [False, True] and seen[1][1] is threading.current_thread()


def test_void_captures_leave_no_trace_in_what_the_search_learns(monkeypatch):
    def flawed(array, capture=RadioArray.capture):
        if next(attempts) % 2:
            board.firmware.reset()
        return capture(array)

    keys = QUICK | {"surface.timeout_s": 0.5, "method.probes": 6}
    with Bench("office", keys) as twin:
        expected = [twin.cycle() for _ in range(2)]
    with Bench("office", keys, mode="emulated") as bench:
        board, attempts = bench._parts.fakes["board0"], itertools.count(1)
        monkeypatch.setattr(RadioArray, "capture", flawed)
        for wanted in expected:
            cycle = bench.cycle()
            assert np.array_equal(cycle.design.states, wanted.design.states)
            assert np.array_equal(cycle.design.weights, wanted.design.weights)
            assert np.array_equal(board.firmware.codes.reshape(16, 16), wanted.design.states)
        assert bench._parts.rig.surface.losses == [sum(len(each.captures) for each in expected)]


def test_a_board_that_keeps_losing_its_pattern_gives_an_error_and_no_measurement(bench, monkeypatch):
    before_samples(monkeypatch, bench._parts.fakes["board0"].firmware.reset, times=99)
    with pytest.raises(DeviceError, match="3 measurements in a row"):
        measured(bench, 0, STATES, None)


def test_a_lost_lease_shows_in_the_health_and_the_warnings():
    with Bench("opensourceris", QUICK | {"surface.link": "tcp://127.0.0.1:1"}, mode="emulated") as bench:
        (board,) = bench._parts.rig.surface.boards
        assert set(bench.health().values()) == {"ok"}
        with board._lock:
            board._exchange("release")  # as if the lease had run out
            with Bench("opensourceris", {"surface.link": board.link}, surface_only=True) as other:
                other.apply(STATES)
        assert any("has used it" in warning for warning in bench.cycle().warnings)
        assert "lease" in bench.health()[f"board {board.link}"]


@pytest.mark.parametrize("link", [LINKS[0], LINKS[3]])
def test_no_measurement_is_falsely_accepted_under_faults(link):
    outcome = measure_through_faults(link, 80, chance=0.03)
    assert outcome.faults > 20 and outcome.false == 0 and outcome.unknown < 20


def test_the_fault_run_catches_a_rig_that_takes_the_acknowledgement_for_a_confirmation(monkeypatch):
    monkeypatch.setattr(Surface, "check", lambda self, meanwhile: [work() for work in meanwhile])
    monkeypatch.setattr("support.faulty_bench.board_chances", lambda chance: {"brownout": 0.3})
    assert measure_through_faults("framed", 30, chance=0).false
