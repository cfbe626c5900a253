"""What the JSON in a record must look like. A key with a default is one that the first release did not write."""

import json
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, FiniteFloat, ValidationError

from irs_drivers.errors import InputError


def _rectangular(rows: list[list[int]]) -> list[list[int]]:
    if len({len(row) for row in rows}) != 1:
        raise ValueError("its rows differ in length")
    return rows


T = TypeVar("T")
_Three = Annotated[list[T], Field(min_length=3, max_length=3)]
_Subcarriers = Annotated[list[T], Field(min_length=68, max_length=68)]
_Count = Annotated[int, Field(ge=0)]
Weights = list[tuple[float, float]]
_Pattern = Annotated[list[list[Annotated[int, Field(ge=0, le=255)]]], AfterValidator(_rectangular)]


class Shape(BaseModel):
    """Only for checking. Keys that it does not know are left alone."""

    model_config = ConfigDict(defer_build=True)

    @classmethod
    def read(cls, text: bytes, name: str, advice: str = "") -> dict[str, Any]:
        """The JSON in `text`, which must have this shape. `name` says where it stands."""
        try:
            wrong = cls.misfit(entry := json.loads(text))
        except (ValueError, RecursionError):
            wrong = "it is not JSON"
        if wrong:
            raise InputError(f"{name} is damaged: {wrong}. {advice}".rstrip())
        return entry

    @classmethod
    def misfit(cls, entry: Any) -> str:
        """What keeps `entry` from having this shape, or nothing."""
        try:
            cls.model_validate(entry)
        except ValidationError as error:
            first = error.errors()[0]
            return f"{'.'.join(map(str, first['loc']))}: {first['msg']}" if first["loc"] else "it is no JSON object"
        return ""


class Manifest(Shape):
    name: str
    started: str
    versions: dict[str, str]
    mode: str
    simulated_devices: list[str] = Field(default_factory=list)


class RunManifest(Manifest):
    seed: _Count
    devices: dict[str, str]
    custom: dict[str, str]


class SweepManifest(Manifest):
    grid: dict[str, list[Any]]
    seeds: list[int]
    cycles: int


class _Truth(Shape):
    direction: _Three[float]
    user_position_m: _Three[float]
    snr_db: float
    optimum_snr_db: float
    without_surface_snr_db: float
    parked_snr_db: float


class _Power(Shape):
    value: float
    unit: str


class _Whereabouts(Shape):
    direction: _Three[float] | None
    std_deg: float | None
    fit: float | None
    user_position_m: _Three[float] | None
    user_covariance_m2: _Three[_Three[float]] | None
    refined_position_m: _Three[float] | None = None
    refined_covariance_m2: _Three[_Three[float]] | None = None
    power: _Power | None
    truth: _Truth | None = None
    notes: list[str] = Field(default_factory=list)


class _Share(Shape):
    sinr_db: float
    rate: float | None
    turns_rate: float | None


class _User(_Whereabouts):
    name: str
    avoid: bool
    silent: bool
    predicted: _Share | None
    measured: _Share | None
    true: _Share | None


class _AvoidedPlace(Shape):
    position_m: _Three[float]
    predicted_snr_db: float


class _Snrs(Shape):
    predicted: float | None
    measured: float | None
    parked: float | None


class _Context(Shape):
    can_read: bool
    unaligned: list[list[_Count]]
    given: bool
    given_user: _Count = 0
    survey: str | None = None
    places: list[_Three[float] | None] | None = None
    shortest_slots_s: dict[str, float] = Field(default_factory=dict)


class CycleLine(_Whereabouts):
    cycle: _Count
    capture_sha256: str | None
    weights: Weights
    streams: list[Weights] | None = None
    states: _Pattern
    snr_db: _Snrs
    users: list[_User] = Field(default_factory=list)
    avoided_places: list[_AvoidedPlace] = Field(default_factory=list)
    simulated_devices: list[str] = Field(default_factory=list)
    captures: _Count
    probes: _Count
    warnings: list[str]
    context: _Context


