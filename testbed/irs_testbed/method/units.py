"""Conversions that every layer needs."""

import math
from collections.abc import Sequence

from irs_testbed.method.ndarrays import Complex


def decibels(power: float) -> float:
    return 10 * math.log10(max(power, 1e-30))


def pairs(values: Complex) -> list[list[float]]:
    return [[value.real, value.imag] for value in values.tolist()]


def listed(items: Sequence[object], most: int = 12) -> str:
    return ", ".join(map(str, items[:most])) + (f" and {len(items) - most} more" if len(items) > most else "")
