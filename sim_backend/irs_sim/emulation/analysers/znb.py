"""A Rohde & Schwarz ZNB, after the drivers in pyHegel and QCoDeS."""

import re

from irs_sim.emulation.analysers.network import EmulatedNetworkAnalyser
from irs_sim.emulation.scpi import Refusal, boolean


class Znb(EmulatedNetworkAnalyser):
    identity, highest_hz = "Rohde-Schwarz,ZNB40-2Port,EMULATED,3.45", 40e9
    no_such_measurement = (-224, "Illegal parameter value")
    none_selected = (-221, "Settings conflict")

    def _define(self) -> None:
        super()._define()
        self._choice("[SENSe#:]SWEep:TYPE", "sweep_type", "CW", "POINt", "LOGarithmic", left="LINear")
        self._number("[SENSe#:]SWEep:COUNt", "count", 1, 100_000, left=1000)
        self._choice("TRIGger#[:SEQuence]:SOURce", "trigger", "IMMediate", "MANual", left="EXTernal")
        self._choice("INITiate#[:IMMediate]:SCOPe", "scope", "SINGle", left="ALL")
        self._switch("INITiate#:CONTinuous", "continuous", left=True)
        self._register("INTegrity:HARDware", unlock=1, unlevel=2, overload=3, external_switch=4)
        self.state.channel_2_continuous = True
        self.handlers |= {
            "CALCulate#:PARameter:SDEFine": self._create,
            "INITiate:CONTinuous:ALL": self._all_continuous,
            "INITiate:CONTinuous:ALL?": lambda _: str(int(self.state.continuous or self.state.channel_2_continuous)),
            "INITiate#[:IMMediate]": self._initiate,
        }

    def _port_powers_dbm(self) -> list[float]:
        return [self.state.power_dbm] * 2

    def _channel_2_runs(self) -> bool:
        return self.state.channel_2_continuous

    def _is_held_up(self) -> bool:
        return self.state.trigger != "IMMediate" or self.state.count > 1

    def _create(self, argument: str) -> None:
        if not (parts := re.fullmatch(r"""['"](\w+)['"],['"](S[12][12])['"]""", argument)):
            raise Refusal(-151, "Invalid string data")
        self.state.measurements[parts[1]] = parts[2]

    def _all_continuous(self, argument: str) -> None:
        self.state.continuous = self.state.channel_2_continuous = boolean(argument)

    def _initiate(self, argument: str) -> None:
        if self.state.continuous:
            raise Refusal(-213, "Init ignored")
        if self.state.scope == "ALL":
            self._sweep_channel_2()
        self._begin(averaging=self.state.averaging)
