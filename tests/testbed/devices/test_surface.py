import threading
from contextlib import ExitStack

import numpy as np
import pytest

from irs_drivers.board import Board, BoardOptions
from irs_drivers.boards.opensourceris import OpenSourceRis
from irs_drivers.errors import UnknownStateError
from irs_drivers.remote.client import RemoteBoard
from irs_drivers.sequence import Schedule
from irs_sim.emulation.firmware import OpenSourceRisFirmware
from irs_sim.emulation.serial_port import EmulatedBoard
from irs_testbed.devices.surface import Surface
from irs_testbed.files.bench import load_config
from irs_testbed.files.bench.surface import layout_of
from irs_testbed.method.model import Excitation
from support.boards import opened, serve, tiled


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def surface_of(boards):
    return Surface(layout_of(load_config("opensourceris", tiled(len(boards)))), boards)


def tiles(stack, serials, latch=lambda codes: None):
    """A serial number of None stands for firmware 1.0."""
    devices = []
    for serial in serials:
        devices.append(EmulatedBoard(OpenSourceRisFirmware(latch, "1.0" if serial is None else "1.1", serial or 0)))
        stack.callback(devices[-1].close)
    return [opened(stack, OpenSourceRis(str(each.path), BoardOptions(timeout_s=0.1))) for each in devices], devices


@pytest.mark.parametrize(
    ("serials", "unknown"), [([0, 0], [0, 1]), ([7, 3, 7], [0, 2]), ([None, 4], [0]), ([0, 4], []), ([None], [])]
)
def test_tiles_with_equal_or_blank_serial_numbers_are_named_in_a_warning(stack, serials, unknown):
    boards, _ = tiles(stack, serials)
    warnings = " ".join(surface_of(boards).warnings)
    assert [n for n, board in enumerate(boards) if board.link in warnings] == unknown and bool(warnings) == bool(
        unknown
    )


def test_equal_serial_numbers_are_seen_through_agents_and_excused_by_stable_port_names(stack):
    boards, _ = tiles(stack, [0, 0])
    assert surface_of([opened(stack, RemoteBoard(serve(stack, each), BoardOptions())) for each in boards]).warnings
    for number, board in enumerate(boards):
        board.link = f"/dev/serial/by-id/usb-{number}"
    assert not surface_of(boards).warnings


def test_tiles_switch_at_once(stack):
    together = threading.Barrier(4, timeout=5)
    boards, devices = tiles(stack, [1, 2, 3, 4], lambda codes: codes.any() and together.wait())
    for board in boards:
        board.options = BoardOptions(timeout_s=5)
    states = np.random.default_rng(0).integers(2, size=(16, 64))
    surface_of(boards).show(states)
    assert np.array_equal(np.hstack([each.firmware.codes.reshape(16, 16) for each in devices]), states)


def test_every_tile_that_fails_is_named_and_nothing_is_measured_until_all_confirm(stack):
    boards, devices = tiles(stack, [1, 2, 3])
    surface = surface_of(boards)
    for device in devices[::2]:
        device.inject("hang")
    with pytest.raises(UnknownStateError, match="Only 1 of 3 tiles") as failure:
        surface.show(np.ones((16, 48)))
    assert [board.link in str(failure.value) for board in boards] == [True, False, True]
    with pytest.raises(UnknownStateError, match="not confirmed"):
        surface.check()


def test_a_labs_own_boards_get_every_pattern_in_turn_from_the_callers_thread():
    class Own(Board):
        def apply(self, codes):
            calls.append((self.link, threading.current_thread()))

    calls = []
    surface = surface_of([Own(link, BoardOptions()) for link in "ab"])
    for _ in range(2):
        surface.switch(np.ones((16, 32)), meanwhile=[lambda: None])
    assert surface.check() and calls == [(link, threading.current_thread()) for link in "abab"]


class Comparing(Board):
    """A lab's own, whose methods give what `(read_back == codes).all()` does."""

    def __init__(self, failing):
        super().__init__("own", BoardOptions())
        self.failing = failing

    def apply(self, codes):
        return np.bool_(self.failing != "apply")

    def check(self):
        return np.bool_(self.failing != "check")

    def play(self, sequence):
        pass

    def end_play(self, sequence):
        return np.bool_(self.failing != "end_play")


@pytest.mark.parametrize("failing", ["check", "end_play", "nothing"])
def test_numpys_false_from_a_labs_board_voids_the_measurement(failing):
    surface, first = surface_of([Comparing(failing)]), np.zeros((16, 16), int)
    surface.show(first)
    assert surface.check() == (failing != "check")
    surface.play(Excitation(first, 1 - first, 0, Schedule(1, 0, 10, 100)))
    assert surface.check() == (failing != "end_play")


def test_numpys_false_from_a_labs_apply_is_a_refusal():
    with pytest.raises(UnknownStateError, match="did not take the pattern"):
        surface_of([Comparing("apply")]).show(np.zeros((16, 16), int))
