import json
import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from irs_drivers.board import BoardOptions, BoardSize
from irs_drivers.boards import board_class, frames
from irs_drivers.boards.port import Port
from irs_drivers.errors import BusyError, DeviceError, InputError, UnknownStateError
from irs_sim.emulation.firmware import OpenSourceRisFirmware
from support.boards import LINKS, PATIENT_S, emulated, heard_by, open_link, opened, push_through_faults, random_codes
from support.common import eventually, shared


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def test_the_opensourceris_emulator_gives_the_firmwares_replies():
    for exchange in map(json.loads, shared("opensourceris_exchanges.jsonl").read_text().splitlines()):
        firmware = OpenSourceRisFirmware(lambda codes: None, exchange["firmware"])
        for step in exchange["steps"]:
            reply = firmware.feed(step["send"].encode())
            assert reply + (firmware.reset() if firmware.wants_reset else b"") == step["reply"].encode(), exchange[
                "name"
            ]
        if "on_row_col" in exchange:
            assert np.argwhere(firmware.codes.reshape(16, 16)).tolist() == exchange["on_row_col"]


@pytest.mark.parametrize(("version", "identity"), [("1.0", "without a serial number"), ("1.1", "no. 0")])
def test_an_l_reaches_the_wire_the_right_way_round(stack, version, identity):
    board, device = open_link(stack, "opensourceris", PATIENT_S, version=version)
    wire = heard_by(device)
    shape = np.zeros((16, 16), np.uint8)
    shape[[0, 1, 2, 2], [0, 0, 0, 1]] = 1
    board.apply(shape.ravel())
    assert b"".join(wire).startswith(b"!0x80008000C" + b"0" * 55 + b"\n?Pattern\n") and identity in board.identity


@pytest.mark.parametrize("link", LINKS)
def test_no_push_is_falsely_confirmed_under_faults(link):
    """A busy machine makes sound replies late too. The run is then repeated more slowly, faults and all."""
    for timeout_s in (0.03, 0.1, 0.3):
        outcome = push_through_faults(link, 120, chance=0.05, timeout_s=timeout_s)
        assert outcome.faults > 20 and outcome.false == 0
        if recovers := outcome.unknown < 30 and outcome.longest_s < 10:
            break
    assert recovers, outcome


def test_the_fault_run_catches_a_driver_that_does_not_read_back(monkeypatch):
    monkeypatch.setattr(
        board_class("opensourceris"), "_set", lambda self, codes: self._port.write(b"?Vext\n") or time.sleep(0.01)
    )
    assert push_through_faults("opensourceris", 10, chance=0).false


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("kind", ["drop", "corrupt", "delay", "split", "reboot", "replug"])
def test_each_passing_fault_is_recovered_from(stack, link, kind):
    board, device = open_link(stack, link, timeout_s=0.1)
    device.inject(kind)
    board.apply(codes := random_codes(board, 1))
    assert np.array_equal(device.firmware.codes, codes) and device.struck[kind] == 1


@pytest.mark.parametrize("link", LINKS)
def test_the_pattern_is_put_back_after_a_reboot(stack, link):
    board, device = open_link(stack, link)
    board.apply(codes := random_codes(board, 1))
    assert board.check()
    device.inject("reboot")
    eventually(lambda: device.struck["reboot"])
    assert not board.check() and np.array_equal(device.firmware.codes, codes) and board.check()


@pytest.mark.parametrize("link", LINKS[::2])
def test_one_read_back_serves_a_pattern_and_its_measurement(stack, link):
    board, device = open_link(stack, link, PATIENT_S)
    board.apply(random_codes(board, 0))
    wire = heard_by(device)
    for _ in range(2):  # the second time, the pattern is there already
        board.apply_unchecked(codes := random_codes(board, 1))
        assert np.array_equal(device.firmware.codes, codes) and board.check()
    assert [command[:3] for command in wire] == [b"!0x", b"?Pa", b"?Pa"]


