import errno
import subprocess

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
