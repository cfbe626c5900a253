"""Readings from a terminal with faults that the simulator does not model."""

import numpy as np
import pytest

from irs_sim.devices import SimulatedRadio
from irs_testbed import Bench, IrsError
from irs_testbed.devices.terminal import reading_of
from irs_testbed.files.bench import load_config
from support.common import cli, cli_json, noise


def at_the_terminal(monkeypatch, change):
    capture = SimulatedRadio.capture

    def changed(radio):
        counts = capture(radio)
        return change(counts).round().astype(np.int16) if len(counts) == 1 else counts

    monkeypatch.setattr(SimulatedRadio, "capture", changed)


@pytest.mark.parametrize("drift_hz_per_s", [0, 100, 1000])
def test_a_long_reading_keeps_its_power_while_the_frequency_drifts(drift_hz_per_s):
    config = load_config("room")
    time_s = np.arange(1 << 19) / config.radio.sample_rate_hz
    tone = 204.8 * np.exp(2j * np.pi * (config.radio.tone_offset_hz + drift_hz_per_s * time_s / 2) * time_s)
    iq = (tone + 20 * noise(np.random.default_rng(0), 1, len(tone))).astype(np.complex64)
    assert reading_of(iq, config).power_db == pytest.approx(-20, abs=0.1)


@pytest.mark.parametrize(
    ("change", "word"), [(lambda counts: 0 * counts, "no tone"), (lambda counts: 2047 * np.sign(counts), "clipped")]
)
def test_steer_says_when_its_reading_is_worthless(monkeypatch, change, word):
    steer = ("steer", "pluto-single", "--user", "3.8,-1,1.2", "--set", "sim.calibrated=false")
    at_the_terminal(monkeypatch, change)
    assert any(word in warning for warning in cli_json(*steer)[0]["warnings"])


def test_noise_never_passes_for_a_transmit_calibration(monkeypatch):
    random = np.random.default_rng(0)
    with Bench("pluto-single", {"radio.samples": 256}) as bench:
        at_the_terminal(monkeypatch, lambda counts: random.normal(0, 5, counts.shape))
        for _ in range(100):
            with pytest.raises(IrsError, match="does not hear"):
                bench.calibrate()


def test_doctor_finds_a_tone_that_stays_when_the_array_is_mute(monkeypatch):
    assert "array mute" not in cli("doctor", "pluto-single").stdout
    leak = 300 * 1j ** np.arange(4096)
    at_the_terminal(monkeypatch, lambda counts: counts + np.column_stack([leak.real, leak.imag]))
    assert "array mute" in cli("doctor", "pluto-single", status=2).stdout
