"""Samples as text, with a row for each: IIO Oscilloscope's CSV, MATLAB's complex one, or any with named columns."""

import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.iq.naming import paired
from irs_testbed.files.iq.segment import Extent, Facts, Hints, Segment, Stored, from_parts, spool
from irs_testbed.files.iq.variables import segments_of, twelve_bit_scale
from irs_testbed.files.text import Table, parse_table, read_text
from irs_testbed.method.ndarrays import Samples

_BLOCK_BYTES = 2_000_000  # a longer file has hardly been through a spreadsheet, and is read as UTF-8, in blocks
_COUNTING = re.compile(r"(n|t|x|time|timestamp|index|sample)(_[a-z]+)?")
_BY_ORDER = "The columns' names do not tell I from Q, so they were taken in pairs: I, then Q, of each antenna."


def read_csv(path: Path, hints: Hints, stack: ExitStack) -> list[Segment]:
    table, rest = _parse(path)
    width, dtype = table.numbers.shape[1], table.numbers.dtype
    extent = spool(itertools.chain([table.numbers.tobytes()], rest), stack)
    whole = extent.array((extent.size // (width * dtype.itemsize), width), dtype)
    complex_columns = [bool(column.imag.any()) for column in table.numbers.T]
    columns = {name: _column(whole, n, complex_columns[n]) for n, name in enumerate(_distinct(table.header))}
    if any(each.dtype.kind == "c" for each in paired(columns).values()):
        segments = segments_of(columns, hints, columns=True)
    elif any(complex_columns):
        segments = segments_of({"its complex numbers": whole}, hints)
    else:
        segments = [_in_pairs(whole, table.header)]
    return [replace(each, facts=Facts(full_scale=twelve_bit_scale(each))) for each in segments]


def _in_pairs(whole: Stored, header: tuple[str, ...]) -> Segment:
    used = [n for n in range(whole.shape[1]) if not (header and _COUNTING.fullmatch(header[n]))]
    if len(used) % 2 or not used:
        raise InputError(f"it has {len(used)} columns, but each antenna needs two: I and Q")

    def read(start: int, stop: int) -> Samples:
        rows = whole.part(slice(start, stop)).T
        return from_parts(rows[used[::2]], rows[used[1::2]])

    layout = f"its columns, as I and Q of each of {len(used) // 2} antennas"
    return Segment(read, len(used) // 2, whole.shape[0], warnings=(_BY_ORDER,) if header else (), layout=layout)


def _parse(path: Path) -> tuple[Table, Iterator[bytes]]:
    """The table at the file's start, and the numbers of any further rows."""
    if Extent.of(path).size <= _BLOCK_BYTES:
        return parse_table(read_text(path), path, allow_complex=True), iter(())
    blocks = _blocks(path)
    first = next(blocks)
    table = parse_table("".join(first), path, allow_complex=True)

    def rest() -> Iterator[bytes]:
        line = len(first)
        for lines in blocks:
            if text := "\n".join(each.rstrip(", \n") for each in lines).rstrip():
                try:
                    numbers = np.loadtxt(io.StringIO(text), table.numbers.dtype, delimiter=",", ndmin=2)
                except ValueError:  # the slow reader takes more spellings, and names the line of a mistake
                    numbers = parse_table("\n" * line + text, path, allow_complex=True).numbers
                if numbers.shape[1] != table.numbers.shape[1]:
                    raise InputError("its rows differ in length")
                yield numbers.astype(table.numbers.dtype, casting="safe").tobytes()
            line += len(lines)

    return table, rest()


def _blocks(path: Path) -> Iterator[list[str]]:
    with path.open(encoding="utf-8-sig") as file:
        yield file.readlines(1 << 16)
        while lines := file.readlines(_BLOCK_BYTES):
            yield lines


def _distinct(names: tuple[str, ...]) -> Iterator[str]:
    """A name that comes again is numbered, so that I, I, Q, Q pair up as I, Q, I, Q do."""
    seen = Counter[str]()
    for name in names:
        yield f"{name}_{seen[name]}" if names.count(name) > 1 else name
        seen[name] += 1


def _column(whole: Stored, number: int, is_complex: bool = False) -> Stored:
    def part(index: tuple[slice]) -> np.ndarray:
        values = whole.part((*(index or [slice(None)]), number))
        return values if is_complex else values.real

    return Stored(whole.shape[:1], np.dtype(complex if is_complex else float), part)
