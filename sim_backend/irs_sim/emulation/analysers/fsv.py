"""Rohde & Schwarz's FSV and FSW, after the maker's own RsFsw driver and those in PyMeasure and Exopy."""

from irs_sim.emulation.analysers.spectrum import EmulatedSpectrumAnalyser


class Fsv(EmulatedSpectrumAnalyser):
    identity, highest_hz = "Rohde&Schwarz,FSV-40,EMULATED,3.70", 40e9
    spectrum_mode, iq_mode = "SANalyzer", "IQ"

    def _define(self) -> None:
        super()._define()
        self._choice("CALCulate#:UNIT:POWer", "unit", "DBM", "W", left="DBUV")
        self._choice("DISPlay[:WINDow#]:TRACe#:MODE", "trace_mode", "WRITe", "MAXHold", left="AVERage")
        self._number("[SENSe:]SWEep:COUNt", "count", 0, 32767, left=1000)
        self._register("POWer", overload=2)

    def _is_held_up(self) -> bool:
        return super()._is_held_up() or self.state.count > 1


class Fsw(Fsv):
    identity, highest_hz = "Rohde&Schwarz,FSW-85,EMULATED,5.30", 85e9

    def _define(self) -> None:
        super()._define()
        self._choice("[SENSe:]SWEep:MODE", "sweep_mode", "AUTO", "ESPectrum", left="LIST")
        self._register("POWer", overload=2, disconnected=3)

    def _is_held_up(self) -> bool:
        return super()._is_held_up() or self.state.sweep_mode != "AUTO"  # a search for spurs, over the whole band
