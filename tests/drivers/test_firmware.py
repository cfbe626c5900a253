"""One set of conformance tests for the C core and the Python emulator, each behind a pseudo-terminal."""

import os
import re
import subprocess
import time
import tty
import zlib
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from irs_drivers.board import BoardOptions, BoardSize
from irs_drivers.boards import frames, playing
from irs_drivers.boards.framed import FramedBoard
from irs_drivers.boards.frames import CHECK, COLUMNS, GET, HELLO, LIMITS, PLAY, REFUSED, SET, STOP, Frame
from irs_drivers.boards.port import Port
from irs_sim.emulation.firmware import FramedFirmware
from irs_sim.emulation.serial_port import EmulatedBoard
from support.boards import PATIENT_S, opened, random_sequence
from support.common import ROOT, eventually, need
from support.uno import SKETCH


@pytest.fixture(scope="module")
def host_program(tmp_path_factory):
    program = tmp_path_factory.mktemp("firmware") / "irs_host"
    flags = (
        "-std=c99 -Wall -Wextra -Wconversion -Werror -pedantic -g -fsanitize=address,undefined "
        "-fno-sanitize-recover=all"
    )
    subprocess.run(
        [need("gcc"), *flags.split(), "-no-pie", SKETCH / "irs_core.c", ROOT / "firmware/host/main.c", "-o", program],
        check=True,
    )
    return program


@pytest.fixture(params=["C", "Python"])
def start(request):
    """Starts a board of some size. Gives its port, and a function that lists what it has latched."""

    def in_c(size, plays):
        master, terminal = os.openpty()
        tty.setraw(terminal)
        with Path("latched").open("w") as log:
            command = [request.getfixturevalue("host_program"), *map(str, (size.rows, size.columns, size.bits))]
            command += ["100"] if plays else []
            process = subprocess.Popen(command, stdin=master, stdout=master, stderr=log)
        os.close(master)
        stack.callback(lambda: process.wait(20) == 0 or pytest.fail(Path("latched").read_text()[-3000:]))
        stack.callback(os.close, terminal)
        return os.ttyname(terminal), lambda: [bytes.fromhex(line) for line in Path("latched").read_text().split()]

    def in_python(size, plays):
        def latch(*patterns):
            latched.extend(frames.pack(codes, size.bits) for codes in patterns)

        latched = []
        device = EmulatedBoard(FramedFirmware(latch, size, (lambda codes, _: latch(*codes)) if plays else None))
        stack.callback(device.close)
        return str(device.path), lambda: latched

    def start(rows=2, columns=4, bits=2, plays=False):
        path, latched = (in_c if request.param == "C" else in_python)(BoardSize(rows, columns, bits), plays)
        return path, latched, stack

    with ExitStack() as stack:
        yield start


def talker(path, stack):
    port = Port(path, 115_200)
    port.open()
    stack.callback(port.close)

    def talk(data):
        """Every reply to these bytes. A last request marks their end."""
        port.write(data + Frame(HELLO, 0xFFFF).encode())
        replies = []
        while True:
            message = port.read_until(b"\0", time.monotonic() + 10)
            assert message is not None
            if message and (reply := frames.decode(message)).sequence == 0xFFFF:
                return replies
            if message:
                replies.append(reply)

    return talk


@pytest.mark.parametrize("plays", [False, True])
def test_the_examples_in_the_specification_hold(start, plays):
    path, latched, stack = start(plays=plays)
    talk, page = talker(path, stack), (ROOT / "docs/reference/framed-protocol.md").read_text()
    examples = re.findall(r"host +((?:[0-9a-f]{2} ?)+)\nboard +((?:[0-9a-f]{2} ?)+)", page)
    assert len(examples) >= 4
    for request, reply in examples:
        assert [each.encode() for each in talk(bytes.fromhex(request))] == [bytes.fromhex(reply)]
    assert latched() == [b"\0\0", b"\x1b\xe4"]


