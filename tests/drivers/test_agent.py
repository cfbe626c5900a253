import json
import math
import os
import re
import stat
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from irs_drivers.board import Board, BoardOptions, BoardSize
from irs_drivers.errors import BusyError, DeviceError, UnknownStateError
from irs_drivers.remote import agent as agent_module
from irs_drivers.remote.agent import Dispatcher
from irs_drivers.remote.client import RemoteBoard
from irs_drivers.remote.messages import SequenceFields
from irs_sim.emulation.firmware import FramedFirmware
from irs_sim.emulation.serial_port import EmulatedBoard
from support.boards import PATIENT_S, emulated, opened, patient_options, random_sequence, serve
from support.common import background, cli, cli_json, eventually, need, refusal

LEASE_S = 6


class Noting(Board):
    def __init__(self):
        super().__init__("test", BoardOptions(BoardSize(1, 2, 8)))
        self.applied = []

    def apply(self, codes):
        self.applied.append(codes.tolist())


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


class Clock:
    now_s = 0.0

    def monotonic(self):
        return self.now_s


@pytest.fixture
def clock(monkeypatch):
    """The agent's, which stands still unless a test moves it."""
    monkeypatch.setattr(agent_module, "time", stopped := Clock())
    return stopped


def client(stack, address, *keys, timeout_s=PATIENT_S):
    remote = RemoteBoard(address, patient_options(), *map(Path, keys))
    remote.options.timeout_s = timeout_s
    return opened(stack, remote)


def codes(*values):
    return np.array(values, np.uint8)


def ask(dispatcher, **fields):
    return dispatcher.answer([json.dumps({"client": "a", "deadline_s": time.monotonic() + 5} | fields).encode()])


def test_the_cycle_is_the_same_in_process_over_serial_and_through_an_agent(stack):
    device = EmulatedBoard(FramedFirmware(lambda codes: None, BoardSize(16, 16, 2)))
    stack.callback(device.close)

    def states(*more):
        (line,) = cli_json("run", "room", "--seed", 4, *more)
        return line["states"]

    expected = states()
    assert states("--set", f"surface.link={device.path}") == expected == device.firmware.codes.reshape(16, 16).tolist()
    device.firmware.reset()
    with background("agent", device.path, "--bind", "tcp://127.0.0.1:0", "--json") as agent:
        link = f"surface.link={json.loads(agent.stdout.readline())['address']}"
        assert states("--set", link) == expected == device.firmware.codes.reshape(16, 16).tolist()
        assert states("--set", link, "--emulate") == expected
        assert f"process {agent.pid}" in refusal("run", "--set", f"surface.link={device.path}", status=3)


def test_one_controller_holds_the_board_until_it_leaves_or_dies(stack, clock):
    class Hurried(threading.Event):
        """The pauses between a client's renewals pass on the agent's clock alone."""

        def wait(self, timeout_s):
            clock.now_s += timeout_s
            return super().wait(0.01)

    address = serve(stack, board := Noting(), lease_s=LEASE_S)
    first = RemoteBoard(address, patient_options())
    first._closed = Hurried()
    opened(stack, first)
    eventually(lambda: clock.now_s > 3 * LEASE_S)  # idle, but alive
    with pytest.raises(BusyError, match="process"):
        client(stack, address)
    first.close()
    second = client(stack, address)
    fall_asleep(second, clock)  # as if it had died
    client(stack, address).apply(codes(1, 2))
    with pytest.raises(BusyError):
        second.apply(codes(3, 4))
    assert board.applied == [[1, 2]]


def fall_asleep(remote, clock):
    """Its renewals stop for longer than its lease, as on a laptop whose lid is shut."""
    remote._closed.set()
    with remote._lock:  # which a renewal holds while it is under way
        clock.now_s += 1.1 * LEASE_S


def asleep_past_its_lease(stack, address, clock):
    sleeper = client(stack, address)
    sleeper.apply(codes(1, 2))
    fall_asleep(sleeper, clock)
    return sleeper


