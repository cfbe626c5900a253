"""A board behind an agent."""

import hashlib
import itertools
import math
import secrets
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import zmq
from pydantic import ValidationError

from irs_drivers.board import Board, BoardOptions, BoardSize, Codes
from irs_drivers.boards.playing import check_sequence, same
from irs_drivers.boards.serial_board import expect_size
from irs_drivers.errors import BusyError, DeviceError, InputError, IrsError, UnknownStateError
from irs_drivers.holding import CLOSE_THE_FIRST, describe_self, names_self
from irs_drivers.remote.keys import read_pair, read_public
from irs_drivers.remote.messages import LARGEST_BYTES, Reply, Request, SequenceFields, sequence_fits
from irs_drivers.sequence import PatternSequence

ATTEMPTS = 4
_TIMEOUTS_PER_REQUEST = 4  # the agent may need a few tries on its serial link
_LINE_BITS_PER_DIGIT = 20  # at most, there and back, for each hex digit of a pattern


class _NoAnswer(Exception):
    pass


class RemoteBoard(Board):
    runs_in_parallel = True

    def __init__(
        self, link: str, options: BoardOptions, server_key: Path | None = None, client_key: Path | None = None
    ) -> None:
        super().__init__(link, options)
        self._keys = (read_public(server_key), *read_pair(client_key)) if server_key and client_key else None
        self._client, self._ids, self._lease, self._lease_s = secrets.token_hex(8), itertools.count(), "", 1.0
        self._clock_offset_s, self._losses = 0.0, 0
        self._wanted: Codes | None = None
        self._tenure: str | None = None
        self._disturbed = False
        """Whether the pattern may have changed since it was applied, whatever the agent holds now."""
        self._knows_sequences = False
        self._shortest_s: dict[bool, float] = {}
        self._playing: PatternSequence | None = None
        self._socket: zmq.Socket[bytes] | None = None
        self._lock, self._closed = threading.RLock(), threading.Event()

    def open(self) -> None:
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
        self._socket = socket
        # Nothing may wait in a queue for an agent that is away, nor hold up the exit.
        socket.immediate, socket.linger, socket.reconnect_ivl, socket.maxmsgsize = 1, 0, 20, LARGEST_BYTES
        if self._keys:
            socket.curve_serverkey, socket.curve_publickey, socket.curve_secretkey = self._keys
        try:
            socket.connect(self.link)
            self._request("renew", attempts=2)
        except (_NoAnswer, zmq.ZMQError) as reason:
            self.close()
            raise DeviceError(
                f"Agent {self.link}: {reason}. Is it running? A wrong or missing key looks the same: "
                "check surface.server_key, surface.client_key and the agent's --allow."
            ) from None
        except IrsError:
            self.close()
            raise
        threading.Thread(target=self._keep_lease, daemon=True).start()

    def apply(self, codes: Codes) -> None:
        self._push(codes, unchecked=False)

    def apply_unchecked(self, codes: Codes) -> None:
        self._push(codes, unchecked=True)

    def check(self) -> bool:
        with self._lock:
            if (codes := self._wanted) is None:
                return True
            reply = self._confirm("check")
            if reply.sha256 == _digest(codes) and not self._disturbed:
                losses, self._losses = self._losses, reply.losses
                return losses == reply.losses
            try:
                self.apply(codes)
            finally:
                self._wanted = codes  # so that the next check tries again
            return False

    def shortest_slot_s(self, *, grouped: bool) -> float:
        with self._lock:
            outputs = self.size.rows * self.size.columns if self.size else 0
            if not (self._knows_sequences and sequence_fits(outputs, grouped=grouped)):
                return math.inf
            if grouped not in self._shortest_s:
                shortest_s = self._confirm("limits", grouped=grouped).shortest_slot_s
                self._shortest_s[grouped] = math.inf if shortest_s is None else shortest_s
            return self._shortest_s[grouped]

    def play(self, sequence: PatternSequence) -> None:
        with self._lock:
            check_sequence(self, sequence, self.shortest_slot_s(grouped=sequence.columns is not None))
            self._wanted = self._playing = None
            self._confirm("play", sequence=SequenceFields.of(sequence))
            self._playing, self._disturbed = sequence, False

    def end_play(self, sequence: PatternSequence) -> bool:
        with self._lock:
            started, self._playing = self._playing, None
            if started and same(started, sequence):
                reply = self._confirm("end_play")
                if reply.sha256 == _digest(sequence.first) and not self._disturbed:
                    self._wanted, self._losses = sequence.first.copy(), reply.losses
                    return reply.played
            self.apply(sequence.first)
            return False

    def close(self) -> None:
        self._closed.set()
        with self._lock:
            if self._socket is not None:
                if self._lease:
                    with suppress(_NoAnswer):
                        self._exchange("release")
                self._socket.close()
            self._socket, self._lease = None, ""

    def _push(self, codes: Codes, *, unchecked: bool) -> None:
        if self.size:
            self.size.check(codes)
        with self._lock:
            self._wanted, self._playing, self._disturbed = None, None, True
            reply = self._confirm("apply", codes=codes.tobytes().hex(), unchecked=unchecked)
            if reply.sha256 != _digest(codes):
                raise UnknownStateError(
                    f"Agent {self.link} confirmed another pattern, so the board's state is unknown."
                )
            self._wanted, self._losses, self._disturbed = codes.copy(), reply.losses, False

    def _keep_lease(self) -> None:
        while not self._closed.wait(self._lease_s / 3):
            with self._lock, suppress(_NoAnswer):
                if self._lease:
                    self._exchange("renew")

    def _confirm(self, op: str, **fields: object) -> Reply:
        try:
            return self._request(op, ATTEMPTS, **fields)
        except _NoAnswer as reason:
            raise UnknownStateError(f"Agent {self.link}: {reason}, so the board's state is unknown.") from None

    def _request(self, op: str, attempts: int, **fields: object) -> Reply:
        with self._lock:
            for _ in range(attempts):
                try:
                    if not self._lease:
                        self._acquire()
                    reply = self._exchange(op, **fields)
                except _NoAnswer as silence:
                    reason = str(silence)
                    continue
                if reply.error == "input":
                    raise InputError(f"Agent {self.link}: {reply.message}")
                if reply.error == "device":
                    raise UnknownStateError(
                        f"Agent {self.link} could not confirm, so the board's state is unknown: {reply.message}"
                    )
                if not reply.error:
                    return reply
                self._lease, reason = "", reply.message
        raise _NoAnswer(reason)

    def _acquire(self) -> None:
        reply = self._exchange("acquire", holder=describe_self()[:200])
        if reply.error:
            busy = f"The board at {self.link} is busy: {reply.message}."
            raise BusyError(f"{busy} {CLOSE_THE_FIRST}" if names_self(reply.message) else busy)
        if self._tenure is not None and not (reply.tenure and reply.tenure == self._tenure):  # older agents give none
            self._note_intruder(reply.previous)
        self._tenure, self._knows_sequences, self._shortest_s = reply.tenure, reply.knows_sequences, {}
        self._lease, self._lease_s, self.identity = reply.lease, reply.lease_s, reply.identity
        if reply.size:
            expect_size(self.link, BoardSize(*reply.size), self.options.size or self.size)
            self.size = BoardSize(*reply.size)

    def _note_intruder(self, holder: str) -> None:
        who = f"{holder} has used it" if holder else "another program may have used it"
        caution = (
            f"The lease on the board at {self.link} was lost, and {who}. A measurement that was under way has been "
            "repeated. If this program was only paused, give the agent a longer --lease-s."
        )
        self.cautions, self._disturbed = (caution,), True

    def _exchange(self, op: Any, **fields: Any) -> Reply:
        socket = self._socket
        if socket is None:
            raise _NoAnswer("the link is closed")
        sequence = fields.get("sequence")
        digits = sequence.first + sequence.second + sequence.columns if sequence else fields.get("codes", "")
        wire_s = _LINE_BITS_PER_DIGIT * len(digits) / self.options.baud
        deadline = time.monotonic() + _TIMEOUTS_PER_REQUEST * self.options.timeout_s + wire_s
        request = Request(
            id=next(self._ids),
            op=op,
            client=self._client,
            lease=self._lease,
            deadline_s=deadline + self._clock_offset_s,
            **fields,
        )
        if socket.poll(_remaining_ms(deadline), zmq.POLLOUT):
            with suppress(zmq.Again):
                socket.send(request.model_dump_json().encode(), zmq.NOBLOCK)
            while _remaining_ms(deadline) and socket.poll(_remaining_ms(deadline)):
                with suppress(ValidationError):
                    if (reply := Reply.model_validate_json(socket.recv())).id == request.id:
                        # The reply's travel makes this too small, so the agent gives up before we do.
                        self._clock_offset_s = reply.now_s - time.monotonic()
                        return reply
        raise _NoAnswer("it did not answer")


def _digest(codes: Codes) -> str:
    return hashlib.sha256(codes.tobytes()).hexdigest()


def _remaining_ms(deadline: float) -> int:
    return max(0, round((deadline - time.monotonic()) * 1000))
