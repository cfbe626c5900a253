"""Patterns as people keep them: a table of states, or an OpenSourceRIS hex string."""

import re
from pathlib import Path

import numpy as np

from irs_drivers.boards.opensourceris import SIZE, codes_of_hex
from irs_drivers.errors import InputError
from irs_testbed.files.bench.surface import Layout, checked_pattern
from irs_testbed.files.text import read_table, read_text
from irs_testbed.method.ndarrays import Integers

_HEX = re.compile(r"[!#]?0x([0-9a-z]*)|([0-9a-f]{64})", re.IGNORECASE)


def read_pattern(source: str, layout: Layout) -> Integers:
    """The states as seen from the front. A hex string means what it would mean if sent to the board itself."""
    text = source if _HEX.fullmatch(source.strip()) else read_text(Path(source))
    if match := _HEX.fullmatch(text.strip()):
        return _from_hex(match[1] or match[2] or "", layout)
    table = read_table(Path(source))
    states, rows = table.whole(), layout.grid.rows
    if len(states) == rows + 1 and (np.diff(states[0]) == 1).all() and states[0, -1] >= len(layout.codes):
        states = states[1:]  # the columns' numbers, which cannot be states
    try:
        return checked_pattern(layout, states)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _from_hex(digits: str, layout: Layout) -> Integers:
    if not re.fullmatch("[0-9a-fA-F]{64}", digits):
        raise InputError(
            f"An OpenSourceRIS pattern is exactly 64 hex digits; got {len(digits)} characters: {digits[:70]}."
        )
    if [board.size for board in layout.boards] != [SIZE]:
        raise InputError(f"A hex string fits only a surface of one board with {SIZE}. Give a table of states.")
    states = np.zeros(SIZE.rows * SIZE.columns, np.int64)
    states[layout.boards[0].elements] = np.argsort(layout.codes)[codes_of_hex(digits)]
    return checked_pattern(layout, states.reshape(SIZE.rows, SIZE.columns))
