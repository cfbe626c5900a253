"""The `[meter]` section. docs/reference/meters.md says what each key means."""

from typing import Annotated, Literal

from pydantic import Field

from irs_drivers.meters.families import Condition
from irs_testbed.files.bench.values import Choice, Decibels, Section, Timeout, Whole

_Text = Annotated[str, Field(pattern=r"^[ -~]*$")]
Query = Annotated[str, Field(pattern=r"^[ -~]*\?[ -~]*$")]
Hertz = Annotated[float, Field(ge=1, le=1e10)]


class FlagKeys(Section):
    means: Choice[Condition]
    query: Query
    bits: list[Annotated[Whole, Field(ge=0, le=31)]] = [0]


class Commands(Section):
    """A family of a lab's own, or what it changes in a known one."""

    reads: Choice[Literal["s21", "dbm"]] | None = None
    setup: list[_Text] | None = None
    sweep: list[_Text] | None = None
    trace: Query | None = None
    has_axis: bool | None = None
    frequency: _Text | None = None
    power: _Text | None = None
    on: _Text | None = None
    off: _Text | None = None
    is_on: _Text | None = None
    errors: Query | None = None
    flags: list[FlagKeys] | None = None


class Meter(Section):
    address: str | None = None
    function: str | None = None
    family: Choice[Literal["pna", "znb", "librevna", "fsv", "fsw", "x-series"]] | None = None
    power_dbm: Decibels = -20
    max_power_dbm: Decibels = -10
    bandwidth_hz: Hertz | None = None
    span_hz: Hertz | None = None
    points: Annotated[Whole, Field(ge=2, le=4096)] = 16
    overload_dbm: Decibels = 5
    timeout_s: Timeout = 5
    visa_library: str = "@py"
    commands: Commands | None = None
