"""The real board drivers on emulated boards, for tests and benchmarks alike."""

import threading
import time
from contextlib import ExitStack
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from irs_drivers.board import BoardOptions, BoardSize
from irs_drivers.boards import board_class
from irs_drivers.errors import UnknownStateError
from irs_drivers.remote.agent import Agent
from irs_drivers.remote.client import RemoteBoard
from irs_drivers.sequence import PatternSequence, Schedule
from irs_sim.emulation.firmware import FramedFirmware, OpenSourceRisFirmware
from irs_sim.emulation.serial_port import EmulatedBoard

LINKS = ("opensourceris", "framed", "opensourceris over ZeroMQ", "framed over ZeroMQ")
PATIENT_S = 5
"""A time-out for a reply that will come, however slow the machine is."""


class Outputs:
    """What an emulated board shows: one pattern, or a round of them."""

    def latch(self, codes):
        self.shown, self.slot_s = codes, None

    def play(self, codes, slot_s):
        self.shown, self.slot_s = codes, slot_s


def emulated(stack, protocol, version="1.1", side=16, outputs=None, **options):
    """A framed board knows sequences only if it is given `outputs`."""
    if outputs:
        firmware = FramedFirmware(outputs.latch, BoardSize(side, side, 2), outputs.play)
    elif protocol == "framed":
        firmware = FramedFirmware(lambda codes: None, BoardSize(side, side, 2))
    else:
        firmware = OpenSourceRisFirmware(lambda codes: None, version)
    device = EmulatedBoard(firmware, **options)
    stack.callback(device.close)
    return device


def opened(stack, board):
    stack.callback(board.close)
    board.open()
    return board


def serve(stack, board, address="tcp://127.0.0.1:0", **options):
    agent, stop = Agent(board, address, **options), threading.Event()
    thread = threading.Thread(target=agent.serve, args=(stop,))
    thread.start()
    stack.callback(thread.join)
    stack.callback(stop.set)
    return agent.address


def patient_options():
    """Their `timeout_s` can be changed while a board is open, to be short only where a test expects silence."""
    return SimpleNamespace(**vars(BoardOptions(timeout_s=PATIENT_S)))


def open_link(stack, link, timeout_s=0.2, **options):
    """The driver, and the emulated board at the far end. `board.options` holds for both links of an agent."""
    protocol, shared = link.split()[0], patient_options()
    device = emulated(stack, protocol, **options)
    device.boot_s, device.delay_s = 1.06 * timeout_s, 1.4 * timeout_s
    board = opened(stack, board_class(protocol)(str(device.path), shared))
    if "ZeroMQ" in link:
        board = opened(stack, RemoteBoard(serve(stack, board), shared))
    shared.timeout_s = timeout_s
    return board, device


def heard_by(device):
    wire, feed = [], device.firmware.feed
    device.firmware.feed = lambda data: (wire.append(data), feed(data))[1]
    return wire


def tiled(count):
    """The bench keys for a row of 16 x 16 boards."""
    tiles = [{"at": [0, 16 * n], "rows": 16, "columns": 16} for n in range(count)]
    return {"surface.columns": 16 * count, "surface.tiles": tiles}


def random_codes(board, seed):
    return np.random.default_rng(seed).integers(1 << board.size.bits, size=256, dtype=np.uint8)


def board_chances(chance):
    rare = dict.fromkeys(("reboot", "brownout", "replug"), chance / 5)
    return dict.fromkeys(("drop", "corrupt", "delay", "split"), chance) | rare


@dataclass
class Outcome:
    false: int = 0
    unknown: int = 0
    longest_s: float = 0
    faults: int = 0


def push_through_faults(link, pushes, chance, timeout_s=0.03):
    """Judged by what the board held when it last answered, since it may reboot at any time after that."""
    outcome, held = Outcome(), []
    with ExitStack() as stack:
        board, device = open_link(stack, link, timeout_s)
        feed = device.firmware.feed

        def watched_feed(data):
            reply = feed(data)
            if reply:
                held[:] = [device.firmware.codes]
            return reply

        device.firmware.feed = watched_feed
        device.chances = board_chances(chance)
        for push in range(pushes):
            codes, start = random_codes(board, push // 2 if push % 5 else push), time.monotonic()  # some repeat
            try:
                board.apply(codes)
                outcome.false += not np.array_equal(held[0], codes)
            except UnknownStateError:
                outcome.unknown += 1
            outcome.longest_s = max(outcome.longest_s, time.monotonic() - start)
        outcome.faults = device.struck.total()
    return outcome


def random_sequence(size, seed=1, *, slots=640, slot_us=200, grouped=False):
    """Its rows pass 65,535, and its columns use all 16 bits."""
    random, outputs = np.random.default_rng(seed), size.rows * size.columns
    first, second = random.integers(1 << size.bits, size=(2, outputs), dtype=np.uint8)
    columns = random.integers(1 << 16, size=outputs, dtype=np.uint16) if grouped else None
    schedule = Schedule(int(random.integers(1, 1 << 16)), (1 << 16) - slots // 3, slots, slot_us)
    return PatternSequence(first, second, schedule, columns)
