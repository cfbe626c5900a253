"""MATLAB's numeric arrays, with their axes as MATLAB shows them.

Version 5 is walked here because scipy.io.loadmat loads a whole array at once, and trusts its type codes.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.iq.segment import Extent, Stored, joined, spool

_MATRIX, _COMPRESSED, _COMPLEX_FLAG = 14, 15, 0x800
_CELL, _STRUCT, _NUMERIC_CLASSES = 1, 2, range(6, 16)
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_V4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_MOST_MEMBERS = 4096


def read_v5(path: Path, stack: ExitStack) -> dict[str, Stored]:
    whole = Extent.of(path)
    order = {b"IM": "<", b"MI": ">"}[whole.head(128)[126:]]
    variables: dict[str, Stored] = {}
    for kind, body in _elements(whole.after(128), order):
        if kind == _COMPRESSED:
            kind, body = next(_elements(spool(_inflated(body), stack), order))
        if kind == _MATRIX:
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


def _matrix(body: Extent, order: str, name: str = "") -> dict[str, Stored]:
    """The numeric arrays in one variable, under the names that MATLAB would use: data.iq, rx{2}, ch(2).iq."""
    if not body.size:
        return {}
    elements = _elements(body, order)
    (flags,) = struct.unpack(f"{order}I", next(elements)[1].head(4))
    if flags & 0xFF not in (_CELL, _STRUCT, *_NUMERIC_CLASSES):
        return {}
    shape = tuple(np.frombuffer(next(elements)[1].head(256), f"{order}i4").tolist())
    name += next(elements)[1].head(256).decode("ascii", "replace")
    if flags & 0xFF not in _NUMERIC_CLASSES:
        names = _members(name, math.prod(shape), _fields(elements, order) if flags & 0xFF == _STRUCT else None)
        members = [_matrix(data, order, each) for (_, data), each in zip(elements, names, strict=False)]
        return {key: array for member in members for key, array in member.items()}
    parts = []
    for _ in range(2 if flags & _COMPLEX_FLAG else 1):
        kind, data = next(elements)
        parts.append(data.array(shape, dtype := np.dtype(order + _TYPES[kind]), "F"))
        if data.size != math.prod(shape) * dtype.itemsize:
            raise InputError(f"it is damaged: {name} does not have the size that its header claims")
    return {name: joined(*parts) if len(parts) == 2 else parts[0]}


def _fields(elements: Iterator[tuple[int, Extent]], order: str) -> list[str]:
    (length,) = struct.unpack(f"{order}i", next(elements)[1].head(4))
    text = next(elements)[1].head(1 << 20).decode("ascii", "replace")
    return [text[start : start + length].partition("\0")[0] for start in range(0, len(text), length or 1)]


def _members(name: str, count: int, fields: list[str] | None) -> Iterator[str]:
    """Of a cell array, which has no fields, or of an array of structs."""
    for number in range(1, min(count, _MOST_MEMBERS) + 1):
        if fields is None:
            yield f"{name}{{{number}}}"
        else:
            yield from (f"{name}.{field}" if count == 1 else f"{name}({number}).{field}" for field in fields)


def read_v4(path: Path) -> dict[str, Stored]:
    """Version 4 has no signature. Each matrix has five integers, its name, and its numbers."""
    rest, variables = Extent.of(path), {}
    while rest.size:
        head = rest.head(20).ljust(20, b"\xff")
        order = "<" if 0 <= struct.unpack("<i", head[:4])[0] < 1000 else ">"
        kind, rows, columns, is_complex, length = struct.unpack(f"{order}5i", head)
        if kind // 10 % 100 not in range(len(_V4_TYPES)) or not 0 <= kind < 2000 or not 0 < length < 256:
            raise InputError("it is not a MATLAB file of version 4, 5, 7 or 7.3")
        name, rest = rest.after(20).head(length - 1).decode("ascii", "replace"), rest.after(20 + length)
        parts, dtype = [], np.dtype(order + _V4_TYPES[kind // 10 % 100])
        for _ in range(2 if is_complex else 1):
            parts.append(rest.array((rows, columns), dtype, "F"))
            rest = rest.after(rows * columns * dtype.itemsize)
        if kind % 10 == 0:  # neither text nor sparse
            variables[name] = joined(*parts) if is_complex else parts[0]
    return variables
