"""Sequences through the driver, on the emulated board, directly and behind an agent."""

import math
import random
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from irs_drivers.board import BoardOptions, BoardSize
from irs_drivers.boards import frames
from irs_drivers.boards.framed import FramedBoard
from irs_drivers.boards.frames import COLUMNS, HELLO, LIMITS, PLAY, SET, STOP
from irs_drivers.errors import DeviceError, InputError, UnknownStateError
from irs_sim.emulation import firmware as firmware_module
from support.boards import PATIENT_S, Outputs, board_chances, emulated, heard_by, open_link, opened, random_sequence
from support.common import eventually

SIZE = BoardSize(16, 16, 2)
SEQUENCE, GROUPED = random_sequence(SIZE), random_sequence(SIZE, 2, grouped=True)


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture(params=["framed", "framed over ZeroMQ"])
def link(request, stack):
    board, device = open_link(stack, request.param, PATIENT_S, outputs=(outputs := Outputs()))
    return board, device, outputs


def kinds(wire):
    """Of the requests since the last call, apart from the checks that an idle agent makes."""
    requests = [frames.decode(part).kind for part in b"".join(wire).split(b"\0") if part]
    wire.clear()
    return [kind for kind in requests if kind != frames.CHECK]


def test_a_play_and_its_end_take_one_exchange_each(link):
    board, device, outputs = link
    assert board.shortest_slot_s(grouped=False) == board.shortest_slot_s(grouped=True) == pytest.approx(100e-6)
    board.apply(SEQUENCE.first)
    wire = heard_by(device)
    for _ in range(2):
        board.play(SEQUENCE)
        assert board.check() and np.array_equal(outputs.shown, SEQUENCE.codes) and outputs.slot_s == SEQUENCE.slot_s
        assert board.end_play(replace(SEQUENCE)) and np.array_equal(outputs.shown, SEQUENCE.first)
        assert max(map(len, wire)) < 100 and kinds(wire) == [PLAY, STOP]
    assert board.check()


def test_the_first_pattern_and_the_columns_are_sent_only_when_the_board_lacks_them(link):
    board, device, outputs = link
    wire, other = heard_by(device), replace(GROUPED, columns=GROUPED.columns[::-1])
    for sequence, reboots, expected in [
        (GROUPED, False, [LIMITS, SET, COLUMNS, COLUMNS, PLAY]),
        (SEQUENCE, False, [SET, PLAY]),
        (GROUPED, False, [SET, PLAY]),
        (other, False, [COLUMNS, COLUMNS, PLAY]),
        (other, True, None),
    ]:
        if reboots:
            device.firmware.reset()
        board.play(sequence)
        assert np.array_equal(outputs.shown, sequence.codes) and board.end_play(sequence)
        assert reboots or kinds(wire) == [*expected, STOP]


@pytest.mark.parametrize("ending", ["apply", "apply_unchecked", "close"])
def test_any_pattern_or_closing_ends_a_play(link, ending):
    board, _, outputs = link
    board.apply(SEQUENCE.first)
    board.play(SEQUENCE)
    getattr(board, ending)(*[] if ending == "close" else [SEQUENCE.first])
    assert np.array_equal(outputs.shown, SEQUENCE.first)
    assert ending == "close" or not board.end_play(SEQUENCE)


@pytest.mark.parametrize("mishap", ["reboot", "late", "one wrong code", "another sequence"])
def test_a_spoilt_play_is_not_confirmed_and_leaves_the_first_pattern(link, mishap):
    board, device, outputs = link
    board.play(GROUPED if mishap == "another sequence" else SEQUENCE)
    if mishap == "reboot":
        device.firmware.reset()
    elif mishap == "late":
        device.firmware.end_play(frames.LATE)
    elif mishap == "one wrong code":
        outputs.shown[0, 77] ^= 1
    assert not board.end_play(SEQUENCE)
    assert np.array_equal(outputs.shown, SEQUENCE.first) and board.check()


def test_the_board_stops_by_itself_some_seconds_after_a_few_rounds(link, monkeypatch):
    board, _, outputs = link
    monkeypatch.setattr(firmware_module, "time", clock := SimpleNamespace(monotonic=lambda: 0))
    board.play(SEQUENCE)
    clock.monotonic = lambda: 8
    assert board.end_play(SEQUENCE)
    board.play(SEQUENCE)
    clock.monotonic = lambda: 18
    eventually(lambda: np.array_equal(outputs.shown, SEQUENCE.first))
    assert not board.end_play(SEQUENCE)


def test_a_lost_board_has_an_unknown_state(link):
    board, device, _ = link
    board.play(SEQUENCE)
    device.inject("hang")
    board.options.timeout_s = 0.02
    with pytest.raises(UnknownStateError, match="state is unknown"):
        board.end_play(SEQUENCE)
    with pytest.raises(UnknownStateError, match="state is unknown"):
        board.play(SEQUENCE)


