"""One connection's worth of work with an analyser: set it up, switch its source, and take sweeps that count."""

import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_drivers.errors import DeviceError
from irs_drivers.meters.families import Condition, Family
from irs_drivers.meters.instrument import InstrumentSettings
from irs_drivers.meters.link import MeterLink, MeterLinkError
from irs_drivers.meters.readback import first_mismatch, is_read_back
from irs_drivers.meters.source import switch_off
from irs_drivers.meters.status import drain_errors, read_flags

_POLL_S = 0.001
_FEWEST_NOISY_LEVELS = 8


class SwitchedOff(Exception):
    """Somebody else has switched the source off, so it must stay off."""


class MeterSession:
    """After a `MeterLinkError` it is of no more use."""

    def __init__(self, name: str, link: MeterLink, family: Family, settings: InstrumentSettings) -> None:
        self._name, self.link, self._family, self._settings = name, link, family, settings
        self.identity = ""
        self.is_on = False
        """Whether it has been switched on, and has taken a first sweep."""
        self._last: NDArray[Any] = np.zeros(0)

    def identify(self) -> str:
        self.identity = self.link.identify()
        return self.identity

    def set_up(self) -> None:
        """The source is off before, and after."""
        for line in [*self._family.setup, self._family.off]:
            if not is_read_back(line):
                self._command(self._settings.fill(line))
        if wrong := self.wrong_setting():
            raise DeviceError(f"Meter {self._name} cannot be set as asked: {wrong}. Check the value and meter.family.")

    def switch_off(self) -> None:
        self.is_on = False
        if self._family.off:
            switch_off(self.link, self._family.off, *self._family.proofs_of_silence)

    def switch_on(self) -> None:
        """The source settles during a first sweep, which is also what a stale trace would repeat."""
        self._expect_settings()
        self._command(self._family.on)
        self._last, self.is_on = self._trace(), True
        read_flags(self.link, self._family)  # the events so far belong to no reading

    def sweep(self) -> tuple[NDArray[Any], set[Condition]]:
        """A new trace, and the conditions that it was taken under."""
        if not self.is_on:
            self.switch_on()
        elif self._family.transmits and not self._family.on:  # the sweep itself is what sends
            self._expect_settings()
        values = self._trace()
        errors, conditions = drain_errors(self.link, self._family)
        conditions |= read_flags(self.link, self._family)
        if errors:
            raise MeterLinkError(f"it reported {errors[0]}")
        self._expect_settings()
        if "stale" in conditions or _is_repeat(values, self._last):
            raise MeterLinkError("it gave an old trace in place of a new sweep")
        self._last = values
        return values, conditions

    def wrong_setting(self) -> str:
        """Some instruments clamp a value without a word, and anyone can press Preset."""
        return first_mismatch(self.link, *self._family.proofs_of_settings, settings=self._settings)

    def expect_source(self) -> None:
        if mismatch := first_mismatch(self.link, self._family.proof_of_source):
            raise SwitchedOff(
                f"something else has silenced it ({mismatch}), so it stays off. "
                "Find out who or what did, and then open the bench anew."
            )

    def _expect_settings(self) -> None:
        if wrong := self.wrong_setting():
            raise MeterLinkError(f"it lost its settings: {wrong}")

    def _command(self, command: str) -> None:
        if command:
            self.link.send(command)
            if errors := drain_errors(self.link, self._family).errors:
                raise DeviceError(
                    f"Meter {self._name} ({self.identity}) refused {command}: {errors[0]}. "
                    "Check meter.family and the value, or mend the command in [meter.commands]."
                )

    def _trace(self) -> NDArray[Any]:
        family = self._family
        for line in family.sweep:
            if is_read_back(line):
                self._wait_until(line)
            else:
                self.link.send(line)
        self.expect_source()  # a sweep that was stopped may have left nothing to fetch
        numbers = self.link.numbers(family.trace)
        if not family.sweep:
            self.expect_source()
        width = (2 if family.reads == "s21" else 1) + (1 if family.has_axis else 0)
        if len(numbers) % width:
            raise MeterLinkError(f"its trace has {len(numbers)} numbers, which are no whole points of {width}")
        points = numbers.reshape(-1, width)
        return points[:, -2] + 1j * points[:, -1] if family.reads == "s21" else points[:, -1]

    def _wait_until(self, read_back: str) -> None:
        deadline = time.monotonic() + self._settings.timeout_s
        while mismatch := first_mismatch(self.link, read_back):
            if time.monotonic() > deadline:
                raise MeterLinkError(f"its sweep did not end within {self._settings.timeout_s:g} s: {mismatch}")
            time.sleep(_POLL_S)


def _is_repeat(values: NDArray[Any], last: NDArray[Any]) -> bool:
    """Noise never comes twice. A trace that shows none proves nothing, and a few rounded levels may agree by chance."""
    fewest = 2 if np.iscomplexobj(values) else max(_FEWEST_NOISY_LEVELS, len(values) // 10 + 1)
    return len(np.unique(values)) >= fewest and np.array_equal(values, last)
