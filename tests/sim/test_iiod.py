import errno
import subprocess
import time

import numpy as np
import pytest

from irs_drivers.pluto.library import load_libiio
from irs_sim.emulation.iiod import EmulatedPluto
from irs_testbed.devices.simulated.simulation import Simulation
from irs_testbed.files.bench import load_config
from support.common import need


@pytest.fixture
def pluto():
    need("iio")
    world = Simulation(load_config("pluto-single"), 0).world
    server = EmulatedPluto(world, world.radios[0])
    yield server
    server.close()


def test_iio_info_lists_the_radio_without_complaint(pluto):
    result = subprocess.run([need("iio_info"), "-u", pluto.address], capture_output=True, text=True, timeout=30)
    assert result.returncode == 0 and not result.stderr and "ERROR" not in result.stdout
    assert all(word in result.stdout for word in ("ad9361-phy", "le:S12/16>>0", pluto.chip.serial, "71.000000 dB"))


@pytest.mark.parametrize("channels", [2, 4])
def test_iio_readdev_gets_the_simulators_bytes(pluto, channels):
    names = [f"voltage{n}" for n in range(channels)]
    command = [need("iio_readdev"), "-u", pluto.address, "-b", "256", "-s", "256", "cf-ad9361-lpc", *names]
    data = subprocess.run(command, capture_output=True, timeout=30, check=True).stdout
    assert data == pluto.world.block(pluto.chip).samples(256)[: channels // 2].transpose(1, 0, 2).tobytes()


@pytest.mark.parametrize(
    ("channel", "output", "name", "value", "code"),
    [
        ("altvoltage0", True, "frequency", "7000000000", errno.EINVAL),
        ("altvoltage0", True, "frequency", "2.4e9", errno.EINVAL),
        ("voltage0", False, "hardwaregain", "20", errno.EOPNOTSUPP),
        ("voltage0", True, "hardwaregain", "3", errno.EINVAL),
        ("voltage0", False, "sampling_frequency", "1000000", errno.EINVAL),
        ("voltage0", False, "gain_control_mode", "auto", errno.EINVAL),
    ],
)
def test_it_refuses_what_the_hardware_refuses(pluto, channel, output, name, value, code):
    sdr = load_libiio()[1].ad9361(pluto.address)
    with pytest.raises(OSError) as refusal:
        sdr._ctrl.find_channel(channel, output).attrs[name].value = value
    assert refusal.value.errno == code


def test_four_stale_buffers_follow_a_change(pluto):
    sdr = load_libiio()[1].ad9361(pluto.address)
    sdr.gain_control_mode_chan0, sdr.rx_hardwaregain_chan0 = "manual", 60
    loud = sdr.rx()[0].std()
    sdr.rx_hardwaregain_chan0 = 40
    levels = [round(sdr.rx()[0].std() / loud, 1) for _ in range(6)]
    sdr.rx_destroy_buffer()
    assert levels == [1, 1, 1, 1, 0.1, 0.1]


def test_a_gain_step_moves_the_phase(pluto):
    def phases(gain_db):
        pluto.chip.rx_gains_db = [gain_db] * 2
        return pluto.chip.rx_response()

    assert np.angle(phases(50) / phases(49), deg=True) == pytest.approx([15.5, 15.5], abs=1.6)


@pytest.mark.parametrize(("mode", "sends"), [("auto", True), ("manual", True), ("manual_tx_quad", False)])
@pytest.mark.parametrize("setting", ["sample_rate", "rx_rf_bandwidth"])
def test_a_new_rate_or_bandwidth_sends_tones_wherever_the_lo_was_left(pluto, mode, sends, setting):
    sdr = load_libiio()[1].ad9361(pluto.address)
    pluto.chip.power_tx(False)
    sdr._ctrl.attrs["calib_mode"].value = mode
    setattr(sdr, setting, 3_000_000)
    assert pluto.chip.tx_powered == sends and set(pluto.device.tones_hz) == ({2_450_000_000} if sends else set())


def test_round_trips_and_samples_take_at_least_their_time(pluto):
    sdr = load_libiio()[1].ad9361(pluto.address)
    sdr.sample_rate, sdr.rx_buffer_size = 1_000_000, 30_000
    pluto.round_trip_s, pluto.sample_timing = 0.02, True
    start = time.monotonic()
    assert sdr.rx_lo and time.monotonic() - start >= 0.02
    start = time.monotonic()
    for _ in range(4):
        sdr.rx()
    taken_s = time.monotonic() - start
    sdr.rx_destroy_buffer()
    assert taken_s >= 0.02 + 0.01 + 4 * 0.03 + 0.01  # connecting, the way there, four blocks, the way back


def test_faults_strike_by_their_chances_until_healed(pluto):
    pluto.chances = {"drop": 0.25}
    struck = sum(pluto.strikes("drop") for _ in range(1000))
    pluto.heal()
    assert 200 < struck < 300 and not any(pluto.strikes("drop") for _ in range(100)) and pluto.struck["drop"] == struck
