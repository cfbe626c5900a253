"""LibreVNA's program, after its programming guide and its source: vna.cpp, mode.cpp, generator.cpp and scpi.cpp."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_sim.analyser import spread
from irs_sim.emulation.analysers.base import Emission, EmulatedAnalyser
from irs_sim.emulation.scpi import Refusal, word

_GENERATOR = Emission(1, 1e9, 0)
_POWER_SWEEP_HZ, _POWER_SWEEP_TOP_DBM = 1e9, -10
_TRACE_TYPES = {"OVERWRITE": "Overwrite", "MAXHOLD": "MaxHold", "MINHOLD": "MinHold"}


class LibreVna(EmulatedAnalyser):
    """It is left as a generator, with a power sweep that runs on once it is a network analyser again.

    The device sweeps without end, from each port in turn. The program stops it only at the first point after a single
    sweep. Here, time passes only while a client waits or polls, as if the sweep were very slow.
    """

    identity, highest_hz = "LibreVNA,LibreVNA-GUI,EMULATED,1.6.5", 6e9
    answers_apart = clamps = has_one_client = True
    answers_early = False
    """As older releases did: *OPC? does not wait, and FINished? and the trace are at first the last sweep's."""
    has_device = True
    """Without it the program still answers, and the device goes on with what it was doing."""

    def emissions(self) -> set[Emission]:
        state = self.state
        if state.mode == "GEN" or not self.has_device:
            return {_GENERATOR}
        if state.mode == "SA" or not state.running:
            return set()
        return {Emission(port, *self._stimulus()) for port in (1, 2)}

    def _define(self) -> None:
        del self.handlers["SYSTem:ERRor[:NEXT]?"]
        self._choice("DEVice:MODE", "mode", "VNA", "SA", left="GEN")
        self._choice("VNA:SWEEP", "sweep_type", "FREQUENCY", left="POWER")
        self._number("VNA:STIMulus:LVL", "power_dbm", -42, 0, left=0)
        self._number("VNA:FREQuency:CENTer", "frequency_hz", 100e3, self.highest_hz, left=3e9)
        self._number("VNA:FREQuency:SPAN", "span_hz", 0, self.highest_hz, left=1e9)
        self._number("VNA:ACQuisition:POINTS", "points", 2, 4501, left=201)
        self._number("VNA:ACQuisition:IFBW", "bandwidth_hz", 6, 50e3, left=50e3)
        self._number("VNA:ACQuisition:AVG", "averages", 1, 99, left=4)
        vars(self.state).update(running=True, single=False, finished=False)
        vars(self.state).update(paused=True, trace_type="MAXHOLD", parameter="S11")  # of the trace that is named S21
        self.handlers |= {
            "DEVice:CONNect?": lambda _: "EMULATED" if self.has_device else "Not connected",
            "DEVice:STAtus:ADCOVERload?": partial(self._status, "overload"),
            "DEVice:STAtus:UNLOcked?": partial(self._status, "unlock"),
            "DEVice:STAtus:UNLEVel?": partial(self._status, "unlevel"),
            "VNA:FREQuency:ZERO": lambda _: setattr(self.state, "span_hz", 0),
            "VNA:ACQuisition:SINGLE": self._single,
            "VNA:ACQuisition:STOP": self._stop,
            "VNA:ACQuisition:RUN?": partial(self._poll, "running"),
            "VNA:ACQuisition:FINished?": partial(self._poll, "finished"),
            "VNA:TRACe:DATA?": self._fetch,
            "VNA:TRACe:PAUSE": lambda _: setattr(self.state, "paused", True),
            "VNA:TRACe:RESUME": lambda _: setattr(self.state, "paused", False),
            "VNA:TRACe:PAUSED?": lambda _: str(self.state.paused).upper(),
            "VNA:TRACe:TYPE": partial(self._set_of_trace, "trace_type", tuple(_TRACE_TYPES)),
            "VNA:TRACe:TYPE?": lambda _: _TRACE_TYPES[self.state.trace_type],
            "VNA:TRACe:PARAMeter": partial(self._set_of_trace, "parameter", ("S11", "S12", "S21", "S22")),
            "VNA:TRACe:PARAMeter?": lambda _: self.state.parameter,
        }

    def _stimulus(self) -> tuple[float, float]:
        """A power sweep has a frequency and levels of its own."""
        state = self.state
        is_power_sweep = state.sweep_type == "POWER"
        return (_POWER_SWEEP_HZ, _POWER_SWEEP_TOP_DBM) if is_power_sweep else (state.frequency_hz, state.power_dbm)

    def _measure(self, *, saturated: bool) -> NDArray[Any]:
        state, (frequency_hz, power_dbm) = self.state, self._stimulus()
        across = spread(frequency_hz, state.span_hz, int(state.points))
        return self._input.s21(across, source_on=True, saturated=saturated, power_dbm=power_dbm)

    def _status(self, condition: str, argument: str) -> str:
        return str(condition in self.conditions).upper()

    def _set_of_trace(self, name: str, choices: tuple[str, ...], argument: str) -> None:
        trace, _, value = argument.partition(" ")
        word(trace, "S21")
        setattr(self.state, name, word(value, *choices))

    def _single(self, argument: str) -> None:
        state, was_single = self.state, self.state.single
        state.single = word(argument, "TRUE", "FALSE") == "TRUE"
        if not state.single or (was_single and state.running):  # ignored, whatever the guide says
            return
        state.running = True
        state.finished &= self.answers_early
        if state.mode == "VNA":
            self._begin(averaging=state.averages > 1 or state.trace_type != "OVERWRITE")

    def _stop(self, argument: str = "") -> None:
        """It does not reach a generator."""
        self.state.running, self.state.sweeping = False, None

    def _wait(self, argument: str = "") -> None:
        if not self.answers_early:
            self._end_sweep()

    def _end_sweep(self) -> None:
        state = self.state
        if state.sweeping is not None:
            state.trace, state.sweeping, state.finished = state.trace if state.paused else state.sweeping, None, True

    def _poll(self, name: str, argument: str) -> str:
        answer = str(getattr(self.state, name)).upper()
        self._go_on()
        return answer

    def _go_on(self) -> None:
        """To the end of the sweep, or from there to the next point."""
        state = self.state
        if state.sweeping is not None:
            self._end_sweep()
        elif state.single and state.finished:
            self._stop()

    def _fetch(self, argument: str) -> str:
        state = self.state
        is_s21 = word(argument, "S11", "S12", "S21", "S22") == state.parameter == "S21"
        if not (state.finished or state.paused or self.answers_early):
            raise Refusal(-230, "A new sweep has emptied the trace")
        trace = state.trace if is_s21 else np.full(len(state.trace), 0.1)
        if self.answers_early:  # the sweep ends while the client is busy with the trace before
            self._go_on()
            self._go_on()
        return ",".join(f"[{n / 1000},{value.real!r},{value.imag!r}]" for n, value in enumerate(trace.tolist()))
