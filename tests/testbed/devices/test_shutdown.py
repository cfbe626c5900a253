"""Signals around the clean-up."""

import signal
import time

import pytest

from irs_testbed import Bench, DeviceError
from irs_testbed.devices.shutdown import Teardown, terminate_as_interrupt

pytestmark = pytest.mark.usefixtures("usual_signals")


def test_sigterm_stays_guarded_until_the_last_bench_closes():
    first, second = Bench(surface_only=True), Bench(surface_only=True)
    first.close()
    assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
    second.close()
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize("first", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_second_signal_stops_neither_the_way_to_the_clean_up_nor_the_clean_up(first):
    done = []
    with pytest.raises(KeyboardInterrupt), Teardown(last=done.append) as stack:
        stack.callback(lambda: (signal.raise_signal(signal.SIGINT), done.append("clean-up")))
        try:
            signal.raise_signal(first)
        finally:
            signal.raise_signal(signal.SIGINT)
            done.append("way")
    assert done[:2] == ["way", "clean-up"] and isinstance(done[2], KeyboardInterrupt)


def test_a_signal_during_an_ordinary_clean_up_takes_effect_after_it():
    done = []
    with pytest.raises(KeyboardInterrupt), Teardown() as stack:
        stack.callback(lambda: (signal.raise_signal(signal.SIGINT), done.append("clean-up")))
    assert done == ["clean-up"]


def test_a_programs_own_handler_is_left_alone():
    heard = []
    signal.signal(signal.SIGINT, lambda number, frame: heard.append(number))
    with Teardown():
        signal.raise_signal(signal.SIGINT)
    signal.raise_signal(signal.SIGINT)
    assert heard == [signal.SIGINT] * 2


def test_a_hang_up_stays_ignored_under_nohup():
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with Teardown():
        assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN


def test_a_failure_of_the_clean_up_is_raised_unless_another_error_came_first():
    def fail():
        raise DeviceError("still sending")

    with pytest.raises(DeviceError), Teardown() as stack:
        stack.callback(fail)
    with pytest.raises(ZeroDivisionError) as first, Teardown() as stack:
        stack.callback(fail)
        raise ZeroDivisionError
    assert first.value.__notes__ == ["still sending"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_that_lands_in_a_finalizer_is_not_lost(number):
    class Garbage:
        def __del__(self):
            signal.raise_signal(number)

    with pytest.raises(KeyboardInterrupt), Teardown():
        Garbage()
        time.sleep(10)


def test_an_interrupt_that_a_library_turns_into_its_own_error_is_still_an_interrupt():
    with pytest.raises(KeyboardInterrupt), terminate_as_interrupt():
        try:
            signal.raise_signal(signal.SIGTERM)
        except KeyboardInterrupt:
            raise ValueError("cannot build the schema") from None
