"""Between a bench file and a survey: the wirings that the file could have meant, and the bench as it was found."""

import itertools
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from irs_testbed.files.bench import Config
from irs_testbed.files.bench.base_station import array_of
from irs_testbed.files.bench.schema import Tile
from irs_testbed.files.bench.surface import ELEMENT_MAPS, Layout, layout_of, tiles_of, wiring_of
from irs_testbed.files.survey.stored import Geometry, Hung, Survey
from irs_testbed.method.beamforming.site import Site
from irs_testbed.method.beamforming.spherical import incident_field
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.survey.incident import Incident
from irs_testbed.method.survey.pose import PLACE_STD_M
from irs_testbed.method.survey.wiring import Mount

MOST_SWAPPED_TILES = 16


@dataclass(frozen=True, eq=False)
class Surveyed:
    """What design and refinement use in place of the bench file's word."""

    layout: Layout
    pose_std_m: float
    pose_std_deg: float
    settle_s: float
    warnings: tuple[str, ...]
    heard: Complex | None = None
    """Elements x all antennas, as they receive."""
    heard_error: float | None = None
    sent: Complex | None = None
    """Elements x the antennas that send."""
    sent_error: float | None = None


def site_of(config: Config, layout: Layout) -> Site:
    """With every antenna of the array."""
    exponents = config.model.path_loss_exponent
    losses = (exponents[0], exponents[1], exponents[2]) if exponents else None
    return Site(config.wavelength_m, array_of(config).panel, layout.panel, layout.grid, exponents=losses)


def aimed_at_surface(config: Config) -> Complex:
    """A weight for each antenna, of unit norm: the beam under which a user's readings are taken."""
    sending = array_of(config).tx_antennas
    toward = incident_field(site_of(config, layout_of(config)))
    weights = np.zeros(toward.shape[1], complex)
    weights[sending] = np.linalg.svd(toward[:, sending], full_matrices=False)[2][0].conj()
    return weights


def outputs_of(layout: Layout) -> Integers:
    """The element of each output, board after board."""
    return np.concatenate([board.elements for board in layout.boards])


def surveyed(config: Config, survey: Survey) -> Surveyed:
    geometry, model = survey.geometry, config.model
    layout = _found_layout(config, survey, geometry) if geometry else layout_of(config)
    if survey.states:
        values = survey.states.used[np.searchsorted(survey.conditions.codes, layout.codes)]
        layout = replace(layout, cells=replace(layout.cells, values=values))
    warnings = tuple(f"Survey: {each.detail}" for each in survey.open_questions)
    settle_s = max(config.surface.settle_s, survey.settle_s or 0)
    if not geometry:
        return Surveyed(layout, model.pose_std_m, model.pose_std_deg, settle_s, warnings)

    heard, sent = geometry.heard, geometry.sent
    if config.base_station.reciprocal:
        heard = sent = heard if geometry.by_array else sent
    size = float(np.linalg.norm(incident_field(site_of(config, layout))))

    def scaled(incident: Incident) -> Complex:
        return incident.field * (size / np.linalg.norm(incident.field))

    fields = scaled(heard), heard.error, scaled(sent)[:, array_of(config).tx_antennas], sent.error
    return Surveyed(layout, PLACE_STD_M, geometry.aim_std_deg, settle_s, warnings, *fields)


def _found_layout(config: Config, survey: Survey, geometry: Geometry) -> Layout:
    """An element that the bench file calls dead stays so, since it may have failed after the survey."""
    keys = {name: list(getattr(geometry.pose, name)) for name in ("position_m", "facing", "up")}
    surface = config.surface.model_copy(update={**keys, "dead": [*config.surface.dead, *survey.dead]})
    layout = layout_of(config.model_copy(update={"surface": surface}))
    parts = np.split(geometry.elements, np.cumsum([len(board.elements) for board in layout.boards])[:-1])
    boards = tuple(replace(board, elements=part) for board, part in zip(layout.boards, parts, strict=True))
    return replace(layout, boards=boards)


def described_boards(config: Config) -> list[Hung]:
    surface = config.surface
    return [
        Hung(
            (tile.at[0], tile.at[1]),
            surface.element_map,
            surface.rotation_deg if tile.rotation_deg is None else tile.rotation_deg,
            surface.mirror if tile.mirror is None else tile.mirror,
        )
        for tile in tiles_of(config)
    ]


def mounts_of(config: Config) -> list[list[Mount]]:
    """For each board, every place, turn, mirror and built-in map that keeps its size; the fewest changes first."""
    tiles, columns = tiles_of(config), config.surface.columns
    known: dict[tuple[int, int, str, int, bool], Integers] = {}

    def elements_of(tile: Tile, element_map: str, rotation_deg: int, mirror: bool) -> Integers:
        if (key := (tile.rows, tile.columns, element_map, rotation_deg, mirror)) not in known:
            surface = config.surface.model_copy(update={"element_map": element_map})
            cornered = tile.model_copy(update={"at": [0, 0], "rotation_deg": rotation_deg, "mirror": mirror})
            known[key] = wiring_of(config.model_copy(update={"surface": surface}), cornered, 1).elements
        return known[key] + tile.at[0] * columns + tile.at[1]

    every = []
    for number, (board, told) in enumerate(zip(layout_of(config).boards, described_boards(config), strict=True)):
        slots = range(len(tiles)) if len(tiles) <= MOST_SWAPPED_TILES else [number]
        maps = dict.fromkeys([told.element_map, *ELEMENT_MAPS])
        described = (number, told.element_map, told.rotation_deg, told.mirror)
        ways = itertools.product(slots, maps, (0, 180, 90, 270), (False, True))
        mounts = []
        for slot, element_map, rotation_deg, mirror in sorted(ways, key=partial(_changes, described)):
            shape = (tiles[slot].rows, tiles[slot].columns)
            if (shape[::-1] if rotation_deg % 180 else shape) == (board.size.rows, board.size.columns):
                elements = elements_of(tiles[slot], element_map, rotation_deg, mirror)
                same = np.array_equal(elements, board.elements)
                mounts.append(Mount(slot, element_map, rotation_deg, mirror, elements, same))
        every.append(mounts)
    return every


def _changes(described: tuple[object, ...], other: tuple[object, ...]) -> int:
    return sum(a != b for a, b in zip(described, other, strict=True))
