"""Serves one board to one controller at a time."""

import hashlib
import ipaddress
import math
import re
import secrets
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zmq
from pydantic import ValidationError
from zmq.auth.thread import ThreadAuthenticator

from irs_drivers.board import Board, apply_confirmed, says_no
from irs_drivers.boards.playing import check_sequence
from irs_drivers.errors import DeviceError, InputError
from irs_drivers.remote.gate import Gate
from irs_drivers.remote.keys import read_pair, read_public
from irs_drivers.remote.messages import LARGEST_BYTES, Reply, Request
from irs_drivers.sequence import PatternSequence

_IDLE_CHECK_S = 1.0
_POLL_MS = 50
_LAST_PORT = 65_535


@dataclass
class _Lease:
    token: str
    last_id: int
    until_s: float = 0


@dataclass(frozen=True)
class _Tenure:
    """One client's run of leases, with no other's in between."""

    token: str
    client: str
    holder: str
    previous: str


class Dispatcher:
    """The agent's rules, apart from any socket."""

    def __init__(self, board: Board, lease_s: float) -> None:
        self._board, self._lease_s = board, lease_s
        self._lease: _Lease | None = None
        self._digest, self._losses = "", 0
        self._tenure: _Tenure | None = None
        self._playing: PatternSequence | None = None
        self._unbroken = False
        """Whether nothing but its own `end_play` has ended the last play. It is kept for a repeated request."""

    def answer(self, parts: Sequence[bytes]) -> Reply:
        try:
            request = Request.model_validate_json(parts[0] if len(parts) == 1 else b"")
        except ValidationError as error:
            first = error.errors()[0]
            return Reply(id=None, now_s=time.monotonic(), error="malformed", message=f"{first['loc']}: {first['msg']}")
        if self._unbroken and not self._is_leased():
            self.abandon_play()
        try:
            fields = self._acquire(request) if request.op == "acquire" else self._serve(request)
        except InputError as error:
            fields = {"error": "input", "message": str(error)}
        except Exception as error:  # a lab's own board class may raise anything
            fields = {"error": "device", "message": str(error)}
        return Reply(id=request.id, now_s=time.monotonic(), **fields)

    def watch(self) -> None:
        """Put the pattern back if the board has rebooted while nobody was asking, and end a play that nobody wants."""
        if not (self._unbroken and self._is_leased()):
            self.abandon_play()
        with suppress(Exception):  # the next look tries again
            self._check()

    def abandon_play(self) -> None:
        """End a play that its client can no longer end."""
        if self._playing:
            self._unbroken = False
            with suppress(Exception):  # the next look tries again
                self._end_play()

    def _is_leased(self) -> bool:
        return self._lease is not None and time.monotonic() <= self._lease.until_s

    def _play(self, request: Request) -> None:
        if request.sequence is None:
            raise InputError("A play request needs its sequence.")
        sequence = request.sequence.decoded()
        check_sequence(self._board, sequence, self._board.shortest_slot_s(grouped=sequence.columns is not None))
        self.abandon_play()
        self._digest, self._playing, self._unbroken = "", sequence, False  # with no digest, nothing checks the board
        self._board.play(sequence)
        self._unbroken = True

    def _end_play(self) -> None:
        if sequence := self._playing:
            unbroken, self._unbroken = self._unbroken, False
            self._unbroken = not says_no(self._board.end_play(sequence)) and unbroken
            self._digest, self._playing = hashlib.sha256(sequence.first.tobytes()).hexdigest(), None

    def _apply(self, request: Request) -> None:
        self._digest, self._unbroken, codes = "", False, bytes.fromhex(request.codes)
        if request.unchecked and not self._playing:  # only `apply` is sure to end a play
            self._board.apply_unchecked(np.frombuffer(codes, np.uint8))
        else:
            apply_confirmed(self._board, np.frombuffer(codes, np.uint8))
        self._digest, self._playing = hashlib.sha256(codes).hexdigest(), None

    def _check(self) -> None:
        if self._digest:
            self._losses += 1  # unless the board says otherwise
            if not says_no(self._board.check()):
                self._losses -= 1

    def _acquire(self, request: Request) -> dict[str, Any]:
        now, lease, tenure, board = time.monotonic(), self._lease, self._tenure, self._board
        if tenure is None or tenure.client != request.client:
            if tenure and lease and now < lease.until_s:
                message = f"{tenure.holder} holds it; if that has died, for {lease.until_s - now:.0f} s more"
                return {"error": "busy", "message": message}
            previous = tenure.holder if tenure else ""
            self._tenure = tenure = _Tenure(secrets.token_hex(8), request.client, request.holder, previous)
        # A new token each time, so that nothing which was sent under the old one can still be applied.
        self._lease = _Lease(secrets.token_hex(8), request.id, now + self._lease_s)
        return {
            "lease": self._lease.token,
            "lease_s": self._lease_s,
            "size": astuple(board.size) if board.size else None,
            "identity": board.identity,
            "tenure": tenure.token,
            "previous": tenure.previous,
            "knows_sequences": True,
        }

    def _serve(self, request: Request) -> dict[str, Any]:
        lease = self._lease
        if not lease or request.lease != lease.token or time.monotonic() > lease.until_s:
            return {"error": "no-lease", "message": "the lease has ended"}
        if request.id <= lease.last_id or time.monotonic() > request.deadline_s:
            return {"error": "stale", "message": "the request arrived too late"}
        lease.last_id = request.id
        fields: dict[str, Any] = {}
        try:
            if request.op == "release":
                self._lease = None
                self.abandon_play()
            elif request.op == "apply":
                self._apply(request)
            elif request.op == "check":
                self._check()
            elif request.op == "limits":
                shortest_s = self._board.shortest_slot_s(grouped=request.grouped)
                fields["shortest_slot_s"] = float(shortest_s) if math.isfinite(shortest_s) else None
            elif request.op == "play":
                self._play(request)
            elif request.op == "end_play":
                self._end_play()
                fields["played"] = self._unbroken
            return {"sha256": self._digest, "losses": self._losses, **fields}
        finally:
            lease.until_s = time.monotonic() + self._lease_s


