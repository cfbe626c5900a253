"""Named arrays, from NumPy or MATLAB: which holds the samples, and which of its axes is which."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from irs_drivers.errors import InputError
from irs_drivers.radio import ADC_FULL_SCALE
from irs_testbed.files.iq.segment import Facts, Hints, Segment, Stored, as_samples, from_parts, side_by_side
from irs_testbed.method.ndarrays import Real, Samples

_AXES = ("captures", "antennas", "samples")
_FACTS = ("positions_m", "carrier_hz", "sample_rate_hz", "tone_offset_hz")
_MOST_CAPTURES = 1_000_000


def segments_of(variables: Mapping[str, Stored], hints: Hints, *, simple_form: bool = False) -> list[Segment]:
    """In the `simple_form`, a variable named iq is captures x antennas x samples wherever that fits."""
    variables = {name.lower(): each for name, each in variables.items()}
    if not hints.variable and (columns := _oscilloscope_columns(variables)):
        return [side_by_side([_pair(i, q) for i, q in zip(columns[::2], columns[1::2], strict=True)])]
    name = _samples_name(variables, hints.variable)
    positions = _positions(variables["positions_m"]) if "positions_m" in variables else None
    antennas = hints.channels or (hints.expected_channels if positions is None else len(positions))
    iq = _complex(name, variables[name])
    roles = _roles(iq.shape, antennas, hints.axes, simple_form and name == "iq")
    sizes = dict(zip(roles, iq.shape, strict=True))
    count = sizes.get("captures", 1)
    if count > _MOST_CAPTURES:
        raise InputError(f"{name} has {count:,} captures; the limit is {_MOST_CAPTURES:,}")
    numbers = {key: _per_capture(key, variables[key], count) for key in _FACTS[1:] if key in variables}

    def segment(n: int) -> Segment:
        def read(start: int, stop: int) -> Samples:
            index = {"captures": n, "antennas": slice(None), "samples": slice(start, stop)}
            values = np.atleast_2d(iq.part(tuple(index[role] for role in roles)))
            return as_samples(values.T if "antennas" in roles[roles.index("samples") :] else values)

        said: dict[str, Any] = {key: float(values[n]) for key, values in numbers.items()}
        return Segment(read, sizes.get("antennas", 1), sizes["samples"], Facts(positions, **said))

    return [segment(n) for n in range(count)]


def _samples_name(variables: Mapping[str, Stored], wanted: str | None) -> str:
    found = [name for name, each in variables.items() if each.dtype.kind == "c"]
    found = found or [name for name, each in variables.items() if name not in _FACTS and len(each.shape) > 1]
    for name in [wanted.lower()] if wanted else ["iq", *found[: len(found) == 1]]:
        if name in variables:
            return name
    raise InputError(
        f"it has no array named {wanted or 'iq'}. Name the one with the samples with --variable; "
        f"its numeric arrays are: {', '.join(variables) or 'none'}"
    )


def _complex(name: str, stored: Stored) -> Stored:
    if stored.dtype.kind == "c":
        return stored
    if stored.dtype.kind in "if" and len(stored.shape) > 2 and stored.shape[-1] == 2:
        return Stored(
            stored.shape[:-1], np.dtype(np.complex64), lambda at: from_parts(*np.moveaxis(stored.part(at), -1, 0))
        )
    raise InputError(
        f"{name} holds {stored.dtype}, but a direction needs complex samples, or I and Q along a last axis of 2"
    )


def _roles(shape: tuple[int, ...], antennas: int | None, axes: str | None, simple_form: bool) -> list[str]:
    size = " x ".join(map(str, shape)) or "a single number"
    if not 1 <= len(shape) <= 3 or 0 in shape:
        raise InputError(f"its samples are {size}; expected one to three axes, none of them empty")
    if axes:
        roles = [axis.strip().lower() for axis in axes.split(",")]
        if sorted(roles) != sorted(_AXES[-len(shape) :]):
            raise InputError(
                f"its samples are {size}, so --axes must put {','.join(_AXES[-len(shape) :])} in their order"
            )
        return roles
    if len(shape) == 1 or (simple_form and shape[-2] == antennas):
        return list(_AXES[-len(shape) :])
    if len(shape) == 2 and (antennas is None or min(shape) == 1):
        antennas = min(shape)  # one file for each antenna; or a missing geometry, which is reported later
    matching = [axis for axis, length in enumerate(shape) if length == (antennas or shape[1])]
    if not matching:
        raise InputError(
            f"its samples are {size}, and no axis matches the array's {antennas} channels. Check the geometry"
        )
    others = [length for axis, length in enumerate(shape) if axis != matching[0]]
    if len(matching) > 1 or (others != sorted(others) and others[-1] > 1):
        raise InputError(
            f"its samples are {size}, and which axis is which is not plain. Say so, "
            f"as in --axes {','.join(_AXES[-len(shape) :])}"
        )
    roles = ["samples"] if len(others) == 1 else ["captures", "samples"] if others[-1] > 1 else ["samples", "captures"]
    roles.insert(matching[0], "antennas")
    return roles


def _numbers(name: str, stored: Stored, most: int) -> Real:
    if stored.dtype.kind not in "iuf" or math.prod(stored.shape) > most:
        raise InputError(f"{name} must hold at most {most:,} real numbers; it holds {stored.shape} of {stored.dtype}")
    with np.errstate(invalid="ignore"):
        return stored.part(()).astype(float)


def _positions(stored: Stored) -> Real:
    positions = _numbers("positions_m", stored, 30_000)
    if positions.ndim != 2 or 3 not in positions.shape:
        raise InputError(f"positions_m must be antennas x 3, not {positions.shape}")
    return positions if positions.shape[1] == 3 else positions.T


def _per_capture(name: str, stored: Stored, count: int) -> Real:
    values = _numbers(name, stored, _MOST_CAPTURES).ravel()
    if len(values) not in (1, count):
        raise InputError(f"{name} has {len(values)} values for {count} captures")
    return np.broadcast_to(values, count)


def _oscilloscope_columns(variables: Mapping[str, Stored]) -> list[Stored]:
    """IIO Oscilloscope saves I and Q as real columns, named after the device and the channel."""
    named = [(int(match[1]), each) for name, each in variables.items() if (match := re.search(r"voltage(\d+)$", name))]
    numbers = sorted(number for number, _ in named)
    if any(i % 2 or q != i + 1 for i, q in zip(numbers[::2], [*numbers[1::2], -1], strict=False)):
        raise InputError(
            f"it has the channels voltage{numbers}, but needs both I and Q of each antenna, from one device"
        )
    return [each for _, each in sorted(named, key=lambda pair: pair[0])]


def _pair(i: Stored, q: Stored) -> Segment:
    if i.shape != q.shape or not i.shape or math.prod(i.shape) != max(i.shape) or "c" in (i.dtype.kind, q.dtype.kind):
        raise InputError("its I and Q columns are not real columns of one length")

    def read(start: int, stop: int) -> Samples:
        index = tuple(slice(start, stop) if length > 1 else slice(None) for length in i.shape)
        return from_parts(i.part(index).reshape(1, -1), q.part(index).reshape(1, -1))

    return replace(
        Segment(read, 1, max(i.shape)), facts=Facts(full_scale=twelve_bit_scale(read(0, min(4096, max(i.shape)))))
    )


def twelve_bit_scale(samples: Samples) -> float | None:
    """A Pluto's full scale, if these could be its counts."""
    return ADC_FULL_SCALE if np.abs(samples.view(np.float32)).max(initial=0) <= ADC_FULL_SCALE else None
