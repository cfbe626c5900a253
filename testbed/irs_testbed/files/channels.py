"""A room's channel in an .npz file, from a ray tracer or a measurement. docs/reference/simulator.md has the form."""

import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_drivers.errors import InputError
from irs_testbed.files.disk import reading
from irs_testbed.method.ndarrays import Complex, Real

FORMAT_VERSION = 1

_SHAPES: dict[str, tuple[str | int, ...]] = {
    "carrier_hz": (),
    "element_m": ("elements", 3),
    "antenna_m": ("antennas", 3),
    "user_m": ("users", 3),
    "incident": ("elements", "antennas"),
    "direct": ("users", "antennas"),
    "outgoing": ("users", "elements"),
}
_NEAR_SHAPES: dict[str, tuple[str | int, ...]] = {
    "near_m": ("near places", 3),
    "near_direct": ("near places", "antennas"),
    "near_outgoing": ("near places", "elements"),
}
_LARGEST = 1e15  # so that no product of gains, and no squared distance, overflows


@dataclass(frozen=True, eq=False)
class ChannelFile:
    """Each antenna's gain to place n is `direct[n] + (outgoing[n] * reflection) @ incident`."""

    carrier_hz: float
    element_m: Real
    antenna_m: Real
    places_m: Real
    """Those of the users first, and then those for a survey."""
    users: int
    incident: Complex
    direct: Complex
    outgoing: Complex


def read_channel(path: Path) -> ChannelFile:
    arrays = _arrays(path)
    if np.any(arrays.get("format_version", FORMAT_VERSION) != FORMAT_VERSION):
        raise InputError(f"{path} has format_version {arrays['format_version']}. Upgrade irs-testbed to open it.")
    has_near = any(name in arrays for name in _NEAR_SHAPES)
    _check(path, arrays, _SHAPES | _NEAR_SHAPES if has_near else _SHAPES)

    def with_near(name: str, near_name: str) -> NDArray[Any]:
        return np.concatenate([arrays[name], arrays[near_name]]) if has_near else arrays[name]

    found = ChannelFile(
        carrier_hz=float(arrays["carrier_hz"]),
        element_m=arrays["element_m"].astype(float),
        antenna_m=arrays["antenna_m"].astype(float),
        places_m=with_near("user_m", "near_m").astype(float),
        users=len(arrays["user_m"]),
        incident=arrays["incident"].astype(complex),
        direct=with_near("direct", "near_direct").astype(complex),
        outgoing=with_near("outgoing", "near_outgoing").astype(complex),
    )
    if len(np.unique(found.places_m, axis=0)) < len(found.places_m):
        raise InputError(f"{path} has two channels for one place. Each row of user_m and near_m must differ.")
    return found


def _arrays(path: Path) -> dict[str, NDArray[Any]]:
    try:
        with reading(path), path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            wanted = {"format_version", *_SHAPES, *_NEAR_SHAPES}
            return {name: np.asarray(archive[name]) for name in archive.files if name in wanted}
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, MemoryError, RuntimeError) as error:
        raise InputError(f"{path} is not an .npz file of plain arrays, or is cut short: {error}.") from None


def _check(path: Path, arrays: dict[str, NDArray[Any]], shapes: dict[str, tuple[str | int, ...]]) -> None:
    if missing := [name for name in shapes if name not in arrays]:
        raise InputError(f"{path} is not a channel file: it lacks {', '.join(missing)}.")
    counts: dict[str | int, int] = {3: 3}
    for name, axes in shapes.items():
        array, is_real = arrays[name], name.endswith(("_m", "_hz"))
        if array.dtype.kind not in ("iuf" if is_real else "iufc") or not (np.abs(array) < _LARGEST).all():
            raise InputError(f"{path}: {name} must hold finite {'real' if is_real else 'complex'} numbers.")
        if not axes and array.size == 1:
            arrays[name] = array = array.reshape(())
        counts = dict(zip(axes, array.shape, strict=False)) | counts  # the first array with an axis says how long it is
        if array.shape != tuple(counts.get(axis) for axis in axes) or not (array.size or name in _NEAR_SHAPES):
            wanted = " x ".join(str(axis if axis == 3 else f"{counts.get(axis) or 'some'} {axis}") for axis in axes)
            raise InputError(f"{path}: {name} should be {wanted or 'one number'}, but its shape is {array.shape}.")
