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
from irs_drivers.boards import frames
from irs_drivers.boards.framed import FramedBoard
from irs_drivers.boards.frames import CHECK, GET, HELLO, REFUSED, SET, Frame
from irs_drivers.boards.port import Port
from irs_sim.emulation.firmware import FramedFirmware
from irs_sim.emulation.serial_port import EmulatedBoard
from support.boards import opened
from support.common import ROOT, need

SKETCH = ROOT / "firmware/irs_board"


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

    def in_c(size):
        master, terminal = os.openpty()
        tty.setraw(terminal)
        with Path("latched").open("w") as log:
            command = [request.getfixturevalue("host_program"), *map(str, (size.rows, size.columns, size.bits))]
            process = subprocess.Popen(command, stdin=master, stdout=master, stderr=log)
        os.close(master)
        stack.callback(lambda: process.wait(20) == 0 or pytest.fail(Path("latched").read_text()[-3000:]))
        stack.callback(os.close, terminal)
        return os.ttyname(terminal), lambda: [bytes.fromhex(line) for line in Path("latched").read_text().split()]

    def in_python(size):
        latched = []
        device = EmulatedBoard(FramedFirmware(lambda codes: latched.append(frames.pack(codes, size.bits)), size))
        stack.callback(device.close)
        return str(device.path), lambda: latched

    def start(rows=2, columns=4, bits=2):
        path, latched = (in_c if request.param == "C" else in_python)(BoardSize(rows, columns, bits))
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


def test_the_examples_in_the_specification_hold(start):
    path, latched, stack = start()
    talk, page = talker(path, stack), (ROOT / "docs/framed-protocol.md").read_text()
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


def test_the_next_good_frame_is_found_after_any_bytes(start):
    path, latched, stack = start()
    talk = talker(path, stack)
    framed = st.builds(Frame, st.integers(0, 255), st.integers(0, 99), st.binary(max_size=12)).map(Frame.encode)

    @given(st.lists(st.binary(max_size=600) | framed, max_size=4), st.binary(min_size=2, max_size=2))
    def survive(junk, pattern):
        assert talk(b"".join(junk) + Frame(SET, 100, pattern).encode())[-1] == Frame(0x82, 100, frames.digest(pattern))
        assert latched()[-1] == pattern

    survive()


def built_for_an_uno(rows, columns, bits):
    """The bytes of flash, and of memory without the stack."""
    size = "ROWS = 16, COLUMNS = 16;\nconst uint8_t BITS = 2;"
    sketch = (SKETCH / "irs_board.ino").read_text()
    assert size in sketch
    Path("sketch.cpp").write_text(sketch.replace(size, f"ROWS = {rows}, COLUMNS = {columns}, BITS = {bits};"))
    avr = Path(need("/usr/share/arduino/hardware/arduino/avr"))
    core = avr / "cores/arduino"
    flags = [
        "-Os",
        "-mmcu=atmega328p",
        "-DF_CPU=16000000L",
        "-DDECIMAL_DIG=9",
        "-ffunction-sections",
        "-fdata-sections",
    ]
    flags += [f"-I{core}", f"-I{avr / 'variants/standard'}"]
    cpp = [need("avr-g++"), *flags, "-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics", "-c"]
    used = ("main", "HardwareSerial", "HardwareSerial0", "Print", "abi")
    for command in (
        [need("avr-gcc"), *flags, "-std=c99", "-Wall", "-Wextra", "-Werror", "-c", SKETCH / "irs_core.c"],
        [*cpp, "-Wall", "-Werror", "-include", "Arduino.h", f"-I{SKETCH}", "sketch.cpp"],
        [
            "avr-gcc",
            *flags,
            "-c",
            *(core / f"{name}.c" for name in ("wiring", "wiring_digital", "wiring_shift", "hooks")),
        ],
        [*cpp, *(core / f"{name}.cpp" for name in used)],
    ):
        subprocess.run(command, check=True)
    subprocess.run(["avr-gcc", *flags, "-Wl,--gc-sections", *Path().glob("*.o"), "-o", "sketch.elf"], check=True)
    text, data, bss = map(int, subprocess.check_output(["avr-size", "sketch.elf"]).split()[6:9])
    return text + data, data + bss


def test_the_sketch_builds_for_an_uno():
    flash, memory = built_for_an_uno(16, 16, 2)
    assert 1500 < flash < 32_256 and memory < 1024


def test_an_uno_holds_6400_bits_with_room_for_its_stack_and_more_are_refused(capfd):
    assert built_for_an_uno(80, 80, 1)[1] <= 2048 - 200
    with pytest.raises(subprocess.CalledProcessError):
        built_for_an_uno(80, 81, 1)
    assert "An Uno holds 6400" in capfd.readouterr().err
