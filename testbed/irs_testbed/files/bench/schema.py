"""Every key of a bench file, with its type, limits and default. docs/bench-file.md says what each means."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from irs_testbed.files.bench.meter_keys import Meter
from irs_testbed.files.bench.sim_keys import MountingKeys, SimKeys
from irs_testbed.files.bench.values import (
    MOST_USERS,
    BoardLink,
    Choice,
    Coordinates,
    Count,
    Decibels,
    Exponents,
    Index,
    Length,
    RicianK,
    Rotation,
    RxGain,
    Section,
    Spacing,
    Spread,
    Timeout,
    Two,
    TxGain,
    Where,
    Whole,
    built_in_or_own,
    lower_unless_class,
)
from irs_testbed.method.geometry import LIGHT_M_PER_S

FORMAT_VERSION = 1


class PanelKeys(Section):
    position_m: Coordinates
    facing: Coordinates
    up: Coordinates = [0, 0, 1]
    spacing_m: Spacing | None = None


class BaseStationKeys(PanelKeys):
    rows: Count = 4
    columns: Count = 4
    positions: str | None = None
    field_of_view_deg: Annotated[float, Field(gt=0, le=180)] = 90
    wiring: Choice[Literal["coherent", "reference", "pairs"]] = "coherent"
    radios: list[str] = []
    channels: list[list[Index]] | None = None
    tx_antennas: Annotated[list[Index], Field(min_length=1)] | None = None
    shared_clock: bool = False
    reciprocal: bool = False
    calibration: str | None = None


class RadioKeys(Section):
    kind: Choice[Literal["pluto", "soapy"]] = "pluto"
    sample_rate_hz: Annotated[Whole, Field(ge=1000, le=1_000_000_000)] = 2_000_000
    samples: Annotated[Whole, Field(ge=64, le=1 << 20)] = 4096
    tone_offset_hz: float = 500e3
    rx_gain_db: RxGain = 40
    allow_transmit: bool = False
    tx_gain_db: TxGain = -30
    max_tx_gain_db: TxGain = -20
    timeout_s: Timeout = 2


class TileKeys(MountingKeys):
    link: BoardLink = "sim"
    rows: Count
    columns: Count


class SurfaceKeys(PanelKeys):
    rows: Count = 16
    columns: Count = 16
    bits: Annotated[Whole, Field(ge=1, le=8)] | None = None
    cell: str | Annotated[list[str], Field(min_length=2)] | None = None
    cell_metal: str | None = None
    cell_empty: str | None = None
    link: BoardLink = "sim"
    protocol: Annotated[str, BeforeValidator(lower_unless_class)] = "framed"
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
    tiles: list[TileKeys] = []
    survey: str | None = None


class UserKeys(Section):
    position_m: Where | None = None
    position_std_m: Spread = 0.3
    range_m: Length | None = None
    range_std_m: Spread = 0
    height_m: Annotated[float, Field(ge=-1e5, le=1e5)] | None = None
    height_std_m: Spread = 0.1
    region_m: Two[Coordinates] | None = None
    step_m: Spread = 0.05
    radio: str | None = None
    rx_gain_db: RxGain = 40
    full_scale_dbm: Decibels | None = None
    full_scale_gain_db: RxGain | None = None


class ListedUserKeys(UserKeys):
    """One of `[[users]]`. What it leaves out comes from `[user]`."""

    name: str = ""
    priority: Annotated[float, Field(ge=1e-3, le=1e3)] = 1
    avoid: bool = False
    meter: Meter | None = None

    @property
    def has_real_meter(self) -> bool:
        return bool(self.meter and (self.meter.address or self.meter.function))

    @property
    def is_real(self) -> bool:
        return bool(self.radio) or self.has_real_meter


class ModelKeys(Section):
    waves: Choice[Literal["spherical", "plane"]] = "spherical"
    rician_k: RicianK = 10
    path_loss_exponent: Exponents | None = None
    direct_loss_db: Decibels = 0
    tx_power_dbm: Decibels = -20
    noise_dbm: Decibels = -100
    reading_snr_db: Annotated[float, Field(ge=0, le=80)] = 30
    angle_error_deg: Annotated[float, Field(ge=0, le=45)] | None = None
    pose_std_m: Spread = 0
    pose_std_deg: Annotated[float, Field(ge=0, le=30)] = 0


class MethodKeys(Section):
    estimator: Annotated[str, built_in_or_own("phase-difference", "ml", "music")] = "phase-difference"
    optimizer: Annotated[str, built_in_or_own("fast", "paper")] = "fast"
    refine: Annotated[str, built_in_or_own("guided", "sounding", "none", "csm", "greedy", "elementwise")] = "guided"
    feedback: Choice[Literal["terminal", "array"]] = "terminal"
    probes: Annotated[Whole, Field(ge=0, le=100_000)] = 32
    slots: Annotated[Whole, Field(ge=10, le=10_000_000)] | None = None
    slot_s: Annotated[float, Field(ge=20e-6, le=10)] | None = None
    captures: Literal[1, 4] = 4
    streams: Choice[Literal["one", "each"]] = "one"
    avoid_m: list[Where] = []


class Config(Section):
    """A whole bench file."""

    format_version: Literal[1] = 1
    name: str = ""
    emulated: bool = False
    carrier_hz: Annotated[float, Field(ge=1e6, le=1e12)]
    base_station: BaseStationKeys
    radio: RadioKeys = Field(default_factory=RadioKeys)
    surface: SurfaceKeys
    user: UserKeys = Field(default_factory=UserKeys)
    users: Annotated[list[ListedUserKeys], Field(max_length=MOST_USERS)] = []
    meter: Meter | None = None
    model: ModelKeys = Field(default_factory=ModelKeys)
    method: MethodKeys = Field(default_factory=MethodKeys)
    sim: SimKeys = Field(default_factory=SimKeys)

    @property
    def every_user(self) -> list[ListedUserKeys]:
        """Each with its name, its meter and what it takes from `[user]`. Without `[[users]]` there is one."""
        listed = self.users or [ListedUserKeys(name="user", meter=self.meter)]
        return [
            each.model_copy(
                update={key: value for key, value in self.user if key not in each.model_fields_set}
                | {"name": each.name or f"user{number}"}
            )
            for number, each in enumerate(listed)
        ]

    @property
    def has_array(self) -> bool:
        """With one antenna there is no angle to estimate."""
        station = self.base_station
        return bool(station.positions) or station.rows * station.columns > 1

    @property
    def has_outside_source(self) -> bool:
        """Whether the one antenna is fed by a generator or an analyser, and not by a radio of this bench."""
        read_otherwise = any(each.meter or each.radio for each in self.every_user)
        return read_otherwise and not (self.has_array or self.base_station.radios)

    @property
    def names_hardware(self) -> bool:
        links = {self.surface.link, *(tile.link for tile in self.surface.tiles)}
        return bool(self.base_station.radios) or links != {"sim"} or any(each.is_real for each in self.every_user)

    def user_key(self, number: int) -> str:
        """Where this user's keys stand, for an override or a message."""
        return f"users.{number}" if self.users else "user"

    def meter_key(self, number: int) -> str:
        return f"users.{number}.meter" if self.users else "meter"

    @property
    def wavelength_m(self) -> float:
        return LIGHT_M_PER_S / self.carrier_hz
