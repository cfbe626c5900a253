"""The one place that reads text which people have typed, or saved from a spreadsheet."""

import cmath
import codecs
import csv
import itertools
import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.disk import reading
from irs_testbed.method.ndarrays import Integers, Real

_LARGEST_BYTES = 20_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SIZE = r"(\d+(?:[.,]\d*)?|[.,]\d+)(e[+-]?\d+)?"
_NUMBER = re.compile(rf"[+-]?{_SIZE}", re.I | re.ASCII)
_COMPLEX = re.compile(rf"\(?(?P<real>[+-]?{_SIZE}(?= ?[+-]))? ?(?P<imag>\+?[+-]? ?{_SIZE})[ij]\)?", re.I | re.ASCII)
_COMMENT = re.compile(r'[ "]*(```|#(?![A-Z/0]+[!?]|N/A|NV|#+ *[,;\t]))')  # but not a spreadsheet's #DIV/0!
_TOTAL = re.compile(r'[ "]*(total|sum|mean|average):?"? *[,;\t|]', re.I)  # a spreadsheet's last row
_QUOTED = re.compile(r'(?<![^,;\t|\n ])"[^"]*+(?:""[^"]*+)*+"(?= *[,;\t|\n])')
_ENCLOSED = re.compile(r'"[^"]*"|\[[^]]*\]')
_UNIT = re.compile(r"|[cmk]?[msv]|[kmg]?hz|dbm?|deg(rees)?|rad|counts?|lsb|units?|text|a_u")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a")) | {0xA0: " ", 0x202F: " ", 0x2212: "-"}


def read_text(path: Path) -> str:
    """The text, with LF line ends. Bytes of a legacy code page come back as U+FFFD, never as a guess."""
    with reading(path), path.open("rb") as file:
        data = file.read(_LARGEST_BYTES + 1)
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
    """Rows x columns; complex only if that was allowed."""
    remarks: dict[str, list[str]]
    """The text of the other columns, under their names."""

    def whole(self) -> Integers:
        if (broken := np.argwhere((self.numbers % 1 != 0) | (np.abs(self.numbers) > 1e9))).size:
            row, column = broken[0]
            raise InputError(
                f"{self.path}: row {row + 1}, column {column + 1} is {self.numbers[row, column]:g}; "
                "expected a small whole number."
            )
        return self.numbers.astype(np.int64)

    def numbering(self, name: str) -> list[int]:
        """The number in each label of a column of remarks, such as 2, 2.0 or RX2."""
        found = [re.findall(r"\d+", re.sub(r"[.,]0*$", "", label)) for label in self.remarks[name]]
        if any(len(numbers) != 1 for numbers in found):
            raise InputError(f"{self.path}: the column {name} needs one whole number in each row.")
        return [int(numbers[0]) for numbers in found]

    def is_numbered(self, name: str) -> bool:
        """Whether a column of remarks is there, and has digits in any row."""
        return any(re.search(r"\d", label) for label in self.remarks.get(name, ()))


def read_table(path: Path, wanted: Callable[[str], object] | None = None) -> Table:
    return parse_table(read_text(path), path, wanted)


def parse_table(
    text: str, path: Path, wanted: Callable[[str], object] | None = None, *, allow_complex: bool = False
) -> Table:
    """Numbers split by commas, semicolons, tabs or spaces, under an optional title and header.

    Under a header, `wanted` tells by its name whether a column must hold numbers. The others may hold anything.
    Without it, the remarks are the columns in which nothing starts like a number.
    """
    rows = [row for row in split_rows(text, path) if row[1]]
    first = next((n for n, (_, cells) in enumerate(rows) if _is_data(cells, rows[-1][1])), None)
    if first is None:
        raise InputError(f"{path} has no rows of numbers.")
    width = max(len(cells) for _, cells in rows[first:])
    body = [(number, cells + [""] * (width - len(cells))) for number, cells in rows[first:]]
    columns = {n: column for n in range(width) if any(column := [cells[n] for _, cells in body])}
    names = column_names([cells for _, cells in rows[:first]])

    used, remarks = list(columns), {}
    if len(names) > max(columns):
        used = [n for n in used if (wanted(names[n]) if wanted else any(map(_starts_with_number, columns[n])))]
        remarks = {names[n]: column for n, column in columns.items() if n not in used}
    if names[:1] == [""] and columns.get(0) == list(map(str, range(len(body)))) and 0 in used:
        used.remove(0)  # a data frame's index
    if not (used or wanted):
        raise InputError(f"{path} has no columns of numbers.")
    header = tuple(names[n] for n in used) if len(names) > max(used, default=0) else ()
    numbers = [[_number(path, number, n, cells[n], allow_complex) for n in used] for number, cells in body]
    return Table(path, header, np.array(numbers), remarks)