def test_a_client_that_slept_past_its_lease_distrusts_what_another_overlapped(stack, clock):
    address = serve(stack, board := Noting(), lease_s=LEASE_S)
    sleeper, other = asleep_past_its_lease(stack, address, clock), client(stack, address)
    other.apply(codes(3, 4))
    other.apply(codes(1, 2))  # so the board itself shows no trace
    other.close()
    assert not sleeper.check() and sleeper.check() and board.applied[-1] == [1, 2]
    assert f"process {os.getpid()}" in sleeper.cautions[0] and "has used it" in sleeper.cautions[0]


def test_a_lease_that_nobody_else_took_costs_nothing(stack, clock):
    sleeper = asleep_past_its_lease(stack, serve(stack, Noting(), lease_s=LEASE_S), clock)
    assert sleeper.check() and not sleeper.cautions


def test_an_agent_that_does_not_tell_who_else_came_is_distrusted_after_any_lapse(stack, clock, monkeypatch):
    answer = Dispatcher.answer
    monkeypatch.setattr(Dispatcher, "answer", lambda *given: answer(*given).model_copy(update={"tenure": ""}))
    sleeper = asleep_past_its_lease(stack, serve(stack, Noting(), lease_s=LEASE_S), clock)
    assert not sleeper.check() and "may have used it" in sleeper.cautions[0] and sleeper.check()


def test_a_second_client_in_one_process_is_told_to_close_the_first(stack):
    client(stack, address := serve(stack, Noting()))
    with pytest.raises(BusyError, match="Close the Bench"):
        client(stack, address)


@pytest.mark.parametrize("correlate", [0, 1])
def test_a_plain_req_socket_is_served(stack, correlate):
    address = serve(stack, board := Noting())
    with zmq.Context.instance().socket(zmq.REQ) as socket:
        socket.linger, socket.rcvtimeo, socket.req_correlate = 0, 5000, correlate
        socket.connect(address)
        socket.send_json({"id": 1, "op": "acquire", "client": "a"})
        granted = socket.recv_json()
        fields = {"lease": granted["lease"], "deadline_s": granted["now_s"] + 5, "codes": "0506"}
        socket.send_json({"id": 2, "op": "apply", "client": "a"} | fields)
        assert not socket.recv_json()["error"] and board.applied == [[5, 6]]


def test_a_message_of_a_thousand_frames_is_cut_off_and_takes_no_memory(stack):
    def peak_mb():
        return int(re.search(r"VmHWM:\s*(\d+)", Path(need(f"/proc/{agent.pid}/status")).read_text())[1]) / 1024

    device = emulated(stack, "framed")
    agent = stack.enter_context(background("agent", device.path, "--bind", "tcp://127.0.0.1:0", "--json"))
    address, before = json.loads(agent.stdout.readline())["address"], peak_mb()
    with zmq.Context.instance().socket(zmq.DEALER) as socket:
        socket.linger = 0
        socket.connect(address)
        socket.send_multipart([b" " * 130_000] * 1000, copy=False)
        assert not socket.poll(1500)
    client(stack, address).apply(np.ones(256, np.uint8))
    assert peak_mb() < before + 20 and device.firmware.codes.all()


def test_the_largest_pattern_passes_again_and_again(stack):
    board = Noting()
    board.size = BoardSize(256, 256, 8)
    remote = client(stack, serve(stack, board))
    for code in range(5):
        remote.apply(np.full(65_536, code, np.uint8))
    assert [each[-1] for each in board.applied] == list(range(5))


def test_a_pattern_sent_while_the_agent_is_away_is_never_applied(stack):
    with ExitStack() as earlier:
        address = serve(earlier, Noting())
        remote = client(stack, address)
    remote.options.timeout_s = 0.1
    with pytest.raises(UnknownStateError, match="unknown"):
        remote.apply(codes(1, 1))
    serve(stack, board := Noting(), address)
    remote.options.timeout_s = PATIENT_S
    remote.apply(codes(2, 2))
    remote.close()  # while there is an agent to take the lease back
    assert board.applied == [[2, 2]]


def test_late_repeated_and_foreign_requests_are_refused():
    dispatcher = Dispatcher(board := Noting(), lease_s=60)
    lease = ask(dispatcher, id=1, op="acquire").lease
    assert not ask(dispatcher, id=3, op="apply", lease=lease, codes="0303").error
    assert ask(dispatcher, id=2, op="apply", lease=lease, codes="0202").error == "stale"
    assert (
        ask(dispatcher, id=4, op="apply", lease=lease, codes="0404", deadline_s=time.monotonic() - 1).error == "stale"
    )
    assert ask(dispatcher, id=5, op="apply", lease="other", codes="0505").error == "no-lease"
    assert board.applied == [[3, 3]]


