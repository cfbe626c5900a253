"""Arrays inside JSON: their type, their shape, and their little-endian bytes through zlib and base64."""

import base64
import math
import zlib
from typing import Any

import numpy as np

_TYPES = {"c": "<c16", "f": "<f8", "i": "<i8"}
_MOST_VALUES = 1 << 24


def packed(array: np.ndarray) -> dict[str, Any]:
    kind = _TYPES[array.dtype.kind]
    data = zlib.compress(np.ascontiguousarray(array, kind).tobytes())
    return {"type": kind, "shape": list(array.shape), "data": base64.b64encode(data).decode()}


def unpacked(entry: dict[str, Any]) -> Any:
    """The array, if this object of a JSON file is one. Raises ValueError if it is damaged."""
    if entry.keys() != {"type", "shape", "data"}:
        return entry
    try:
        count = math.prod(map(int, entry["shape"]))
        if entry["type"] not in _TYPES.values() or not 0 <= count <= _MOST_VALUES:
            raise ValueError
        reader = zlib.decompressobj()
        data = reader.decompress(base64.b64decode(entry["data"]), 16 * count + 1)
        array = np.frombuffer(data, entry["type"]).reshape(entry["shape"])
        if not (reader.eof and np.isfinite(array).all()):
            raise ValueError
    except (TypeError, ValueError, OverflowError, zlib.error):
        raise ValueError("one of its arrays is damaged") from None
    return array.copy()