@pytest.mark.parametrize("link", LINKS[::2])
def test_a_digit_that_became_another_voids_the_measurement_under_it(stack, link):
    board, device = open_link(stack, link, PATIENT_S)
    board.apply(random_codes(board, 0))
    feed, codes = device.firmware.feed, np.ones(256, np.uint8)
    device.firmware.feed = lambda data: feed(data.replace(b"F", b"E", 1))
    board.apply_unchecked(codes)
    device.firmware.feed = feed
    assert not device.firmware.codes.all()
    assert not board.check() and device.firmware.codes.all() and board.check()


@pytest.mark.parametrize("link", LINKS)
def test_a_board_that_reboots_as_it_acknowledges_voids_the_measurement(stack, link):
    board, device = open_link(stack, link, timeout_s=0.1)
    board.apply(random_codes(board, 0))
    device._random.choice = max  # the whole reply was in the bridge already
    device.inject("brownout")
    board.apply_unchecked(codes := random_codes(board, 1))
    assert not device.firmware.codes.any()
    assert not board.check() and np.array_equal(device.firmware.codes, codes)


@pytest.mark.parametrize("link", LINKS[:2])
def test_a_reboot_is_noticed_under_the_very_pattern_that_it_leaves(stack, link):
    board, device = open_link(stack, link, timeout_s=0.1)
    board.apply(np.zeros(256, np.uint8))
    device.inject("reboot")
    eventually(lambda: device.struck["reboot"])
    assert not board.check() and board.check()


@pytest.mark.parametrize("link", LINKS[:2])
def test_a_pattern_that_came_only_after_a_failed_check_is_not_trusted(stack, link):
    board, device = open_link(stack, link, PATIENT_S)
    board.apply(random_codes(board, 1))
    device.inject("hang")
    board.options.timeout_s = 0.05
    with pytest.raises(UnknownStateError):
        board.check()
    device.heal()
    board.options.timeout_s = PATIENT_S
    assert not board.check() and board.check()


@pytest.mark.parametrize("answer", [frames.Frame(frames.REFUSED, 0, b"\1"), None])
def test_framed_firmware_that_refuses_or_ignores_check_is_read_back_whole(stack, answer):
    device = emulated(stack, "framed")
    feed = device.firmware.feed

    def first_version(data):
        if (request := frames.decode(data.strip(b"\0"))).kind != frames.CHECK:
            return feed(data)
        return replace(answer, sequence=request.sequence).encode() if answer else b""

    device.firmware.feed = first_version
    board = opened(stack, board_class("framed")(str(device.path), BoardOptions(timeout_s=0.2)))
    board.apply(codes := random_codes(board, 1))
    assert board.check()
    device.firmware.reset()
    assert not board.check() and np.array_equal(device.firmware.codes, codes)


def test_a_subclass_that_overrides_apply_sees_every_pattern(stack):
    class Inverted(board_class("opensourceris")):
        def apply(self, codes):
            super().apply(1 - codes)

    device = emulated(stack, "opensourceris")
    board = opened(stack, Inverted(str(device.path), BoardOptions()))
    board.apply_unchecked(np.zeros(256, np.uint8))
    assert device.firmware.codes.all() and board.check()


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("kind", ["hang", "vanish"])
def test_a_lost_board_has_an_unknown_state_until_it_returns(stack, link, kind):
    board, device = open_link(stack, link, timeout_s=0.05)
    device.inject(kind)
    with pytest.raises(UnknownStateError, match="state is unknown"):
        board.apply(random_codes(board, 1))
    device.heal()
    eventually(device.path.exists)
    board.options.timeout_s = PATIENT_S  # an agent may still be on the earlier request
    board.apply(codes := random_codes(board, 2))
    assert np.array_equal(device.firmware.codes, codes)


