"""A radio that hears its own transmit LO."""

import numpy as np
import pytest

from irs_sim.devices import SimulatedRadio
from irs_testbed import Bench
from irs_testbed.devices.leak import LoLeakage
from support.common import apart_deg, need, noise
from support.lab import SIGHT

LEAKY = {"sim.lo_leak_db": 6, "method.probes": 4}
ONE_CLOCK = {"base_station.shared_clock": True}


def second_cycle(bench, overrides, mode="simulated"):
    if mode == "emulated":
        need("iio")
    with Bench(bench, SIGHT | overrides, mode=mode) as opened:
        return [opened.cycle() for _ in range(2)][1]


def error_deg(cycle):
    return apart_deg(cycle.estimate.direction, cycle.truth.direction)


@pytest.mark.parametrize("mode", ["simulated", "emulated"])
def test_a_radio_that_listens_has_its_lo_off(mode):
    leaky, tight = (second_cycle("pluto-2x2", each, mode).to_json() for each in (LEAKY, {"method.probes": 4}))
    assert all(leaky[key] == tight[key] for key in ("capture_sha256", "states", "snr_db"))


def test_the_leak_would_spoil_angle_and_reading_if_the_lo_ran_on(monkeypatch):
    opened = SimulatedRadio.open
    monkeypatch.setattr(SimulatedRadio, "open", lambda radio: (radio.keep_phase(), opened(radio)))
    cycle = second_cycle("pluto-single", LEAKY)
    assert error_deg(cycle) > 5 and cycle.reading.snr_db > cycle.truth.snr_db + 3


@pytest.mark.parametrize("mode", ["simulated", "emulated"])
def test_where_the_lo_must_run_on_its_leak_is_removed(mode):
    cycle = second_cycle("pluto-2x2", LEAKY | ONE_CLOCK, mode)
    assert error_deg(cycle) < 1 and not cycle.warnings
    assert cycle.reading.snr_db == pytest.approx(cycle.truth.snr_db, abs=1)


def test_a_user_on_the_very_frequency_of_the_leak_is_warned_of():
    assert any(
        "own transmit LO" in each
        for each in second_cycle("pluto-2x2", LEAKY | ONE_CLOCK | {"sim.crystal_ppm": 0}).warnings
    )


def test_without_a_leak_nothing_is_filtered_out():
    cycle = second_cycle("pluto-2x2", ONE_CLOCK | {"sim.crystal_ppm": 0, "method.probes": 4})
    assert error_deg(cycle) < 1 and not cycle.warnings


@pytest.mark.parametrize("count", [1024, 1 << 17])
@pytest.mark.parametrize("apart_hz", [300, 20e3])
def test_removing_a_leak_turns_no_phase_between_channels(count, apart_hz):
    random, time_s = np.random.default_rng(0), np.arange(count) / 2e6
    leak = np.outer([400, 300j], np.exp(2j * np.pi * 500_002 * time_s))
    wave = np.exp(2j * np.pi * (500e3 + apart_hz) * time_s)
    quiet, heard = (
        (each + 3 * noise(random, 2, count)).astype(np.complex64)
        for each in (leak, leak + np.outer([200, 200 * np.exp(1j)], wave))
    )
    first, second = LoLeakage.heard_in(quiet, 0.25).removed_from(heard, 2048) @ wave.conj()
    assert np.angle(second / first) == pytest.approx(1, abs=0.02)
