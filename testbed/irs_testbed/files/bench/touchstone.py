"""S11 from a Touchstone file, of version 1 or 2, as a network analyser or a field solver writes it."""

import re
from pathlib import Path

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.text import parse_table, read_text
from irs_testbed.method.ndarrays import Real

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_FORMATS = ("db", "ma", "ri")
_OPTIONS = re.compile(r"(?m)^[ \t]*#(.*)$")
_REMARKS = re.compile(r"(?i)!.*|\[begin information\][\s\S]*?\[end information\]")
_NO_DATA = re.compile(
    r"(?im)\A[\s\S]*\[network data\]|\[(noise data|end)\][\s\S]*|^[ \t]*(\[reference\]\s*|[#\[]).*"
)  # a keyword's values may stand on the lines after it
_ISOLATED_DB = -60  # what leaks into a port with nothing on it


def is_touchstone(path: Path) -> bool:
    return bool(re.fullmatch(r"\.(s\d+p|ts)", path.suffix.lower()))


def read_touchstone(path: Path) -> tuple[Real, Real, Real]:
    """S11 at each frequency: hertz, decibels and degrees. A second port must have been left unused."""
    text = _without(_REMARKS, read_text(path))
    options = _OPTIONS.search(text)
    if not options:
        raise InputError(f"{path} is no Touchstone file: it lacks the line of options, such as # GHz S DB R 50.")
    words = re.sub(r"\br\s+\S+(\s+\d\S*)*", "", options[1].lower()).split()
    if unknown := [word for word in words if word not in (*HERTZ, *_FORMATS, "s")]:
        raise InputError(f"{path} has the option {unknown[0]}. Export S parameters, as DB, MA or RI.")
    if "[mixed-mode order]" in text.lower():
        raise InputError(f"{path} holds mixed-mode parameters. Export one port, as .s1p.")
    rows = _rows(path, text)
    first, second = rows[:, 1::2], rows[:, 2::2]
    measured = np.hypot(first, second).max(axis=0) > 0  # zeros fill the place of the rest, even in decibels
    form = next((word for word in words if word in _FORMATS), "ma")
    if form == "ri":
        first, second = np.hypot(first, second), np.degrees(np.arctan2(second, first))
    if form != "db" and first.min() < 0:
        raise InputError(f"{path} has a negative magnitude. If it is in decibels, its line of options must say DB.")
    level_db = first if form == "db" else 20 * np.log10(np.maximum(first, 1e-10))
    # In every order of a two-port matrix, S11 comes first and S22 last.
    through_db = np.median(level_db, axis=0)[1:-1][measured[1:-1]].max(initial=-np.inf)
    if through_db > _ISOLATED_DB or (measured.any() and not measured[0]):
        found = f"an S21 of {through_db:.0f} dB" if through_db > _ISOLATED_DB else "no S11"
        raise InputError(f"{path} has two ports and {found}. Export the cell's reflection as one port, in an .s1p.")
    unit = next((word for word in words if word in HERTZ), "ghz")
    return rows[:, 0] * HERTZ[unit], level_db[:, 0], second[:, 0]


def _rows(path: Path, text: str) -> Real:
    """One for each frequency. A pair of numbers is never split, so a line with an even count continues a row."""
    lines, begun = [line.split() for line in _without(_NO_DATA, text).split("\n")], list[int]()
    for number, line in enumerate(lines):
        if len(line) % 2 or (line and not begun):
            begun.append(number)
        elif line:
            lines[begun[-1]], lines[number] = lines[begun[-1]] + line, []
    if odd := [number for number in begun if len(lines[number]) != len(lines[begun[0]])]:
        raise InputError(f"{path}: the row that begins at line {odd[0] + 1} is not as long as the first. Is it cut?")
    rows = parse_table("\n".join(map(";".join, lines)), path).numbers
    two_ports = 7 if re.search(r"(?i)\[matrix format\]\s*(lower|upper)", text) else 9
    if rows.shape not in ((len(begun), 3), (len(begun), two_ports)):
        raise InputError(f"{path} needs three numbers in each row: a frequency and S11. Export one port, as .s1p.")
    return rows


def _without(parts: re.Pattern[str], text: str) -> str:
    """The lines keep their numbers."""
    return parts.sub(lambda match: "\n" * match[0].count("\n"), text)
