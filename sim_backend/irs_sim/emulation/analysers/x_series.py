"""A Keysight X-series analyser, after the drivers in pyHegel and QCoDeS."""

from irs_sim.analyser import spread
from irs_sim.emulation.analysers.spectrum import EmulatedSpectrumAnalyser


class XSeries(EmulatedSpectrumAnalyser):
    identity, highest_hz = "Keysight Technologies,N9030B,EMULATED,A.33.03", 50e9
    spectrum_mode, iq_mode = "SA", "BASIC"

    def _define(self) -> None:
        super()._define()
        self._choice("TRACe#:TYPE", "trace_mode", "WRITe", "MAXHold", left="AVERage")
        self._switch("TRACe#:UPDate[:STATe]", "updating", left=False)
        self._register("INTegrity", overload=4, stale=12)
        self.state.measurement = "ACP"
        self._set_centre = self.handlers["[SENSe:]FREQuency:CENTer"]
        self.handlers |= {
            "[SENSe:]FREQuency:CENTer": self._tune,
            "CONFigure:SANalyzer:NDEFault": lambda _: setattr(self.state, "measurement", "SAN"),
            "CONFigure?": lambda _: self.state.measurement,
            "FETCh:SANalyzer#?": self._with_axis,
            "READ:SANalyzer#?": self._read,
        }

    def _tune(self, argument: str) -> None:
        """Until the next sweep, the trace no longer belongs to the settings."""
        self._set_centre(argument)
        self.set_condition("stale", True)

    def _with_axis(self, argument: str) -> str:
        levels = self._levels()
        return self._data(spread(self.state.frequency_hz, self.state.span_hz, len(levels)), levels)

    def _read(self, argument: str) -> str:
        self._begin(averaging=self.state.trace_mode != "WRITe")
        if not self.state.updating:
            self.state.sweeping = self.state.trace
        self._wait()
        return self._with_axis(argument)
