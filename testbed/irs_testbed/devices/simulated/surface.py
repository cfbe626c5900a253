"""The surface as it really is: wired, coded and hung as `[sim]` says, and otherwise as `[surface]` does."""

from typing import Any

import numpy as np

from irs_drivers.board import Codes
from irs_drivers.errors import InputError
from irs_sim import exact
from irs_sim.surface import Elements
from irs_testbed.files.bench import Config, layout_of
from irs_testbed.files.bench.schema import TileKeys
from irs_testbed.method.model import Cells
from irs_testbed.method.ndarrays import Integers


class TrueSurface:
    def __init__(self, config: Config, seed: int) -> None:
        self.described = layout_of(_with_surface(config, {}))
        try:
            differences = _wiring(config) | _states(config)
            self.layout = layout_of(_with_surface(config, differences)) if differences else self.described
        except InputError as error:
            raise InputError(f"The surface that [sim] describes cannot be built. {error}") from None
        sim, grid, values = config.sim, self.layout.grid, self.layout.cells.values
        # Fixed point hides the last bits of the sines and powers that the states were worked out with.
        reflections = np.multiply(np.rint((values.conj() if sim.opposite_sign else values) * 65536), 1 / 65536)
        stuck = _stuck(config, len(values), seed)
        # What an element takes from a neighbour has travelled the gap between them.
        gaps = np.array([grid.across_m, grid.down_m]) / config.wavelength_m
        coupling = exact.phasor(-gaps) * sim.coupling if sim.coupling else None
        self.elements = Elements((grid.rows, grid.columns), reflections, stuck, coupling, sim.settle_s)
        self._meant = np.empty(grid.rows * grid.columns, np.int64)
        """For each element, the one that the bench file takes its output to drive."""
        for true, described in zip(self.layout.boards, self.described.boards, strict=True):
            self._meant[true.elements] = described.elements
        self._states = np.zeros(256, np.int64)
        self._states[self.layout.codes] = np.arange(len(values))
        self.cells = self._cells()
        """With the elements that are really stuck, whether the bench file knows of them or not."""

    def states_of(self, codes: Codes) -> Integers:
        """A code that the board does not know gives state 0."""
        return self._states[codes]

    def states_under(self, pattern: Integers) -> Integers:
        """What the elements do when a controller that believes the bench file shows this pattern."""
        states = self.states_of(self.described.codes[pattern.ravel()[self.described.follows]])[self._meant]
        return np.where(self.cells.switches < 0, self.cells.dead_states, states)

    def _cells(self) -> Cells:
        stuck, switches = self.elements.stuck, self.described.follows[self._meant]
        dead_states = np.zeros(len(switches), np.int64)
        switches[list(stuck)], dead_states[list(stuck)] = -1, list(stuck.values())
        switches[switches >= 0] = np.unique(switches[switches >= 0], return_inverse=True)[1]
        return Cells(self.elements.reflections, switches, dead_states)


def _with_surface(config: Config, keys: dict[str, Any]) -> Config:
    """A survey corrects what the controller believes, and never the board."""
    return config.model_copy(update={"surface": config.surface.model_copy(update=keys | {"survey": None})})


def _wiring(config: Config) -> dict[str, Any]:
    """Once `[sim]` says anything of the wiring it says all, so that mending `[surface]` leaves the board alone."""
    sim, tiles = config.sim, config.surface.tiles
    if (sim.rotation_deg, sim.mirror, sim.element_map, sim.tiles) == (None, None, None, []):
        return {}
    if sim.tiles and len(sim.tiles) != len(tiles):
        raise InputError(f"sim.tiles: expected one for each of the {len(tiles)} surface.tiles, not {len(sim.tiles)}.")
    hung = [dict(each) for each in sim.tiles] or [{"at": tile.at} for tile in tiles]
    return {
        "rotation_deg": sim.rotation_deg or 0,
        "mirror": bool(sim.mirror),
        "element_map": sim.element_map or "rows",
        "tiles": [
            TileKeys(rows=tile.rows, columns=tile.columns, **keys) for tile, keys in zip(tiles, hung, strict=True)
        ],
    }


def _states(config: Config) -> dict[str, Any]:
    """Likewise for the codes."""
    sim = config.sim
    if sim.bits or sim.cell:
        cells = {"bits": sim.bits, "cell": sim.cell, "cell_metal": None, "cell_empty": None}
        return cells | {"codes": sim.codes, "dead_state": 0}
    return {"codes": sim.codes} if sim.codes or sim.opposite_sign else {}


def _stuck(config: Config, states: int, seed: int) -> dict[int, int]:
    surface = config.surface
    count = surface.rows * surface.columns
    if config.sim.unpowered:
        return dict.fromkeys(range(count), 0)
    chance, state = exact.uniform((seed, "stuck"), 2, count)
    drawn = np.argsort(chance, kind="stable")[: round(config.sim.stuck_share * count)]
    dead = {row * surface.columns + column: min(surface.dead_state, states - 1) for row, column in surface.dead}
    return dead | {int(n): int(state[n] * states) for n in drawn}
