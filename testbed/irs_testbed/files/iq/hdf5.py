"""HDF5, plain or as MATLAB 7.3 writes it."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.iq.segment import Stored

_DEEPEST = 8  # groups may hold one another in a circle
_MOST_PACKING = 1100  # more than deflate can do


def read_hdf5(path: Path, stack: ExitStack, *, from_matlab: bool) -> dict[str, Stored]:
    """Every numeric dataset and attribute, as group.name. MATLAB stores its axes in reverse, which is undone."""
    import h5py

    def walk(node: Any, name: str, depth: int) -> Iterator[tuple[str, Any]]:
        if not from_matlab:
            yield from ((f"{name}.{key}", np.asarray(value)) for key, value in node.attrs.items())
        if isinstance(node, h5py.Dataset):
            if node.external or node.is_virtual:
                raise InputError(f"{name[1:]} is stored outside the file")
            if node.nbytes > _MOST_PACKING * path.stat().st_size:
                raise InputError(f"{name[1:]} claims an absurd size, {node.nbytes:,} bytes")
            yield name, node
        elif isinstance(node, h5py.Group) and depth < _DEEPEST:
            for key in node:
                # Other links could reach outside the file, and MATLAB keeps its own matters under #refs#.
                if isinstance(node.get(key, getlink=True), h5py.HardLink) and not key.startswith("#"):
                    yield from walk(node[key], f"{name}.{key}", depth + 1)

    arrays: dict[str, Stored] = {}
    for name, data in walk(stack.enter_context(h5py.File(path, "r")), "", 0):
        if data.shape is not None and (data.dtype.kind in "biufc" or data.dtype.names):
            stored = _reversed(data) if from_matlab else Stored(data.shape, data.dtype, _part_of(data))
            arrays |= stored.fields(name[1:])
    return arrays


def _part_of(data: Any) -> Any:
    return lambda index: np.asarray(data[index])


def _reversed(data: Any) -> Stored:
    def part(index: tuple[Any, ...]) -> np.ndarray:
        return np.asarray(data[(*index, *[slice(None)] * (data.ndim - len(index)))[::-1]]).T

    return Stored(data.shape[::-1], data.dtype, part)
