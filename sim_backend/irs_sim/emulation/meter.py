"""One emulated analyser: SCPI on a loopback port of its own, and the faults of its wire."""

import re
import socket
import socketserver
import threading
from contextlib import suppress
from typing import Any

from irs_drivers.errors import DeviceError
from irs_sim.analyser import Faults, Input
from irs_sim.emulation.analysers import ANALYSERS
from irs_sim.world import World

_LONGEST_LINE = 4096


class EmulatedMeter(socketserver.ThreadingTCPServer):
    daemon_threads, allow_reuse_address = True, True

    def __init__(self, world: World, user: int, family: str, *, late_s: float, free_running: bool = False) -> None:
        """If `free_running`, each sweep moves the world's clock on; otherwise the bench does."""
        self.faults, self.late_s = Faults(), late_s
        self.analyser = ANALYSERS[family](Input(world, user), self.faults, world.tick if free_running else lambda: None)
        self.connections: list[socket.socket] = []
        self.closed, self.busy = threading.Event(), threading.Lock()
        try:
            super().__init__(("127.0.0.1", 0), _ScpiSession)
        except OSError as error:
            raise DeviceError(f"Cannot emulate a meter: {error.strerror}.") from None
        self.address = f"TCPIP::127.0.0.1::{self.server_address[1]}::SOCKET"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    @property
    def is_transmitting(self) -> bool:
        return self.analyser.is_transmitting

    def inject(self, kind: str, after: int = 0) -> None:
        """Arm one of `METER_FAULTS` for when `after` more sweeps have been taken."""
        self.faults.inject(kind, after)

    def heal(self) -> None:
        self.faults.heal()

    def close(self) -> None:
        if not self.closed.is_set():
            self.closed.set()
            self.shutdown()
            self.server_close()
            self.drop_connections()

    def drop_connections(self) -> None:
        for connection in list(self.connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def process_request(self, request: Any, client_address: Any) -> None:
        if self.analyser.has_one_client:
            self.drop_connections()
        self.connections.append(request)
        super().process_request(request, client_address)


class _ScpiSession(socketserver.StreamRequestHandler):
    server: EmulatedMeter
    disable_nagle_algorithm = True

    def handle(self) -> None:
        server = self.server
        try:
            with suppress(OSError):
                while (line := self.rfile.readline(_LONGEST_LINE)) and self._is_reachable():
                    if not server.faults.strikes("hang"):
                        with server.busy:  # one instrument, however many connections
                            self._answer(line.decode("latin-1"))
        finally:
            server.connections.remove(self.connection)

    def _is_reachable(self) -> bool:
        faults = self.server.faults
        if faults.strikes("reboot"):
            self.server.analyser.preset()
            return False
        return not (faults.strikes("vanish") or faults.strikes("drop"))

    def _answer(self, line: str) -> None:
        server, connection = self.server, self.connection
        if server.analyser.has_one_client and connection is not server.connections[-1]:
            return
        answer = server.analyser.execute(line)
        is_trace = re.search(r"(DATA?|TRACE?|SAN\w*)\?", line, re.IGNORECASE)
        if is_trace and server.faults.strikes("garbled"):
            answer = "9.91E37," + answer.partition(",")[2]
        if is_trace and server.faults.strikes("late"):
            server.closed.wait(server.late_s)
            if server.analyser.has_one_client:
                connection = server.connections[-1]
        connection.sendall(answer.encode("latin-1"))
