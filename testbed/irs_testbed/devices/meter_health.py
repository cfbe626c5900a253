"""What `doctor` says of a meter."""

import cmath
import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from irs_testbed.method.model import Reading

READINGS = 4
"""How many `meter_verdict` wants."""
_WIDEST_SPREAD_DB = 6  # a factor of two in the field; the pattern is arbitrary, so less says little
_STEADY_LEVEL_DB, _WIDEST_TURN_DEG = 1, 30  # noise that leaves the level this steady turns the phase by less


def meter_verdict(readings: Sequence[Reading]) -> tuple[Literal["ok", "warning"], str]:
    """From several readings under one pattern, with the source on."""
    levels = [each.power_db for each in readings]
    spread_db = max(levels) - min(levels)
    seen = f"{np.median(levels):.1f} {readings[0].unit}, and {len(readings)} readings lie within {spread_db:.2f} dB"
    if readings[0].phase_deg is not None:
        seen += " (a network analyser may send from port 2 as well)"
    if reported := dict.fromkeys(warning for each in readings for warning in each.warnings):
        advice = " ".join(reported)
    elif not any(each.found for each in readings):
        advice = (
            "No tone stands out from the noise. Check the cables, that the source is on and at carrier_hz, "
            "and that commands of your own set the unit to dBm."
        )
    elif len({(each.power_db, each.phase_deg) for each in readings}) == 1:
        advice = "They are all the very same. Does the meter take a new sweep each time?"
    elif spread_db <= _STEADY_LEVEL_DB and (turn_deg := _widest_turn_deg(readings)) > _WIDEST_TURN_DEG:
        advice = f"Their phase wanders by {turn_deg:.0f} degrees. Lock source and receiver to one clock, or return dBm."
    elif spread_db > _WIDEST_SPREAD_DB:
        advice = (
            "That is unsteady, unless the present pattern sends little here. "
            "Narrow the meter's bandwidth or raise the source's power, and keep the room still."
        )
    else:
        return "ok", seen
    return "warning", f"{seen}. {advice}"


def _widest_turn_deg(readings: Sequence[Reading]) -> float:
    turns = [cmath.rect(1, math.radians(each.phase_deg or 0)) for each in readings]
    return max(abs(math.degrees(cmath.phase(turn / turns[0]))) for turn in turns)
