"""MATLAB's numeric arrays, with their axes as MATLAB shows them.

Version 5 is walked here because scipy.io.loadmat loads a whole array at once, and trusts its type codes.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.iq.segment import Extent, Stored, from_parts, spool

_MATRIX, _COMPRESSED, _COMPLEX_FLAG, _NUMERIC_CLASSES = 14, 15, 0x800, range(6, 16)
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_COMPLEX = np.dtype(np.complex64)


def read_v5(path: Path, stack: ExitStack) -> dict[str, Stored]:
    whole = Extent.of(path)
    order = {b"IM": "<", b"MI": ">"}[whole.head(128)[126:]]
    variables: dict[str, Stored] = {}
    for kind, body in _elements(whole.after(128), order):
        if kind == _COMPRESSED:
            kind, body = next(_elements(spool(_inflated(body), stack), order))
        if kind == _MATRIX and body.size:
            variables |= _matrix(body, order)
    return variables


def _elements(extent: Extent, order: str) -> Iterator[tuple[int, Extent]]:
    while extent.size:
        kind, size = struct.unpack(f"{order}II", extent.head(8))
        if kind >> 16:  # a small element keeps its data inside the tag
            yield kind & 0xFFFF, extent.after(4, kind >> 16)
            size = 0
        elif size > extent.size - 8:
            raise InputError(
                f"it is cut short, or its header is wrong: it claims {size:,} bytes and has {extent.size:,}"
            )
        elif not kind:
            raise InputError("it is damaged: an element has no type")
        else:
            yield kind, extent.after(8, size)
        extent = extent.after(8 + (size if kind == _COMPRESSED else -(-size // 8) * 8))


def _inflated(extent: Extent) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    for start in range(0, extent.size, 1 << 16):
        yield inflater.decompress(extent.after(start).head(1 << 16))
    if not inflater.eof:
        raise InputError("it is cut short")


def _matrix(body: Extent, order: str) -> dict[str, Stored]:
    elements = _elements(body, order)
    (flags,) = struct.unpack(f"{order}I", next(elements)[1].head(4))
    if flags & 0xFF not in _NUMERIC_CLASSES:
        return {}
    shape = tuple(np.frombuffer(next(elements)[1].head(256), f"{order}i4").tolist())
    name = next(elements)[1].head(256).decode("ascii", "replace")
    parts = []
    for _ in range(2 if flags & _COMPLEX_FLAG else 1):
        kind, data = next(elements)
        parts.append(data.array(shape, dtype := np.dtype(order + _TYPES[kind]), "F"))
        if data.size != math.prod(shape) * dtype.itemsize:
            raise InputError(f"it is damaged: {name} does not have the size that its header claims")
    if len(parts) == 1:
        return {name: parts[0]}
    return {name: Stored(shape, _COMPLEX, lambda at: from_parts(parts[0].part(at), parts[1].part(at)))}


def read_v73(path: Path, stack: ExitStack) -> dict[str, Stored]:
    import h5py

    file, variables = stack.enter_context(h5py.File(path, "r")), {}
    for name in file:
        # Links and external storage could reach outside the file.
        if isinstance(file.get(name, getlink=True), h5py.HardLink) and isinstance(data := file[name], h5py.Dataset):
            if data.external or data.is_virtual:
                raise InputError(f"{name} is stored outside the file")
            if data.nbytes > 1100 * path.stat().st_size:
                raise InputError(f"{name} claims an absurd size, {data.nbytes:,} bytes")
            if data.dtype.kind in "iufc" or data.dtype.names == ("real", "imag"):
                variables[name] = _reversed(data)
    return variables


def _reversed(data: Any) -> Stored:
    """HDF5 has MATLAB's axes in reverse."""

    def part(index: tuple[Any, ...]) -> np.ndarray:
        values = np.asarray(data[(*index, *[slice(None)] * (data.ndim - len(index)))[::-1]]).T
        return from_parts(values["real"], values["imag"]) if data.dtype.names else values

    return Stored(data.shape[::-1], _COMPLEX if data.dtype.names else data.dtype, part)