class _Excitation(Shape):
    board: _Count
    seed: _Count
    first_row: _Count
    slots: _Count
    slot_us: _Count
    first: _Pattern
    second: _Pattern


class RecordingLine(Shape):
    cycle: _Count | None
    measurement: _Count
    user: _Count
    file: str
    sha256: str
    weights: Weights
    excitation: _Excitation | None = None


class CaptureLine(Shape):
    cycle: _Count | None
    measurement: _Count = 0
    user: _Count = 0
    states: _Pattern | None
    excitation: _Excitation | None = None


class ReadingLine(CaptureLine):
    power_db: float
    unit: str
    phase_deg: float | None = None
    snr_db: float
    clipped: bool
    found: bool
    warnings: list[str] = Field(default_factory=list)
    weights: Weights | None


class PointLine(Shape):
    point: _Count
    rows: list[dict[str, Any]]
    failure: dict[str, Any] | None = None


class ScanLine(Shape):
    """A scan's row, which has its axes too."""

    power_db: FiniteFloat
    unit: str
    phase_deg: FiniteFloat | None
    model_db: FiniteFloat | None
    clipped: bool
    found: bool
    parked_db: FiniteFloat | None = None
    warnings: list[str] = Field(default_factory=list)


class ScanStepLine(Shape):
    step: _Count
    row: ScanLine


class _Held(Shape):
    weights: Weights
    states: _Pattern
    receiver_m: _Three[float] | None
    warnings: list[str]


class ScanManifest(Manifest):
    varying: Annotated[list[str], Field(max_length=2)] = Field(default_factory=list)
    planned: _Count = 0
    held: _Held | None = None


class _Peak(Shape):
    peak_db: float
    at: Annotated[dict[str, float], Field(min_length=1, max_length=2)]
    half_power_width: dict[str, float | None]
    why_no_width: dict[str, str | None] = Field(default_factory=dict)


class ScanSummary(ScanManifest):
    readings: _Count
    planned: _Count
    simulated_devices: list[str]
    unit: str
    measured: _Peak
    model: _Peak | None
    over_parked_db: float | None = None
    warnings: list[str]


class _Packed(Shape):
    model_config = ConfigDict(extra="forbid")

    type: str
    shape: list[_Count]
    data: str


class SurveyLine(Shape):
    """One measurement under a pattern; or the slots of one recording between two, or its flaw."""

    pattern: _Packed
    wait_s: Annotated[float, Field(ge=0, le=100)]
    values: _Packed | None = None
    groups: _Packed | None = None
    beams: _Packed | None = None
    noise_power: float = 0
    found: bool = True
    warnings: list[str] = Field(default_factory=list)
    flaw: str | None = None


class LinkManifest(Manifest):
    planned: _Count
    devices: dict[str, str]


class _CaseTruth(Shape):
    snr_db: Annotated[FiniteFloat, Field(strict=True)]


class LinkLine(Shape):
    """Strict, since its figures are shown as they stand."""

    model_config = ConfigDict(strict=True)

    user: str
    avoid: bool
    pattern: Literal["parked", "designed"]
    modulation: Literal["qpsk", "16qam", "64qam", "256qam"]
    frames_expected: _Count
    frames_found: _Count
    bits: _Count
    bit_errors: _Count
    bit_error_rate: FiniteFloat | None
    bit_error_rate_bound: FiniteFloat | None
    evm_db: FiniteFloat | None
    snr_db: FiniteFloat | None
    rate: FiniteFloat
    predicted_rate: FiniteFloat | None
    predicted_carrier_rate: FiniteFloat | None
    subcarriers_hz: _Subcarriers[FiniteFloat]
    subcarrier_snr_db: _Subcarriers[Annotated[float, Field(ge=-400, le=400)] | None]
    symbols: list[Annotated[list[FiniteFloat], Field(min_length=2, max_length=2)]]
    truth: _CaseTruth | None = None
    simulated_devices: list[str]
    warnings: list[str]
    notes: list[str]
