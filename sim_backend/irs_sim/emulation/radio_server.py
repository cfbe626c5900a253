"""What every emulated radio has: a loopback port of its own, and faults that strike when armed or by chance."""

import random
import socket
import socketserver
import threading
from abc import ABC, abstractmethod
from collections import Counter
from contextlib import suppress
from typing import ClassVar

from irs_drivers.errors import DeviceError
from irs_sim.chip import Chip
from irs_sim.frontend import Buffer
from irs_sim.world import World

RADIO_FAULTS = ("late", "short", "drop", "reboot", "stall", "hang", "vanish", "one-channel")
POLL_S = 0.02
_LASTING = ("hang", "vanish")


class RadioServer(socketserver.ThreadingTCPServer, ABC):
    daemon_threads, allow_reuse_address, request_queue_size = True, True, 64
    faults: ClassVar[tuple[str, ...]] = RADIO_FAULTS
    blocks_per_capture: ClassVar[int] = 1
    address: str
    """For a bench file."""

    def __init__(
        self, world: World, chip: Chip, session: type[socketserver.BaseRequestHandler], free_running: bool
    ) -> None:
        """If `free_running`, each block moves the world's clock on; otherwise the bench does."""
        self.world, self.chip, self.free_running = world, chip, free_running
        self.commands, self.blocks = 0, 0
        """How many it has served."""
        self.round_trip_s, self.sample_timing = 0.0, False
        """The delay of each command and each new connection, and whether samples take their time."""
        self.late_s = 3.0
        self.chances: dict[str, float] = {}
        """Of each passing fault, at each command that it can strike."""
        self.struck: Counter[str] = Counter()
        self.random = random.Random(0)
        self.connections: set[socket.socket] = set()
        self.closed = threading.Event()
        self._faults: dict[str, int] = {}
        try:
            super().__init__(("127.0.0.1", 0), session)
        except OSError as error:
            raise DeviceError(f"Cannot emulate a radio on a loopback port: {error.strerror}.") from None
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    @abstractmethod
    def reboot(self) -> None: ...

    @abstractmethod
    def lose_a_channel(self) -> None:
        """Be the model with one channel from now on."""

    def inject(self, kind: str, after: int = 0) -> None:
        """Arm a fault for when `after` more captures have been served. A hang or a vanishing lasts until `heal`."""
        if kind == "one-channel":
            self.lose_a_channel()
        else:
            self._faults[kind] = self.blocks + self.blocks_per_capture * after

    def heal(self) -> None:
        self._faults, self.chances = {}, {}

    def strikes(self, kind: str) -> bool:
        armed = self._faults.get(kind, self.blocks + 1) <= self.blocks
        if armed and kind not in _LASTING:
            self._faults.pop(kind, None)
        if strikes := armed or (kind in self.chances and self.random.random() < self.chances.get(kind, 0)):
            self.struck[kind] += 1
        return strikes

    def misbehave(self) -> None:
        """The faults that can strike any command."""
        while self.strikes("hang") and not self.closed.wait(POLL_S):
            pass
        if self.strikes("reboot"):
            self.reboot()
            raise ConnectionAbortedError
        if self.strikes("vanish") or self.strikes("drop") or self.closed.is_set():
            self.drop_connections()
            raise ConnectionAbortedError

    def drop_connections(self) -> None:
        for connection in list(self.connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def fill(self) -> Buffer:
        if self.free_running:
            self.world.tick()
        return self.world.block(self.chip)

    def close(self) -> None:
        if not self.closed.is_set():
            self.closed.set()
            with suppress(OSError):
                socket.create_connection(self.socket.getsockname()).close()  # wakes the acceptor
            self._acceptor.join()
            self.server_close()
            self.drop_connections()

    def _accept(self) -> None:
        while not self.closed.is_set():
            self.handle_request()