def test_it_waits_for_a_board_that_reboots_when_the_port_opens(stack):
    device = emulated(stack, "framed", reboots_on_open=True)
    device.boot_s = 1.6
    start = time.monotonic()
    assert opened(stack, board_class("framed")(str(device.path), BoardOptions())).size == BoardSize(16, 16, 2)
    assert time.monotonic() - start > 1.5


def test_a_real_port_is_left_silent_while_a_bootloader_listens(stack, monkeypatch):
    monkeypatch.setattr(Port, "has_modem_lines", True)  # which a pseudo-terminal has not
    device, heard = emulated(stack, "framed"), []
    feed = device.firmware.feed
    device.firmware.feed = lambda data: (heard.append(time.monotonic()), feed(data))[1]
    start = time.monotonic()
    opened(stack, board_class("framed")(str(device.path), BoardOptions()))
    assert heard[0] - start >= 2


def test_another_board_that_returns_under_the_same_port_name_gets_no_pattern(stack):
    board, device = open_link(stack, "opensourceris")
    device.firmware = OpenSourceRisFirmware(lambda codes: None, serial=12)
    device.inject("replug")
    with pytest.raises(UnknownStateError, match=r"was OpenSourceRIS no\. 0 and is now OpenSourceRIS no\. 12"):
        board.apply(random_codes(board, 1))
    assert not device.firmware.codes.any()


def test_a_wrong_board_is_named(stack):
    device, options = emulated(stack, "framed"), BoardOptions(BoardSize(8, 8, 1), timeout_s=0.2)
    for protocol, link, error, words in [
        ("framed", device.path, InputError, "has 16 x 16 elements of 2 bits"),
        ("opensourceris", device.path, DeviceError, r"surface\.protocol"),
        ("framed", "/no/such/port", DeviceError, "no such port"),
    ]:
        with pytest.raises(error, match=words), ExitStack() as attempt:
            opened(attempt, board_class(protocol)(str(link), options))
    board = opened(stack, board_class("framed")(str(device.path), BoardOptions()))
    with pytest.raises(InputError, match="255 codes"):
        board.apply(np.zeros(255, np.uint8))
    with pytest.raises(BusyError):
        opened(stack, board_class("framed")(str(device.path), BoardOptions()))


@given(st.binary(max_size=300))
def test_the_opensourceris_firmware_finds_the_next_command_after_any_bytes(junk):
    firmware = OpenSourceRisFirmware(lambda codes: None, "1.0")
    assert firmware.feed(junk + b"\n!0x" + b"F" * 64 + b"\n").endswith(b"#OK\n") and firmware.codes.all()


@pytest.mark.parametrize("link", LINKS[:2])
def test_the_drivers_find_their_reply_after_any_bytes(stack, link):
    board, device = open_link(stack, link, timeout_s=0.1)
    feed, pending = device.firmware.feed, []
    device.firmware.feed = lambda data: (pending.pop() if pending else b"") + feed(data)

    @given(st.binary(max_size=200), st.integers(0, 99))
    def push(junk, seed):
        pending.append(junk)
        board.apply(codes := random_codes(board, seed))
        assert np.array_equal(device.firmware.codes, codes)

    push()


@given(st.integers(1, 8), st.lists(st.integers(0, 255), min_size=1, max_size=40))
def test_states_are_packed_most_significant_bit_first(bits, numbers):
    codes = np.array(numbers, np.uint8) >> (8 - bits)
    stream = "".join(f"{code:0{bits}b}" for code in codes)
    packed = int(stream + "0" * (-len(stream) % 8), 2).to_bytes(-(-len(stream) // 8))
    assert frames.pack(codes, bits) == packed and np.array_equal(frames.unpack(packed, len(codes), bits), codes)


def test_no_single_bit_error_gets_through_a_frame():
    good = frames.Frame(frames.SET, 513, bytes(range(40))).encode()[1:-1]
    for bit in range(8 * len(good)):
        assert frames.decode((int.from_bytes(good) ^ 1 << bit).to_bytes(len(good))) is None
