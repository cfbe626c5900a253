"""The rows of a log, as patterns and named columns: from a table, or from a NumPy .npz."""

import cmath
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.disk import reading
from irs_testbed.files.patterns import pattern_of_hex
from irs_testbed.files.survey.log_names import BOOKKEEPING, CARRIER, LEVEL, PHASE, PLACE, REMARK
from irs_testbed.files.text import column_names, number_in, read_text, split_rows
from irs_testbed.method.model import Layout
from irs_testbed.method.ndarrays import Complex, Integers, Real

_HEX = re.compile(r"0x([0-9a-z]+)|\b([0-9a-f]{64})\b", re.IGNORECASE)
_DIGITS = re.compile(r"(?:0b|b')?([\[(]*\d[\d\s,;_\[\]()]*)")
_WORD = re.compile(r"(?!(nan?|inf|none|null)$)[\[(]?[^\W\d].{0,50}", re.IGNORECASE)
_HASH = re.compile(r"#(?=0x)|\A#(?=.*_(dbm?|dbfs|mw|re)\b)", re.IGNORECASE)  # a board's reply, or NumPy's header
_CLOCK = re.compile(r"\d:\d\d|\d+[-/.]\w+[-/.]\d|\d{8}[T_-]\d{4}")
_STUMP = re.compile(r"(?![+-]?\d{2,}[.,]\d)[\d.,eE+-]+")  # -4 or 1.2e-0 may be far out, but not -47.8
_SAMPLED_ROWS = 64

_Rows = list[tuple[int, list[str]]]


@dataclass(frozen=True, eq=False)
class Log:
    path: Path
    states: Real
    """Readings x elements, row by row from the top left. NaN where a row does not give them."""
    columns: dict[str, Complex]
    """The other columns. NaN where a cell holds no number."""
    changing: list[str]
    """Those of them that change, and are no counter or clock."""
    lines: Integers
    """Where each reading stands in the file, counted in `counted_in`."""
    counted_in: str
    skipped: dict[str, list[int]] = field(default_factory=dict)
    """The lines that are no readings, under what they are."""


def open_log(path: Path, layout: Layout, unit: str | None) -> Log:
    return _of_arrays(path) if path.suffix.lower() == ".npz" else _of_table(path, layout, unit)


def _of_arrays(path: Path) -> Log:
    expected = "It needs `patterns` and `power_dbm`, with one entry for each reading, and may have `user_m`."
    columns = {}
    try:
        with reading(path), path.open("rb") as file, np.load(file) as arrays:
            patterns = arrays["patterns"]
            states = patterns.astype(np.float32, casting="same_kind").reshape(count := len(patterns), -1)
            for name in [name for name in arrays if name != "patterns"]:
                with suppress(ValueError, TypeError):  # text, or a script's own objects
                    columns[column_names([[name]])[0]] = arrays[name].astype(complex, casting="same_kind")
            if "user_m" in arrays:
                columns |= dict(zip(PLACE, np.broadcast_to(arrays["user_m"], (count, 3)).T + 0j, strict=True))
                del columns["user_m"]
    except (KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path} is not a log of patterns. {expected}") from None
    for name in ("power_dbm", "phase_deg"):
        if name in columns and columns[name].size != count:
            raise InputError(f"{path} has {count} patterns, and {columns[name].size} of {name}. {expected}")
    columns = {name: np.resize(values, count) for name, values in columns.items() if values.size in (1, count)}
    changing = [name for name, values in columns.items() if _changes(name, values, [])]
    return Log(path, states, columns, changing, np.arange(count) + 1, "reading")


