"""The one place that reads text which people have typed, or saved from a spreadsheet."""

import codecs
import csv
import math
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.method.ndarrays import Integers, Real

_LARGEST_BYTES = 20_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_COMMENT = re.compile(r'[ "]*(```|#(?![A-Z/0]+[!?]|N/A|NV|#+ *[,;\t]))')  # but not a spreadsheet's #DIV/0!
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a")) | {0xA0: " ", 0x202F: " ", 0x2212: "-"}


def read_text(path: Path) -> str:
    """The text, with LF line ends. Bytes of a legacy code page come back as U+FFFD, never as a guess."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > _LARGEST_BYTES:
        raise InputError(f"{path} is over {_LARGEST_BYTES // 10**6} MB, too large for a file of this kind.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive, not text. Save it as CSV.")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    text = re.sub("\r+\n?", "\n", data.decode(encoding, "replace")).translate(_INVISIBLE).rstrip("\0")
    if not text.strip():
        raise InputError(f"{path} is empty.")
    if "\0" in text:
        raise InputError(f"{path} is not a text file.")
    return text


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    header: tuple[str, ...]
    """In lower case, with underscores between words; empty if the file has none."""
    numbers: Real

    def whole(self) -> Integers:
        if (broken := np.argwhere((self.numbers % 1 != 0) | (np.abs(self.numbers) > 1e9))).size:
            row, column = broken[0]
            raise InputError(
                f"{self.path}: row {row + 1}, column {column + 1} is {self.numbers[row, column]:g}; "
                "expected a small whole number."
            )
        return self.numbers.astype(np.int64)


def read_table(path: Path) -> Table:
    """Numbers split by commas, semicolons, tabs or spaces, under an optional title and header."""
    lines = [
        (number, line)
        for number, line in enumerate(unicodedata.normalize("NFKC", read_text(path)).split("\n"), 1)
        if line.strip(' \t,;|"') and not _COMMENT.match(line)
    ]
    last = lines[-1][1].strip() if lines else ""
    delimiter = next((mark for mark in ";\t|," if mark in last), " ")
    rows = [(number, _split(path, number, line, delimiter)) for number, line in lines]
    first = next((n for n, (_, cells) in enumerate(rows) if _is_data(cells, rows[-1][1])), None)
    if first is None:
        raise InputError(f"{path} has no rows of numbers.")
    width = max(len(cells) for _, cells in rows[first:])
    body = [(number, cells + [""] * (width - len(cells))) for number, cells in rows[first:]]
    used = [column for column in range(width) if any(cells[column] for _, cells in body)]
    heading = rows[first - 1][1] if first else []
    if heading and not heading[0] and [cells[0] for _, cells in body] == list(map(str, range(len(body)))):
        used.remove(0)  # a data frame's index
    if len(heading) >= width:  # under a header, a column of remarks is no part of the table
        used = [n for n in used if any(_NUMBER.match(cells[n]) for _, cells in body)]
    if not used:
        raise InputError(f"{path} has no columns of numbers.")
    header = tuple(re.sub(r"\W+", "_", heading[n].lower()).strip("_") for n in used) if len(heading) > used[-1] else ()
    numbers = [[_number(path, number, column, cells[column]) for column in used] for number, cells in body]
    return Table(path, header, np.array(numbers))


def _split(path: Path, number: int, line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: {error}.") from None
    return [cell.strip().removeprefix("=").strip("\"'") for cell in cells]


def _is_data(cells: list[str], last_row: list[str]) -> bool:
    """A row with a typing error is still data, so that the error is reported and the row not skipped."""
    numeric = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    if last_row[0] and cells == ["", *map(str, range(len(cells) - 1))]:
        return False  # a data frame's numbered columns
    return numeric > 0 and 2 * numeric >= sum(map(bool, last_row))


def _number(path: Path, line: int, column: int, cell: str) -> float:
    if not _NUMBER.fullmatch(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
        found = repr(cell[:30]) if cell else "nothing"
        raise InputError(f"{path}, line {line}, column {column + 1}: expected a number, found {found}.")
    return value
