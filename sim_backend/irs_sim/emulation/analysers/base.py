"""What every emulated analyser has: settings, a sweep that ends only when somebody waits, and status registers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import deepcopy
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irs_sim.analyser import Faults, Input
from irs_sim.emulation.scpi import Interpreter, Refusal, Stalled, boolean, number, short_form, word


class Emission(NamedTuple):
    port: int
    frequency_hz: float
    power_dbm: float


class EmulatedAnalyser(Interpreter, ABC):
    identity: str
    highest_hz: float
    clamps = False
    """Whether a value that is out of range is taken as the nearest limit, without an error."""
    out_of_range = (-222, "Data out of range")

    def __init__(self, antenna: Input, faults: Faults, on_sweep: Callable[[], None]) -> None:
        super().__init__(self.identity)
        self._input, self._faults, self._on_sweep = antenna, faults, on_sweep
        self.state = SimpleNamespace(trace=np.zeros(201), sweeping=None)
        """The settings, by the names that `_define` gives them; the trace; and the sweep that is under way."""
        self.emitted: set[Emission] = set()
        """All that has been on the air after any command, however briefly."""
        self.conditions: set[str] = set()
        self._events: set[str] = set()
        self.handlers |= {"*RST": self.preset, "*WAI": self._wait, "*OPC?": self._complete, "*CLS": self._clear}
        self._define()
        self._as_left = deepcopy(self.state)

    @property
    def is_transmitting(self) -> bool:
        return bool(self.emissions())

    def emissions(self) -> set[Emission]:
        """What is on the air now."""
        return set()

    def preset(self, argument: str = "") -> None:
        self.state = deepcopy(self._as_left)

    def set_condition(self, condition: str, holds: bool) -> None:
        """An event register latches a condition only as it begins."""
        if not holds:
            self.conditions.discard(condition)
        elif condition not in self.conditions:
            self.conditions.add(condition)
            self._events.add(condition)

    @abstractmethod
    def _define(self) -> None:
        """Add the dialect's commands, and its settings with the values that the last user left."""

    @abstractmethod
    def _measure(self, *, saturated: bool) -> NDArray[Any]:
        """One sweep, as the instrument is set."""

    def _is_held_up(self) -> bool:
        """Whether a sweep waits for a trigger that never comes, or lasts longer than anybody would wait."""
        return False

    def _perform(self, header: str, argument: str) -> str | None:
        answer = super()._perform(header, argument)
        self.emitted |= self.emissions()
        return answer

    # Kinds of command

    def _number(self, header: str, name: str, low: float, high: float, *, left: float) -> None:
        def write(argument: str) -> None:
            if not (low <= (value := number(argument)) <= high or self.clamps):
                raise Refusal(*self.out_of_range)
            setattr(self.state, name, min(max(value, low), high))

        setattr(self.state, name, left)
        self.handlers |= {header: write, f"{header}?": lambda _: f"{getattr(self.state, name):+.11E}"}

    def _choice(self, header: str, name: str, *others: str, left: str) -> None:
        setattr(self.state, name, left)
        self.handlers[header] = lambda argument: setattr(self.state, name, word(argument, left, *others))
        self.handlers[f"{header}?"] = lambda _: short_form(getattr(self.state, name))

    def _switch(self, header: str, name: str, *, left: bool) -> None:
        setattr(self.state, name, left)
        self.handlers[header] = lambda argument: setattr(self.state, name, boolean(argument))
        self.handlers[f"{header}?"] = lambda _: str(int(getattr(self.state, name)))

    def _register(self, header: str, **bits: int) -> None:
        def weight(conditions: set[str]) -> str:
            return f"{sum(1 << bit for condition, bit in bits.items() if condition in conditions):+d}"

        def read_events(argument: str) -> str:
            answer, self._events = weight(self._events), self._events - bits.keys()
            return answer

        self.handlers[f"STATus:QUEStionable:{header}[:EVENt]?"] = read_events
        self.handlers[f"STATus:QUEStionable:{header}:CONDition?"] = lambda _: weight(self.conditions)

    def _format(self) -> None:
        self._choice("FORMat[:DATA]", "format", "ASCii", "ASCii,0", "REAL,32", left="REAL,64")

    def _data(self, *columns: NDArray[Any]) -> str:
        values = np.column_stack(columns).ravel()
        if self.state.format.startswith("REAL"):
            return f"#9{8 * len(values):09d}" + values.astype(">f8").tobytes().decode("latin-1")
        return ",".join(map(repr, values.tolist()))

    # Sweeping

    def _begin(self, *, averaging: bool) -> None:
        state, faults = self.state, self._faults
        self._notice_faults()
        if faults.strikes("error"):
            self.errors.append((-240, "Hardware error"))
        self.set_condition("stale", faults.strikes("stale") or faults.strikes("freeze"))
        if "stale" in self.conditions:
            state.sweeping = state.trace
            return
        self._on_sweep()
        new = self._measure(saturated="overload" in self.conditions)
        state.sweeping = (new + state.trace) / 2 if averaging and new.shape == state.trace.shape else new
        faults.sweeps += 1

    def _wait(self, argument: str = "") -> None:
        if self.state.sweeping is not None:
            if self._is_held_up():
                raise Stalled
            self.state.trace, self.state.sweeping = self.state.sweeping, None

    def _complete(self, argument: str) -> str:
        self._wait()
        return "1"

    def _abort(self, argument: str = "") -> None:
        self.state.sweeping = None

    def _clear(self, argument: str) -> None:
        self._notice_faults()  # so that one which began earlier leaves no event
        self.errors.clear()
        self._events.clear()

    def _notice_faults(self) -> None:
        for condition in ("overload", "unlock"):
            self.set_condition(condition, self._faults.strikes(condition))
