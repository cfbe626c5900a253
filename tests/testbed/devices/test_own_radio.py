"""A script's own radios, written from the manual alone."""

import time

import numpy as np
import pytest

from irs_drivers.worker import start
from irs_testbed import Bench, DeviceError, InputError
from irs_testbed.devices.own_radio import OwnRadio
from support.common import eventually

TONE = 500 * np.outer([1, 1], 1j ** np.arange(4096))
COUNTS = np.stack([TONE.real, TONE.imag], axis=-1).round().astype(np.int16)


class Mine:
    name = "mine"

    def __init__(self, returned=COUNTS):
        self.returned, self.captures, self.loses_settings = returned, 0, False

    def open(self):
        self.serial, self.tunings = "1", 1

    def capture(self):
        self.captures += 1
        return self.returned

    def check(self):
        self.tunings += self.loses_settings
        self.loses_settings = False

    def transmit(self, values):
        pass

    def close(self):
        pass


def cycle_with(radio, terminal=None):
    with Bench(
        "pluto-single", {"radio.allow_transmit": True, "method.probes": 2}, radios=[radio], terminal=terminal
    ) as bench:
        return bench.cycle()


@pytest.mark.parametrize(
    "returned", [COUNTS, COUNTS.astype(float), np.asfortranarray(COUNTS), list(COUNTS), COUNTS[:, :999]]
)
def test_any_real_array_of_channels_by_samples_by_two_will_do(returned):
    cycle = cycle_with(Mine(returned), terminal=Mine(returned))
    assert cycle.estimate.direction[0] == pytest.approx(0, abs=0.01)
    assert cycle.reading.power_db == pytest.approx(20 * np.log10(500 / 2048), abs=0.01)


@pytest.mark.parametrize("role", ["radio", "terminal"])
@pytest.mark.parametrize(
    ("returned", "words"),
    [
        (None, "returned None"),
        (TONE, "complex numbers"),
        (COUNTS[0], r"shape \(4096, 2\)"),
        (COUNTS.transpose(1, 0, 2), r"shape \(4096, 2, 2\)"),
        (COUNTS[:, :0], r"shape \(2, 0, 2\)"),
        (COUNTS.astype(np.uint16), "uint16"),
        (COUNTS * np.nan, "not finite"),
        ([COUNTS[0], COUNTS[1, 1:]], "different lengths"),
    ],
)
def test_a_wrong_capture_is_named_with_what_was_expected(role, returned, words):
    with pytest.raises(DeviceError, match=f"mine: capture.*channels x samples.*{words}"):
        cycle_with(**{"radio": Mine()} | {role: Mine(returned)})


def test_a_missing_channel_is_refused():
    with pytest.raises(DeviceError, match=r"shape \(1, 4096, 2\)"):
        cycle_with(Mine(COUNTS[:1]))


@pytest.mark.parametrize(
    ("radio", "words"),
    [
        (Mine, "not a class"),
        ("ip:127.0.0.1", "lacks open"),
        (type("Lazy", (Mine,), {"open": lambda self: None})(), "lacks `serial`"),
    ],
)
def test_what_is_not_a_radio_is_refused(radio, words):
    with pytest.raises(InputError, match=words):
        cycle_with(radio)


def test_a_capture_is_taken_again_if_the_radio_had_to_be_put_right():
    steady, shaky = Mine(), Mine()
    shaky.loses_settings = True
    cycle_with(steady), cycle_with(shaky)
    assert shaky.captures == steady.captures + 1


def test_close_waits_for_a_call_that_is_under_way_and_none_comes_after_it():
    calls, mine = [], Mine()
    mine.transmit = lambda values: (calls.append("begun"), time.sleep(0.05), calls.append("sent"))
    mine.close = lambda: calls.append("closed")
    radio = OwnRadio(mine, 2)
    radio.open()
    start(lambda: radio.transmit(np.ones(2, complex)))
    eventually(lambda: calls)
    radio.close()
    with pytest.raises(DeviceError, match="closed"):
        radio.transmit(np.ones(2, complex))
    assert calls == ["begun", "sent", "closed"]


@pytest.mark.parametrize("mode", ["configured", "emulated"])
def test_it_is_never_told_to_transmit_without_leave(mode):
    radio = Mine()
    radio.transmit = lambda values: pytest.fail("It was told to transmit.")
    with Bench("pluto-single", {"radio.allow_transmit": False}, mode=mode, radios=[radio]) as bench:
        assert bench.cycle().captures


def test_a_radio_may_state_its_full_scale_and_keeps_its_bits():
    radio = Mine(9 * COUNTS + 1)
    assert "clipping" in " ".join(cycle_with(radio).warnings)
    radio.full_scale = 32768
    assert "clipping" not in " ".join(cycle_with(radio).warnings)
    with Bench("pluto-single", radios=[radio]) as bench:
        assert bench.capture()[0].iq[0, 0] == 4501 + 1j
    radio.full_scale = "16 bits"
    with pytest.raises(InputError, match="`full_scale` must be a count"):
        cycle_with(radio)
