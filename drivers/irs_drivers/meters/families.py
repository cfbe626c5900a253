"""Each family of analysers as data. None of these has met an instrument; docs/meters.md says what each field means."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

Condition = Literal["overload", "stale", "unlocked", "unlevelled", "disconnected"]
PLACEHOLDERS = ("carrier_hz", "bandwidth_hz", "span_hz", "points", "power_dbm")
"""The settings that a command of `setup` may name in braces."""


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
    trace: str
    sweep: Sequence[str] = ()
    """Starts one sweep and waits for its end. Empty if `trace` does that itself."""
    has_axis: bool = False
    """Whether each point of the trace begins with its frequency or time."""
    frequency: str = ""
    power: str = ""
    on: str = ""
    off: str = ""
    is_on: str = ""
    errors: str = "SYST:ERR?"
    flags: Sequence[Flag] = ()

    @property
    def transmits(self) -> bool:
        return self.reads == "s21"


_PNA = Family(
    reads="s21",
    setup=(
        "SOUR1:POW {power_dbm}",
        "CALC1:PAR:DEL 'irs';*CLS",  # a name may not be defined twice, and an earlier run may have left it
        "CALC1:PAR:EXT 'irs',S21",
        "CALC1:PAR:SEL 'irs'",
        "SENS1:SWE:TYPE CW",
        "SENS1:FREQ:CW {carrier_hz}",
        "SENS1:SWE:POIN {points}",
        "SENS1:BWID {bandwidth_hz}",
        "SENS1:AVER:STAT 0",
        "INIT:CONT OFF",
        "FORM ASC,0",
    ),
    sweep=("ABOR;:INIT:IMM;*OPC?",),
    trace="CALC1:DATA? SDATA",
    frequency="SENS1:FREQ:CW?",
    power="SOUR1:POW?",
    on="OUTP ON",
    off="OUTP OFF",
    is_on="OUTP?",
    flags=(Flag("unlocked", "STAT:QUES:INT:HARD?", (1,)), Flag("unlevelled", "STAT:QUES:INT:HARD?", (2,))),
)

_ZNB = replace(
    _PNA,
    setup=(
        "SOUR1:POW {power_dbm}",
        "CALC1:PAR:SDEF 'irs','S21'",
        "CALC1:PAR:SEL 'irs'",
        "SENS1:SWE:TYPE POIN",
        "SENS1:FREQ:CW {carrier_hz}",
        "SENS1:SWE:POIN {points}",
        "SENS1:BAND {bandwidth_hz}",
        "SENS1:AVER:STAT OFF",
        "INIT:CONT:ALL OFF",
        "FORM ASC,0",
    ),
    sweep=("INIT1:IMM;*OPC?",),
    trace="CALC1:DATA? SDAT",
    flags=(Flag("overload", "STAT:QUES:INT:HARD?", (3, 4)),),
)

_LIBREVNA = Family(
    reads="s21",
    setup=(
        "VNA:STIM:LVL {power_dbm}",
        "VNA:FREQ:ZERO",
        "VNA:FREQ:CENT {carrier_hz}",
        "VNA:ACQ:POINTS {points}",
        "VNA:ACQ:IFBW {bandwidth_hz}",
        "VNA:ACQ:AVG 1",
        "DEV:MODE VNA",  # last, since it may start a sweep
    ),
    sweep=("VNA:ACQ:SINGLE TRUE;*OPC?",),
    trace="VNA:TRAC:DATA? S21",
    has_axis=True,
    frequency="VNA:FREQ:CENT?",
    power="VNA:STIM:LVL?",
    off="VNA:ACQ:STOP",  # also after a reconnect: SINGLE is ignored while an earlier sweep runs
    is_on="VNA:ACQ:RUN?",
    errors="*ESR?",
    flags=(
        Flag("overload", "DEV:STA:ADCOVER?"),
        Flag("unlocked", "DEV:STA:UNLO?"),
        Flag("unlevelled", "DEV:STA:UNLEV?"),
    ),
)

_SPECTRUM = (
    "INIT:CONT OFF",
    "ABOR",
    "FREQ:CENT {carrier_hz}",
    "FREQ:SPAN {span_hz}",
    "BAND:RES {bandwidth_hz}",
    "UNIT:POW DBM",
    "FORM ASC",
)

_FSV = Family(
    reads="dbm",
    setup=(*_SPECTRUM, "DISP:TRAC:MODE WRIT"),
    sweep=("INIT;*OPC?",),
    trace="TRAC? TRACE1",
    frequency="FREQ:CENT?",
    flags=(Flag("overload", "STAT:QUES:POW?", (0, 2)), Flag("disconnected", "STAT:QUES:POW?", (3,))),
)

_X_SERIES = Family(
    reads="dbm",
    setup=(*_SPECTRUM, "TRAC1:TYPE WRIT"),
    trace="READ:SAN1?",  # FETC would not sweep
    has_axis=True,
    frequency="FREQ:CENT?",
    flags=(Flag("overload", "STAT:QUES:INT?", (4, 5)), Flag("stale", "STAT:QUES:INT?", (12,))),
)

FAMILIES = {"pna": _PNA, "znb": _ZNB, "librevna": _LIBREVNA, "fsv": _FSV, "fsw": _FSV, "x-series": _X_SERIES}