def _of_table(path: Path, layout: Layout, unit: str | None) -> Log:
    text, number = _HASH.sub("", read_text(path)), cache(lambda cell: number_in(cell, allow_complex=True))
    header, rows, skipped = _body(path, split_rows(text, path, ragged=True), number)
    texts = _columns(rows, len(header), is_ended=text.endswith("\n"))
    numbers = {n: np.array([*map(number, cells)], complex) for n, cells in texts.items()}
    names = {n: header[n] if n < len(header) else f"column_{n + 1}" for n in texts}
    changing = [n for n in texts if _changes(names[n], numbers[n], texts[n])]

    elements = layout.grid.rows * layout.grid.columns
    spelled = next(((n, found) for n in texts if (found := _spelled(names[n], texts[n], layout)) is not None), None)
    numeric = [n for n in texts if _mostly(np.isfinite(numbers[n])) and not (spelled and n == spelled[0])]
    if not header:
        numeric = [n for n in numeric if not _counts(numbers[n])]
        level = _unnamed_level(path, {n: numbers[n].real for n in numeric}, 0 if spelled else elements, unit)
        names[level] = f"level_{unit or 'db'}"
    used = [spelled[0]] if spelled else _element_columns(names, {n: numbers[n].real for n in numeric}, elements)
    states = spelled[1] if spelled else np.array([numbers[n].real for n in used]).reshape(-1, len(rows)).T

    others = {names[n]: n for n in reversed(texts) if n not in used}
    if twice := [name for name in others if [*names.values()].count(name) > 1 and LEVEL.fullmatch(name)]:
        raise InputError(f"{path} has two columns named {twice[0]}. Delete one.")
    columns = {name: numbers[n] for name, n in reversed(others.items())}
    lines = np.array([line for line, _ in rows])
    return Log(path, states, columns, [name for name in columns if others[name] in changing], lines, "line", skipped)


