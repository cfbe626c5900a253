"""An emulated Pluto's open buffers: the kernel's queue of received blocks, and the waveform that is sent."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from irs_sim.exact import Complex
from irs_sim.frontend import Buffer


@dataclass
class Stream:
    owner: object
    samples: int
    mask: int
    """A bit for each of I0, Q0, I1 and Q1."""
    is_cyclic: bool = False
    _queue: deque[tuple[Buffer, float]] = field(default_factory=deque)
    _last: tuple[object, bytes] = (None, b"")

    def enqueue(self, fill: Callable[[], Buffer], now: float, duration_s: float) -> None:
        """The kernel fills a free block once, right after those before it, and then waits for the reader."""
        start = max(now, self._queue[-1][1]) if self._queue else now
        self._queue.append((fill(), start + duration_s))

    def dequeue(self) -> tuple[bytes, float]:
        """The oldest block's bytes, and when its last sample is taken."""
        block, full_at = self._queue.popleft()
        if (fingerprint := block.fingerprint()) != self._last[0]:  # a stale block is mostly the last one again
            parts = block.samples(self.samples).transpose(0, 2, 1).reshape(-1, self.samples)
            self._last = fingerprint, np.stack([parts[n] for n in self._enabled], axis=1, dtype="<i2").tobytes()
        return self._last[1], full_at

    def codes_of(self, data: bytes) -> Complex:
        """Ports x samples. The DAC reads the top 12 bits."""
        sent = np.frombuffer(data, "<i2").reshape(-1, len(self._enabled)) & -16
        parts = np.zeros((max(len(sent), 1), 4))
        parts[: len(sent), self._enabled] = sent
        return parts.view(np.complex128).T

    @property
    def _enabled(self) -> list[int]:
        return [bit for bit in range(4) if self.mask >> bit & 1]
