"""The command sets of five families of analysers, written from their manuals and apart from the driver's tables.

Each starts as somebody else left it: sweeping, averaging, in a binary format, and with its source on.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_sim.analyser import SPECTRUM_POINTS, Faults, Input, spread
from irs_sim.emulation.scpi import Handler, Interpreter, Refusal, number, word


@dataclass
class State:
    frequency_hz: float = 1e9
    span_hz: float = 1e9
    bandwidth_hz: float = 100e3
    points: float = 201
    power_dbm: float = 0
    output: bool = True
    continuous: bool = True
    averaging: bool = True
    binary: bool = True
    measurements: dict[str, str] = field(default_factory=dict)
    selected: str = ""
    conditions: set[str] = field(default_factory=set)
    trace: NDArray[Any] = field(default_factory=lambda: np.zeros(201))
    sweeping: NDArray[Any] | None = None
    """The sweep under way. It takes the place of the trace only once somebody waits for it."""


class Analyser(Interpreter):
    identity, highest_hz = "", 0.0

    def __init__(self, antenna: Input, faults: Faults, on_sweep: Callable[[], None]) -> None:
        super().__init__(self.identity)
        self._input, self._faults, self._on_sweep, self.state = antenna, faults, on_sweep, State()
        self.handlers |= {"*RST": self.preset, "*WAI": self._wait, "*OPC?": self._complete}
        self._define()

    @property
    def is_transmitting(self) -> bool:
        return False

    def preset(self, argument: str = "") -> None:
        self.state = State()

    def _define(self) -> None:
        raise NotImplementedError

    def _measure(self, *, saturated: bool) -> NDArray[Any]:
        raise NotImplementedError

    def _number(self, header: str, name: str, low: float, high: float, *, clamps: bool = False) -> None:
        self.handlers[header] = lambda text: setattr(self.state, name, number(text, low, high, clamps=clamps))
        self.handlers[f"{header}?"] = lambda _: f"{getattr(self.state, name):+.11E}"

    def _choice(self, header: str, name: str, choices: dict[str, object]) -> None:
        self.handlers[header] = lambda text: setattr(self.state, name, choices[word(text, *choices)])

    def _switch(self, header: str, name: str) -> None:
        self._choice(header, name, {"ON": True, "1": True, "OFF": False, "0": False})
        self.handlers[f"{header}?"] = lambda _: str(int(getattr(self.state, name)))

    def _register(self, header: str, **bits: int) -> None:
        def read_and_clear(argument: str) -> str:
            value = sum(1 << bit for condition, bit in bits.items() if condition in self.state.conditions)
            self.state.conditions -= bits.keys()
            return f"{value:+d}"

        self.handlers[f"STATus:QUEStionable:{header}[:EVENt]?"] = read_and_clear

    def _format(self) -> None:
        self._choice("FORMat[:DATA]", "binary", {"ASCii[,0]": False, "REAL,32": True, "REAL,64": True})

    def _abort(self, argument: str = "") -> None:
        self.state.sweeping = None

    def _initiate(self, argument: str = "") -> None:
        if self.state.continuous or self.state.sweeping is not None:
            raise Refusal(-213, "Init ignored")
        self._begin()

    def _begin(self) -> None:
        state, faults = self.state, self._faults
        state.conditions = {each for each in ("overload", "unlock") if faults.strikes(each)}
        if faults.strikes("error"):
            self.errors.append((-240, "Hardware error"))
        if faults.strikes("stale") or faults.strikes("freeze"):
            state.conditions.add("stale")
        else:
            self._on_sweep()
            new = self._measure(saturated="overload" in state.conditions)
            state.sweeping = (new + state.trace) / 2 if state.averaging and new.shape == state.trace.shape else new
            faults.sweeps += 1

    def _wait(self, argument: str = "") -> None:
        if self.state.sweeping is not None:
            self.state.trace, self.state.sweeping = self.state.sweeping, None

    def _complete(self, argument: str) -> str:
        self._wait()
        return "1"

    def _axis(self) -> NDArray[np.float64]:
        return spread(self.state.frequency_hz, self.state.span_hz, len(self.state.trace))

    def _data(self, *columns: NDArray[Any]) -> str:
        values = np.column_stack(columns).ravel()
        if self.state.binary:
            return f"#9{8 * len(values):09d}" + values.astype(">f8").tobytes().decode("latin-1")
        return ",".join(map(repr, values.tolist()))


class NetworkAnalyser(Analyser):
    @property
    def is_transmitting(self) -> bool:
        return self.state.output

    def _measure(self, *, saturated: bool) -> NDArray[Any]:
        state = self.state
        across = spread(state.frequency_hz, state.span_hz, int(state.points))
        return self._input.s21(across, source_on=state.output, saturated=saturated, power_dbm=state.power_dbm)


class _WithChannels(NetworkAnalyser):
    """What Keysight's and Rohde & Schwarz's have in common."""

    def _define(self) -> None:
        self._number("SOURce#:POWer#[:LEVel]", "power_dbm", -90, 13)
        self._number("[SENSe#:]FREQuency:CW", "frequency_hz", 10e6, self.highest_hz)
        self._number("[SENSe#:]SWEep:POINts", "points", 1, 100_001)
        self._number("[SENSe#:]BANDwidth[:RESolution]", "bandwidth_hz", 1, 15e6)
        self._number("[SENSe#:]BWIDth[:RESolution]", "bandwidth_hz", 1, 15e6)
        self._switch("[SENSe#:]AVERage[:STATe]", "averaging")
        self._switch("OUTPut[:STATe]", "output")
        self._switch("INITiate#:CONTinuous", "continuous")
        self._format()
        self.handlers |= {
            "ABORt": self._abort,
            "INITiate#[:IMMediate]": self._initiate,
            "CALCulate#:PARameter:SELect": self._select,
            "CALCulate#:PARameter:DELete": self._delete,
            "CALCulate#:DATA?": self._fetch,
        }

    def _named(self, argument: str) -> str:
        if (name := argument.strip("'\"")) not in self.state.measurements:
            raise Refusal(-224, "Illegal parameter value; no such measurement")
        return name

    def _select(self, argument: str) -> None:
        self.state.selected = self._named(argument)

    def _delete(self, argument: str) -> None:
        del self.state.measurements[self._named(argument)]

    def _fetch(self, argument: str) -> str:
        state, form = self.state, word(argument, "SDATa", "FDATa")
        if state.selected not in state.measurements:
            raise Refusal(-221, "Settings conflict; no measurement is selected")
        trace = state.trace if state.measurements[state.selected] == "S21" else np.full(len(state.trace), 0.1)
        return self._data(trace.real, trace.imag) if form == "SDATa" else self._data(np.abs(trace))


class Pna(_WithChannels):
    identity, highest_hz = "Keysight Technologies,N5227B,EMULATED,A.15.75", 67e9

    def _define(self) -> None:
        super()._define()
        self._choice("[SENSe#:]SWEep:TYPE", "span_hz", {"CW": 0, "LINear": State.span_hz})
        self._register("INTegrity:HARDware", unlock=1)
        self.handlers["CALCulate#:PARameter[:DEFine]:EXTended"] = self._create

    def _create(self, argument: str) -> None:
        if not (parts := re.fullmatch(r"""['"](\w+)['"],['"]?(S[12][12])['"]?""", argument)):
            raise Refusal(-109, "Missing parameter")
        if parts[1] in self.state.measurements:
            raise Refusal(-221, "Settings conflict; duplicate measurement name")
        self.state.measurements[parts[1]] = parts[2]


class Znb(_WithChannels):
    identity, highest_hz = "Rohde-Schwarz,ZNB40-2Port,EMULATED,3.45", 40e9

    def _define(self) -> None:
        super()._define()
        self._choice("[SENSe#:]SWEep:TYPE", "span_hz", {"POINt": 0, "CW": 0, "LINear": State.span_hz})
        self._switch("INITiate#:CONTinuous:ALL", "continuous")
        self._register("INTegrity:HARDware", overload=3)
        self.handlers["CALCulate#:PARameter:SDEFine"] = self._create

    def _create(self, argument: str) -> None:
        if not (parts := re.fullmatch(r"""['"](\w+)['"],['"](S[12][12])['"]""", argument)):
            raise Refusal(-151, "Invalid string data")
        self.state.measurements[parts[1]] = parts[2]


class LibreVna(NetworkAnalyser):
    """Its program has no error queue, clamps what is out of range, and transmits for as long as it sweeps."""

    identity, highest_hz, answers_apart = "LibreVNA,LibreVNA-GUI,EMULATED,1.6.2", 6e9, True

    def _define(self) -> None:
        del self.handlers["SYSTem:ERRor[:NEXT]?"]
        self._number("VNA:STIMulus:LVL", "power_dbm", -42, 0, clamps=True)
        self._number("VNA:FREQuency:CENTer", "frequency_hz", 100e3, self.highest_hz, clamps=True)
        self._number("VNA:ACQuisition:POINTS", "points", 2, 4501, clamps=True)
        self._number("VNA:ACQuisition:IFBW", "bandwidth_hz", 6, 50e3, clamps=True)
        self.handlers |= {
            "DEVice:MODE": self._mode,
            "VNA:FREQuency:ZERO": lambda _: setattr(self.state, "span_hz", 0),
            "VNA:ACQuisition:AVG": lambda text: setattr(self.state, "averaging", number(text, 1, 99) > 1),
            "VNA:ACQuisition:SINGLE": self._single,
            "VNA:ACQuisition:STOP": self._stop,
            "VNA:ACQuisition:RUN?": lambda _: str(self.state.output).upper(),
            "VNA:TRACe:DATA?": self._fetch,
            "DEVice:STAtus:ADCOVERload?": self._truth("overload"),
            "DEVice:STAtus:UNLOcked?": self._truth("unlock"),
            "DEVice:STAtus:UNLEVel?": self._truth("unlevel"),
        }

    def _truth(self, condition: str) -> Handler:
        return lambda _: str(condition in self.state.conditions).upper()

    def _mode(self, argument: str) -> None:
        self.state.output = word(argument, "VNA", "SA", "GEN") == "VNA"

    def _single(self, argument: str) -> None:
        self.state.output, self.state.continuous = True, word(argument, "TRUE", "FALSE") == "FALSE"
        if self.state.sweeping is None:  # otherwise it is ignored, whatever the guide says
            self._begin()

    def _stop(self, argument: str) -> None:
        self.state.output, self.state.sweeping = False, None

    def _wait(self, argument: str = "") -> None:
        super()._wait()
        self.state.output &= self.state.continuous

    def _fetch(self, argument: str) -> str:
        trace = self.state.trace if word(argument, "S11", "S12", "S21", "S22") == "S21" else np.full(2, 0.1)
        return ",".join(f"[{n / 1000},{value.real!r},{value.imag!r}]" for n, value in enumerate(trace.tolist()))


class SpectrumAnalyser(Analyser):
    def _define(self) -> None:
        self._number("[SENSe:]FREQuency:CENTer", "frequency_hz", 10, self.highest_hz)
        self._number("[SENSe:]FREQuency:SPAN", "span_hz", 0, self.highest_hz)
        self._number("[SENSe:]BANDwidth[:RESolution]", "bandwidth_hz", 1, 8e6)
        self._switch("INITiate:CONTinuous", "continuous")
        self._format()
        self.handlers |= {"ABORt": self._abort, "INITiate[:IMMediate]": self._initiate, "UNIT:POWer": self._unit}
        self.handlers["TRACe[:DATA]?"] = self._fetch

    def _measure(self, *, saturated: bool) -> NDArray[Any]:
        across = spread(self.state.frequency_hz, self.state.span_hz, SPECTRUM_POINTS)
        return self._input.spectrum(across, self.state.bandwidth_hz, saturated=saturated)

    def _unit(self, argument: str) -> None:
        word(argument, "DBM")

    def _fetch(self, argument: str) -> str:
        word(argument, "TRACE1")
        return self._data(self.state.trace)


class Fsv(SpectrumAnalyser):
    identity, highest_hz = "Rohde&Schwarz,FSV-40,EMULATED,3.70", 40e9

    def _define(self) -> None:
        super()._define()
        self._choice("DISPlay[:WINDow#]:TRACe#:MODE", "averaging", {"WRITe": False, "AVERage": True, "MAXHold": True})
        self._register("POWer", overload=2)


class Fsw(Fsv):
    identity, highest_hz = "Rohde&Schwarz,FSW-85,EMULATED,5.30", 85e9


class XSeries(SpectrumAnalyser):
    identity, highest_hz = "Keysight Technologies,N9030B,EMULATED,A.33.03", 50e9

    def _define(self) -> None:
        super()._define()
        self._choice("TRACe#:TYPE", "averaging", {"WRITe": False, "AVERage": True, "MAXHold": True})
        self._register("INTegrity", overload=4, stale=12)
        self.handlers |= {"FETCh:SANalyzer#?": self._with_axis, "READ:SANalyzer#?": self._read}

    def _with_axis(self, argument: str) -> str:
        return self._data(self._axis(), self.state.trace)

    def _read(self, argument: str) -> str:
        self._begin()
        self._wait()
        return self._with_axis(argument)


ANALYSERS: dict[str, type[Analyser]] = {
    "pna": Pna,
    "znb": Znb,
    "librevna": LibreVna,
    "fsv": Fsv,
    "fsw": Fsw,
    "x-series": XSeries,
}
