"""Which axis of an array of samples is which."""

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.iq.segment import Hints, Stored

ANTENNA_AXES = ("antennas", "rows", "columns")
_SIMPLE = ["captures", "antennas", "samples"]
_COMPLETE = (["samples"], ["antennas", "samples"], ["columns", "rows", "samples"])
_PEEK = 64  # along each axis, to tell samples from captures


def roles_of(iq: Stored, antennas: int | None, hints: Hints, *, simple_form: bool) -> list[str]:
    """A name for each axis: samples; antennas, or rows and columns; and captures."""
    shape = iq.shape
    size = " x ".join(map(str, shape)) or "a single number"
    if not 1 <= len(shape) <= 4 or 0 in shape:
        raise InputError(f"its samples are {size}; expected one to four axes, none of them empty")
    if hints.axes:
        roles = [axis.strip().lower() for axis in hints.axes.split(",")]
        named = [role for role in roles if role != "captures"]
        if len(set(roles)) != len(roles) or len(roles) != len(shape) or sorted(named) not in _COMPLETE:
            raise InputError(
                f"its samples are {size}, so --axes must name {len(shape)} axes in their order: samples, "
                "antennas (or rows and columns), and captures if there are several"
            )
        return roles
    if len(shape) == 1 or (simple_form and len(shape) <= 3 and shape[-2] == antennas):
        return _SIMPLE[-len(shape) :]
    if len(shape) == 2 and (antennas is None or min(shape) == 1):
        antennas = min(shape)  # one file for each antenna; or a missing geometry, which is reported later
    readings = [roles for partial in _antenna_axes(shape, antennas or shape[1], hints) for roles in _rest(partial, iq)]
    if not readings:
        raise InputError(
            f"its samples are {size}, and no axis matches the array's {antennas} channels. Check the geometry"
        )
    if len(readings) > 1:
        raise InputError(
            f"its samples are {size}, and which axis is which is not plain. Say so, most likely with "
            f"--axes {','.join(readings[0])}; it could also be {' or '.join(map(','.join, readings[1:]))}"
        )
    return readings[0]


def _antenna_axes(shape: tuple[int, ...], antennas: int, hints: Hints) -> list[list[str]]:
    """The ways to place the antennas, as roles with blanks: along one axis, or else along two that are neighbours."""
    ways = []
    for axis, length in enumerate(shape):
        if length == antennas and len(shape) <= 3:
            ways.append(["antennas" if each == axis else "" for each in range(len(shape))])
    if ways or len(shape) < 3:
        return ways[::-1] if len(shape) == 3 and shape[0] == shape[1] else ways
    for axis in range(len(shape) - 1):
        pair = shape[axis : axis + 2]
        if pair[0] * pair[1] == antennas and hints.grid in (None, pair, pair[::-1]):
            names = ["rows", "columns"] if hints.grid in (None, pair) else ["columns", "rows"]
            ways.append([""] * axis + names + [""] * (len(shape) - axis - 2))
    return ways[::-1]


def _rest(partial: list[str], iq: Stored) -> list[list[str]]:
    """The ways to fill the blanks, likeliest first. Few captures before many samples is the usual one, and sure."""

    def filled(*names: str) -> list[str]:
        left = list(names)
        return [role or left.pop(0) for role in partial]

    blanks = [axis for axis, role in enumerate(partial) if not role]
    if len(blanks) == 1:
        return [filled("samples")]
    first, second = (iq.shape[axis] for axis in blanks)
    usual, other = filled("captures", "samples"), filled("samples", "captures")
    if first <= second:
        return [usual]
    if second == 1:
        return [other]
    # The longer axis is the samples, unless the signal runs on only along the shorter.
    peek = iq.part(tuple(slice(_PEEK) for _ in iq.shape)).astype(complex)
    along_first, along_second = (_continuity(peek, axis) for axis in blanks)
    return [usual, other] if along_second > 0.8 and along_first < 0.5 else [other, usual]


def _continuity(values: np.ndarray, axis: int) -> float:
    """How alike every step along this axis is, from 0 to 1."""
    values = np.nan_to_num(np.moveaxis(values, axis, 0), posinf=0, neginf=0)
    steps = values[1:] * values[:-1].conj()
    return float(abs(steps.sum()) / (np.abs(steps).sum() or 1))
