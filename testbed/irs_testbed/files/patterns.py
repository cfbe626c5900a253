"""Patterns as people keep them: a table of states, a MATLAB or NumPy matrix, or an OpenSourceRIS hex string."""

import re
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from irs_drivers.boards.opensourceris import SIZE, codes_of_hex
from irs_drivers.errors import InputError
from irs_testbed.files.bench import checked_pattern
from irs_testbed.files.iq.forms import ARRAY_SUFFIXES, blamed_on, read_arrays
from irs_testbed.files.iq.segment import Stored
from irs_testbed.files.text import parse_table, read_text
from irs_testbed.method.model import Layout
from irs_testbed.method.ndarrays import Integers

Shaped = TypeVar("Shaped", Stored, Integers)

_HEX = re.compile(r"[!#]?0x([0-9a-z]*)|([0-9a-f]{64})", re.IGNORECASE)
_MATRIX = re.compile(r"(?:([\w.]+)\s*=\s*)?(?:\w*int\d+\(|logical\()?\[((?:[^\[\]]|\[[^\[\]]*\])*)\]\)?([^;\n]*)")


def given_pattern(pattern: ArrayLike | Path, layout: Layout, parked: Integers) -> Integers:
    """From a script's states, or from what `read_pattern` takes."""
    if isinstance(pattern, str | Path):
        return read_pattern(str(pattern), layout, parked)
    return checked_pattern(layout, pattern)


def read_pattern(source: str, layout: Layout, parked: Integers | None = None) -> Integers:
    """The states as seen from the front. A hex string means what it would mean if sent to the board itself.

    The word "parked" stands for those states, unless it is a file's name.
    """
    if parked is not None and source.strip().lower() == "parked" and not Path(source).is_file():
        return parked
    if not _HEX.fullmatch(text := source.strip()):
        path = Path(source)
        if path.suffix.lower() in ARRAY_SUFFIXES:
            with blamed_on(path), ExitStack() as stack:
                return checked_pattern(layout, _only_fitting(read_arrays(path, stack) or {}, layout).part(()))
        text = read_text(path).strip()
    if match := _HEX.fullmatch(text):
        return pattern_of_hex(match[1] or match[2] or "", layout)
    is_code = path.suffix.lower() == ".m" or re.search(r"(?m)^([\w.]+\s*=\s*)?\[\s*[\d\[]", text)
    states = _from_code(text, path, layout) if is_code else _from_table(text, path, layout)
    with blamed_on(path):
        return checked_pattern(layout, states)


def _from_table(text: str, path: Path, layout: Layout) -> Integers:
    states = parse_table(text, path).whole()
    if len(states) == layout.grid.rows + 1 and (np.diff(states[0]) == 1).all() and states[0, -1] >= len(layout.codes):
        return states[1:]  # under the columns' numbers, which cannot be states
    return states


def _from_code(text: str, path: Path, layout: Layout) -> Integers:
    """A matrix as MATLAB writes it, or nested lists. Nothing is run, so code that would change it is refused."""
    code = re.sub(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$|\.\.\.[^\n]*\n|(?:[%#]|//)[^\n]*", " ", text)
    statements = re.split("[;\n]", _MATRIX.sub("", re.sub(r"(?m)^\s*function\b.*", "", code)))
    assignments, matrices = " ".join(each for each in statements if "=" in each), {}
    for name, body, after in _MATRIX.findall(code):
        if after.strip() or name in matrices or name in re.findall(r"[\w.]+", assignments):
            raise InputError(f"{path} computes with its matrix, and code is never run. Save the result instead.")
        rows = re.split(r"\]" if "[" in body else r"[;\n]", body.replace("[", " ").replace(",", " "))
        matrices[name] = parse_table("\n".join(" ".join(row.split()) for row in rows), path)
        if matrices[name].numbers.shape[0] != sum(bool(row.strip()) for row in rows):
            raise InputError(f"{path}: the first row of its matrix is not all numbers.")
    with blamed_on(path):
        return _only_fitting({name: table.whole() for name, table in matrices.items()}, layout)


def _only_fitting(arrays: Mapping[str, Shaped], layout: Layout) -> Shaped:
    """The one array that there is, or the one with the surface's shape."""
    shape = (layout.grid.rows, layout.grid.columns)
    fitting = [name for name, each in arrays.items() if each.shape == shape or len(arrays) == 1]
    if len(fitting) != 1:
        found = ", ".join(f"{name} ({' x '.join(map(str, each.shape))})" for name, each in arrays.items())
        raise InputError(f"it needs exactly one matrix of {shape[0]} x {shape[1]} states, and has {found or 'none'}")
    return arrays[fitting[0]]


def pattern_of_hex(digits: str, layout: Layout) -> Integers:
    if not re.fullmatch("[0-9a-fA-F]{64}", digits):
        raise InputError(
            f"An OpenSourceRIS pattern is exactly 64 hex digits; got {len(digits)} characters: {digits[:70]}."
        )
    if [board.size for board in layout.boards] != [SIZE]:
        raise InputError(f"A hex string fits only a surface of one board with {SIZE}. Give a table of states.")
    states = np.zeros(SIZE.rows * SIZE.columns, np.int64)
    states[layout.boards[0].elements] = np.argsort(layout.codes)[codes_of_hex(digits)]
    return checked_pattern(layout, states.reshape(SIZE.rows, SIZE.columns))
