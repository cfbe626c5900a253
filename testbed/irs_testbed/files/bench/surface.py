"""The surface as the bench file describes it: its cells, and which output of which board drives each."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from irs_drivers.board import BoardSize
from irs_drivers.errors import InputError
from irs_testbed.files.bench.base_station import spacing_of
from irs_testbed.files.bench.cell_table import described_states
from irs_testbed.files.bench.schema import Config, TileKeys
from irs_testbed.files.bench.values import MOST_ELEMENTS
from irs_testbed.files.text import read_table
from irs_testbed.method.geometry import Grid, Panel
from irs_testbed.method.model import Cells, Layout, Mounting, Wiring
from irs_testbed.method.ndarrays import Complex, Integers

_MOST_SWAPPED_TILES = 16


def _snake(elements: Integers) -> Integers:
    return np.array([row[::-1] if n % 2 else row for n, row in enumerate(elements)])


ELEMENT_MAPS: dict[str, Callable[[Integers], Integers]] = {
    "rows": np.asarray,
    "columns": np.transpose,
    "serpentine": _snake,
    "serpentine-columns": lambda elements: _snake(elements.T),
}


def layout_of(config: Config) -> Layout:
    surface = config.surface
    if surface.rows * surface.columns > MOST_ELEMENTS:
        raise InputError(
            f"surface: {surface.rows * surface.columns:,} elements are too many; the limit is {MOST_ELEMENTS:,}."
        )
    grid = Grid(surface.rows, surface.columns, *spacing_of(surface, config))
    values = described_states(config)
    codes = surface.codes or list(range(len(values)))
    if not len(set(codes)) == len(codes) == len(values):
        raise InputError(f"surface.codes: expected {len(values)} different codes, one for each state.")
    if surface.tiles and surface.link != "sim":
        raise InputError("surface: give link or tiles, not both. Each tile has a link of its own.")
    bits = max(codes).bit_length()
    boards = tuple(wiring_of(grid, tile, mounting_of(config, tile), bits) for tile in tiles_of(config))
    driven = np.bincount(np.concatenate([board.elements for board in boards]), minlength=grid.rows * grid.columns)
    if (wrong := np.flatnonzero(driven != 1)).size:
        raise InputError(
            f"surface.tiles: element {list(divmod(int(wrong[0]), grid.columns))} lies on {driven[wrong[0]]} tiles. "
            "They must cover the surface exactly once."
        )
    panel = Panel.at(surface.position_m, surface.facing, surface.up, grid.positions_m)
    row, column = np.indices((surface.rows, surface.columns))
    blocks = row // surface.group[0] * surface.columns + column // surface.group[1]
    cells = _cells(config, values, blocks)
    leaders = np.full(blocks.size, -1)
    leaders[blocks.flat[cells.leaders]] = cells.leaders
    follows = np.where(leaders[blocks.ravel()] < 0, np.arange(blocks.size), leaders[blocks.ravel()])
    return Layout(panel, grid, cells, np.array(codes, np.uint8), boards, follows)


def tiles_of(config: Config) -> list[TileKeys]:
    """A surface of one board is one tile."""
    surface = config.surface
    return surface.tiles or [TileKeys(link=surface.link, at=[0, 0], rows=surface.rows, columns=surface.columns)]


def checked_pattern(layout: Layout, states: ArrayLike) -> Integers:
    grid, cells = layout.grid, layout.cells
    try:
        pattern = np.asarray(states).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"A pattern is a table of states, with {grid.rows} rows and {grid.columns} columns.") from None
    if pattern.shape != (grid.rows, grid.columns):
        size = " x ".join(map(str, pattern.shape)) or "one number"
        raise InputError(f"The pattern is {size}, but the surface has {grid.rows} rows and {grid.columns} columns.")
    if (wrong := np.argwhere((pattern < 0) | (pattern >= len(cells.values)) | (pattern % 1 != 0))).size:
        row, column = wrong[0]
        raise InputError(
            f"Row {row + 1}, column {column + 1} of the pattern is {pattern[row, column]:g}, "
            f"but the states run from 0 to {len(cells.values) - 1}."
        )
    flat = pattern.astype(np.int64).ravel()
    possible = cells.states(flat[cells.leaders])
    if (split := np.flatnonzero((possible != flat) & (cells.switches >= 0))).size:
        row, column = divmod(int(split[0]), grid.columns)
        raise InputError(
            f"Row {row + 1}, column {column + 1} of the pattern differs from the rest of its surface.group."
        )
    return flat.reshape(pattern.shape)


def _cells(config: Config, values: Complex, blocks: Integers) -> Cells:
    surface = config.surface
    alive = np.ones(blocks.shape, bool)
    for at in surface.dead:
        if at[0] >= surface.rows or at[1] >= surface.columns:
            raise InputError(f"surface.dead: {at} is off the surface. Rows and columns count from 0.")
        alive[at[0], at[1]] = False
    if not alive.any():
        raise InputError("surface.dead: every element is dead.")
    if surface.dead_state >= len(values):
        raise InputError(f"surface.dead_state: the states run from 0 to {len(values) - 1}.")
    switches = np.full(blocks.shape, -1)
    switches[alive] = np.unique(blocks[alive], return_inverse=True)[1]
    return Cells(values, switches.ravel(), np.full(blocks.size, surface.dead_state))


def mounting_of(config: Config, tile: TileKeys) -> Mounting:
    """What a tile leaves out comes from `[surface]`."""
    surface = config.surface
    rotation_deg = surface.rotation_deg if tile.rotation_deg is None else tile.rotation_deg
    mirror = surface.mirror if tile.mirror is None else tile.mirror
    return Mounting((tile.at[0], tile.at[1]), surface.element_map, rotation_deg, mirror)


def wiring_of(grid: Grid, tile: TileKeys, mounting: Mounting, bits: int) -> Wiring:
    top, left = mounting.at
    if top + tile.rows > grid.rows or left + tile.columns > grid.columns:
        raise InputError(f"surface.tiles: the tile at {tile.at} reaches over the surface's edge.")
    front = np.arange(grid.rows * grid.columns).reshape(grid.rows, -1)
    # The board was turned clockwise, so turning its part of the front view back gives the board's own view.
    own = np.rot90(front[top : top + tile.rows, left : left + tile.columns], mounting.rotation_deg // 90)
    if mounting.mirror:
        own = own[:, ::-1]
    if mounting.element_map in ELEMENT_MAPS:
        elements = ELEMENT_MAPS[mounting.element_map](own).ravel()
    else:
        elements = own.ravel()[np.argsort(_read_map(Path(mounting.element_map), own.shape), axis=None)]
    return Wiring(tile.link, BoardSize(own.shape[0], own.shape[1], bits), mounting, elements)


def possible_wirings(config: Config) -> list[list[Wiring]]:
    """For each board, every place, turn, mirror and built-in map that keeps its size; the fewest changes first."""
    layout, tiles = layout_of(config), tiles_of(config)

    @cache
    def wiring_in(slot: int, mounting: Mounting) -> Wiring:
        return wiring_of(layout.grid, tiles[slot], mounting, layout.boards[0].size.bits)

    maps, every = dict.fromkeys([config.surface.element_map, *ELEMENT_MAPS]), []
    for number, board in enumerate(layout.boards):
        slots = range(len(tiles)) if len(tiles) <= _MOST_SWAPPED_TILES else [number]
        ways, told = [], vars(board.mounting).items()
        for slot, name, rotation_deg, mirror in itertools.product(slots, maps, (0, 180, 90, 270), (False, True)):
            shape, at = (tiles[slot].rows, tiles[slot].columns), layout.boards[slot].mounting.at
            if (shape[::-1] if rotation_deg % 180 else shape) == (board.size.rows, board.size.columns):
                ways.append(replace(wiring_in(slot, Mounting(at, name, rotation_deg, mirror)), link=board.link))
        every.append(sorted(ways, key=lambda way: len(vars(way.mounting).items() - told)))
    return every


def _read_map(path: Path, shape: tuple[int, ...]) -> Integers:
    if not path.is_file():
        raise InputError(f"surface.element_map: {path} is neither a file nor one of {', '.join(ELEMENT_MAPS)}.")
    outputs = read_table(path).whole()
    if outputs.shape != shape:
        raise InputError(
            f"{path} has {outputs.shape[0]} x {outputs.shape[1]} numbers; the board is {shape[0]} x {shape[1]}."
        )
    if outputs.min() not in (0, 1) or not np.array_equal(
        np.sort(outputs, None) - outputs.min(), np.arange(outputs.size)
    ):
        raise InputError(f"{path} must name each of the board's {outputs.size} outputs once, from 0 or from 1.")
    return outputs
