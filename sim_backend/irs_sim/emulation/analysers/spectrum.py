"""What Keysight's and Rohde & Schwarz's spectrum analysers share."""

from typing import Any

from numpy.typing import NDArray

from irs_sim.analyser import SPECTRUM_POINTS, spread
from irs_sim.emulation.analysers.base import EmulatedAnalyser
from irs_sim.emulation.scpi import Refusal, word

_DBUV_AT_0_DBM = 107  # into 50 ohms


class EmulatedSpectrumAnalyser(EmulatedAnalyser):
    """It is left in its I/Q mode. Each mode has its own settings, so what is set there is lost on the spectrum."""

    spectrum_mode: str
    iq_mode: str

    def _define(self) -> None:
        self._choice("INSTrument[:SELect]", "mode", self.spectrum_mode, left=self.iq_mode)
        self._number("[SENSe:]FREQuency:CENTer", "frequency_hz", 10, self.highest_hz, left=1e9)
        self._number("[SENSe:]FREQuency:SPAN", "span_hz", 0, self.highest_hz, left=1e9)
        self._number("[SENSe:]BANDwidth[:RESolution]", "bandwidth_hz", 1, 8e6, left=100e3)
        self._choice("TRIGger[:SEQuence]:SOURce", "trigger", "IMMediate", left="EXTernal")
        self._choice("UNIT:POWer", "unit", "DBM", "W", left="DBUV")
        self._switch("INITiate:CONTinuous", "continuous", left=True)
        self._format()
        self.handlers |= {
            "INSTrument[:SELect]": self._select_mode,
            "ABORt": self._abort,
            "INITiate[:IMMediate]": self._initiate,
            "TRACe[:DATA]?": self._fetch,
        }

    def _is_held_up(self) -> bool:
        return self.state.trigger != "IMMediate"

    def _measure(self, *, saturated: bool) -> NDArray[Any]:
        across = spread(self.state.frequency_hz, self.state.span_hz, SPECTRUM_POINTS)
        return self._input.spectrum(across, self.state.bandwidth_hz, saturated=saturated)

    def _select_mode(self, argument: str) -> None:
        if (mode := word(argument, self.spectrum_mode, self.iq_mode)) != self.state.mode:
            self.preset()
            self.state.mode = mode

    def _initiate(self, argument: str) -> None:
        if self.state.continuous or self.state.sweeping is not None:
            raise Refusal(-213, "Init ignored")
        self._begin(averaging=self.state.trace_mode != "WRITe")

    def _fetch(self, argument: str) -> str:
        word(argument, "TRACE1")
        return self._data(self._levels())

    def _levels(self) -> NDArray[Any]:
        """The trace, in the unit that is set."""
        if self.state.mode != self.spectrum_mode:
            raise Refusal(-221, "Settings conflict")
        dbm = self.state.trace
        return {"DBM": dbm, "DBUV": dbm + _DBUV_AT_0_DBM, "W": 10 ** (dbm / 10 - 3)}[self.state.unit]
