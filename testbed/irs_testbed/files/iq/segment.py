"""A stretch of a recording that is read only when asked for, and what is known about it."""

import math
import shutil
import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.method.ndarrays import Complex, Real, Samples


@dataclass(frozen=True, eq=False)
class Facts:
    """What a file, an option or a bench says of the samples. None is "not said"."""

    positions_m: Real | None = None
    carrier_hz: float | None = None
    sample_rate_hz: float | None = None
    tone_offset_hz: float | None = None
    full_scale: float | None = None
    wiring: Sequence[Sequence[int]] | None = None
    corrections: Complex | None = None

    def over(self, weaker: "Facts") -> "Facts":
        said = {each.name: getattr(self, each.name) for each in fields(self)}
        return replace(weaker, **{name: value for name, value in said.items() if value is not None})

    @property
    def channels(self) -> int | None:
        if self.wiring:
            return sum(map(len, self.wiring))
        return None if self.positions_m is None else len(self.positions_m)


@dataclass(frozen=True, eq=False)
class Segment:
    read: Callable[[int, int], Samples]
    """Gives channels x samples, from a first sample up to another."""
    channels: int
    samples: int
    facts: Facts = field(default_factory=Facts)
    warnings: tuple[str, ...] = ()
    layout: str = ""
    """What was read and in which order, for people."""
    datatype: str | None = None
    """Of bare samples."""


@dataclass(frozen=True)
class Hints:
    """How to read what a file does not explain."""

    datatype: str | None = None
    channels: int | None = None
    axes: str | None = None
    variable: str | None = None
    block: int | None = None
    """Samples for each direction."""
    expected_channels: int | None = None
    """What the array has, and so what tells the antennas' axis from the others."""
    grid: tuple[int, int] | None = None
    """The array's rows and columns, if it is known to be a grid."""


@dataclass(frozen=True, eq=False)
class Stored:
    """An array on disk. It is mapped anew for each read, so that read pages do not pile up in memory."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    part: Callable[[Any], np.ndarray]
    """Takes an index, and gives a copy of that part."""

    def fields(self, name: str) -> dict[str, "Stored"]:
        """The array under this name; or, if it is one of records, each field as name.field."""
        if not self.dtype.names:
            return {name: self}

        def one(field: str) -> Stored:
            return Stored(self.shape, self.dtype[field], lambda index: self.part(index)[field])

        return {f"{name}.{field}": one(field) for field in self.dtype.names}


@dataclass(frozen=True)
class Extent:
    """Some bytes of a file."""

    file: Path | IO[bytes]
    offset: int
    size: int

    @classmethod
    def of(cls, path: Path) -> "Extent":
        return cls(path, 0, path.stat().st_size)

    def after(self, skipped: int, size: int | None = None) -> "Extent":
        rest = max(0, self.size - skipped)
        return Extent(self.file, self.offset + skipped, rest if size is None else min(size, rest))

    def head(self, count: int) -> bytes:
        count = min(count, self.size)
        return self.array((count,), np.dtype(np.uint8)).part(()).tobytes() if count else b""

    def array(self, shape: tuple[int, ...], dtype: np.dtype[Any], order: Literal["C", "F"] = "C") -> Stored:
        if (needed := math.prod(shape) * dtype.itemsize) > self.size or min(shape, default=0) < 0:
            raise InputError(
                f"it is cut short, or its header is wrong: it claims {needed:,} bytes and has {self.size:,}"
            )

        def part(index: Any) -> np.ndarray:
            if not needed:
                return np.zeros(shape, dtype)[index]
            return np.array(np.memmap(self.file, dtype, "r", self.offset, shape or (1,), order)[index])

        return Stored(shape, dtype, part)


def spool(chunks: Iterable[bytes], stack: ExitStack) -> Extent:
    """Unpacked data goes to a temporary file, which keeps memory small."""
    file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    room = shutil.disk_usage(tempfile.gettempdir()).free // 2
    for chunk in chunks:
        file.write(chunk)
        if file.tell() > room:
            raise InputError(f"unpacked, it does not fit in {tempfile.gettempdir()}")
    file.flush()
    return Extent(file, 0, file.tell())


def as_samples(values: np.ndarray) -> Samples:
    with np.errstate(over="ignore", invalid="ignore"):  # the estimator names samples that are not finite
        return np.ascontiguousarray(values, np.complex64)


def from_parts(real: np.ndarray, imaginary: np.ndarray) -> Samples:
    samples = np.empty(real.shape, np.complex64)
    with np.errstate(over="ignore", invalid="ignore"):
        samples.real, samples.imag = real, imaginary
    return samples


def joined(real: Stored, imaginary: Stored) -> Stored:
    """One complex array, from two real ones of one shape."""
    return Stored(real.shape, np.dtype(np.complex64), lambda at: from_parts(real.part(at), imaginary.part(at)))


def side_by_side(parts: Sequence[Segment]) -> Segment:
    """Segments that were recorded at once, as one with all their channels."""
    shortest, longest = min(part.samples for part in parts), max(part.samples for part in parts)
    warnings = [warning for part in parts for warning in part.warnings]
    if shortest < longest:
        warnings.append(
            f"The channels' lengths differ ({shortest:,} to {longest:,} samples), so the rest is ignored. "
            "The direction holds only if they started on the same sample."
        )
    if len({part.facts.carrier_hz for part in parts} - {None}) > 1:
        raise InputError("its channels were recorded at different frequencies")
    facts, scales = parts[0].facts, [1.0] * len(parts)
    layout = f"{len(parts)} recordings side by side: {'; '.join(dict.fromkeys(part.layout for part in parts))}"
    if len({part.datatype for part in parts}) > 1:  # their units differ, and only the phases matter
        facts, scales = replace(facts, full_scale=None), [1 / _level(part) for part in parts]
        layout += "; brought to one level"

    def read(start: int, stop: int) -> Samples:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.concatenate([part.read(start, stop) * scale for part, scale in zip(parts, scales, strict=True)])

    channels = sum(part.channels for part in parts)
    return Segment(read, channels, shortest, facts, tuple(dict.fromkeys(warnings)), layout)


def _level(segment: Segment) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        level = float(np.abs(segment.read(0, min(segment.samples, 1 << 16))).mean(dtype=float))
    return level if 0 < level < math.inf else 1