JSON = st.recursive(st.none() | st.integers() | st.floats() | st.text(), st.lists, max_leaves=3)
FIELDS = st.dictionaries(st.sampled_from(["id", "op", "client", "lease", "codes", "deadline_s", "version"]), JSON)


@given(st.lists(st.binary(max_size=100) | FIELDS.map(lambda fields: json.dumps(fields).encode()), max_size=2))
def test_any_message_gets_a_refusal_and_the_next_is_served(parts):
    dispatcher = Dispatcher(Noting(), lease_s=60)
    assert dispatcher.answer(parts).error and ask(dispatcher, id=1, op="acquire").lease


def test_it_keeps_serving_after_oversized_and_malformed_messages(stack):
    address = serve(stack, board := Noting())
    with zmq.Context.instance().socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 0, 5000
        socket.connect(address)
        socket.send(b"\x80\x04not json")
        assert json.loads(socket.recv())["error"] == "malformed"
        socket.send(b" " * 1_000_000)
        assert not socket.poll(200)
    client(stack, address).apply(codes(7, 8))
    assert board.applied == [[7, 8]]


def test_only_an_allowed_key_can_change_the_pattern(stack):
    cli("keys", "agent", "friend", "stranger", "--folder", ".")
    assert stat.S_IMODE(Path("agent.key_secret").stat().st_mode) == 0o600 and "exists" in refusal(
        "keys", "agent", "--folder", "."
    )
    address = serve(stack, board := Noting(), key=Path("agent.key_secret"), allowed=[Path("friend.key")])
    for keys in ([], ["agent.key", "stranger.key_secret"], ["stranger.key", "friend.key_secret"]):
        with pytest.raises(DeviceError, match="key"):
            client(stack, address, *keys, timeout_s=0.1).apply(codes(6, 6))
    client(stack, address, "agent.key", "friend.key_secret").apply(codes(1, 2))
    eventually(lambda: board.applied == [[1, 2]])


def test_it_will_not_listen_beyond_loopback_without_keys():
    assert "--insecure" in refusal("agent", "/no/such/port", "--bind", "tcp://0.0.0.0:5600")
    assert "go together" in refusal("agent", "/no/such/port", "--key", "agent.key_secret")


def test_a_loss_is_counted_even_if_a_reply_is_lost_or_the_board_is_away_for_a_while():
    def check():
        if isinstance(verdict := verdicts.pop(0), Exception):
            raise verdict
        return verdict

    board, verdicts = Noting(), [OSError(), False, True]
    board.check, dispatcher = check, Dispatcher(board, lease_s=60)
    lease = ask(dispatcher, id=1, op="acquire").lease
    applied = ask(dispatcher, id=2, op="apply", lease=lease, codes="0102")
    dispatcher.watch()
    ask(dispatcher, id=3, op="check", lease=lease)
    again = ask(dispatcher, id=4, op="check", lease=lease)
    assert not verdicts and again.sha256 == applied.sha256 and again.losses > applied.losses


class Playing(Noting):
    """A lab's own, with nothing but `apply` and `play`."""

    def play(self, sequence):
        self.applied.append(sequence.codes)

    def check(self):
        assert isinstance(self.applied[-1], list), "checked while playing"


SEQUENCE = random_sequence(BoardSize(1, 2, 8), slots=20, grouped=True)


def started(dispatcher):
    lease = ask(dispatcher, id=1, op="acquire").lease
    ask(dispatcher, id=2, op="apply", lease=lease, codes="0102", deadline_s=1e9)
    fields = SequenceFields.of(SEQUENCE).model_dump()
    assert not ask(dispatcher, id=3, op="play", lease=lease, sequence=fields, deadline_s=1e9).error
    return lease


def test_a_labs_own_board_plays_behind_an_agent(stack):
    remote = client(stack, serve(stack, board := Playing()))
    assert remote.shortest_slot_s(grouped=True) == 0
    remote.play(SEQUENCE)
    assert remote.end_play(SEQUENCE) and remote.check()
    assert np.array_equal(board.applied[0], SEQUENCE.codes) and board.applied[1:] == [SEQUENCE.first.tolist()]


