"""A board's firmware behind a pseudo-terminal, with the timing and the faults of a real cable."""

import os
import random
import select
import shutil
import tempfile
import threading
import time
import tty
from collections import Counter
from contextlib import suppress
from pathlib import Path

from irs_sim.emulation.firmware import Firmware

BOARD_FAULTS = ("drop", "corrupt", "delay", "split", "reboot", "brownout", "replug", "vanish", "hang")


class EmulatedBoard:
    """`path` is a link to the terminal, and keeps its name when the board is plugged in again."""

    def __init__(
        self, firmware: Firmware, baud: int | None = None, *, reboots_on_open: bool = False, seed: int = 0
    ) -> None:
        """Without a `baud`, bytes take no time."""
        self.firmware, self.baud, self.reboots_on_open = firmware, baud, reboots_on_open
        self.boot_s, self.delay_s = 0.53, 0.7
        self.latency_s = 0.0
        """How long the USB bridge keeps a reply: for an FTDI, 16 ms by default and 1 ms in low-latency mode."""
        self.chances: dict[str, float] = {}
        """For each fault, how likely it is to strike a burst of bytes."""
        self.struck: Counter[str] = Counter()
        self.path = Path(tempfile.mkdtemp(prefix="irs-board-")) / "port"
        self._random, self._bursts = random.Random(seed), 0
        self._armed: dict[str, int] = {}
        self._closed = threading.Event()
        self._plug_in()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def inject(self, kind: str, after: int = 0) -> None:
        """Arm a fault for when `after` more commands have come. A hang or a vanishing lasts until `heal`."""
        self._armed[kind] = self._bursts + after

    def heal(self) -> None:
        self._armed.clear()
        self.chances = {}

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        shutil.rmtree(self.path.parent, ignore_errors=True)

    def _strikes(self, kind: str) -> bool:
        armed = self._armed.get(kind, self._bursts + 1) <= self._bursts
        if armed and kind not in ("hang", "vanish"):
            self._armed.pop(kind, None)
        strikes = armed or (kind in self.chances and self._random.random() < self.chances[kind])
        self.struck[kind] += strikes
        return strikes

    def _plug_in(self) -> None:
        self._master, terminal = os.openpty()
        tty.setraw(terminal)
        os.set_blocking(self._master, False)
        self.path.symlink_to(os.ttyname(terminal))
        os.close(terminal)

    def _run(self) -> None:
        was_open = False
        while not self._closed.is_set():
            self.firmware.tick()
            try:
                data = os.read(self._master, 65536) if select.select([self._master], [], [], 0.02)[0] else b""
            except OSError:  # nobody has the port open
                was_open = False
                time.sleep(0.002)
                continue
            if self.reboots_on_open and not was_open:
                self._reboot()
            elif data:
                self._receive(data)
            elif self._armed.get("reboot", self._bursts + 1) <= self._bursts and self._strikes("reboot"):
                self._reboot()
            was_open = True
        os.close(self._master)

    def _receive(self, data: bytes) -> None:
        arrived = time.perf_counter()
        if self._strikes("replug") or self._strikes("vanish"):
            self._replug()
        elif self._strikes("reboot"):
            self._reboot()
        elif not self._strikes("hang"):
            self._wait_for_wire(arrived, len(data))
            reply = self.firmware.feed(self._mangled(data))
            self._wait_for_wire(arrived, len(data) + len(reply))
            if self._strikes("brownout"):  # in mid-reply, or with the whole reply already in the bridge
                self._reboot(last_words=reply[: self._random.choice([len(reply) // 2, len(reply)])])
            else:
                self._send(self._mangled(reply))
            if self.firmware.wants_reset:
                self._reboot()
        self._bursts += 1

    def _wait_for_wire(self, since: float, count: int) -> None:
        if self.baud:
            time.sleep(max(0, since + 10 * count / self.baud - time.perf_counter()))

    def _mangled(self, data: bytes) -> bytes:
        if data and self._strikes("delay"):
            self._closed.wait(self.delay_s)
        if data and self._strikes("corrupt"):
            at = self._random.randrange(len(data))
            data = data[:at] + bytes([data[at] ^ 1 << self._random.randrange(8)]) + data[at + 1 :]
        if data and self._strikes("drop"):
            at = self._random.randrange(len(data))
            data = data[:at] + data[at + self._random.choice([1, len(data)]) :]
        return data

    def _send(self, data: bytes) -> None:
        if data and self.latency_s:
            time.sleep(self.latency_s)
        at = self._random.randrange(len(data)) if data and self._strikes("split") else 0
        for part in (data[:at], data[at:]):
            with suppress(OSError):
                while part and select.select([], [self._master], [], 0.2)[1]:
                    part = part[os.write(self._master, part) :]
            if at:
                time.sleep(0.001)

    def _reboot(self, last_words: bytes = b"") -> None:
        banner = self.firmware.reset()
        self._send(last_words)
        self._closed.wait(self.boot_s)
        with suppress(OSError):
            while os.read(self._master, 65536):  # a booting board is deaf
                pass
        self._send(banner)

    def _replug(self) -> None:
        self.path.unlink()
        os.close(self._master)
        self.firmware.reset()
        while not self._closed.wait(self.boot_s) and "vanish" in self._armed:
            pass
        self._plug_in()
