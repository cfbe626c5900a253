"""The one driver for every family. It recovers from whatever it can, but never undoes another's silencing."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from irs_drivers.errors import DeviceError, InputError
from irs_drivers.meters.families import Condition, Family
from irs_drivers.meters.instrument import InstrumentSettings, Trace
from irs_drivers.meters.link import PYTHON_VISA, MeterLink, MeterLinkError, identity_of
from irs_drivers.meters.session import MeterSession, SwitchedOff
from irs_drivers.meters.source import silence
from irs_drivers.pausing import Pausable
from irs_drivers.stopping import STOPPED, watch_for_stop

Result = TypeVar("Result")
ATTEMPTS = 3
_REMARKS: dict[Condition, str] = {
    "unlocked": "has an unlocked oscillator. Check its reference.",
    "unlevelled": "cannot level its source. Check meter.power_dbm and the load on port 1.",
    "disconnected": "has disconnected its input to protect it. Add attenuation.",
}


class VisaInstrument(Pausable):
    """An `Instrument`. After a fault it connects anew, sets everything again, and takes another sweep."""

    def __init__(self, address: str, family: Family, settings: InstrumentSettings, library: str = PYTHON_VISA) -> None:
        self.name, self.serial, self.tunings = address, "", 0
        self._family, self._settings, self._library = family, settings, library
        self._may_sweep = settings.allow_transmit or not family.transmits
        self._is_stopped = watch_for_stop(identity_of(address))
        self._session: MeterSession | None = None
        self._refusal = f"Meter {self.name} is closed."
        """Why it takes no calls, if it does not."""
        self._needs_silencing = False
        self._was_on = False
        """Whether the source was on when the connection was lost, or when it paused."""
        super().__init__()

    def open(self) -> None:
        self._refusal = ""
        self._with_retries(lambda session: None)

    def sweep(self) -> Trace:
        if not self._may_sweep:
            raise InputError(f"Meter {self.name} may not transmit. Set radio.allow_transmit = true if that is lawful.")
        (values, conditions), faults = self._with_retries(MeterSession.sweep)
        remarks = [f"Meter {self.name} was set up anew, since {fault}." for fault in faults[:1]]
        remarks += [f"Meter {self.name} {text}" for condition, text in _REMARKS.items() if condition in conditions]
        return Trace(values, "overload" in conditions, tuple(remarks))

    def close(self) -> None:
        with self.lock:
            self._refusal = f"Meter {self.name} is closed."
            try:
                self._silence()
            finally:
                self._needs_silencing = False

    def pause(self) -> None:
        if (session := self._session) and session.is_on and self._family.off:
            with suppress(MeterLinkError, DeviceError), self._attempt():
                session.expect_source()
                session.switch_off()
                self._was_on = True
        if not self._session:
            self._silence()

    def resume(self) -> None:
        was_on, self._was_on = self._was_on, False
        if was_on and self._session and self._family.on:
            with suppress(MeterLinkError, DeviceError), self._attempt():  # the next sweep tries again, or says why not
                self._session.switch_on()

    def _with_retries(self, action: Callable[[MeterSession], Result]) -> tuple[Result, list[str]]:
        """Also gives the faults that came before."""
        faults: list[str] = []
        for attempt in range(ATTEMPTS):
            time.sleep(attempt * min(0.5, self._settings.timeout_s / 4))
            try:
                with self.lock, self._attempt():
                    session = self._session or self._connect()
                    self._heed_safe()  # setting up takes a while
                    return action(session), faults
            except MeterLinkError as error:
                faults.append(str(error))
        raise DeviceError(
            f"Meter {self.name} failed in {ATTEMPTS} attempts: {'; then '.join(dict.fromkeys(faults))}. Check its "
            "address, cable and power, meter.family, and that meter.timeout_s is longer than a sweep."
        )

    @contextmanager
    def _attempt(self) -> Iterator[None]:
        """Any failure ends the session. If the source was silenced by somebody else, there is no other."""
        if self._refusal:
            raise DeviceError(self._refusal)
        try:
            self._heed_safe()
            yield
            self._heed_safe()  # it may have come just before the source went on
        except SwitchedOff as cause:
            self._refusal = f"Meter {self.name}: {STOPPED if self._is_stopped() else cause}"
            self._silence()
            raise DeviceError(self._refusal) from None
        except BaseException:
            self._drop()
            raise

    def _heed_safe(self) -> None:
        if self._family.off and self._is_stopped():
            raise SwitchedOff

    def _connect(self) -> MeterSession:
        link = MeterLink(self.name, self._library, self._settings.timeout_s)
        self._session = session = MeterSession(self.name, link, self._family, self._settings)
        identity = session.identify()
        if self.serial and identity != self.serial:
            raise DeviceError(f"Meter {self.name} was {self.serial} and is now another, {identity}.")
        self.serial, self._needs_silencing = identity, bool(self._family.off)
        was_on, self._was_on = self._was_on, False
        if was_on and self._family.on and not session.wrong_setting():  # a reboot would have lost the settings too
            session.expect_source()
        session.switch_off()  # a killed program could not
        if self._may_sweep:
            session.set_up()
        self.tunings += 1
        return session

    def _silence(self) -> None:
        """On a new connection, since the present one may be out of step."""
        self._drop()
        self._was_on, family = False, self._family
        if self._needs_silencing:
            silence(self.name, self._library, family.off, *family.proofs_of_silence, timeout_s=self._settings.timeout_s)
            self._needs_silencing = False

    def _drop(self) -> None:
        session, self._session = self._session, None
        if session:
            self._was_on |= session.is_on
            session.link.close()
