"""A Keysight PNA, after Keysight's help on the Initiate, Trigger, Sweep and Status commands, and on SCPI errors."""

import re

from irs_sim.emulation.analysers.network import EmulatedNetworkAnalyser
from irs_sim.emulation.scpi import Refusal, boolean


class Pna(EmulatedNetworkAnalyser):
    """Many of its refusals have positive numbers. It has no bit for an overload, and puts that in its error queue."""

    identity, highest_hz = "Keysight Technologies,N5227B,EMULATED,A.15.75", 67e9
    out_of_range = (124, "The specified value was out of range.")
    no_such_measurement = (106, "Requested measurement not found")
    none_selected = (103, "CALC measurement selection set to none")

    def _define(self) -> None:
        super()._define()
        self._number("SOURce#:POWer2[:LEVel]", "port_2_dbm", -90, 13, left=10)  # the ports were left uncoupled
        self._choice("[SENSe#:]SWEep:TYPE", "sweep_type", "CW", "LOGarithmic", left="LINear")
        self._choice("[SENSe#:]SWEep:MODE", "sweep_mode", "HOLD", left="CONTinuous")
        self._choice("[SENSe#:]SWEep:TRIGger:MODE", "trigger_mode", "CHANnel", left="POINt")
        self._choice("TRIGger[:SEQuence]:SOURce", "trigger", "IMMediate", "MANual", left="EXTernal")
        self._choice("TRIGger[:SEQuence]:SCOPe", "scope", "ALL", left="CURRent")
        self._register("INTegrity:HARDware", unlock=1, unlevel=2)
        self.state.channel_2_held = False
        self.handlers |= {
            "CALCulate#:PARameter[:DEFine]:EXTended": self._create,
            "SYSTem:CHANnels:HOLD": self._hold_all,
            "INITiate:CONTinuous": self._continuous,
            "INITiate#[:IMMediate]": self._initiate,
        }

    def _port_powers_dbm(self) -> list[float]:
        return [self.state.power_dbm, self.state.port_2_dbm]

    def _channel_2_runs(self) -> bool:
        return self.state.trigger == "IMMediate" and not self.state.channel_2_held

    def _is_held_up(self) -> bool:
        return self.state.trigger_mode == "POINt"

    def _create(self, argument: str) -> None:
        if not (parts := re.fullmatch(r"""['"](\w+)['"],['"]?(S[12][12])['"]?""", argument)):
            raise Refusal(-109, "Missing parameter")
        if parts[1] in self.state.measurements:
            raise Refusal(104, "Duplicate measurement name")
        self.state.measurements[parts[1]] = parts[2]

    def _hold_all(self, argument: str) -> None:
        self.state.sweep_mode, self.state.channel_2_held = "HOLD", True

    def _continuous(self, argument: str) -> None:
        """It is another way to choose the trigger's source."""
        self.state.trigger = "IMMediate" if boolean(argument) else "MANual"

    def _initiate(self, argument: str) -> None:
        state = self.state
        if state.trigger != "MANual":
            raise Refusal(-213, "Init ignored")
        if not state.channel_2_held:
            self._sweep_channel_2()
            if state.sweep_mode == "HOLD":  # a channel in hold joins the end of the queue
                return
        self._begin(averaging=state.averaging)
        if "overload" in self.conditions:
            self.errors.append((332, "Receiver overload"))
