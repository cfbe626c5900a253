"""Every key of a bench file, with its type, limits and default. docs/bench-file.md says what each means."""

from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from irs_testbed.method.geometry import LIGHT_M_PER_S

FORMAT_VERSION = 1
MOST_ANTENNAS = 256
MOST_ELEMENTS = 65_536


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _lower_unless_class(value: Any) -> Any:
    return value if ":" in str(value) else _lower(value)


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _repeated(count: int) -> BeforeValidator:
    return BeforeValidator(lambda value: [value] * count if isinstance(value, int | float) else value)


T = TypeVar("T")
Choice = Annotated[T, BeforeValidator(_lower)]
Two = Annotated[list[T], Field(min_length=2, max_length=2)]
Three = Annotated[list[T], Field(min_length=3, max_length=3)]
Whole = Annotated[int, BeforeValidator(_whole)]
Index = Annotated[Whole, Field(ge=0, lt=MOST_ELEMENTS)]
Count = Annotated[Whole, Field(ge=1, le=MOST_ELEMENTS)]
Point = Three[Annotated[float, Field(ge=-1e5, le=1e5)]]
Length = Annotated[float, Field(ge=1e-5, le=1e5)]
Spread = Annotated[float, Field(ge=0, le=1e4)]
Decibels = Annotated[float, Field(ge=-300, le=300)]
RicianK = Annotated[float, Field(ge=1e-3, le=1e12)]
Exponents = Annotated[Three[Annotated[float, Field(ge=0, le=8)]], _repeated(3)]
Spacing = Annotated[Two[Annotated[float, Field(ge=1e-5, le=100)]], _repeated(2)]
TxGain = Annotated[float, Field(ge=-89.75, le=0, multiple_of=0.25)]
RxGain = Annotated[Whole, Field(ge=-10, le=73)]
Timeout = Annotated[float, Field(ge=0.01, le=600)]
Link = Annotated[str, Field(min_length=1), BeforeValidator(lambda value: "sim" if _lower(value) == "sim" else value)]
Rotation = Literal[0, 90, 180, 270]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, frozen=True, str_strip_whitespace=True, defer_build=True
    )


class Pose(Section):
    position_m: Point
    facing: Point
    up: Point = [0, 0, 1]
    spacing_m: Spacing | None = None


class BaseStation(Pose):
    rows: Count = 4
    columns: Count = 4
    positions: str | None = None
    field_of_view_deg: Annotated[float, Field(gt=0, le=90)] = 90
    wiring: Choice[Literal["coherent", "reference", "pairs"]] = "coherent"
    radios: list[str] = []
    channels: list[list[Index]] | None = None
    tx_antennas: Annotated[list[Index], Field(min_length=1)] | None = None
    shared_clock: bool = False
    calibration: str | None = None


class Radio(Section):
    sample_rate_hz: Annotated[Whole, Field(ge=521_000, le=30_720_000)] = 2_000_000
    samples: Annotated[Whole, Field(ge=64, le=1 << 20)] = 4096
    tone_offset_hz: float = 500e3
    rx_gain_db: RxGain = 40
    allow_transmit: bool = False
    tx_gain_db: TxGain = -30
    max_tx_gain_db: TxGain = -20
    timeout_s: Timeout = 2


class Tile(Section):
    link: Link = "sim"
    at: Two[Index]
    rows: Count
    columns: Count
    rotation_deg: Rotation | None = None
    mirror: bool | None = None


class Surface(Pose):
    rows: Count = 16
    columns: Count = 16
    bits: Annotated[Whole, Field(ge=1, le=8)] | None = None
    cell: str | None = None
    link: Link = "sim"
    protocol: Annotated[str, BeforeValidator(_lower_unless_class)] = "framed"
    baud: Annotated[Whole, Field(ge=300, le=12_000_000)] = 115_200
    timeout_s: Timeout = 0.5
    settle_s: Annotated[float, Field(ge=0, le=10)] = 0
    server_key: str | None = None
    client_key: str | None = None
    rotation_deg: Rotation = 0
    mirror: bool = False
    element_map: str = "rows"
    codes: list[Annotated[Whole, Field(ge=0, le=255)]] | None = None
    dead: list[Two[Index]] = []
    dead_state: Index = 0
    group: Two[Count] = [1, 1]
    tiles: list[Tile] = []


