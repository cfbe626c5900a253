"""What a sounding adds to a run's record: what the surface played, and the channel that was measured."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from irs_drivers.sequence import Schedule
from irs_testbed.files.disk import writing
from irs_testbed.method.model import Excitation, MeasuredChannel

_CHANNELS = "channels"


def excitation_json(excitation: Excitation) -> dict[str, Any]:
    patterns = {"first": excitation.first.tolist(), "second": excitation.second.tolist()}
    return {"board": excitation.board, **asdict(excitation.schedule), **patterns}


def excitation_of(entry: dict[str, Any]) -> Excitation:
    schedule = Schedule(entry["seed"], entry["first_row"], entry["slots"], entry["slot_us"])
    return Excitation(np.array(entry["first"]), np.array(entry["second"]), entry["board"], schedule)


def write_channel(folder: Path, cycle: int, user: int, channel: MeasuredChannel) -> None:
    """An array for each attribute."""
    with writing(folder):
        (folder / _CHANNELS).mkdir(exist_ok=True)
        np.savez(folder / _CHANNELS / f"{cycle:06d}-{user}.npz", format_version=1, **vars(channel))
