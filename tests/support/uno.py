"""The sketch, built for an Uno and run on simavr, for tests and benchmarks alike."""

import os
import re
import subprocess
import tty
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np

from irs_drivers.board import BoardOptions
from irs_drivers.boards import frames
from irs_drivers.boards.framed import FramedBoard
from support.boards import opened, random_sequence
from support.common import ROOT, need

SKETCH = ROOT / "firmware/irs_board"
CYCLES_PER_US = 16
_MEMORY_START = 0x100


class Workshop:
    """Builds what all sketches share only once."""

    def __init__(self, folder, chip="atmega328p", variant="standard", more_flags=()):
        self.folder, self._built = folder, {}
        avr = Path(need("/usr/share/arduino/hardware/arduino/avr"))
        core = avr / "cores/arduino"
        flags = ["-Os", f"-mmcu={chip}", "-DF_CPU=16000000L", "-DDECIMAL_DIG=9", *more_flags]
        flags += ["-ffunction-sections", "-fdata-sections", f"-I{core}", f"-I{avr / 'variants' / variant}"]
        self._c = [need("avr-gcc"), *flags]
        self._cpp = [need("avr-g++"), *flags, "-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics"]
        in_c, in_cpp = ("wiring", "wiring_digital", "wiring_shift", "hooks"), ("main", "Print", "abi")
        self._call(*self._c, "-c", "-std=c99", "-Wall", "-Wextra", "-Werror", SKETCH / "irs_core.c")
        self._call(*self._c, "-c", *(core / f"{name}.c" for name in in_c))
        self._call(*self._cpp, "-c", *(core / f"{name}.cpp" for name in (*in_cpp, "HardwareSerial", "HardwareSerial0")))
        self._objects = sorted(folder.glob("*.o"))

    def sketch(self, rows, columns, bits, edits=(), **settings):
        """The linked program. `settings` are constants at the sketch's top, and `edits` pairs of old and new text."""
        text = (SKETCH / "irs_board.ino").read_text()
        for name, value in {"ROWS": rows, "COLUMNS": columns, "BITS": bits, **settings}.items():
            text, found = re.subn(rf"\b{name} = \d+", f"{name} = {value}", text)
            assert found == 1
        for old, new in edits:
            assert text.count(old) == 1
            text = text.replace(old, new)
        if text not in self._built:
            source = self.folder / f"sketch{len(self._built)}.cpp"
            source.write_text(text)
            compiled, program = source.with_suffix(".o"), source.with_suffix(".elf")
            self._call(*self._cpp, "-c", "-Wall", "-Werror", "-include", "Arduino.h", f"-I{SKETCH}", source)
            self._call(*self._c, "-Wl,--gc-sections", compiled, *self._objects, "-o", program)
            self._built[text] = program
        return self._built[text]

    def simulator(self):
        if not (program := self.folder / "uno").exists():
            include = Path(need("/usr/include/simavr/sim_avr.h")).parent
            source = Path(__file__).with_suffix(".c")
            self._call(need("gcc"), "-O2", "-Wall", "-Werror", "-isystem", include, source, "-lsimavr", "-o", program)
        return program

    def _call(self, *command):
        subprocess.run(command, check=True, cwd=self.folder)


def footprint(program):
    """The bytes of flash, and of memory without the stack."""
    text, data, bss = map(int, subprocess.check_output(["avr-size", program]).split()[6:9])
    return text + data, data + bss


@dataclass(frozen=True)
class Pins:
    """The registers at each latch, and at each change of OE."""

    times_us: np.ndarray
    enabled: np.ndarray
    codes: np.ndarray


class Uno:
    """`board` is the real driver on its serial port. Its time passes only during a request, and in `run`."""

    def __init__(self, stack, workshop, rows, columns, bits, **settings):
        program = workshop.sketch(rows, columns, bits, **settings)
        self._outputs, self._bits, self._memory = rows * columns, bits, footprint(program)[1]
        master, terminal = os.openpty()
        stack.callback(os.close, terminal)
        tty.setraw(terminal)
        log, registers = workshop.folder / "pins", -(-rows * columns * bits // 8)
        command = [workshop.simulator(), program, registers, settings.get("DATA_PIN", 11), master, log]
        self._process = stack.enter_context(
            subprocess.Popen(
                list(map(str, command)), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, pass_fds=[master]
            )
        )
        stack.callback(self._process.kill)
        os.close(master)
        self.run(200_000)
        self._log = stack.enter_context(log.open())
        self.at_boot = self.pins()
        self.board = opened(stack, FramedBoard(os.ttyname(terminal), BoardOptions(timeout_s=60)))

    def run(self, microseconds):
        """Gives the time since the reset, in microseconds."""
        print(round(microseconds * CYCLES_PER_US), file=self._process.stdin, flush=True)
        answer = next(line for line in self._process.stdout if line.startswith("ran"))  # simavr prints too
        cycle, lowest_stack, self.collisions = map(int, answer.split()[1:])
        self.spare_bytes = lowest_stack + 1 - _MEMORY_START - self._memory
        return cycle / CYCLES_PER_US

    def drown(self, count=400):
        """Fill the serial line with the bytes that cost the board most, and have a request answered behind them."""
        port = self.board._port
        with patch.object(port, "write", lambda data, write=port.write: write(b"\1" * count + data)):
            self.board._exchange(frames.HELLO, b"", frames.GREETING.size)

    def pins(self):
        """What has happened since the last call."""
        self.run(0)
        events = [line.split() for line in self._log.readlines()]
        packed = np.frombuffer(bytes.fromhex("".join(event[2] for event in events)), np.uint8)
        stream = np.unpackbits(packed).reshape(len(events), -(-self._outputs * self._bits // 8) * 8)
        digits = stream[:, : self._outputs * self._bits].reshape(len(events), self._outputs, self._bits)
        cycles, enabled = (np.array([int(event[n]) for event in events]) for n in (0, 1))
        return Pins(cycles / CYCLES_PER_US, enabled, digits @ (1 << np.arange(self._bits)[::-1]))


@dataclass(frozen=True)
class Performance:
    """A sequence as the pins showed it."""

    is_right: bool
    slots_us: np.ndarray


def perform(uno, slot_us, slots, *, grouped=False):
    """Play for over a round, part of it with the serial line busy."""
    sequence = random_sequence(uno.board.size, slots=slots, slot_us=slot_us, grouped=grouped)
    uno.board.apply(sequence.first)
    uno.pins()
    uno.board.play(sequence)
    uno.drown()
    uno.run(1.1 * slots * slot_us)
    confirmed, pins = uno.board.end_play(sequence), uno.pins()
    shown = len(pins.codes) - 1
    expected = np.vstack([sequence.codes[np.arange(shown) % slots], sequence.first])
    is_right = confirmed and shown > slots and np.array_equal(pins.codes, expected) and not uno.collisions
    return Performance(is_right, np.diff(pins.times_us[:-1]))