@pytest.mark.parametrize(
    "size", [(1, 1, 1), (3, 5, 3), (16, 16, 2), (1, 247, 8), (1, 251, 8), (2, 254, 8), (40, 40, 5)]
)
def test_the_driver_sets_and_reads_back_every_size(start, size):
    path, latched, stack = start(*size)
    board, random = opened(stack, FramedBoard(path, BoardOptions(timeout_s=3))), np.random.default_rng(0)
    assert board.size == BoardSize(*size)
    for low, high in ((0, 1), (1, 1 << size[2]), (0, 1 << size[2])):  # no zeros make COBS's longest runs
        board.apply(codes := random.integers(low, high, size[0] * size[1], np.uint8))
        assert latched()[-1] == frames.pack(codes, size[2]) and board.check()
        assert board._exchange(GET, b"", len(latched()[-1])) == latched()[-1]


def test_a_bad_request_is_refused_or_ignored_and_latches_nothing(start):
    path, latched, stack = start()
    talk, good = talker(path, stack), Frame(SET, 5, b"\x12\x34").encode()
    assert talk(Frame(SET, 1, b"\x12").encode() + Frame(GET, 2, b"\1").encode()) == [
        Frame(REFUSED, n, b"\2") for n in (1, 2)
    ]
    assert talk(Frame(0x44, 3).encode()) == [Frame(REFUSED, 3, b"\1")]
    assert (
        talk(good[:-3] + Frame(SET, 6, b"\1" * 500).encode() + Frame(0x82, 7).encode() + good[:4] + b"\x7f" + good[5:])
        == []
    )
    assert latched() == [b"\0\0"]
    confirmed = Frame(0x82, 5, zlib.crc32(b"\x12\x34").to_bytes(4, "little"))
    assert talk(good + good) == [confirmed, confirmed]
    assert talk(Frame(CHECK, 8).encode()) == [Frame(0x84, 8, confirmed.body)]


@pytest.mark.parametrize("plays", [False, True])
def test_the_next_good_frame_is_found_after_any_bytes(start, plays):
    path, latched, stack = start(plays=plays)
    talk = talker(path, stack)
    framed = st.builds(Frame, st.integers(0, 255), st.integers(0, 99), st.binary(max_size=12)).map(Frame.encode)

    @given(st.lists(st.binary(max_size=600) | framed, max_size=4), st.binary(min_size=2, max_size=2))
    def survive(junk, pattern):
        assert talk(b"".join(junk) + Frame(SET, 100, pattern).encode())[-1] == Frame(0x82, 100, frames.digest(pattern))
        assert latched()[-1] == pattern

    survive()


def play_body(sequence, bits=2, **changes):
    body = playing.play_request(sequence, bits)
    names = ("seed", "first_row", "slots", "slot_us", "limit", "first_crc", "grouped", "columns_crc")
    fields = dict(zip(names, frames.PLAY_HEAD.unpack_from(body), strict=True)) | changes
    return frames.PLAY_HEAD.pack(*fields.values()) + body[frames.PLAY_HEAD.size :]


def test_a_board_that_knows_no_sequences_refuses_their_requests(start):
    path, _, stack = start()
    talk = talker(path, stack)
    for kind in (LIMITS, COLUMNS, PLAY, STOP):
        assert talk(Frame(kind, 1).encode()) == [Frame(REFUSED, 1, b"\1")]


def test_the_sequence_in_the_specification_holds(start):
    path, latched, stack = start(plays=True)
    talk, page = talker(path, stack), (ROOT / "docs/reference/framed-protocol.md").read_text()
    body, slots = (re.search(rf"^{name} +(.*)", page, re.MULTILINE)[1] for name in ("body", "slots"))
    talk(Frame(SET, 1, b"\x1b\xe4").encode())
    assert talk(Frame(PLAY, 2, bytes.fromhex(body)).encode() + bytes(10)) == [Frame(0x87, 2)]
    assert latched()[2:12] == list(map(bytes.fromhex, slots.split()))


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("size", [(1, 1, 1), (9, 15, 1), (16, 16, 2), (7, 5, 3), (3, 7, 4), (50, 50, 5), (3, 3, 6),
                                  (2, 13, 7), (1, 251, 8)])  # fmt: skip
