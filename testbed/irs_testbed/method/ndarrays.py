"""The array types that signatures use, and the check that turns a caller's numbers into one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_drivers.errors import InputError

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
Samples = NDArray[np.complex64]
Integers = NDArray[np.int64]


def finite(given: Any, shape: tuple[int, ...], kind: type, what: str) -> Any:
    """`given` as an array of this shape and kind. A count of -1 stands for any but 0."""
    try:
        values: Any = np.asarray(given).astype(kind, casting="same_kind", copy=False)
        values = values.reshape(shape) if len(shape) == 1 else values
        fits = all(wanted in (size, -1) for size, wanted in zip(values.shape, shape, strict=True))
    except (TypeError, ValueError):
        fits = False
    if not (fits and values.size and np.isfinite(values).all()):
        count = " x ".join("some" if size < 0 else str(size) for size in shape)
        raise InputError(f"{what} must be {count} finite numbers; got {str(given)[:60]}.")
    return values
