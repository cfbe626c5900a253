"""Each family of analysers as data. docs/reference/meters.md explains the fields, and names the sources."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

Condition = Literal["overload", "stale", "unlocked", "unlevelled", "disconnected"]
PLACEHOLDERS = ("carrier_hz", "bandwidth_hz", "span_hz", "points", "power_dbm")
"""The settings that a line of `setup` may name in braces."""


@dataclass(frozen=True)
class Flag:
    """A condition holds if the answer to the query has any of the bits set. TRUE counts as bit 0."""

    means: Condition
    query: str
    bits: Sequence[int] = (0,)


@dataclass(frozen=True)
class Family:
    reads: Literal["s21", "dbm"]
    setup: Sequence[str]
    """Commands, and read-backs that must hold from then on."""
    trace: str
    sweep: Sequence[str] = ()
    """Starts one sweep and waits for its end; a read-back is asked until it holds. Empty if `trace` sweeps."""
    has_axis: bool = False
    """Whether each point of the trace begins with its frequency or time."""
    frequency: str = ""
    power: str = ""
    on: str = ""
    off: str = ""
    is_on: str = ""
    errors: str = "SYST:ERR?"
    flags: Sequence[Flag] = ()

    # A bench file has no keys for these.
    condition_codes: Mapping[int, Condition] = field(default_factory=dict)
    """The entries of the error queue that tell of a condition."""
    is_on_needs: Sequence[str] = ()
    """Read-backs without which `is_on` proves nothing."""
    is_whole: str = ""
    """For a source that is on only within a sweep: a read-back that fails if somebody stopped the sweep."""

    @property
    def transmits(self) -> bool:
        return self.reads == "s21"

    @property
    def proofs_of_settings(self) -> list[str]:
        """The read-backs among these lines show that it is set as asked."""
        asked = {self.power: "{power_dbm}", self.frequency: "{carrier_hz}"}
        return [*(f"{query} == {value}" for query, value in asked.items() if query), *self.setup]

    @property
    def proofs_of_silence(self) -> list[str]:
        """`safe` takes `is_on` unchecked, and one that is no query would never be asked."""
        return [*self.is_on_needs, f"{self.is_on} == 0"] if "?" in self.is_on else []

    @property
    def proof_of_source(self) -> str:
        """That nobody has switched it off."""
        return self.is_whole or (f"{self.is_on} != 0" if self.on and self.is_on else "")


def _confirmed(*commands: str) -> list[str]:
    """Each command, and a read-back of its last word: UNIT:POW DBM, and UNIT:POW? == DBM."""
    lines = []
    for command in commands:
        header, *which, value = command.split()
        lines += [command, " ".join([f"{header}?", *which, "==", value])]
    return lines


def _register(header: str, bits: Mapping[Condition, Sequence[int]]) -> list[Flag]:
    """The condition register shows what lasts, and the event register what came and went within a sweep."""
    queries = f"STAT:QUES:{header}:COND?", f"STAT:QUES:{header}?"
    return [Flag(means, query, bits[means]) for query in queries for means in bits]


_PNA = Family(
    reads="s21",
    setup=(
        "CALC1:PAR:DEL 'irs';*CLS",  # a name may not be defined twice, and an earlier run may have left it
        "CALC1:PAR:EXT 'irs',S21",
        "CALC1:PAR:SEL 'irs'",
        "SOUR1:POW {power_dbm}",
        *_confirmed("SOUR1:POW2 {power_dbm}"),  # a two-port calibration drives port 2 as well
        *_confirmed("SENS1:SWE:TYPE CW", "SENS1:SWE:POIN {points}", "SENS1:AVER:STAT 0"),
        "SENS1:FREQ:CW {carrier_hz}",
        "SENS1:BWID {bandwidth_hz}",
        "SYST:CHAN:HOLD",  # with this scope, a trigger then goes to channel 1 alone
        *_confirmed("TRIG:SOUR MAN", "SENS1:SWE:TRIG:MODE CHAN", "TRIG:SCOP CURR"),
        "FORM ASC,0",
    ),
    sweep=("ABOR;:INIT1:IMM;*OPC?",),
    trace="CALC1:DATA? SDATA",
    frequency="SENS1:FREQ:CW?",
    power="SOUR1:POW?",
    on="OUTP ON",
    off="OUTP OFF",
    is_on="OUTP?",
    flags=_register("INT:HARD", {"unlocked": (1,), "unlevelled": (2,)}),
    condition_codes={143: "unlocked", 144: "overload", 332: "overload"},
)

_ZNB = replace(
    _PNA,
    setup=(
        "CALC1:PAR:SDEF 'irs','S21'",
        "CALC1:PAR:SEL 'irs'",
        "SOUR1:POW {power_dbm}",
        *_confirmed("SENS1:SWE:TYPE POIN", "SENS1:SWE:POIN {points}", "SENS1:AVER:STAT OFF", "SENS1:SWE:COUN 1"),
        "SENS1:FREQ:CW {carrier_hz}",
        "SENS1:BAND {bandwidth_hz}",
        *_confirmed("INIT:CONT:ALL OFF", "INIT1:SCOP SING", "TRIG1:SOUR IMM"),  # so that no other channel sweeps
        "FORM ASC,0",
    ),
    sweep=("INIT1:IMM;*OPC?",),
    trace="CALC1:DATA? SDAT",
    flags=_register("INT:HARD", {"unlocked": (1,), "unlevelled": (2,), "overload": (3,)}),
    condition_codes={},
)

_LIBREVNA = Family(
    reads="s21",
    setup=(
        *_confirmed("DEV:MODE VNA", "VNA:SWEEP FREQUENCY"),  # a power sweep has its own frequency and levels
        "VNA:STIM:LVL {power_dbm}",
        "VNA:FREQ:ZERO",
        "VNA:FREQ:SPAN? == 0",
        "VNA:FREQ:CENT {carrier_hz}",
        "VNA:ACQ:IFBW {bandwidth_hz}",
        *_confirmed("VNA:ACQ:POINTS {points}", "VNA:ACQ:AVG 1"),
        *_confirmed("VNA:TRAC:PARAM S21 S21", "VNA:TRAC:TYPE S21 OVERWRITE"),
        "VNA:TRAC:RESUME S21",
        "VNA:TRAC:PAUSED? S21 == FALSE",
    ),
    # SINGLE is ignored while a sweep runs. *OPC? may answer early and FIN? may be the last sweep's, but RUN? is true
    # from the moment of SINGLE until that very sweep has ended.
    sweep=("VNA:ACQ:STOP", "VNA:ACQ:SINGLE TRUE;*OPC?", "VNA:ACQ:RUN? == FALSE"),
    is_whole="VNA:ACQ:FIN? == TRUE",
    trace="VNA:TRAC:DATA? S21",
    has_axis=True,
    frequency="VNA:FREQ:CENT?",
    power="VNA:STIM:LVL?",
    # Only a change of mode stops the generator. The first STOP keeps the sweep that was left from starting again.
    off="VNA:ACQ:STOP;:DEV:MODE VNA;:VNA:ACQ:STOP",
    is_on="VNA:ACQ:RUN?",
    is_on_needs=("DEV:CONN? != Not connected", "DEV:MODE? == VNA"),
    errors="*ESR?",
    flags=(
        Flag("overload", "DEV:STA:ADCOVER?"),
        Flag("unlocked", "DEV:STA:UNLO?"),
        Flag("unlevelled", "DEV:STA:UNLEV?"),
    ),
)

_SPECTRUM = (
    *_confirmed("INIT:CONT OFF", "TRIG:SOUR IMM"),
    "ABOR",
    "FREQ:CENT {carrier_hz}",
    "FREQ:SPAN {span_hz}",
    "BAND:RES {bandwidth_hz}",
    "FORM ASC",
)
_ROHDE_SCHWARZ = (*_SPECTRUM, *_confirmed("CALC:UNIT:POW DBM", "DISP:TRAC:MODE WRIT", "SWE:COUN 1"))

_FSV = Family(
    reads="dbm",
    setup=(*_confirmed("INST:SEL SAN"), *_ROHDE_SCHWARZ),  # the mode comes first, since each has its own settings
    sweep=("INIT;*OPC?",),
    trace="TRAC? TRACE1",
    frequency="FREQ:CENT?",
    flags=_register("POW", {"overload": (0, 2), "disconnected": (3,)}),
)

_FSW = replace(_FSV, setup=(*_confirmed("INST:SEL SAN", "SWE:MODE AUTO"), *_ROHDE_SCHWARZ))

_X_SERIES = Family(
    reads="dbm",
    setup=(
        *_confirmed("INST:SEL SA"),
        "CONF:SAN:NDEF",
        "CONF? == SAN",
        *_SPECTRUM,
        *_confirmed("UNIT:POW DBM", "TRAC1:TYPE WRIT", "TRAC1:UPD ON"),
    ),
    trace="READ:SAN1?",  # FETC would not sweep
    has_axis=True,
    frequency="FREQ:CENT?",
    # Any change of a setting leaves the event "stale", so only the condition counts.
    flags=(*_register("INT", {"overload": (4, 5)}), Flag("stale", "STAT:QUES:INT:COND?", (12,))),
)

FAMILIES = {"pna": _PNA, "znb": _ZNB, "librevna": _LIBREVNA, "fsv": _FSV, "fsw": _FSW, "x-series": _X_SERIES}
