"""The sketch on a simulated Uno, with the real driver. States and times come from the pins."""

import math
import subprocess
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from irs_drivers.boards import frames, playing
from irs_drivers.boards.port import Unconfirmed
from irs_drivers.errors import InputError
from support.boards import random_sequence
from support.uno import Uno, Workshop, footprint, perform

SPARE_BYTES = 100


@pytest.fixture(scope="module")
def workshop(tmp_path_factory):
    return Workshop(tmp_path_factory.mktemp("uno"))


@pytest.fixture
def start(workshop):
    with ExitStack() as stack:
        yield partial(Uno, stack, workshop)


def shortest_us(uno, grouped=False):
    return round(uno.board.shortest_slot_s(grouped=grouped) * 1e6)


def assert_pushes(uno):
    for seed in range(3):
        uno.board.apply(codes := random_sequence(uno.board.size, seed).first)
        assert np.array_equal(uno.pins().codes, [codes]) and uno.board.check()


def test_the_outputs_are_off_until_zeros_are_latched(start):
    boot = start(16, 16, 2).at_boot
    assert boot.enabled.tolist() == [0, 1] and not boot.codes.any()


def test_512_bits_play_in_slots_of_200_microseconds_steady_to_2(start):
    played = perform(start(16, 16, 2), 200, 640)
    assert played.is_right and abs(played.slots_us - 200).max() < 1


@pytest.mark.parametrize(
    ("size", "groups"),
    [((16, 16, 2), True), ((1, 1, 1), True), ((3, 5, 3), True), ((5, 7, 4), True), ((7, 9, 5), True),
     ((3, 3, 6), True), ((2, 13, 7), True), ((9, 9, 8), True), ((20, 28, 1), True), ((16, 251, 1), False)],
)  # fmt: skip
def test_the_stated_shortest_slot_is_kept_with_room_for_the_stack(start, size, groups):
    """The last two are the largest boards that play with groups, and without."""
    assert_pushes(uno := start(*size))
    assert math.isfinite(uno.board.shortest_slot_s(grouped=True)) == groups
    for grouped in (False, True)[: 1 + groups]:
        played = perform(uno, slot_us := shortest_us(uno, grouped), 30, grouped=grouped)
        assert played.is_right and abs(played.slots_us - slot_us).max() < 1
    assert uno.spare_bytes > SPARE_BYTES


def test_a_shorter_slot_is_refused_by_the_board_itself(start):
    uno = start(16, 16, 2)
    uno.board.apply((sequence := random_sequence(uno.board.size, slot_us=shortest_us(uno) - 1)).first)
    with pytest.raises(Unconfirmed, match="reason 03"):
        uno.board._start(sequence)


@pytest.mark.parametrize("slot_us", [10_000, 40_000])
def test_slow_cells_get_long_slots(start, slot_us):
    played = perform(start(16, 16, 2), slot_us, 10)
    assert played.is_right and np.ptp(played.slots_us[1:]) < 2 and abs(played.slots_us - slot_us).max() < 5


def test_a_slower_clock_for_long_wires_gives_a_longer_slot_that_is_kept(start):
    uno = start(16, 16, 2, SPI_DIVIDER=16)
    assert 512 < shortest_us(uno) < 900 and perform(uno, shortest_us(uno), 30).is_right


def test_a_pattern_gets_through_at_the_shortest_slot_and_ends_the_play(start):
    uno = start(16, 251, 1)
    uno.board.play(sequence := random_sequence(uno.board.size, slot_us=shortest_us(uno)))
    uno.board._set(sequence.second)  # with no second try
    assert np.array_equal(uno.pins().codes[-1], sequence.second)
    uno.run(20_000)
    assert not len(uno.pins().codes)


def test_it_stops_on_the_first_pattern_when_its_host_has_died(start, monkeypatch):
    monkeypatch.setattr(playing, "SPARE_S", 0.1)
    uno = start(16, 16, 2)
    uno.board.apply((sequence := random_sequence(uno.board.size, slots=50)).first)
    uno.pins()
    uno.board.play(sequence)
    uno.run(200_000)
    pins = uno.pins()
    assert np.ptp(pins.times_us) == pytest.approx(4 * 50 * 200 + 100_000, abs=200)
    assert np.array_equal(pins.codes[-1], sequence.first) and not uno.board.end_play(sequence)


def test_a_board_that_was_late_for_a_slot_stops_and_says_so(start):
    hitch = "if (player.played == 50) delayMicroseconds(100);\n  shift_slot();\n  if ("
    uno = start(16, 16, 2, edits=[("shift_slot();\n  if (", hitch)])
    uno.board.play(sequence := random_sequence(uno.board.size))
    uno.run(20_000)
    assert np.array_equal(uno.pins().codes[-1], sequence.first)
    assert uno.board._exchange(frames.STOP, b"", 0)[0] == frames.LATE and not uno.board.end_play(sequence)
    uno.board.play(slower := replace(sequence, schedule=replace(sequence.schedule, slot_us=400)))
    uno.run(40_000)
    assert uno.board.end_play(slower)


def test_a_write_to_a_busy_spi_port_counts_as_a_collision(start):
    uno = start(16, 16, 2, edits=[("spi_shift(bytes[length])", "SPDR = bytes[length]")])
    assert uno.collisions and uno.at_boot.codes.any()


@pytest.mark.parametrize(("size", "settings"), [((80, 80, 1), {}), ((16, 16, 2), {"DATA_PIN": 12})])
def test_the_largest_board_and_one_on_other_pins_take_patterns_and_refuse_sequences(start, size, settings):
    assert_pushes(uno := start(*size, **settings))
    with pytest.raises(InputError, match="cannot play a sequence"):
        uno.board.play(random_sequence(uno.board.size))
    assert uno.spare_bytes > SPARE_BYTES


def test_an_uno_holds_6400_bits_with_room_for_its_stack_and_more_are_refused(workshop, capfd):
    assert footprint(workshop.sketch(80, 80, 1))[1] <= 2048 - 200
    with pytest.raises(subprocess.CalledProcessError):
        workshop.sketch(80, 81, 1)
    assert "An Uno holds 6400" in capfd.readouterr().err


def test_the_sketch_builds_for_a_mega_too(tmp_path):
    flash, memory = footprint(Workshop(tmp_path, "atmega2560", "mega").sketch(160, 160, 1))
    assert 1500 < flash < 32_256 and 6400 < memory < 8192 - 200
