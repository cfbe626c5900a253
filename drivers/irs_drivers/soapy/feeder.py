"""The thread that keeps a transmitter supplied. Unlike a Pluto, these radios repeat nothing by themselves."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

from irs_drivers.errors import LinkError
from irs_drivers.soapy.stream import Integers, SoapyStream
from irs_drivers.worker import Job

Result = TypeVar("Result")
_LONG_WRITE_S = 0.01  # twice the time for which another thread may keep Python's lock between two writes
_SHORT_WRITE_S = 0.002  # while someone waits
_TRANSIT_S = 0.003  # beyond the queue: the cable and the radio's filters, or a report's way back
_CLOCK_ERROR = 1e-4  # more than any between the computer and the radio


class Feeder:
    """One burst, which goes round a waveform (ports x samples x 2) until it is given another, or ended.

    No radio tells how much it has queued. That is taken to be the most by which the writing has ever been ahead of
    the clock. A sample is on the air once that much more has been taken after it.
    """

    def __init__(
        self, stream: SoapyStream, rate_hz: float, timeout_s: float, start: Callable[[], int | None], lead_s: float
    ) -> None:
        """It sends zeros at first, from the time that `start` gives. That is `lead_s` ahead, or None for at once."""
        self._stream, self._rate_hz, self._timeout_s = stream, rate_hz, timeout_s
        self._zeros = np.zeros((stream.channels, 1, 2), stream.dtype)
        self._load(self._zeros)
        self._ahead_s = self._queue_s = lead_s
        self._written_at, self._transit_s = 0.0, _TRANSIT_S + stream.in_transit / rate_hz
        self._failure = ""
        self._jobs: SimpleQueue[Job[Any] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._run, args=(start,), daemon=True)
        self._thread.start()

    def play(self, waveform: Integers) -> None:
        """Returns once all of it has been on the air."""
        self._between_writes(partial(self._play, waveform))

    def hush(self) -> None:
        self.play(self._zeros)

    def troubles(self) -> list[str]:
        """What has interrupted the burst, from when this was last asked until now."""
        return self._between_writes(self._troubles)

    def end(self) -> None:
        """On zeros, since a LimeSDR goes on sending after its last sample."""
        self._between_writes(self._end)
        self.join()

    def join(self) -> None:
        """End the burst if that can still be done. The stream may be freed only after this."""
        self._jobs.put(None)
        self._thread.join()

    def _between_writes(self, work: Callable[[], Result]) -> Result:
        self._jobs.put(job := Job(partial(self._unless_failed, work)))
        return job.result()

    def _run(self, start: Callable[[], int | None]) -> None:
        Job(partial(self._unless_failed, lambda: self._write(_SHORT_WRITE_S, start()))).run()
        while job := self._next_job():
            job.run()
        Job(partial(self._unless_failed, self._end)).run()

    def _next_job(self) -> Job[Any] | None:
        if self._failure or not self._jobs.empty():
            return self._jobs.get()
        return Job(partial(self._unless_failed, partial(self._write, _LONG_WRITE_S)))

    def _unless_failed(self, work: Callable[[], Result]) -> Result:
        """A failure while nobody waits is kept for whoever asks next.

        The burst is ended even so: a device in which another call hangs cannot be closed, and its carrier would last.
        """
        if self._failure:
            raise LinkError(self._failure)
        try:
            self._stream.expect_wanted()
            return work()
        except Exception as error:
            with suppress(LinkError):
                self._end()
            self._failure = str(error) or repr(error)
            raise

    def _load(self, waveform: Integers) -> None:
        """Repeated, so that the longest write can begin at any sample."""
        self._period, self._position = waveform.shape[1], 0
        self._samples = np.tile(waveform, (1, self._count(_LONG_WRITE_S) // self._period + 2, 1))

    def _play(self, waveform: Integers) -> None:
        self._load(waveform)
        written_s = 0.0
        while written_s < self._period / self._rate_hz + self._queue_s + self._transit_s:
            written_s += self._write(_SHORT_WRITE_S)

    def _troubles(self) -> list[str]:
        until = time.monotonic() + _TRANSIT_S
        while self._written_at < until:
            self._write(_SHORT_WRITE_S)
        return self._stream.troubles()

    def _end(self) -> None:
        self._play(self._zeros)
        self._stream.write(self._samples, 0, 1, self._timeout_s, None, is_last=True)
        self._failure = "its burst has ended"

    def _write(self, seconds: float, time_ns: int | None = None) -> float:
        """Gives the duration of the samples that were taken."""
        count = self._count(seconds)
        taken = self._stream.write(self._samples, self._position, count, self._timeout_s, time_ns, is_last=False)
        self._position = (self._position + taken) % self._period
        now = time.monotonic()
        sent_s = (now - self._written_at) * (1 + _CLOCK_ERROR) if self._written_at else 0
        self._ahead_s, self._written_at = max(self._ahead_s - sent_s, 0) + taken / self._rate_hz, now
        self._queue_s = max(self._queue_s, self._ahead_s)
        return taken / self._rate_hz

    def _count(self, seconds: float) -> int:
        return max(1, round(seconds * self._rate_hz))
