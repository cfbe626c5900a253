"""Conversions that every layer needs."""

import math

from irs_testbed.method.ndarrays import Complex


def decibels(power: float) -> float:
    return 10 * math.log10(max(power, 1e-30))


def pairs(values: Complex) -> list[list[float]]:
    return [[value.real, value.imag] for value in values.tolist()]