class User(Section):
    range_m: Length
    range_std_m: Spread = 0
    height_m: Annotated[float, Field(ge=-1e5, le=1e5)] | None = None
    height_std_m: Spread = 0.1
    region_m: Two[Point] | None = None
    step_m: Spread = 0.05
    radio: str | None = None
    rx_gain_db: RxGain = 40
    full_scale_dbm: Decibels | None = None
    full_scale_gain_db: RxGain | None = None


class Model(Section):
    waves: Choice[Literal["spherical", "plane"]] = "spherical"
    rician_k: RicianK = 10
    path_loss_exponent: Exponents | None = None
    direct_loss_db: Decibels = 0
    tx_power_dbm: Decibels = -20
    noise_dbm: Decibels = -100
    reading_snr_db: Annotated[float, Field(ge=0, le=80)] = 30
    pose_std_m: Spread = 0
    pose_std_deg: Annotated[float, Field(ge=0, le=30)] = 0


class Method(Section):
    estimator: Choice[Literal["phase-difference", "ml", "music"]] = "phase-difference"
    optimizer: Choice[Literal["fast", "paper"]] = "fast"
    refine: Choice[Literal["guided", "none", "csm", "greedy"]] = "guided"
    probes: Annotated[Whole, Field(ge=0, le=100_000)] = 32
    captures: Literal[1, 4] = 4


class Fault(Section):
    device: Annotated[str, BeforeValidator(_lower)]
    kind: Annotated[str, BeforeValidator(_lower)]
    after: Annotated[Whole, Field(ge=0)] = 0


class Sim(Section):
    user_position_m: Point | None = None
    step_m: Spread = 0
    propagation: Choice[Literal["physical", "paper"]] = "physical"
    rician_k: RicianK = 10
    path_loss_exponent: Exponents = [2.5, 2.5, 2.5]
    direct_loss_db: Decibels = 0
    direct_below_reflected_db: Annotated[Two[Decibels], _repeated(2)] | None = None
    snr_db: Annotated[float, Field(ge=-100, le=100)] = 20
    tx_power_dbm: Decibels | None = None
    noise_dbm: Decibels | None = None
    reading_snr_db: Decibels | None = None
    range_error: Annotated[float, Field(ge=0, le=1)] | None = None
    pose_error_m: Spread = 0
    pose_error_deg: Annotated[float, Field(ge=0, le=30)] = 0
    stuck_share: Annotated[float, Field(ge=0, lt=1)] = 0
    hardware_seed: Whole = 0
    calibrated: bool = True
    channel_offsets: bool = True
    crystal_ppm: Annotated[float, Field(ge=0, le=1000)] = 25
    dc_offset_counts: Annotated[float, Field(ge=0, le=2048)] = 20
    iq_imbalance: Annotated[float, Field(ge=0, le=0.5)] = 0.03
    wire_timing: bool = False
    faults: list[Fault] = []


class Config(Section):
    """A whole bench file."""

    format_version: Literal[1] = 1
    name: str = ""
    carrier_hz: Annotated[float, Field(ge=1e6, le=1e12)]
    base_station: BaseStation
    radio: Radio = Field(default_factory=Radio)
    surface: Surface
    user: User
    model: Model = Field(default_factory=Model)
    method: Method = Field(default_factory=Method)
    sim: Sim = Field(default_factory=Sim)

    @property
    def names_hardware(self) -> bool:
        links = {self.surface.link, *(tile.link for tile in self.surface.tiles)}
        return bool(self.base_station.radios) or links != {"sim"}

    @property
    def wavelength_m(self) -> float:
        return LIGHT_M_PER_S / self.carrier_hz
