"""A short `repr` for a dataclass that holds arrays: `__repr__ = brief`."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

_MOST_SHOWN = 4


def brief(self: Any) -> str:
    """Large arrays by their shapes, and other dataclasses by their names. What is None or empty is left out."""
    values = {field.name: getattr(self, field.name) for field in fields(self) if field.repr}
    shown = [f"{name}={_short(value)}" for name, value in values.items() if not _is_empty(value)]
    return f"{type(self).__name__}({', '.join(shown)})"


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, tuple | list) and not value)


def _short(value: Any) -> str:
    if isinstance(value, np.ndarray):
        is_small = value.size <= _MOST_SHOWN
        return _short(value.tolist()) if is_small else f"<{' x '.join(map(str, value.shape))} {value.dtype}>"
    if isinstance(value, tuple | list):
        if len(value) > _MOST_SHOWN or any(map(is_dataclass, value)):
            return f"<{len(value)} {type(value[0]).__name__}>"
        return f"[{', '.join(map(_short, value))}]"
    if is_dataclass(value) or isinstance(value, dict) or callable(value):
        return f"<{type(value).__name__}>"
    if isinstance(value, complex):
        return f"{value:.3g}"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)
