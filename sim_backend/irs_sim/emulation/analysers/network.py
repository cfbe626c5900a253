"""What Keysight's and Rohde & Schwarz's network analysers share. Channel 1 is emulated, and channel 2 only sends."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_sim.analyser import spread
from irs_sim.emulation.analysers.base import Emission, EmulatedAnalyser
from irs_sim.emulation.scpi import Refusal, word

CHANNEL_2 = Emission(1, 2e9, 10)
_LINEAR_CENTRE_HZ = _LINEAR_SPAN_HZ = 1e9


class EmulatedNetworkAnalyser(EmulatedAnalyser):
    """It is left with a two-port calibration, under which each sweep drives port 1 and then port 2."""

    no_such_measurement: tuple[int, str]
    none_selected: tuple[int, str]

    def emissions(self) -> set[Emission]:
        state = self.state
        if not state.output:
            return set()
        powers_dbm = self._port_powers_dbm()[: 2 if state.calibrated else 1]
        own = {Emission(port, self._stimulus_hz()[0], power) for port, power in enumerate(powers_dbm, 1)}
        return own | {CHANNEL_2} if self._channel_2_runs() else own

    @abstractmethod
    def _port_powers_dbm(self) -> list[float]: ...

    @abstractmethod
    def _channel_2_runs(self) -> bool:
        """Whether it sweeps without being asked."""

    def _define(self) -> None:
        self._number("SOURce#:POWer#[:LEVel]", "power_dbm", -90, 13, left=0)
        self._number("[SENSe#:]FREQuency:CW", "frequency_hz", 10e6, self.highest_hz, left=1e9)
        self._number("[SENSe#:]SWEep:POINts", "points", 1, 100_001, left=201)
        for header in ("BANDwidth", "BWIDth"):
            self._number(f"[SENSe#:]{header}[:RESolution]", "bandwidth_hz", 1, 15e6, left=100e3)
        self._switch("[SENSe#:]AVERage[:STATe]", "averaging", left=True)
        self._switch("[SENSe#:]CORRection[:STATe]", "calibrated", left=True)
        self._switch("OUTPut#[:STATe]", "output", left=True)
        self._format()
        self.state.measurements, self.state.selected = {}, ""
        self.handlers |= {
            "ABORt": self._abort,
            "CALCulate#:PARameter:SELect": self._select,
            "CALCulate#:PARameter:DELete": self._delete,
            "CALCulate#:DATA?": self._fetch,
        }

    def _stimulus_hz(self) -> tuple[float, float]:
        """The centre and the span."""
        is_at_one_frequency = self.state.sweep_type in ("CW", "POINt")
        return (self.state.frequency_hz, 0) if is_at_one_frequency else (_LINEAR_CENTRE_HZ, _LINEAR_SPAN_HZ)

    def _measure(self, *, saturated: bool) -> NDArray[Any]:
        state, across = self.state, spread(*self._stimulus_hz(), int(self.state.points))
        return self._input.s21(across, source_on=state.output, saturated=saturated, power_dbm=state.power_dbm)

    def _sweep_channel_2(self) -> None:
        if self.state.output:
            self.emitted.add(CHANNEL_2)

    def _named(self, argument: str) -> str:
        if (name := argument.strip("'\"")) not in self.state.measurements:
            raise Refusal(*self.no_such_measurement)
        return name

    def _select(self, argument: str) -> None:
        self.state.selected = self._named(argument)

    def _delete(self, argument: str) -> None:
        del self.state.measurements[self._named(argument)]

    def _fetch(self, argument: str) -> str:
        state, form = self.state, word(argument, "SDATa", "FDATa")
        if state.selected not in state.measurements:
            raise Refusal(*self.none_selected)
        trace = state.trace if state.measurements[state.selected] == "S21" else np.full(len(state.trace), 0.1)
        return self._data(trace.real, trace.imag) if form == "SDATa" else self._data(np.abs(trace))
