"""A calibration, and the radios and settings for which it holds."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from irs_drivers.errors import InputError
from irs_testbed.files.bench import Config
from irs_testbed.files.disk import FileKind
from irs_testbed.files.text import read_text
from irs_testbed.method.model import Array
from irs_testbed.method.ndarrays import Complex

CALIBRATION_FILE = FileKind("calibration", b'"serials"')
NEEDS_NONE = "One antenna has no phase against another, so it needs no calibration."


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="forbid", defer_build=True)


class CalibrationConditions(_Stored):
    serials: list[str]
    channels: list[list[int]]
    ports: list[list[int]]
    carrier_hz: float
    tone_offset_hz: float
    sample_rate_hz: int
    rx_gain_db: int
    tx_gain_db: float
    antennas_m: list[list[float]] | None = None
    """Where they were taken to be in the room. A splitter's calibration does not depend on that, and has None."""

    @classmethod
    def of(cls, config: Config, array: Array, serials: Sequence[str]) -> "CalibrationConditions":
        radio = config.radio.model_dump(include={"tone_offset_hz", "sample_rate_hz", "rx_gain_db", "tx_gain_db"})
        wiring = {"serials": serials, "channels": array.channels, "ports": array.ports}
        places = array.panel.elements_m.round(4).tolist()
        return cls.model_validate({**wiring, "carrier_hz": config.carrier_hz, "antennas_m": places, **radio})


class Calibration(_Stored):
    """What makes the array's channels alike. `Bench.calibrate` measures one.

    Attributes:
        created: When, in ISO 8601.
        source: What it was measured with, in words.
        conditions: The radios, wiring, carrier, rate and gains for which it holds.
        rx: For each receive channel, the real and imaginary part of the factor for its value.
        tx: The same for each transmit port's weight. None if there was no terminal to measure with.
    """

    format_version: Literal[1] = 1
    created: str
    source: str
    conditions: CalibrationConditions
    rx: list[tuple[float, float]]
    tx: list[tuple[float, float]] | None

    @property
    def rx_corrections(self) -> Complex:
        """`rx` as one complex factor for each channel."""
        return np.array(self.rx) @ [1, 1j]

    def differences(self, now: CalibrationConditions) -> dict[str, str]:
        """By name, each condition that differs `now`, and how."""
        then = self.conditions.model_dump()
        then["antennas_m"] = then["antennas_m"] or now.antennas_m
        return {
            key: "the antennas' positions have changed"
            if key == "antennas_m"
            else f"{key} was {then[key]} and is {value}"
            for key, value in now.model_dump().items()
            if value != then[key]
        }

    def save(self, path: str | Path) -> None:
        """Write it as JSON. An earlier file is replaced in one step, and kept beside it with the ending .previous."""
        CALIBRATION_FILE.save(Path(path), self.model_dump_json(indent=1))

    @classmethod
    def load(cls, path: Path) -> "Calibration":
        """Read the file that `save` wrote at `path`. A damaged one raises `InputError`."""
        try:
            calibration = cls.model_validate(json.loads(read_text(path)))
        except json.JSONDecodeError as error:
            raise InputError(f"{path} is not a calibration, or is cut short: {error}. Run calibrate again.") from None
        except ValidationError as error:
            first = error.errors()[0]
            later = " It may be from a later irs-testbed." if first["loc"] == ("format_version",) else ""
            where = ".".join(map(str, first["loc"]))
            raise InputError(f"{path} is not a valid calibration ({where}: {first['msg']}).{later}") from None
        channels, ports = (
            sum(map(len, each)) for each in (calibration.conditions.channels, calibration.conditions.ports)
        )
        if len(calibration.rx) != channels or (calibration.tx is not None and len(calibration.tx) != ports):
            raise InputError(f"{path} does not have one correction for each of its channels. Run calibrate again.")
        return calibration


def stored_calibration(
    config: Config, now: CalibrationConditions, *, serials_known: bool = True
) -> tuple[Calibration | None, list[str]]:
    """The bench's calibration if it is for these radios, and what a user must be told about it."""
    name, mend = config.base_station.calibration, "Run `irs-testbed calibrate`."
    if not name or not Path(name).exists():
        missing = f"{name} does not exist" if name else "base_station.calibration is not set"
        return None, [f"Not calibrated ({missing}): directions and beams will be wrong. {mend}"]
    calibration = Calibration.load(Path(name))
    changed = calibration.differences(now)
    if not serials_known:
        changed.pop("serials", None)
    summary = "; ".join(changed.values())
    if changed.keys() == {"serials"} and not calibration.conditions.serials:
        return calibration, [f"The calibration is from a recording, so it may be for other radios. {mend}"]
    if changed.keys() & {"serials", "channels", "ports"}:
        return None, [f"The calibration is stale and was not used ({summary}): directions will be wrong. {mend}"]
    if changed:
        return calibration, [f"The calibration is stale ({summary}): directions may be wrong. {mend}"]
    if calibration.tx is None and config.radio.allow_transmit:
        return calibration, [f"The transmit ports are not calibrated, so the beam may point anywhere. {mend}"]
    return calibration, []
