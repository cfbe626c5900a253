"""Measurements while boards, radios and the agent's network all misbehave, for tests and benchmarks alike."""

import heapq
import random
import threading
import time
from collections import Counter
from contextlib import ExitStack

import numpy as np
import zmq

from irs_drivers.errors import DeviceError
from irs_drivers.remote.client import RemoteBoard
from irs_sim.emulation.soapy.server import STREAM_FAULTS
from irs_testbed import Bench
from support.boards import Outcome, board_chances, opened, serve

BENCHES = {"opensourceris": "opensourceris", "framed": "office"}
QUICK = {"radio.samples": 512, "radio.timeout_s": 0.2, "surface.timeout_s": 0.03}


class FaultyNetwork:
    """An agent for `board`, behind a link that loses, repeats and delays messages both ways. The agent restarts too."""

    def __init__(self, stack, board, seed):
        self.chance, self.struck = 0, Counter()
        self._board, self._random = board, random.Random(seed)
        self._agent, context = stack.enter_context(ExitStack()), stack.enter_context(zmq.Context())
        self._front, self._back = (stack.enter_context(context.socket(kind)) for kind in (zmq.DEALER, zmq.DEALER))
        self._front.linger = self._back.linger = 0
        self.address = f"tcp://127.0.0.1:{self._front.bind_to_random_port('tcp://127.0.0.1')}"
        self._start_agent()
        stop = threading.Event()
        thread = threading.Thread(target=self._run, args=(stop,))
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)

    def _start_agent(self):
        self._agent_address = serve(self._agent, self._board)
        self._back.connect(self._agent_address)

    def _strikes(self, kind, share=1.0):
        strikes = self._random.random() < share * self.chance
        self.struck[kind] += strikes
        return strikes

    def _delays_s(self):
        """For each copy of a message that gets through. A late one is overtaken."""
        late_s = self._random.uniform(0, 8 * self._board.options.timeout_s)
        if self._strikes("drop"):
            return []
        if self._strikes("repeat"):
            return [0, late_s]
        return [late_s] if self._strikes("delay") else [0]

    def _run(self, stop):
        sockets, poller, under_way = (self._front, self._back), zmq.Poller(), []
        for socket in sockets:
            poller.register(socket, zmq.POLLIN)
        while not stop.is_set():
            for socket, _ in poller.poll(5):
                message, to = socket.recv(), 1 - sockets.index(socket)
                for delay_s in self._delays_s():
                    heapq.heappush(under_way, (time.monotonic() + delay_s, to, message))
                if self._strikes("restart", share=0.2):
                    self._back.disconnect(self._agent_address)
                    self._agent.close()
                    self._start_agent()
            while under_way and under_way[0][0] <= time.monotonic():
                _, to, message = heapq.heappop(under_way)
                if sockets[to].poll(50, zmq.POLLOUT):
                    sockets[to].send(message)


def measured(bench, number, states, weights):
    """By the array and the terminal in turns. Measurement `number` has the same noise however it is reached."""
    rig = bench._parts.rig
    bench._parts.simulation.world.time = 1000 + number
    if weights is None:
        capture = rig.capture(states)[0]
        return (capture.iq / capture.full_scale).tobytes()
    rig.send(weights)
    return rig.read(states)[0].power_db


def measure_through_faults(link, count, chance, seed=0, radios="pluto"):
    """Each accepted measurement must equal, bit for bit, that of a simulated twin which meets no fault."""
    outcome, name, draws = Outcome(), BENCHES[link.split()[0]], np.random.default_rng(seed)
    with ExitStack() as stack:
        keys = QUICK | {"radio.kind": radios}
        bench, twin = (stack.enter_context(Bench(name, keys, mode=mode)) for mode in ("emulated", "simulated"))
        rig, devices = bench._parts.rig, list(bench._parts.fakes.values())
        for number, (label, device) in enumerate(bench._parts.fakes.items()):
            if label.startswith("board"):
                device._random.seed(seed)
                device.chances = board_chances(chance)
            else:  # a measurement takes a radio several commands, and a new connection a hundred
                device.random.seed(100 * seed + number)
                device.chances = dict.fromkeys(("reboot", "drop", "late", "short"), chance / 20)
                device.chances |= {kind: chance / 4 for kind in STREAM_FAULTS if kind in device.faults}
        if "ZeroMQ" in link:
            (board,) = rig.surface.boards
            devices.append(network := FaultyNetwork(stack, board, seed))
            rig.surface.boards = [opened(stack, RemoteBoard(network.address, board.options))]
            network.chance = chance
        stack.callback(bench.heal)

        states = weights = None
        for number in range(count):
            if states is None or draws.random() > 0.2:  # some patterns repeat
                states = draws.integers(2, size=(16, 16)) * (draws.random() > 0.05)  # and some are what a reboot leaves
            if draws.random() < 0.3:
                weights = np.zeros(4, complex)
                weights[rig.array.antennas.tx_antennas] = 0.7 * np.exp(2j * np.pi * draws.random(2))
                weights = weights if draws.random() < 0.5 else None
            start = time.monotonic()
            try:
                outcome.false += measured(bench, number, states, weights) != measured(twin, number, states, weights)
            except DeviceError:
                outcome.unknown += 1
            outcome.longest_s = max(outcome.longest_s, time.monotonic() - start)
        outcome.faults = sum(device.struck.total() for device in devices)
    return outcome