@pytest.mark.parametrize(("verdict", "counts"), [(None, True), (np.True_, True), (np.False_, False)])
def test_an_agent_reads_a_labs_verdicts_as_a_bench_does(verdict, counts):
    lease = started(dispatcher := Dispatcher(board := Playing(), lease_s=60))
    board.check = board.end_play = lambda *_: verdict
    assert ask(dispatcher, id=4, op="end_play", lease=lease).played == counts
    assert ask(dispatcher, id=5, op="check", lease=lease).losses == (not counts)


def test_an_idle_agent_leaves_a_play_alone_and_repeats_its_verdict(clock):
    lease = started(dispatcher := Dispatcher(board := Playing(), LEASE_S))
    dispatcher.watch()
    assert len(board.applied) == 2
    for number in (4, 5):
        reply = ask(dispatcher, id=number, op="end_play", lease=lease)
        assert reply.played and not reply.losses and len(board.applied) == 3


@pytest.mark.parametrize("ending", ["release", "lapse while idle", "lapse"])
def test_a_play_ends_with_its_lease(clock, ending):
    lease = started(dispatcher := Dispatcher(board := Playing(), LEASE_S))
    if ending == "release":
        ask(dispatcher, id=4, op="release", lease=lease)
    else:
        clock.now_s += 1.1 * LEASE_S
    if ending == "lapse while idle":
        dispatcher.watch()
    assert len(board.applied) == (2 if ending == "lapse" else 3)
    lease = ask(dispatcher, id=5, op="acquire").lease
    assert board.applied[2:] == [SEQUENCE.first.tolist()]
    reply = ask(dispatcher, id=6, op="end_play", lease=lease, deadline_s=1e9)
    assert not reply.error and not reply.played


def test_a_client_that_slept_while_playing_is_not_given_anothers_verdict(stack, clock):
    address = serve(stack, Playing(), lease_s=LEASE_S)
    (sleeper := client(stack, address)).play(SEQUENCE)
    fall_asleep(sleeper, clock)
    (other := client(stack, address)).play(SEQUENCE)
    assert other.end_play(SEQUENCE)
    other.close()
    assert not sleeper.end_play(SEQUENCE) and sleeper.check()


def test_an_agent_that_is_stopped_ends_the_play(stack):
    with ExitStack() as earlier:
        remote = client(stack, serve(earlier, board := Playing()))
        remote.play(SEQUENCE)
    remote.options.timeout_s = 0.01
    assert board.applied[1:] == [SEQUENCE.first.tolist()]


def test_an_older_agent_is_never_asked_about_sequences(stack, monkeypatch):
    def older(dispatcher, parts, answer=Dispatcher.answer):
        asked.add(json.loads(parts[0])["op"])
        return answer(dispatcher, parts).model_copy(update={"knows_sequences": False})

    asked = set()
    monkeypatch.setattr(Dispatcher, "answer", older)
    assert client(stack, serve(stack, Playing())).shortest_slot_s(grouped=False) == math.inf
    assert asked == {"acquire", "renew"}


@pytest.mark.parametrize(("rows", "grouped"), [(128, False), (64, True)])
def test_the_largest_sequence_passes_and_a_larger_cannot_be_played(stack, rows, grouped):
    board, larger = Playing(), Playing()
    board.size, larger.size = BoardSize(rows, 256, 8), BoardSize(rows + 1, 256, 8)
    assert client(stack, serve(stack, larger)).shortest_slot_s(grouped=grouped) == math.inf
    remote = client(stack, serve(stack, board))
    remote.play(sequence := random_sequence(board.size, slots=10, grouped=grouped))
    assert np.array_equal(board.applied[0], sequence.codes)


def test_a_play_without_a_sound_sequence_is_refused():
    dispatcher, fields = Dispatcher(board := Playing(), lease_s=60), SequenceFields.of(SEQUENCE).model_dump()
    lease = ask(dispatcher, id=1, op="acquire").lease
    for number, sequence in enumerate([None, fields | {"slots": 10**9}, fields | {"second": "01"}], 2):
        assert ask(dispatcher, id=number, op="play", lease=lease, sequence=sequence).error == "input"
    assert not board.applied
