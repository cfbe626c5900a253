"""Arithmetic that gives the same bits on every machine.

IEEE 754 fixes the result of one real addition, multiplication, division or square root. It does not fix
sine, powers, complex products (which may be fused), the order of a sum, or NumPy's distributions.
Those are rebuilt here from the parts that are fixed.
"""

import hashlib
import math
from decimal import Context, Decimal
from functools import cache, lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
Key = tuple[int | str, ...]
"""Names one random stream. The same key gives the same numbers, whatever was drawn before."""

NORMAL_ONE = 4096
"""The standard deviation of `integer_normal`."""


def join(real: ArrayLike, imaginary: ArrayLike) -> Complex:
    result = np.empty(np.shape(real), np.complex128)
    result.real, result.imag = real, imaginary
    return result


def times(a: Complex, b: Complex) -> Complex:
    return join(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


def magnitude(a: Complex) -> Real:
    return np.sqrt(a.real * a.real + a.imag * a.imag)


def total(a: NDArray[Any], axis: int = 0) -> NDArray[Any]:
    """A sum taken strictly from first to last."""
    return np.add.accumulate(a, axis).take(-1, axis)


def dot(a: Real, b: Real) -> Real:
    """The scalar product of 3-vectors along the last axis."""
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2]


def length(a: Real) -> Real:
    return np.sqrt(dot(a, a))


def phasor(turns: ArrayLike) -> Complex:
    """exp(j 2 pi turns): a Taylor series for a quarter of the angle, then squared twice."""
    turns = np.asarray(turns, np.float64)
    angle = (turns - np.rint(turns)) * (math.pi / 2)
    square, cosine, sine = angle * angle, np.ones_like(angle), np.ones_like(angle)
    for n in range(12, 0, -2):
        cosine = 1 - cosine * square / (n * (n - 1))
        sine = 1 - sine * square / (n * (n + 1))
    quarter = join(cosine, sine * angle)
    half = times(quarter, quarter)
    return times(half, half)


@lru_cache(maxsize=1024)
def power(base: float, exponent: float) -> float:
    return float(Context(prec=30).power(Decimal(base), Decimal(exponent)))


def amplitude(gain_db: float) -> float:
    return power(10.0, gain_db / 20)


def numbered(name: str, number: int) -> str:
    """For a key or a device of which there may be several: name, name1, name2 and so on."""
    return f"{name}{number or ''}"


def _words(key: Key, count: int) -> NDArray[np.uint16]:
    seed = hashlib.blake2b("/".join(map(str, key)).encode(), digest_size=16).digest()
    raw = np.random.PCG64(int.from_bytes(seed, "little")).random_raw(-(-count // 4))
    return raw.astype("<u8", copy=False).view("<u2")[:count]


@cache
def _normal_quantiles() -> NDArray[np.int64]:
    quantile = NormalDist(sigma=NORMAL_ONE).inv_cdf
    lower = np.array([round(quantile((n + 0.5) / 65536)) for n in range(32768)], np.int64)
    return np.concatenate([lower, -lower[::-1]])


def integer_normal(key: Key, *shape: int) -> NDArray[np.int64]:
    return _normal_quantiles().take(_words(key, math.prod(shape))).reshape(shape)


def normal(key: Key, *shape: int) -> Real:
    return integer_normal(key, *shape) / NORMAL_ONE


def complex_normal(key: Key, *shape: int) -> Complex:
    """Circular, with a mean square of 1."""
    parts = normal(key, 2, *shape) * math.sqrt(0.5)
    return join(parts[0], parts[1])


def uniform(key: Key, *shape: int) -> Real:
    """Between 0 and 1."""
    return (_words(key, math.prod(shape)).reshape(shape) + 0.5) / 65536
