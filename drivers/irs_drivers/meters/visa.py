"""The one driver for every family. A sweep counts only if it is new, and the instrument is still set as asked."""

import math
import re
import threading
import time
from contextlib import closing
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_drivers.errors import DeviceError, InputError
from irs_drivers.meters.families import PLACEHOLDERS, Condition, Family
from irs_drivers.meters.instrument import InstrumentSettings, Trace
from irs_drivers.meters.link import PYTHON_VISA, Link, LinkError

ATTEMPTS = 3
_LONGEST_QUEUE = 100
_FEWEST_NOISY_POINTS = 7
_ERROR_BITS = 0b111100  # of *ESR?: query, device, execution and command errors
_FREQUENCY_TOLERANCE = 1e-5  # some instruments answer with six digits
_POWER_TOLERANCE_DB = 0.26
_REMARKS: dict[Condition, str] = {
    "unlocked": "has an unlocked oscillator. Check its reference.",
    "unlevelled": "cannot level its source. Check meter.power_dbm and the load on port 1.",
    "disconnected": "has disconnected its input to protect it. Add attenuation.",
}


class VisaInstrument:
    """Whatever goes wrong, it connects anew, sets everything again, and takes another sweep."""

    def __init__(self, address: str, family: Family, settings: InstrumentSettings, library: str = PYTHON_VISA) -> None:
        self.name, self.serial, self.tunings = address, "", 0
        self._family, self._settings, self._library = family, settings, library
        self._may_sweep = settings.allow_transmit or not family.transmits
        self._link: Link | None = None
        self._is_open = self._is_on = False
        self._last: NDArray[Any] = np.zeros(0)
        self._lock = threading.Lock()

    def open(self) -> None:
        self._is_open = True
        self._with_retries(sweeping=False)

    def sweep(self) -> Trace:
        if not self._may_sweep:
            raise InputError(f"Meter {self.name} may not transmit. Set radio.allow_transmit = true if that is lawful.")
        return self._with_retries(sweeping=True)

    def close(self) -> None:
        with self._lock:
            was_open, self._is_open = self._is_open, False
            self._drop()
            if was_open and self.serial and self._family.off:
                silence(self.name, self._family.off, self._family.is_on, self._library, self._settings.timeout_s)

    def _with_retries(self, *, sweeping: bool) -> Trace:
        reasons: list[str] = []
        for attempt in range(ATTEMPTS):
            time.sleep(attempt * min(0.5, self._settings.timeout_s / 4))
            with self._lock:
                if not self._is_open:
                    raise DeviceError(f"Meter {self.name} is closed.")
                try:
                    link = self._link or self._connect()
                    remarks = [f"Meter {self.name} was set up anew, since {reason}." for reason in reasons[:1]]
                    return self._sweep(link, remarks) if sweeping else Trace(np.zeros(0))
                except LinkError as error:
                    reasons.append(str(error))
                    self._drop()
                except BaseException:
                    self._drop()
                    raise
        raise DeviceError(
            f"Meter {self.name} failed in {ATTEMPTS} attempts: {'; then '.join(dict.fromkeys(reasons))}. Check its "
            "address, cable and power, meter.family, and that meter.timeout_s is longer than a sweep."
        )

    def _connect(self) -> Link:
        self._link = link = Link(self.name, self._library, self._settings.timeout_s)
        identity, family = link.identify(), self._family
        if self.serial and identity != self.serial:
            raise DeviceError(f"Meter {self.name} was {self.serial} and is now another, {identity}.")
        self.serial, self._is_on = identity, False
        if family.off:  # a killed program could not
            _switch_off(link, family.off, family.is_on)
        if self._may_sweep:
            values = {name: f"{getattr(self._settings, name):.12g}" for name in PLACEHOLDERS}
            for command in [*family.setup, family.off]:
                self._command(link, command.format_map(values))
            if wrong := self._wrong_setting(link):
                raise DeviceError(f"Meter {self.name} cannot be set as asked: {wrong}.")
        self.tunings += 1
        return link

    def _command(self, link: Link, command: str) -> None:
        if command and (refusals := self._errors(link, command)[0]):
            raise DeviceError(
                f"Meter {self.name} ({self.serial}) refused {command}: {refusals[0]}. "
                "Check meter.family and the value, or mend the command in [meter.commands]."
            )

    def _sweep(self, link: Link, remarks: list[str]) -> Trace:
        if not self._is_on:
            self._command(link, self._family.on)
            # The source settles during this sweep, and it is what a stale trace would repeat.
            self._last, self._is_on = self._trace(link), True
        values = self._trace(link)
        refusals, messages = self._errors(link)
        conditions = self._conditions(link)
        if refusals:
            raise LinkError(f"it reported {refusals[0]}")
        if wrong := self._wrong_setting(link):
            raise LinkError(f"it lost its settings: {wrong}")
        if "stale" in conditions or _is_repeat(values, self._last):
            raise LinkError("it gave an old trace in place of a new sweep")
        self._last = values
        remarks += [f"Meter {self.name} reported {message}." for message in messages]
        remarks += [f"Meter {self.name} {text}" for condition, text in _REMARKS.items() if condition in conditions]
        return Trace(values, "overload" in conditions, tuple(remarks))

    def _trace(self, link: Link) -> NDArray[Any]:
        family = self._family
        numbers = link.numbers(*_ask_queries(link, *family.sweep), family.trace)
        width = (2 if family.reads == "s21" else 1) + (1 if family.has_axis else 0)
        if len(numbers) % width:
            raise LinkError(f"its trace has {len(numbers)} numbers, which are no whole points of {width}")
        points = numbers.reshape(-1, width)
        return points[:, -2] + 1j * points[:, -1] if family.reads == "s21" else points[:, -1]

    def _errors(self, link: Link, *commands: str) -> tuple[list[str], list[str]]:
        """After the commands, what it could not do; and the maker's own messages, which have positive numbers."""
        query, unsent = self._family.errors, _ask_queries(link, *commands)
        if query.upper() == "*ESR?":
            status = int(link.number(*unsent, query))
            return [f"an error (*ESR? is {status})"] if status & _ERROR_BITS else [], []
        refusals, messages = list[str](), list[str]()
        for _ in range(_LONGEST_QUEUE):
            answer, unsent = link.ask(*unsent, query), []
            if not (code := re.match(r"[+-]?\d+(?=\s*(,\s*[^\s\d+-]|$))", answer)):
                raise LinkError(f"it answered {query} with {answer[:40]!r}")
            if int(code[0]) == 0:
                return refusals, messages
            (refusals if int(code[0]) < 0 else messages).append(answer[:200])
        raise LinkError(f"its error queue does not end: {answer[:200]}")

    def _conditions(self, link: Link) -> set[Condition]:
        flags = self._family.flags
        # Reading a register clears it, so each is asked for once.
        registers = {query: int(link.number(query)) for query in dict.fromkeys(flag.query for flag in flags)}
        return {flag.means for flag in flags if any(registers[flag.query] >> bit & 1 for bit in flag.bits)}

    def _wrong_setting(self, link: Link) -> str:
        """Some instruments clamp a value without a word, and anyone can press Preset."""
        family, carrier_hz, power_dbm = self._family, self._settings.carrier_hz, self._settings.power_dbm
        if family.power and abs((found := link.number(family.power)) - power_dbm) > _POWER_TOLERANCE_DB:
            return f"its power is {found:g} dBm, and meter.power_dbm is {power_dbm:g}"
        if family.frequency and not math.isclose(
            found := link.number(family.frequency), carrier_hz, rel_tol=_FREQUENCY_TOLERANCE
        ):
            return f"its frequency is {found:g} Hz, and carrier_hz is {carrier_hz:g}"
        return ""

    def _drop(self) -> None:
        if self._link:
            self._link.close()
        self._link = None


