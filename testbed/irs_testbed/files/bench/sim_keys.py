"""The `[sim]` section: the truth of a simulated bench. docs/reference/simulator.md says what each key means."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from irs_testbed.files.bench.values import (
    MOST_USERS,
    Choice,
    Coordinates,
    Decibels,
    Exponents,
    Index,
    RicianK,
    Rotation,
    Section,
    Spread,
    Two,
    Whole,
    lower,
    repeated,
)

Fraction = Annotated[float, Field(ge=0, le=1)]


class Fault(Section):
    device: Annotated[str, BeforeValidator(lower)]
    kind: Annotated[str, BeforeValidator(lower)]
    after: Annotated[Whole, Field(ge=0)] = 0


class MountingKeys(Section):
    """How one tile hangs: as described in `surface.tiles`, or in truth in `sim.tiles`."""

    at: Two[Index]
    rotation_deg: Rotation | None = None
    mirror: bool | None = None


class SimKeys(Section):
    # The users
    user_position_m: Coordinates | None = None
    user_positions_m: Annotated[list[Coordinates], Field(max_length=MOST_USERS)] = []
    step_m: Spread = 0
    range_error: Fraction | None = None
    place_error_m: Spread = 0

    # The room
    propagation: Choice[Literal["physical", "paper"]] = "physical"
    rician_k: RicianK = 10
    path_loss_exponent: Exponents = [2.5, 2.5, 2.5]
    direct_loss_db: Decibels = 0
    direct_below_reflected_db: Annotated[Two[Decibels], repeated(2)] | None = None
    walls_m: Two[Coordinates] | None = None
    wall_reflection: Fraction = 0.4
    wall_error_m: Spread = 0
    channel: str | None = None
    tx_offset_m: Coordinates | None = None

    # Levels and noise
    snr_db: Annotated[float, Field(ge=-100, le=100)] = 20
    tx_power_dbm: Decibels | None = None
    noise_dbm: Decibels | None = None
    reading_snr_db: Decibels | None = None
    noisy_captures: bool = False
    wild_share: Fraction = 0

    # The surface
    rotation_deg: Rotation | None = None
    mirror: bool | None = None
    element_map: str | None = None
    tiles: list[MountingKeys] = []
    bits: Annotated[Whole, Field(ge=1, le=8)] | None = None
    cell: str | None = None
    codes: list[Annotated[Whole, Field(ge=0, le=255)]] | None = None
    opposite_sign: bool = False
    surface_position_m: Coordinates | None = None
    surface_facing: Coordinates | None = None
    surface_up: Coordinates | None = None
    pose_error_m: Spread = 0
    pose_error_deg: Annotated[float, Field(ge=0, le=30)] = 0
    stuck_share: Annotated[float, Field(ge=0, lt=1)] = 0
    unpowered: bool = False
    coupling: Fraction = 0
    settle_s: Annotated[float, Field(ge=0, le=10)] = 0

    # The radios and wires
    hardware_seed: Whole = 0
    calibrated: bool = True
    channel_offsets: bool = True
    crystal_ppm: Annotated[float, Field(ge=0, le=1000)] = 25
    dc_offset_counts: Annotated[float, Field(ge=0, le=2048)] = 20
    iq_imbalance: Annotated[float, Field(ge=0, le=0.5)] = 0.03
    wire_timing: bool = False
    round_trip_s: Annotated[float, Field(ge=0, le=1)] = 0
    sample_timing: bool = False
    lo_leak_db: Decibels | None = None
    phase_walk_rad: Annotated[float, Field(ge=0, le=100)] = 1
    drift_hz_per_s: Annotated[float, Field(ge=0, le=1e4)] = 20
    board_clock_ppm: Annotated[float, Field(ge=0, le=1e5)] = 4000
    faults: list[Fault] = []