def split_rows(text: str, path: Path, *, ragged: bool = False) -> list[tuple[int, list[str]]]:
    """The line number and the cells of each row but the comments. An empty row has no cells.

    The last row shows the delimiter; or, if it may be `ragged`, one of the usual length.
    """
    joined = _QUOTED.sub(_unbroken, unicodedata.normalize("NFKC", text) + "\n").rstrip("\n").split("\n")
    numbers = itertools.accumulate((1 + line.count("\r") for line in joined), initial=1)
    lines = [(n, line.replace("\r", " ")) for n, line in zip(numbers, joined, strict=False) if not _COMMENT.match(line)]
    filled = {n: line for n, line in lines if line.strip(' \t,;|"')}
    if filled and _TOTAL.match(filled[last := max(filled)]):
        lines.remove((last, filled.pop(last)))
    if not filled:
        raise InputError(f"{path} has no rows of numbers.")
    distinct = sorted({line: n for n, line in filled.items()}.values(), key=lambda n: len(filled[n]))
    model = distinct[len(distinct) // 2] if ragged else max(filled)
    line = filled[model].strip()
    marks = [mark for mark in ";\t|," if mark in (_ENCLOSED.sub("", line) if ragged else line)] or [" "]
    delimiter = max(marks, key=lambda mark: _count_numbers(_split(path, model, filled[model], mark)))
    return [(n, _split(path, n, line, delimiter) if n in filled else []) for n, line in lines]


def _unbroken(quoted: re.Match[str]) -> str:
    """A note with CR for its line breaks. Ditto marks in two rows look alike, but have a row's numbers between them."""
    text, start = quoted.string, quoted.start()
    if "\n" not in quoted[0]:
        return quoted[0]
    end = text.index("\n", quoted.end())
    around = text[text.rfind("\n", 0, start) + 1 : start] + text[quoted.end() : end]
    inside, outside = (_count_numbers(re.split(r"\s*[,;\t|\n]\s*", each)) for each in (quoted[0], around))
    return quoted[0] if inside >= outside else quoted[0].replace("\n", "\r")


def column_names(above: list[list[str]]) -> list[str]:
    """The last row above the numbers names the columns; if it has their units, it does so with the row before."""
    padded: list[list[str]] = [[], [], *above]
    upper, last = ([re.sub(r"\W+", "_", cell.lower()).strip("_") for cell in row] for row in padded[-2:])
    if len(upper) < len(last) or sum(map(bool, upper)) < 2 or not all(map(_UNIT.fullmatch, last)):
        return last
    pairs = itertools.zip_longest(upper, last, fillvalue="")
    return [name if not unit or name.endswith(f"_{unit}") else f"{name}_{unit}" for name, unit in pairs]


def _split(path: Path, number: int, line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: {error}.") from None
    return [cell.strip().removeprefix("=").strip("\"'") for cell in cells]


def _starts_with_number(cell: str) -> bool:
    return bool(_NUMBER.match(cell.lstrip("(")))


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell) or _COMPLEX.fullmatch(cell)) for cell in cells)


def _is_data(cells: list[str], last_row: list[str]) -> bool:
    """A row with a typing error is still data, so that the error is reported and the row not skipped."""
    if last_row[0] and cells == ["", *map(str, range(len(cells) - 1))]:
        return False  # a data frame's numbered columns
    numeric = _count_numbers(cells)
    return numeric > 0 and 2 * numeric >= _count_numbers(last_row)


def number_in(cell: str, *, allow_complex: bool) -> float | complex:
    """NaN if it holds none."""
    if _NUMBER.fullmatch(cell):
        return float(cell.replace(",", "."))
    if allow_complex and (match := _COMPLEX.fullmatch(cell.replace(",", "."))):
        return complex(float(match["real"] or 0), float(match["imag"].replace(" ", "").removeprefix("+")))
    return math.nan


def _number(path: Path, line: int, column: int, cell: str, allow_complex: bool) -> float | complex:
    if not cmath.isfinite(value := number_in(cell, allow_complex=allow_complex)):
        found = repr(cell[:30]) if cell else "nothing"
        raise InputError(f"{path}, line {line}, column {column + 1}: expected a number, found {found}.")
    return value
