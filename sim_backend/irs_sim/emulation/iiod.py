"""One emulated Pluto: the iiod protocol of libiio 0.x, on a loopback port of its own."""

import errno
import logging
import socketserver
import time
from contextlib import suppress

import numpy as np

from irs_drivers.errors import InputError
from irs_sim.chip import Chip
from irs_sim.emulation.ad9361 import ADC, DAC, Ad9361, Attribute
from irs_sim.emulation.radio_server import POLL_S, RadioServer
from irs_sim.emulation.streams import Stream
from irs_sim.frontend import Buffer
from irs_sim.world import World

_LARGEST_BYTES = 1 << 26
_KERNEL_BLOCKS = 4


class EmulatedPluto(RadioServer):
    blocks_per_capture = 2  # the driver throws one away for each that it keeps

    def __init__(self, world: World, chip: Chip, *, free_running: bool = False) -> None:
        self.device = Ad9361(chip)
        self.streams: dict[str, Stream] = {}
        self.queue_length = _KERNEL_BLOCKS
        super().__init__(world, chip, _Session, free_running)
        self.address = f"ip:127.0.0.1:{self.server_address[1]}"

    def lose_a_channel(self) -> None:
        self.device = Ad9361(self.chip, channels=1)

    def reboot(self) -> None:
        with self.world.lock:
            self.drop_connections()
            self.chip.power_on()
            self.device, self.queue_length = Ad9361(self.chip, self.device.channels), _KERNEL_BLOCKS

    def drop_connections(self) -> None:
        with self.world.lock:
            super().drop_connections()
            for device in list(self.streams):
                self.release(device)

    def release(self, device: str) -> None:
        del self.streams[device]
        if device == DAC:
            self.chip.dac = np.zeros_like(self.chip.dac)

    def fill(self) -> Buffer:
        return self.device.received(super().fill())


class _Session(socketserver.StreamRequestHandler):
    """One connection. A client opens one for control, and one more for each buffer."""

    server: EmulatedPluto
    disable_nagle_algorithm = True

    _reply_at: float
    """When the client is to have the answer. The emulator's own work is done within that time, not after it."""

    def handle(self) -> None:
        server = self.server
        server.connections.add(self.connection)
        time.sleep(server.round_trip_s)
        try:
            with suppress(ConnectionError):
                while (line := self.rfile.readline(4096)) and line.strip() != b"EXIT":
                    if words := line.decode("ascii", "replace").split():
                        self._reply_at = time.monotonic() + server.round_trip_s
                        server.commands += 1
                        self._misbehave(words[0])
                        self._reply(self._answer(words[0], words[1:]))
        finally:
            server.connections.discard(self.connection)
            for device in (ADC, DAC):
                with suppress(OSError):
                    self._close(device)

    def _reply(self, answer: bytes) -> None:
        if (early_s := self._reply_at - time.monotonic()) > 0:
            time.sleep(early_s)
        self.wfile.write(answer)

    def _misbehave(self, command: str) -> None:
        server = self.server
        server.misbehave()
        if command == "READ" and server.strikes("late"):
            server.closed.wait(server.late_s)
        if command == "READBUF" and server.strikes("stall"):  # bytes keep coming, so no timeout fires
            self.wfile.write(b"4096\n0000000f\n")
            while not server.closed.wait(POLL_S):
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
                case "OPEN", [device, samples, mask, *flags]:
                    self._open(device, int(samples), int(mask, 16), is_cyclic="CYCLIC" in flags)
                case "READBUF", [device, size] if device == ADC:
                    return self._read_buffer(self._own(ADC), int(size))
                case "WRITEBUF", [device, size] if device == DAC:
                    return self._write_buffer(self._own(DAC), size)
                case "CLOSE", [device]:
                    self._close(device)
                case (("TIMEOUT" | "GETTRIG"), [_]):
                    pass
                case _:
                    raise ValueError(command)
        except ConnectionError:
            raise
        except InputError as refusal:  # the protocol has only numbers, so the words go to whoever runs the emulator
            logging.getLogger(__name__).error("Emulated radio %s: %s", self.server.address, refusal)
            return b"%d\n" % -errno.EOPNOTSUPP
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
        with self.server.world.lock:
            self._attribute(address).write(data.decode("ascii").rstrip("\0\n"))
        return b"%d\n" % len(data)

    def _set_queue(self, device: str, count: int) -> None:
        if device in self.server.streams:
            raise OSError(errno.EBUSY, device)
        if not 1 <= count <= 64:
            raise ValueError(count)
        if device == ADC:
            self.server.queue_length = count

    def _open(self, device: str, samples: int, mask: int, *, is_cyclic: bool) -> None:
        server = self.server
        if (
            device not in (ADC, DAC)
            or not 0 < mask < 4**server.device.channels
            or not 0 < samples <= _LARGEST_BYTES // 8
        ):
            raise ValueError(device)
        with server.world.lock:
            if device in server.streams:
                raise OSError(errno.EBUSY, device)
            stream = Stream(self, samples, mask, is_cyclic)
            for _ in range(server.queue_length if device == ADC else 0):
                self._enqueue(stream)
            server.streams[device] = stream

    def _own(self, device: str) -> Stream:
        if (stream := self.server.streams.get(device)) is None or stream.owner is not self:
            raise OSError(errno.EBADF, device)
        return stream

    def _close(self, device: str) -> None:
        with self.server.world.lock:
            self._own(device)
            self.server.release(device)

    def _enqueue(self, stream: Stream) -> None:
        server = self.server
        duration_s = stream.samples / server.chip.sample_rate_hz if server.sample_timing else 0
        stream.enqueue(server.fill, self._reply_at - server.round_trip_s / 2, duration_s)

    def _read_buffer(self, stream: Stream, size: int) -> bytes:
        server = self.server
        if size <= 0:
            raise ValueError(size)
        data, full_at = stream.dequeue()
        self._reply_at = max(self._reply_at, full_at + server.round_trip_s / 2)
        self._enqueue(stream)
        data = data[: size // 16 * 8 if server.strikes("short") else size]
        server.blocks += 1
        return b"%d\n%08x\n%b%b" % (len(data), stream.mask, data, b"0\n" if len(data) < size else b"")

    def _write_buffer(self, stream: Stream, size: str) -> bytes:
        self._reply(b"0\n")
        data = self._take(size)
        self._reply_at = time.monotonic() + self.server.round_trip_s
        with self.server.world.lock:
            self._own(DAC)  # unless it has been dropped meanwhile
            codes = stream.codes_of(data)
            self.server.device.expect_carried(codes, is_cyclic=stream.is_cyclic)
            self.server.chip.load(codes)
        return b"%d\n" % len(data)


def _sized(value: bytes) -> bytes:
    return b"%d\n%b\n" % (len(value), value)
