"""One connection to a radio, through a library that may hang. After any error the connection is worthless."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from irs_drivers.errors import DeviceError, LinkError
from irs_drivers.radio import Baseband, Counts, RadioSettings
from irs_drivers.worker import Worker

Result = TypeVar("Result")


class Connection(ABC):
    """The library's objects are made, used and freed by one thread of the connection's own, one step after another.

    So nothing is freed while it is in use, however the caller is interrupted. And since the library can block for
    ever despite its own timeout, the caller can leave that thread behind.
    """

    def __init__(self, address: str, settings: RadioSettings, keeps_phase: bool) -> None:
        self._address, self._settings, self._keeps_phase = address, settings, keeps_phase
        self._worker = Worker()

    @abstractmethod
    def connect(self) -> str:
        """Gives the radio's serial number."""

    @abstractmethod
    def silence(self) -> None: ...

    @abstractmethod
    def configure(self) -> None: ...

    @abstractmethod
    def capture(self) -> Counts: ...

    @abstractmethod
    def record(self, samples: int) -> Counts: ...

    @abstractmethod
    def tune_receiver(self, lo_hz: int) -> None: ...

    @abstractmethod
    def send(self, waveform: Baseband) -> None: ...

    @abstractmethod
    def verify(self) -> bool:
        """Read back what the last measurement relied on. False if a fault spoiled it, and has been put right."""

    @abstractmethod
    def pause(self) -> None: ...

    @abstractmethod
    def resume(self) -> None: ...

    @abstractmethod
    def leave(self, *, as_holder: bool) -> None:
        """Silence the radio, and leave it fit for the next program. It connects if need be."""

    def close(self) -> None:
        """Stop whatever is under way, and disconnect without another word to the radio."""
        self._give_up()
        released = self._worker.submit(self._release)
        self._worker.retire()
        released.wait(self._longest_release_s())  # USB admits no other until then

    @abstractmethod
    def _give_up(self) -> None:
        """From any thread: make the step that is under way end soon, and send nothing more."""

    @abstractmethod
    def _release(self) -> None:
        """Free the library's objects."""

    @abstractmethod
    def _longest_release_s(self) -> float: ...

    def _reason(self, error: Exception) -> str:
        return str(error)

    def _step(self, work: Callable[[], Result], samples: int = 0, timeouts: int = 2) -> Result:
        limit_s = timeouts * self._settings.timeout_for(max(samples, self._settings.samples))
        job = self._worker.submit(partial(self._in_words, work))
        if not job.wait(limit_s):
            raise LinkError(f"it hung for {limit_s:.1f} s")
        return job.result()

    def _in_words(self, work: Callable[[], Result]) -> Result:
        """Only the words of an error are kept: its traceback would keep the library's objects alive."""
        failure: Exception
        try:
            return work()
        except DeviceError as error:
            failure = DeviceError(f"Radio {self._address}: {error}")
        except Exception as error:
            failure = LinkError(self._reason(error))
        raise failure