def _body(path: Path, rows: _Rows, number: Callable[[str], complex]) -> tuple[list[str], _Rows, dict[str, list[int]]]:
    """The header, if there is one; the rows that may be readings; and the lines of the other rows."""
    distinct = list(dict.fromkeys(tuple(cells) for _, cells in rows if cells))
    sample = distinct[:: len(distinct) // _SAMPLED_ROWS + 1]
    votes = Counter(n for cells in sample for n, cell in enumerate(cells) if _is_value(cell, number))
    if not (valued := sorted(n for n, count in votes.items() if 2 * count >= len(sample))):
        raise InputError(f"{path} has no rows of numbers.")

    def is_full(cells: list[str]) -> bool:
        return len(cells) > valued[-1] and all(_is_value(cells[n], number) for n in valued)

    def is_header(cells: list[str]) -> bool:
        """Elements may be named by their numbers. A reading's states come more than once, or as a string."""
        values = [cell for cell in cells if _is_value(cell, number)]
        named = len(cells) > valued[-1] and any(_WORD.fullmatch(cells[n]) for n in valued)
        return named and len(set(values)) == len(values) and all(re.fullmatch(r"\d{1,5}", cell) for cell in values)

    first = next((n for n, (_, cells) in enumerate(rows) if is_full(cells)), len(rows))
    below = [n + 1 for n, (_, cells) in enumerate(rows[:first]) if is_header(cells)]
    below = [n for n in below if any(map(LEVEL.fullmatch, column_names([rows[n - 1][1]])))] or below
    start = below[-1] if below else next((n for n in range(first) if len(rows[n][1]) > valued[-1]), first)
    above = [cells for _, cells in rows[:start] if cells]
    header = column_names(above) if below else []

    body, skipped = _Rows(), {"empty": list[int](), "repeating the header": list[int]()}
    for line, cells in rows[start:]:
        if not body and cells and {*cells} <= {"", "-"}:
            continue  # a row of units that has none
        if not cells or cells in above:
            skipped["repeating the header" if cells else "empty"].append(line)
        elif header and not is_full(cells) and is_header(cells) and set(names := column_names([cells])) & set(header):
            if names != header:
                raise InputError(f"{path}, line {line}: the header changes. Make a file of each part.")
            skipped["repeating the header"].append(line)
        else:
            body.append((line, cells))
    if not body:
        raise InputError(f"{path} has no rows of numbers.")
    return header, body, skipped


def _is_value(cell: str, number: Callable[[str], complex]) -> bool:
    return not cmath.isnan(number(cell)) or bool(_HEX.search(cell) or _DIGITS.fullmatch(cell))


def _columns(rows: _Rows, named: int, *, is_ended: bool) -> dict[int, list[str]]:
    """The cells of each column that has any. Two rows that ran into one, or one cut within a number, are blank."""
    usual = int(np.median([len(cells) for _, cells in rows]))
    width, table = max(named, usual), []
    whole = [cells for _, cells in rows[: None if is_ended else -1] if len(cells) >= usual]
    shortest = cache(lambda n: min((len(cells[n]) for cells in whole if cells[n]), default=0))
    for line, cells in rows:
        ends_early = len(cells) < usual or (len(cells) == usual and line == rows[-1][0] and not is_ended)
        is_cut = ends_early and len(cells[-1]) < shortest(len(cells) - 1) and _STUMP.fullmatch(cells[-1])
        table.append([""] * width if is_cut or any(cells[width:]) else (cells + [""] * width)[:width])
    return {n: list(cells) for n, cells in enumerate(zip(*table, strict=True)) if any(cells)}


def _spelled(name: str, cells: list[str], layout: Layout) -> Real | None:
    """The states, if the column has a whole pattern in each cell: in hex, or as a digit or a number for each."""
    elements = layout.grid.rows * layout.grid.columns
    if not _mostly([len(cell) >= min(elements, 32) for cell in cells]):
        return None
    lists = [re.findall(r"\d+", match[1]) if (match := _DIGITS.fullmatch(cell)) else [] for cell in cells]
    lists = [each if len(each) == elements else list("".join(each)) for each in lists]
    is_digits = _mostly([bool(each) and max(map(float, each)) < len(layout.codes) for each in lists])
    hexes = [(match[1] or match[2]) if (match := _HEX.search(cell)) else "" for cell in cells]
    size = Counter(map(len, lists if is_digits else hexes)).most_common(1)[0][0]
    if is_digits and not REMARK.fullmatch(name) and (size == elements or size >= 32):
        return np.array([each if len(each) == size else [np.nan] * size for each in lists], float)
    if is_digits or size < 16:
        return None
    cut = np.full(elements, np.nan)
    return np.array([pattern_of_hex(each, layout).ravel() if len(each) == size else cut for each in hexes], float)


def _unnamed_level(path: Path, columns: dict[int, Real], states: int, unit: str | None) -> int:
    """Without a header, the one column beyond the states is the first or the last. It is in dB if it is negative."""
    ends = {min(columns), max(columns)} if len(columns) == states + 1 else set()
    levels = [n for n in ends if not _are_states(columns[n])]
    if len(levels) != 1 or not (unit or (columns[levels[0]] < 0).any()):
        raise InputError(
            f"{path} has {len(columns)} columns of numbers and no header that names them all. Give it one, with a "
            "column for each element's state and one named power_dbm."
        )
    return levels[0]


def _element_columns(names: dict[int, str], columns: dict[int, Real], elements: int) -> list[int]:
    """In the elements' order. While there are too many, those least like an element's are dropped."""
    known = (LEVEL, PHASE, REMARK, re.compile("|".join(PLACE)))
    found = [n for n in columns if not any(kind.fullmatch(names[n]) for kind in known)]
    stems = {n: re.sub(r"\d+", "0", names[n]) for n in found}
    counts = Counter(stems.values())
    tests: list[Callable[[int], object]] = [
        lambda n: counts[stems[n]] > len(stems) / 2 or max(counts.values()) <= len(stems) / 2,
        lambda n: _are_states(columns[n]) and not _counts(columns[n]),
        lambda n: not (BOOKKEEPING.fullmatch(names[n]) or CARRIER.fullmatch(names[n]) or names[n].endswith("hz")),
    ]
    for is_like in tests:
        found = [n for n in found if len(found) <= elements or is_like(n)]
    labels = {n: [*map(int, re.findall(r"\d{1,9}", names[n]))] for n in found}
    if all(len(labels[n]) == 1 or re.fullmatch(r"r[a-z_]*\d+_?c[a-z_]*\d+", names[n]) for n in found):
        return sorted(found, key=labels.__getitem__)  # such as e0, e1, e10, e11, e2 after a sort by name
    return found


def _are_states(values: Real) -> bool:
    known = values[np.isfinite(values)]
    return _mostly((known >= 0) & (known < 256) & (known % 1 == 0), 0.9)


def _counts(values: Complex | Real) -> bool:
    """Whether it is a counter or a clock, which may begin again."""
    known = values.real[np.isfinite(values)]
    rises = np.diff(known)
    return _mostly(known >= 0, 0.9) and _mostly(rises >= 0, 0.9) and (_mostly(rises > 0) or _mostly(known > 1e9))


def _changes(name: str, values: Complex, cells: list[str]) -> bool:
    if REMARK.fullmatch(name) or BOOKKEEPING.fullmatch(name):
        return False
    if _mostly(known := np.isfinite(values)):
        is_setting = name.endswith(("deg", "_m", "_cm", "_mm", "hz", "db", "dbm"))
        return bool((values[known] != values[known][0]).any()) and (is_setting or not _counts(values))
    return len({*cells} - {""}) > 1 and not _mostly([bool(_CLOCK.search(cell)) for cell in cells])


def _mostly(flags: np.ndarray | list[bool], share: float = 0.5) -> bool:
    return bool(np.count_nonzero(flags) > share * len(flags))