def silence(address: str, off: str, is_on: str, library: str = PYTHON_VISA, timeout_s: float = 2) -> None:
    """Stop an analyser's source, on a connection of its own. No setting is touched, and nobody's leave is asked."""
    for _ in range(2):
        try:
            with closing(Link(address, library, timeout_s)) as link:
                link.identify(off)  # it may obey even if it cannot answer
                return _switch_off(link, off, is_on)
        except LinkError as error:
            reason = str(error)
    raise DeviceError(
        f"Meter {address} could not be silenced ({reason}) and may still be transmitting. "
        "Switch its source off by hand, or run `irs-testbed safe` once it answers."
    )


def _switch_off(link: Link, off: str, is_on: str) -> None:
    if not is_on:
        link.ask(off, "*OPC?")
    elif link.number(off, is_on):
        raise LinkError(f"its source is still on after {off}")


def _ask_queries(link: Link, *lines: str) -> list[str]:
    """Send the lines up to the last query, and await each answer. Gives the rest, to go with the next query."""
    unsent: list[str] = []
    for line in lines:
        unsent.append(line)
        if "?" in line:
            link.ask(*unsent)
            unsent = []
    return unsent


def _is_repeat(values: NDArray[Any], last: NDArray[Any]) -> bool:
    """Noise never comes twice. A trace that shows none proves nothing."""
    shows_noise = len(np.unique(values)) > max(_FEWEST_NOISY_POINTS, len(values) // 10)
    return shows_noise and np.array_equal(values, last)
