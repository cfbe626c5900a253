"""From a file's named arrays to its captures, with what the file says about them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from irs_drivers.errors import InputError
from irs_drivers.radio import ADC_FULL_SCALE
from irs_testbed.files.iq.axes import ANTENNA_AXES, roles_of
from irs_testbed.files.iq.naming import Arrays, leaf, samples_of
from irs_testbed.files.iq.segment import Facts, Hints, Segment, Stored, as_samples, side_by_side
from irs_testbed.method.ndarrays import Real, Samples

_PER_CAPTURE = ("carrier_hz", "sample_rate_hz", "tone_offset_hz")
_MOST_CAPTURES = 1_000_000


def segments_of(arrays: Arrays, hints: Hints, *, simple_form: bool = False, columns: bool = False) -> list[Segment]:
    """In the `simple_form`, an array named iq is captures x antennas x samples wherever that fits."""
    chosen = samples_of(arrays, hints.variable, columns=columns)
    name, iq = next(iter(chosen.items()))
    facts = _facts_beside(name, arrays)
    positions = _positions(facts["positions_m"]) if "positions_m" in facts else None
    if len(chosen) > 1:
        captures = _one_for_each(chosen, hints)
    else:
        antennas = hints.channels or (hints.expected_channels if positions is None else len(positions))
        captures = _captures(name, iq, roles_of(iq, antennas, hints, simple_form=simple_form and name.lower() == "iq"))
    numbers = {key: _per_capture(key, facts[key], len(captures)) for key in _PER_CAPTURE if key in facts}
    full_scale = twelve_bit_scale(captures[0]) if "voltage" in name.lower() else None  # IIO Oscilloscope's counts

    def said(number: int) -> Facts:
        given: dict[str, Any] = {key: float(values[number]) for key, values in numbers.items()}
        return Facts(positions, full_scale=full_scale, **given)

    return [replace(capture, facts=said(number)) for number, capture in enumerate(captures)]


def twelve_bit_scale(segment: Segment) -> float | None:
    """A Pluto's full scale, if these could be its counts."""
    head = segment.read(0, min(segment.samples, 1 << 14))
    return ADC_FULL_SCALE if max(np.abs(head.real).max(), np.abs(head.imag).max()) <= ADC_FULL_SCALE else None


def _captures(name: str, iq: Stored, roles: list[str]) -> list[Segment]:
    sizes = dict(zip(roles, iq.shape, strict=True))
    if sizes.get("captures", 1) > _MOST_CAPTURES:
        raise InputError(f"{name} has {sizes['captures']:,} captures; the limit is {_MOST_CAPTURES:,}")
    kept = [role for role in roles if role != "captures"]
    order = [kept.index(role) for role in (*ANTENNA_AXES, "samples") if role in kept]
    channels = math.prod(sizes.get(role, 1) for role in ANTENNA_AXES)
    layout = f"{name}, as {' x '.join(f'{size} {role}' for role, size in sizes.items())}"

    def segment(number: int) -> Segment:
        def read(start: int, stop: int) -> Samples:
            index = {"captures": number, "samples": slice(start, stop)}
            values = iq.part(tuple(index.get(role, slice(None)) for role in roles))
            return as_samples(values.transpose(order).reshape(channels, -1))

        return Segment(read, channels, sizes["samples"], layout=layout)

    return [segment(number) for number in range(sizes.get("captures", 1))]


def _one_for_each(arrays: Arrays, hints: Hints) -> list[Segment]:
    """Each array is one antenna's: a vector, or with --axes several captures."""
    parts = []
    for name, iq in arrays.items():
        if not hints.axes and math.prod(iq.shape) != max(iq.shape, default=0):
            raise InputError(f"{name} is no vector, so give its --axes, such as captures,samples")
        parts.append(_captures(name, iq, roles_of(iq, 1, hints, simple_form=False)))
    layout = f"the antennas in this order: {', '.join(arrays)}"
    return [replace(side_by_side(together), layout=layout) for together in zip(*parts, strict=True)]


def _facts_beside(name: str, arrays: Arrays) -> dict[str, Stored]:
    """Where several structs or groups state a fact, the one that holds the samples is believed."""
    facts = {}
    for key in ("positions_m", *_PER_CAPTURE):
        found = [each for each in arrays if leaf(each) == key]
        around = [each for each in found if name.startswith(each[: -len(key)]) or each[: -len(key) - 1] == name]
        if len(found) > 1 and not around:
            raise InputError(f"it states {key} more than once: {', '.join(found)}")
        if found:
            facts[key] = arrays[max(around or found, key=len)]
    return facts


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
