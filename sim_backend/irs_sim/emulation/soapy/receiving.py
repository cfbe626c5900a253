"""An emulated radio's receive stream. It keeps whatever was not read, reads short, and loses samples."""

import math
import time
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from irs_drivers.radio import ADC_FULL_SCALE, Counts
from irs_drivers.soapy.library import RX
from irs_sim.emulation.radio_server import RadioServer
from irs_sim.emulation.soapy.codes import CORRUPTION, END_BURST, HAS_TIME, OVERFLOW, STREAM_ERROR, TIMEOUT
from irs_sim.emulation.soapy.device import ModuleError, SoapyBoard
from irs_sim.frontend import Buffer

_LOST_SAMPLES = 37
_USUAL_SAMPLES = 8192  # worked out at first, of a stream without end


@dataclass
class _Burst:
    block: Buffer
    start_s: float
    end: float
    """In samples; infinite for a stream that runs until it is stopped."""
    position: int = 0
    mishap: tuple[int, int | None] | None = None
    """After how many samples some are lost, and the code that tells of it, if any."""
    _counts: Counts = field(default_factory=lambda: np.zeros((0, 0, 2), np.int16))

    def prepare(self, samples: int) -> None:
        if samples > (made := self._counts.shape[1]):
            self._counts = self.block.samples(int(min(self.end, max(samples, 4 * made))))

    def take(self, count: int) -> Counts:
        self.prepare(end := self.position + count)
        self.position = end
        return self._counts[:, end - count : end]


class ReceiveStream:
    def __init__(self, server: RadioServer, board: SoapyBoard, channels: int, arguments: str) -> None:
        self._server, self._board, self._channels = server, board, channels
        self._is_aligned = all(each in arguments for each in board.model.stream_arguments)
        self._queue: deque[_Burst | int] = deque()
        """An int is an error that shows at the read."""
        self._last: Buffer | None = None

    def activate(self, flags: int, time_ns: int, count: int) -> int:
        server, board, now_s = self._server, self._board, self._board.now_s()
        is_timed = board.model.is_usrp and bool(flags & HAS_TIME)
        if board.model.is_usrp and self._channels > 1 and not is_timed:
            raise ModuleError("several channels in one stream cannot start now, as they would not be aligned in time")
        if is_timed and ((server.sample_timing and time_ns < now_s * 1e9) or server.strikes("late-start")):
            self._queue.append(STREAM_ERROR)
            return 0
        end = count if count and board.model.is_usrp else math.inf
        if self._last and server.strikes("stale"):
            self._leave_stale(self._last, min(end, _USUAL_SAMPLES))
        board.is_locked[RX] &= not (board.model.is_usrp and server.strikes("unlock"))
        self._last = board.received(server.fill(), is_aligned=self._is_aligned)
        self._queue.append(burst := _Burst(self._last, time_ns * 1e-9 if is_timed else now_s, end))
        self._spoil(burst)
        server.blocks += 1
        burst.prepare(_USUAL_SAMPLES if end == math.inf else int(burst.end))
        if not server.sample_timing and end < math.inf:
            board.skip_to(self._time_s(burst, burst.end))
        return 0

    def deactivate(self) -> int:
        """What has been sampled by now stays, for whoever reads next."""
        for burst in self._queue:
            if isinstance(burst, _Burst):
                taken = (self._board.now_s() - burst.start_s) * self._board.chip.sample_rate_hz
                burst.end = min(burst.end, max(burst.position + self._board.model.packet, math.floor(taken)))
                self._board.skip_to(self._time_s(burst, burst.end))
        return 0

    def read(self, wanted: int, timeout_s: float) -> tuple[tuple[int, int, int], bytes]:
        """The count or an error, the flags and the time; and the samples, channel after channel."""
        board, model = self._board, self._board.model
        if not self._queue:
            self._server.closed.wait(timeout_s)
            return (TIMEOUT, 0, 0), b""
        if isinstance(burst := self._queue[0], int):
            self._queue.popleft()
            return (burst, 0, 0), b""
        if burst.mishap and burst.mishap[0] == burst.position:
            code, burst.mishap = burst.mishap[1], None
            burst.position, burst.end = burst.position + _LOST_SAMPLES, burst.end + _LOST_SAMPLES
            if code:
                return (code, 0, 0), b""
        count = int(min(wanted, model.packet, min(burst.end, (burst.mishap or [math.inf])[0]) - burst.position))
        time_ns, early_s = round(self._time_s(burst, burst.position) * 1e9), self._early_s(burst, count)
        time.sleep(max(0, min(early_s, timeout_s)))
        if early_s > timeout_s:
            return (TIMEOUT, 0, 0), b""
        counts, flags = burst.take(count)[: self._channels], HAS_TIME * model.stamps_samples
        if burst.position == burst.end:
            self._queue.popleft()
            flags |= END_BURST * model.is_usrp
        return (count, flags, time_ns * model.stamps_samples), _in_own_counts(counts, board.model.full_scale).tobytes()

    def _leave_stale(self, block: Buffer, samples: float) -> None:
        """As if the last burst had not been read. Only a USRP keeps it from one start to the next."""
        if self._board.model.is_usrp:
            long_ago_s = self._board.now_s() - 1000 - samples / self._board.chip.sample_rate_hz
            self._queue.append(_Burst(block, long_ago_s, samples))

    def _spoil(self, burst: _Burst) -> None:
        """A radio that stamps no time on its samples tells of every loss."""
        server, position = self._server, self._server.random.randrange(1, 64)
        unreported = None if self._board.model.stamps_samples else OVERFLOW
        for kind, code in (("overflow", OVERFLOW), ("misaligned", CORRUPTION), ("gap", unreported)):
            if server.strikes(kind):
                burst.mishap = position, code
        if burst.end < math.inf and server.strikes("short"):
            burst.end, burst.mishap = position, None

    def _early_s(self, burst: _Burst, count: int) -> float:
        return self._time_s(burst, burst.position + count) - self._board.now_s() if self._server.sample_timing else 0

    def _time_s(self, burst: _Burst, sample: float) -> float:
        return burst.start_s + sample / self._board.chip.sample_rate_hz


def _in_own_counts(counts: Counts, full_scale: int) -> np.ndarray:
    """The simulator's 12 bits are the top ones of 16, and 8 bits are the top of those."""
    if full_scale < ADC_FULL_SCALE:
        return (counts >> 4).astype(np.int8)
    return counts * np.int16(round(full_scale / ADC_FULL_SCALE))
