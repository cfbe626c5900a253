"""The emulated B210 refuses and misleads as the real one does. It is called here without the driver's care."""

from contextlib import closing

import numpy as np
import pytest

from irs_drivers.errors import LinkError
from irs_drivers.soapy.address import SoapyAddress
from irs_drivers.soapy.library import RX, TX, SoapyDevice
from irs_drivers.soapy.stream import SoapyStream
from support.common import need_soapy
from support.lab import open_lab
from support.soapy import SMALL


@pytest.fixture
def emulator():
    need_soapy()
    with open_lab("b210", SMALL) as lab:
        yield lab.radios["radio0"]


@pytest.fixture
def device(emulator):
    with closing(SoapyDevice(SoapyAddress.of(emulator.address))) as opened:
        yield opened


@pytest.fixture
def receiving(device):
    with closing(SoapyStream(device, RX, 2, is_timed=True)) as stream:
        stream.set_up()
        yield stream


def test_two_channels_need_a_timed_start_and_cannot_go_with_one(device, receiving):
    with pytest.raises(LinkError, match="cannot start now"):
        receiving.start()
    with pytest.raises(LinkError, match="not possible"):
        SoapyStream(device, TX, 1, is_timed=True).set_up()


def test_a_late_start_shows_at_the_read(emulator, device, receiving):
    emulator.sample_timing = True
    receiving.start(device.call("getHardwareTime", "") - 1, 100)
    assert receiving.read(np.zeros((2, 100, 2), np.int16), 0, 1).samples == -2


def test_reads_are_short_and_what_was_not_read_comes_first(device, receiving):
    counts, starts_ns = np.zeros((2, 3000, 2), np.int16), []
    assert receiving.read(counts, 0, 0).samples == -1
    for _ in range(2):
        starts_ns.append(device.call("getHardwareTime", "") + 10**6)
        receiving.start(starts_ns[-1], 3000)
        receiving.stop()
    first, second, third = (receiving.read(counts, 0, 1) for _ in range(3))
    assert first == (2040, starts_ns[0], False) and second.is_last and third.time_ns == starts_ns[1]


def test_gains_are_clamped_without_a_word_and_zero_is_the_weakest(emulator, device):
    for asked_db, own_db, below_strongest_db in ((-30, 0, -89.75), (100, 89.75, 0)):
        device.call("setGain", TX, 0, asked_db)
        assert (device.call("getGain", TX, 0), emulator.chip.tx_gains_db[0]) == (own_db, below_strongest_db)


def test_stopping_a_stream_does_not_stop_its_carrier(emulator, device):
    with closing(SoapyStream(device, TX, 1, is_timed=True)) as stream:
        stream.start()
        stream.write(np.full((1, 100, 2), 1600, np.int16), 0, 100, 1, None, is_last=False)
        stream.stop()
    assert emulator.chip.dac[0] == 1600 + 1600j