def test_a_sequence_that_does_not_suit_the_board_is_named(link):
    board, device, outputs = link
    device.firmware.shortest_slot_us = 150
    for changes, words in [
        ({"schedule": replace(SEQUENCE.schedule, slot_us=149)}, "from 150 to 65535"),
        ({"schedule": replace(SEQUENCE.schedule, slot_us=70_000)}, "from 150 to 65535"),
        ({"schedule": replace(SEQUENCE.schedule, slots=15)}, "frames of 10"),
        ({"schedule": replace(SEQUENCE.schedule, seed=0)}, "seed from 1"),
        ({"second": SEQUENCE.second + 4}, "do not fit"),
        ({"columns": GROUPED.columns[1:]}, "a column for each"),
    ]:
        with pytest.raises(InputError, match=words):
            board.play(replace(SEQUENCE, **changes))
    assert not outputs.shown.any()


@pytest.mark.parametrize("name", ["opensourceris", "framed", "opensourceris over ZeroMQ", "framed over ZeroMQ"])
def test_a_board_without_sequences_cannot_play(stack, name):
    board, _ = open_link(stack, name, PATIENT_S)
    assert board.shortest_slot_s(grouped=False) == math.inf
    with pytest.raises(InputError, match="cannot play"):
        board.play(SEQUENCE)


@pytest.mark.parametrize(("ignores", "expected"), [(False, [LIMITS]), (True, [LIMITS, HELLO, LIMITS])])
def test_an_old_board_is_asked_only_when_it_matters_and_never_again(stack, ignores, expected):
    device = emulated(stack, "framed")
    device.firmware._heeds = lambda frame: not (ignores and frame.kind == LIMITS)
    wire = heard_by(device)
    board = opened(stack, FramedBoard(str(device.path), BoardOptions(timeout_s=1)))
    assert LIMITS not in kinds(wire)
    assert [board.shortest_slot_s(grouped=grouped) for grouped in (False, True, False)] == [math.inf] * 3
    assert kinds(wire) == expected


def test_a_board_that_is_away_is_not_taken_for_one_that_cannot_play(stack):
    board, device = open_link(stack, "framed", 0.02, outputs=Outputs())
    device.inject("hang")
    with pytest.raises(DeviceError, match="cable"):
        board.shortest_slot_s(grouped=False)
    device.heal()
    board.options.timeout_s = PATIENT_S
    assert board.shortest_slot_s(grouped=False) < 1


def test_a_subclass_that_overrides_apply_plays_only_through_its_own_play(stack):
    class Inverted(FramedBoard):
        def apply(self, codes):
            super().apply(3 - codes)

    class Playing(Inverted):
        def play(self, sequence):
            super().play(replace(sequence, first=3 - sequence.first, second=3 - sequence.second))

    device = emulated(stack, "framed", outputs=(outputs := Outputs()))
    assert Inverted(str(device.path), BoardOptions()).shortest_slot_s(grouped=False) == math.inf
    board = opened(stack, Playing(str(device.path), BoardOptions(timeout_s=PATIENT_S)))
    for reboots in (False, True):
        board.play(SEQUENCE)
        assert np.array_equal(outputs.shown, 3 - SEQUENCE.codes)
        if reboots:
            device.firmware.reset()
        assert board.end_play(SEQUENCE) != reboots and np.array_equal(outputs.shown, 3 - SEQUENCE.first)


def test_no_play_is_falsely_confirmed_under_faults(link):
    """Judged by what the outputs showed at the start and the end of the time that a recording would take."""
    board, device, outputs = link
    board.shortest_slot_s(grouped=False)
    device.boot_s, device.delay_s, board.options.timeout_s = 0.032, 0.042, 0.03
    device.chances, dice, verdicts = board_chances(0.05), random.Random(0), []
    while verdicts.count(True) < 14 or verdicts.count(False) < 5:
        sequence = random_sequence(SIZE, dice.randrange(3), slots=20, grouped=dice.random() < 0.3)
        try:
            board.play(sequence)
            shown = outputs.shown
            if dice.random() < 0.25:
                device.inject("reboot")
                eventually(lambda: "reboot" not in device._armed and not outputs.shown.any())
            is_right = outputs.shown is shown and np.array_equal(shown, sequence.codes)
            verdicts.append(board.end_play(sequence))
        except UnknownStateError:
            board.options.timeout_s *= 1.2  # a busy machine makes sound replies late too
        else:
            assert is_right or not verdicts[-1]
    assert device.struck.total() > 10
    device.heal()
    board.options.timeout_s = PATIENT_S