class Agent:
    def __init__(
        self,
        board: Board,
        address: str = "tcp://127.0.0.1:5600",
        *,
        key: Path | None = None,
        allowed: Sequence[Path] = (),
        insecure: bool = False,
        lease_s: float = 5.0,
    ) -> None:
        """Binds at once; `address` then has the port that a port of 0 was given."""
        check_exposure(address, key, allowed, insecure)
        self._dispatcher = Dispatcher(board, lease_s)
        with ExitStack() as stack:
            context = stack.enter_context(zmq.Context())
            self._socket = socket = stack.enter_context(context.socket(zmq.ROUTER))
            socket.linger, socket.maxmsgsize, socket.rcvhwm, socket.sndhwm = 0, LARGEST_BYTES, 16, 16
            if key:  # without an authenticator, CURVE admits anyone who knows the agent's public key
                socket.curve_publickey, socket.curve_secretkey = read_pair(key)
                socket.curve_server = True
                guard, clients = (ThreadAuthenticator(context), _AllowList({read_public(path) for path in allowed}))
                guard.configure_curve_callback("*", clients)
                guard.start()
                stack.callback(guard.stop)
            try:
                socket.bind("tcp://127.0.0.1:0")
                gate = Gate(_resolved(context, address), _bound_to(socket))
            except (OSError, zmq.ZMQError) as error:
                raise DeviceError(f"Cannot listen on {address}: {error.strerror}.") from None
            stack.callback(gate.close)
            self.address = "tcp://{}:{}".format(*gate.server_address)
            self._resources = stack.pop_all()

    def serve(self, stop: threading.Event) -> None:
        """Until `stop` is set; the socket is then closed."""
        with self._resources:
            self._resources.callback(self._dispatcher.abandon_play)
            watched = time.monotonic()
            while not stop.is_set():
                if self._socket.poll(_POLL_MS):
                    envelope, parts = _unwrapped(self._socket.recv_multipart())
                    self._socket.send_multipart([*envelope, self._dispatcher.answer(parts).model_dump_json().encode()])
                elif time.monotonic() > watched + _IDLE_CHECK_S:
                    self._dispatcher.watch()
                    watched = time.monotonic()


def _unwrapped(frames: list[bytes]) -> tuple[list[bytes], list[bytes]]:
    """The frames that lead a reply back, and the rest. A REQ socket ends the first with an empty frame."""
    length = frames.index(b"") + 1 if b"" in frames[:-1] else 1
    return frames[:length], frames[length:]


def _resolved(context: "zmq.Context[Any]", address: str) -> tuple[str, int]:
    """By ZeroMQ, whose hosts include "*" and an interface's name."""
    host, _, port = address.replace("//localhost:", "//127.0.0.1:").rpartition(":")
    with context.socket(zmq.PUB) as trial:
        trial.bind(f"{host}:0")
        return _bound_to(trial)[0], int(port)


def _bound_to(socket: "zmq.Socket[Any]") -> tuple[str, int]:
    host, _, port = socket.getsockopt_string(zmq.LAST_ENDPOINT).removeprefix("tcp://").rpartition(":")
    return host, int(port)


@dataclass(frozen=True)
class _AllowList:
    keys: set[bytes]

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self.keys


def check_exposure(address: str, key: Path | None, allowed: Sequence[Path], insecure: bool) -> None:
    if not (match := re.fullmatch(r"tcp://([^:/]+):(\d+)", address)) or int(match[2]) > _LAST_PORT:
        raise InputError(f"Expected an address like tcp://127.0.0.1:5600, got {address!r}.")
    if bool(key) != bool(allowed):
        raise InputError("--key and --allow go together: the agent's secret key, and each client's public one.")
    try:
        loopback = match[1] == "localhost" or ipaddress.ip_address(match[1]).is_loopback
    except ValueError:
        loopback = False
    if not (loopback or key or insecure):
        raise InputError(
            f"On {address}, anyone on the network could set the surface. Give --key and --allow "
            "(`irs-testbed keys` makes the files), or --insecure to go without."
        )
