"""The `[sim]` section: the truth of a simulated bench. docs/simulator.md says what each key means."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from irs_testbed.files.bench.values import (
    Choice,
    Decibels,
    Exponents,
    Point,
    RicianK,
    Section,
    Spread,
    Two,
    Whole,
    lower,
    repeated,
)


class Fault(Section):
    device: Annotated[str, BeforeValidator(lower)]
    kind: Annotated[str, BeforeValidator(lower)]
    after: Annotated[Whole, Field(ge=0)] = 0


class Sim(Section):
    user_position_m: Point | None = None
    user_positions_m: list[Point] = []
    channel: str | None = None
    step_m: Spread = 0
    propagation: Choice[Literal["physical", "paper"]] = "physical"
    rician_k: RicianK = 10
    path_loss_exponent: Exponents = [2.5, 2.5, 2.5]
    direct_loss_db: Decibels = 0
    direct_below_reflected_db: Annotated[Two[Decibels], repeated(2)] | None = None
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
    round_trip_s: Annotated[float, Field(ge=0, le=1)] = 0
    sample_timing: bool = False
    lo_leak_db: Decibels | None = None
    faults: list[Fault] = []