def test_every_size_plays_the_hosts_patterns_and_confirms_them(start, size, grouped):
    path, latched, stack = start(*size, plays=True)
    board = opened(stack, FramedBoard(path, BoardOptions(timeout_s=PATIENT_S)))
    board.play(sequence := random_sequence(board.size, slots=40, grouped=grouped))
    board._port.write(bytes(100))  # the C board's slots pass with bytes
    assert board.end_play(sequence)
    _, before, *slots, after = latched()
    assert before == after == frames.pack(sequence.first, size[2]) and len(slots) >= 40
    assert slots == [frames.pack(sequence.codes[n % 40], size[2]) for n in range(len(slots))]


def test_a_wrong_play_is_refused_with_its_reason_and_latches_nothing(start):
    path, latched, stack = start(plays=True)
    talk, sequence = talker(path, stack), random_sequence(BoardSize(2, 4, 2), slots=20, grouped=True)
    talk(Frame(SET, 1, frames.pack(sequence.first, 2)).encode())
    assert talk(Frame(LIMITS, 2).encode()) == [Frame(0x85, 2, bytes([100, 0, 100, 0]))]
    wrong_values = {"seed": 0}, {"slots": 0}, {"slots": 25}, {"slot_us": 99}, {"limit": 19}, {"grouped": 2}
    for kind, body, reason in [
        (PLAY, play_body(sequence)[:-1], 2),
        (COLUMNS, b"\0\0\1", 2),
        (COLUMNS, b"", 2),
        (STOP, b"\0", 2),
        *((PLAY, play_body(sequence, **wrong), 3) for wrong in wrong_values),
        (COLUMNS, b"\7\0" + bytes(4), 3),
        (COLUMNS, b"\xff\xff" + bytes(4), 3),
        (PLAY, play_body(sequence, first_crc=b"else"), 4),
        (PLAY, play_body(sequence), 5),
    ]:
        assert talk(Frame(kind, 3, body).encode()) == [Frame(REFUSED, 3, bytes([reason]))]
    assert len(latched()) == 2


def test_stop_repeats_its_report_and_a_set_or_new_columns_void_it(start):
    path, latched, stack = start(plays=True)
    talk, sequence = talker(path, stack), random_sequence(BoardSize(2, 4, 2), slots=20)
    first = frames.pack(sequence.first, 2)
    set_first, stop = Frame(SET, 1, first).encode(), Frame(STOP, 3).encode()
    play = Frame(PLAY, 2, play_body(sequence)).encode()
    *_, held, report, again = talk(set_first + play + play + Frame(GET, 4).encode() + stop + stop)
    assert held.body == first and report == again and playing.confirms(report.body, sequence, 2)
    for ending in (set_first, Frame(COLUMNS, 5, bytes(4)).encode()):
        talk(play + ending)
        assert latched()[-1] == first and talk(stop)[0].body[0] == frames.IDLE


def test_a_board_goes_back_to_the_first_pattern_at_its_limit(start):
    path, latched, stack = start(plays=True)
    talk, sequence = talker(path, stack), random_sequence(BoardSize(2, 4, 2), slots=20)
    talk(Frame(SET, 1, first := frames.pack(sequence.first, 2)).encode())
    talk(Frame(PLAY, 2, play_body(sequence, limit=20)).encode() + bytes(30))
    eventually(lambda: len(latched()) == 23)
    state, played, *_ = frames.STOP_REPORT.unpack(talk(Frame(STOP, 3).encode())[0].body)
    assert (state, played, latched()[-1]) == (frames.TIMED_OUT, 20, first)
