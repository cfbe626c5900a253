"""Fitting a channel file to a bench: whether it is for this surface, and which of its antennas the bench has."""

from pathlib import Path

import numpy as np

from irs_drivers.errors import InputError
from irs_sim.scene import Placement
from irs_sim.stored import StoredLinks
from irs_testbed.files.bench import Config
from irs_testbed.files.channels import read_channel
from irs_testbed.method.ndarrays import Integers, Real

_CARRIER_TOLERANCE = 0.01
_SAME_PLACE_WAVELENGTHS = 0.1
_LARGEST_SHIFT_M, _LARGEST_TURN_DEG = 0.75, 45  # up to these, a file's surface counts as the bench's, badly hung


def stored_links(config: Config, station: Placement, surface: Placement) -> tuple[StoredLinks, int]:
    """The channel of `sim.channel` between these panels, and how many of its places, from the first, are users'."""
    path = Path(config.sim.channel or "")
    file = read_channel(path)
    try:
        if abs(file.carrier_hz / config.carrier_hz - 1) > _CARRIER_TOLERANCE:
            raise InputError(f"It is for {file.carrier_hz / 1e9:g} GHz; carrier_hz is {config.carrier_hz / 1e9:g} GHz.")
        _check_surface(config, surface.elements_m, file.element_m)
        antennas = _antennas(config, station.elements_m, file.antenna_m)
    except InputError as error:
        raise InputError(f"sim.channel: {path} does not fit this bench. {error}") from None
    return StoredLinks(file.places_m, file.direct[:, antennas], file.incident[:, antennas], file.outgoing), file.users


def _check_surface(config: Config, bench_m: Real, file_m: Real) -> None:
    rows, columns = config.surface.rows, config.surface.columns
    if len(file_m) != len(bench_m):
        raise InputError(f"It has {len(file_m)} elements; the surface has {rows} x {columns}.")
    corners = [0, columns - 1, -1]
    misshapen_m = np.abs(_apart(file_m, file_m[corners]) - _apart(bench_m, bench_m[corners])).max()
    if misshapen_m > _SAME_PLACE_WAVELENGTHS * config.wavelength_m:
        raise InputError(
            f"Its elements lie up to {misshapen_m:.3f} m off the surface's grid. They must run row by row from the "
            "top left. Check surface.rows, columns and spacing_m."
        )
    centre_m, bench_centre_m = file_m.mean(axis=0), bench_m.mean(axis=0)
    if np.linalg.norm(centre_m - bench_centre_m) > _LARGEST_SHIFT_M:
        raise InputError(f"Its surface is at {_text(centre_m)}; surface.position_m is {config.surface.position_m}.")
    arms_m, bench_arms_m = file_m - centre_m, bench_m - bench_centre_m
    chord = 2 * np.sin(np.radians(_LARGEST_TURN_DEG) / 2)
    if np.linalg.norm(arms_m - bench_arms_m, axis=1).max() > chord * np.linalg.norm(bench_arms_m, axis=1).max() + 1e-9:
        raise InputError(
            f"Its first element is at {_text(file_m[0])}, but the surface's top left one is at {_text(bench_m[0])}. "
            "Check surface.facing and surface.up, and that the elements run row by row, as seen from the front."
        )


def _antennas(config: Config, bench_m: Real, file_m: Real) -> Integers:
    """For each of the bench's antennas, the file's.

    The bench may slide by up to a wavelength to meet them, so that one Pluto or one horn finds its part of a 2 x 2.
    """
    slides_m = file_m - bench_m[0]
    lengths_m = np.linalg.norm(slides_m, axis=1).round(6)
    for n in np.argsort(lengths_m, kind="stable"):
        apart_m = _apart(bench_m + slides_m[n], file_m)
        meets = apart_m.min(axis=1).max() <= _SAME_PLACE_WAVELENGTHS * config.wavelength_m
        if meets and lengths_m[n] <= config.wavelength_m:
            return apart_m.argmin(axis=1)
    also = " and sim.tx_offset_m" if config.sim.tx_offset_m else ""
    raise InputError(
        f"Its {len(file_m)} antennas, at {_text(file_m)}, do not include the bench's {len(bench_m)}, "
        f"at {_text(bench_m)}. Check [base_station]{also}."
    )


def _apart(these_m: Real, those_m: Real) -> Real:
    return np.linalg.norm(these_m[:, None] - those_m, axis=2)


def _text(points_m: Real) -> str:
    return str((points_m[:4].round(3) + 0.0).tolist()) + (" and so on" if len(points_m) > 4 else "")
