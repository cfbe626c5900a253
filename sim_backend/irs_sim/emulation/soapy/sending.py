"""An emulated radio's transmit stream: a queue that empties in real time, and whose last value stays on the air."""

import time
from collections import deque

import numpy as np

from irs_drivers.radio import DAC_FULL_SCALE
from irs_drivers.soapy.library import TX
from irs_sim.emulation.radio_server import RadioServer
from irs_sim.emulation.soapy.codes import END_BURST, HAS_TIME, TIME_ERROR, TIMEOUT, UNDERFLOW
from irs_sim.emulation.soapy.device import ModuleError, SoapyBoard
from irs_sim.emulation.soapy.repeating import Repetition
from irs_sim.exact import Complex

_QUEUE_SAMPLES = 32_768
_LONGEST_QUEUE_S = 0.02  # so that a slow rate does not make for slow emulation


class TransmitStream:
    """Running dry is an underflow only with `sample_timing`, so that otherwise a busy computer changes nothing."""

    def __init__(self, server: RadioServer, board: SoapyBoard, channels: int) -> None:
        self._server, self._board, self._channels = server, board, channels
        self._queue: deque[tuple[float, Complex]] = deque()
        """When each waveform reaches the air, and its codes: ports x samples."""
        self._until_s: float | None = None
        """When the queue will be empty. None between bursts."""
        self._turns = np.zeros(board.chip.channels, np.complex128)
        self._waveform = self._gap = np.zeros((board.chip.channels, 1), np.complex128)
        self._loaded: Complex | None = None
        self._repetition = Repetition()
        self._events: deque[tuple[int, int]] = deque()
        self._is_active, self._has_gap = board.model.is_usrp, False

    def activate(self, flags: int, time_ns: int, count: int) -> int:
        """Any radio but a USRP starts at once, with nothing to send."""
        self._is_active = True
        if not self._board.model.is_usrp:
            self._events.append((UNDERFLOW, 0))
        return 0

    def deactivate(self) -> int:
        """It stops nothing, as in SoapySDR's module for USRPs."""
        return 0

    def write(self, data: bytes, flags: int, time_ns: int) -> int:
        model, rate_hz, now_s = self._board.model, self._board.chip.sample_rate_hz, time.monotonic()
        if not self._is_active:
            raise ModuleError("the stream has not been activated")
        samples = np.frombuffer(data, np.int8 if model.full_scale <= 128 else "<i2").reshape(self._channels, -1, 2)
        samples = samples if model.is_usrp else samples[:, : max(model.packet, 4096)]
        if self._until_s is None:
            self._until_s = now_s + self._begin_burst(flags, time_ns)
        elif self._server.sample_timing and now_s > self._until_s:
            self._underflow()
        begins_s = max(self._until_s, now_s)
        if new := self._repetition.follow(self._codes_of(samples), begins_s + model.transfers * model.packet / rate_hz):
            self._queue.append((new[0], new[1] * self._turns[:, None]))
        until_s = begins_s + samples.shape[1] / rate_hz
        self._until_s = None if flags & END_BURST else until_s
        if flags & END_BURST and model.is_usrp:
            self._events.append((0, END_BURST))
        time.sleep(max(0, until_s - min(_QUEUE_SAMPLES / rate_hz, _LONGEST_QUEUE_S) - now_s))
        self._air(time.monotonic())
        return samples.shape[1]

    def status(self) -> tuple[int, int]:
        """An injected underflow keeps the carrier off until it has been reported, so it spoils a measurement."""
        event, self._has_gap = self._events.popleft() if self._events else (TIMEOUT, 0), False
        if event[0] == TIMEOUT and self._until_s is not None and self._server.strikes("underflow"):
            self._has_gap = True
            self._underflow()
        self._air(time.monotonic())
        return event

    def run_dry(self) -> None:
        """Its program has gone."""
        self._has_gap = False
        if self._repetition.last is not None:
            self._queue.append((0, self._repetition.last * self._turns[:, None]))
        self._air(np.inf)

    def _begin_burst(self, flags: int, time_ns: int) -> float:
        """Gives how long it waits. Each burst resets the digital mixers, which keep in step only at a stated time."""
        board, is_timed = self._board, bool(flags & HAS_TIME) and self._board.model.is_usrp
        wait_s = time_ns * 1e-9 - board.now_s() if is_timed else 0
        board.restart_mixers()
        self._repetition = Repetition()
        self._turns = np.ones(board.chip.channels, np.complex128)
        if not board.model.holds_phase and self._channels > 1:
            self._turns = board.turns("tx", board.tunings[TX])
        is_late = is_timed and ((self._server.sample_timing and wait_s < 0) or self._server.strikes("late-start"))
        if is_late:
            self._events.append((TIME_ERROR, 0))
        if board.model.is_usrp and self._channels > 1 and (is_late or not is_timed):
            self._turns = board.turns("burst", board.chip.tx_locks)
        return max(wait_s, 0)

    def _underflow(self) -> None:
        self._events.append((UNDERFLOW, 0))
        self._board.restart_mixers()

    def _codes_of(self, samples: np.ndarray) -> Complex:
        """The DAC reads the top 12 bits."""
        scale = round(DAC_FULL_SCALE / self._board.model.full_scale)
        parts = np.zeros((self._board.chip.channels, *samples.shape[1:]))
        parts[: self._channels] = samples.astype(np.int16) * np.int16(scale) & -16
        return parts.view(np.complex128)[..., 0]

    def _air(self, now_s: float) -> None:
        while self._queue and self._queue[0][0] <= now_s:
            self._waveform = self._queue.popleft()[1]
        codes = self._gap if self._has_gap else self._waveform
        with self._server.world.lock:
            if self in self._board.streams and codes is not self._loaded:
                self._board.chip.load(codes)
                self._loaded = codes
