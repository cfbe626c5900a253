"""One emulated SoapySDR radio, on a loopback port of its own. module.cpp describes the messages."""

import socketserver
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any
from urllib.parse import quote

from irs_drivers.soapy.address import PREFIX, SoapyAddress
from irs_drivers.soapy.library import TX
from irs_sim.chip import Chip
from irs_sim.emulation.radio_server import RADIO_FAULTS, RadioServer
from irs_sim.emulation.soapy.building import built_module
from irs_sim.emulation.soapy.codes import NOT_SUPPORTED
from irs_sim.emulation.soapy.device import ModuleError, SoapyBoard
from irs_sim.emulation.soapy.models import model_for
from irs_sim.emulation.soapy.receiving import ReceiveStream
from irs_sim.emulation.soapy.sending import TransmitStream
from irs_sim.world import World

STREAM_FAULTS = ("overflow", "gap", "stale", "misaligned", "late-start", "unlock", "underflow")


class EmulatedSoapyRadio(RadioServer):
    faults = (*RADIO_FAULTS, *STREAM_FAULTS)

    def __init__(self, world: World, chip: Chip, like: str | None = None, *, free_running: bool = False) -> None:
        """`like` is the address of the radio that it stands in for, whose antennas and clock it keeps."""
        original = SoapyAddress.of(like) if like else SoapyAddress({})
        chosen = vars(replace(original, module=str(built_module())))
        self.device = SoapyBoard(chip, model_for(original.arguments))
        self.holder: object = None
        """The connection of the one program that has it open."""
        super().__init__(world, chip, _ModuleSession, free_running)
        keys = {"driver": "irs_emulated", "port": self.server_address[1], "serial": chip.serial}
        keys |= {key: quote(value) for key, value in chosen.items() if value and key != "arguments"}
        self.address = PREFIX + ",".join(f"{key}={value}" for key, value in keys.items())

    def lose_a_channel(self) -> None:
        self.device.model = replace(self.device.model, channels=(1, 1))

    def reboot(self) -> None:
        with self.world.lock:
            self.drop_connections()
            self.chip.power_on()
            self.device.reset()

    def drop_connections(self) -> None:
        with self.world.lock:
            super().drop_connections()
            self.holder = None


class _ModuleSession(socketserver.StreamRequestHandler):
    """The connection of the device, or of one stream."""

    server: EmulatedSoapyRadio
    disable_nagle_algorithm = True
    _stream: ReceiveStream | TransmitStream | None = None

    def handle(self) -> None:
        server = self.server
        server.connections.add(self.connection)
        try:
            with suppress(ConnectionError):
                while (line := self.rfile.readline(4096)).endswith(b"\n"):
                    size, command, *words = line[:-1].decode(errors="replace").split("\t")
                    if len(samples := self.rfile.read(int(size))) < int(size):
                        break
                    self._misbehave(command)
                    self.wfile.write(self._reply(command, words, samples))
        finally:
            self._end()

    def _misbehave(self, command: str) -> None:
        """Writes are spared, since there are hundreds in a second whatever the bench does."""
        server = self.server
        if command == "write":
            return
        server.commands += 1
        server.misbehave()
        if command == "get" and server.strikes("late"):
            server.closed.wait(server.late_s)
        if command == "read" and server.strikes("stall"):
            server.closed.wait()
            raise ConnectionAbortedError
        if server.round_trip_s and command not in ("read", "status"):
            time.sleep(server.round_trip_s)

    def _reply(self, command: str, words: list[str], samples: bytes) -> bytes:
        try:
            if command == "read" and isinstance(self._stream, ReceiveStream):
                result, samples = self._stream.read(int(words[0]), int(words[1]) / 1e6)
            else:
                result, samples = self._answer(command, words, samples), b""
            fields = ["ok", *(result if isinstance(result, tuple) else [result])]
        except ModuleError as error:
            fields, samples = ["error", error], b""
        texts = (str(int(each) if isinstance(each, bool) else each) for each in [len(samples), *fields])
        return "\t".join(texts).encode() + b"\n" + samples

    def _answer(self, command: str, words: list[str], samples: bytes) -> Any:
        match command, words, self._stream:
            case "activate", _, stream if stream:
                return stream.activate(*map(int, words))
            case "deactivate", _, stream if stream:
                return stream.deactivate()
            case "write", [flags, time_ns], TransmitStream() as stream:
                return stream.write(samples, int(flags), int(time_ns))
            case "status", _, stream:
                return stream.status() if isinstance(stream, TransmitStream) else (NOT_SUPPORTED, 0)
        with self.server.world.lock:
            return self._control(command, words)

    def _control(self, command: str, words: list[str]) -> Any:
        server, board = self.server, self.server.device
        match command, words:
            case "get", [name, side, channel]:
                return board.get(name, int(side), int(channel))
            case "set", [name, side, channel, value]:
                board.set(name, int(side), int(channel), value)
            case "open", []:
                if server.holder:
                    raise ModuleError("another program has it open")
                server.holder = self
                board.reset()
            case "setup", [side, format_, numbers, arguments]:
                self._set_up(int(side), format_, list(map(int, numbers.split())), arguments)
            case "close", []:
                if server.holder is self:
                    board.reset()
                elif isinstance(self._stream, TransmitStream) and self._stream in board.streams:
                    board.chip.power_tx(bool(board.chip.dac.any()))
                self._end()
            case _:
                raise ModuleError(f"it cannot {command} here")
        return ()

    def _set_up(self, side: int, format_: str, channels: list[int], arguments: str) -> None:
        server, board, count = self.server, self.server.device, len(channels)
        if format_ != board.get("format", side, 0)[0]:
            raise ModuleError(f"only its native format is emulated, not {format_}")
        stream = TransmitStream(server, board, count) if side == TX else ReceiveStream(server, board, count, arguments)
        board.set_up(stream, side, channels)
        self._stream = stream

    def _end(self) -> None:
        server = self.server
        with server.world.lock:
            if isinstance(self._stream, TransmitStream):
                self._stream.run_dry()
            server.device.streams.pop(self._stream, None)
            server.holder = None if server.holder is self else server.holder
            server.connections.discard(self.connection)
