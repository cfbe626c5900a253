"""One emulated Pluto: the iiod protocol of libiio 0.x, on a loopback port of its own."""

import errno
import socket
import socketserver
import threading
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from irs_drivers.errors import DeviceError
from irs_sim.chip import Chip
from irs_sim.emulation.ad9361 import ADC, DAC, Ad9361, Attribute
from irs_sim.frontend import Block
from irs_sim.world import World

RADIO_FAULTS = ("late", "short", "drop", "reboot", "stall", "hang", "vanish", "one-channel")
_LARGEST_BYTES = 1 << 26


@dataclass
class _Buffer:
    owner: object
    samples: int
    mask: int
    queue: deque[Block] = field(default_factory=deque)


class EmulatedPluto(socketserver.ThreadingTCPServer):
    daemon_threads, allow_reuse_address, request_queue_size = True, True, 64

    def __init__(self, world: World, chip: Chip, port: int = 0, *, free_running: bool = False) -> None:
        """If `free_running`, each buffer moves the world's clock on; otherwise the bench does."""
        self.world, self.chip, self.free_running = world, chip, free_running
        self.device = Ad9361(chip)
        self.buffers: dict[str, _Buffer] = {}
        self.queue_length, self.captures = 4, 0
        self.capture_s, self.late_s = 0.0, 3.0
        self.connections: set[socket.socket] = set()
        self.closed = threading.Event()
        self._faults: dict[str, int] = {}
        try:
            super().__init__(("127.0.0.1", port), _Session)
        except OSError as error:
            raise DeviceError(f"Cannot emulate a radio on port {port}: {error.strerror}.") from None
        self.address = f"ip:127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def inject(self, kind: str, after: int = 0) -> None:
        """Arm a fault for when `after` more captures have been served. A hang or a vanishing lasts until `heal`."""
        if kind == "one-channel":
            self.device = Ad9361(self.chip, channels=1)
        else:
            self._faults[kind] = self.captures + after

    def heal(self) -> None:
        self._faults.clear()

    def strikes(self, kind: str) -> bool:
        due = self._faults.get(kind, self.captures + 1) <= self.captures
        if due and kind not in ("hang", "vanish"):
            self._faults.pop(kind, None)
        return due

    def drop_connections(self) -> None:
        for connection in list(self.connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def fill(self) -> Block:
        if self.free_running:
            self.world.tick()
        return self.world.block(self.chip)

    def close(self) -> None:
        if not self.closed.is_set():
            self.closed.set()
            self.shutdown()
            self.server_close()
            self.drop_connections()


class _Session(socketserver.StreamRequestHandler):
    """One connection. A client opens one for control, and one more for each buffer."""

    server: EmulatedPluto
    disable_nagle_algorithm = True

    def handle(self) -> None:
        self.server.connections.add(self.connection)
        try:
            with suppress(ConnectionError):
                while line := self.rfile.readline(4096):
                    words = line.decode("ascii", "replace").split()
                    if words == ["EXIT"]:
                        break
                    if words:
                        self._misbehave(words[0])
                        self.wfile.write(self._answer(words[0], words[1:]))
        finally:
            self.server.connections.discard(self.connection)
            for device in (ADC, DAC):
                self._release(device)

    def _misbehave(self, command: str) -> None:
        server = self.server
        while server.strikes("hang") and not server.closed.wait(0.02):
            pass
        if rebooted := server.strikes("reboot"):
            server.chip.power_on()
            server.device, server.queue_length = Ad9361(server.chip, server.device.channels), 4
        if rebooted or server.strikes("vanish") or server.strikes("drop") or server.closed.is_set():
            server.drop_connections()
            raise ConnectionAbortedError
        if command == "READ" and server.strikes("late"):
            server.closed.wait(server.late_s)
        if command == "READBUF" and server.strikes("stall"):  # bytes keep coming, so no timeout fires
            self.wfile.write(b"4096\n0000000f\n")
            while not server.closed.wait(0.02):
                self.wfile.write(b"\0")

    def _answer(self, command: str, words: list[str]) -> bytes:
        try:
            match command, words:
                case "PRINT", []:
                    return _sized(self.server.device.xml())
                case "VERSION", []:
                    return b"0.24.emulate\n"
                case "READ", _:
                    return _sized(f"{self._attribute(words).read()}\0".encode())
                case "WRITE", [*address, size]:
                    return self._write(address, self._take(size))
                case "SET", [device, "BUFFERS_COUNT", count]:
                    self._set_queue(device, int(count))
                case "OPEN", [device, samples, mask, *_]:
                    self._open(device, int(samples), int(mask, 16))
                case "READBUF", [device, size] if device == ADC:
                    return self._read_buffer(self._own(ADC), int(size))
                case "WRITEBUF", [device, size] if device == DAC:
                    return self._write_buffer(self._own(DAC), size)
                case "CLOSE", [device]:
                    self._own(device)
                    self._release(device)
                case (("TIMEOUT" | "GETTRIG"), [_]):
                    pass
                case _:
                    raise ValueError(command)
        except ConnectionError:
            raise
        except (OSError, ValueError) as refusal:
            return b"%d\n" % -getattr(refusal, "errno", errno.EINVAL)
        return b"0\n"

    def _take(self, size: str) -> bytes:
        if not 0 <= int(size) <= _LARGEST_BYTES:
            raise ValueError(size)
        if len(data := self.rfile.read(int(size))) < int(size):
            raise ConnectionAbortedError
        return data

    def _attribute(self, words: list[str]) -> Attribute:
        device, *middle, name = words
        side, channel = [*middle, "", ""][:2]
        if attribute := self.server.device.attributes.get((device, side, channel, name)):
            return attribute
        raise OSError(errno.ENOENT, name)

    def _write(self, address: list[str], data: bytes) -> bytes:
        if (write := self._attribute(address).write) is None:
            raise OSError(errno.EACCES, "read-only")
        with self.server.world.lock:
            write(data.decode("ascii").rstrip("\0\n"))
        return b"%d\n" % len(data)

    def _set_queue(self, device: str, count: int) -> None:
        if device in self.server.buffers:
            raise OSError(errno.EBUSY, device)
        if not 1 <= count <= 64:
            raise ValueError(count)
        if device == ADC:
            self.server.queue_length = count

    def _open(self, device: str, samples: int, mask: int) -> None:
        server = self.server
        if (
            device not in (ADC, DAC)
            or not 0 < mask < 4**server.device.channels
            or not 0 < samples <= _LARGEST_BYTES // 8
        ):
            raise ValueError(device)
        with server.world.lock:
            if device in server.buffers:
                raise OSError(errno.EBUSY, device)
            # The kernel fills each of its blocks once, right away, and then waits for the reader.
            blocks = [server.fill() for _ in range(server.queue_length if device == ADC else 0)]
            server.buffers[device] = _Buffer(self, samples, mask, deque(blocks))

    def _own(self, device: str) -> _Buffer:
        if (buffer := self.server.buffers.get(device)) is None or buffer.owner is not self:
            raise OSError(errno.EBADF, device)
        return buffer

    def _release(self, device: str) -> None:
        with self.server.world.lock, suppress(OSError):
            self._own(device)
            del self.server.buffers[device]
            if device == DAC:
                self.server.chip.dac = np.zeros_like(self.server.chip.dac)

    def _read_buffer(self, buffer: _Buffer, size: int) -> bytes:
        server = self.server
        if size <= 0:
            raise ValueError(size)
        server.closed.wait(server.capture_s)
        counts = buffer.queue.popleft().samples(buffer.samples)
        buffer.queue.append(server.fill())
        data = counts.transpose(1, 0, 2).reshape(buffer.samples, -1)[:, _enabled(buffer.mask)].astype("<i2").tobytes()
        data = data[: size // 16 * 8 if server.strikes("short") else size]
        server.captures += 1
        return b"%d\n%08x\n" % (len(data), buffer.mask) + data + (b"0\n" if len(data) < size else b"")

    def _write_buffer(self, buffer: _Buffer, size: str) -> bytes:
        self.wfile.write(b"0\n")
        data, enabled = self._take(size), _enabled(buffer.mask)
        parts = np.zeros(4)
        # The DAC reads the top 12 bits. What reaches the user is the carrier itself: the mean.
        parts[enabled] = (np.frombuffer(data, "<i2").reshape(-1, len(enabled)) & -16).mean(axis=0) if data else 0
        self.server.chip.dac = parts.view(np.complex128)
        return b"%d\n" % len(data)


def _sized(value: bytes) -> bytes:
    return b"%d\n%b\n" % (len(value), value)


def _enabled(mask: int) -> list[int]:
    return [bit for bit in range(4) if mask >> bit & 1]
