"""The two beams of a design, by the model. `line` is the one that `run --json` prints."""

import numpy as np
from matplotlib.axes import Axes

from irs_testbed.control.planner import Planner
from irs_testbed.display.summary import users_of
from irs_testbed.files.bench.places import position_of
from irs_testbed.files.records.run import Line
from irs_testbed.method.beamforming.spherical import incident_field, wavefronts
from irs_testbed.method.geometry import azimuth_elevation_deg, direction_of
from irs_testbed.method.ndarrays import Complex, Real

_WIDEST_DEG = 80
_FLOOR = 1e-6


def draw_transmit_beam(axes: Axes, planner: Planner, line: Line) -> None:
    """Each stream, cut at the elevation of the surface."""
    array, azimuth = planner.array.panel, np.linspace(-90, 90, 361)
    surface_deg, elevation_deg = azimuth_elevation_deg(array.direction_to(planner.layout.panel.position_m))
    steering = np.exp(1j * planner.site.wavenumber * direction_of(azimuth, elevation_deg) @ array.local_m.T)
    for number, beam in enumerate(beams := _beams(line)):
        label = f"stream of {planner.users[planner.served[number]].name}" if len(beams) > 1 else "the beam"
        axes.plot(azimuth, 10 * np.log10(np.abs(steering @ beam) ** 2 + _FLOOR), label=label)
    marks = [(name, azimuth_elevation_deg(array.direction_to(place))[0]) for name, place, _ in _places(planner, line)]
    for name, at_deg in [("surface", surface_deg), *marks]:
        axes.axvline(at_deg, color="0.4", linestyle=":")
        axes.annotate(
            name or "to avoid", (at_deg, 0.02), xycoords=("data", "axes fraction"), rotation=90, ha="right", fontsize=9
        )
    axes.set(title="Transmit beam, at the surface's elevation", xlim=(-90, 90), ylim=(-25, None))
    axes.set(xlabel="azimuth from the array (degrees)", ylabel="gain over one antenna (dB)")
    if len(beams) > 1:
        axes.legend()


def draw_reflected_beam(axes: Axes, planner: Planner, line: Line) -> None:
    """All streams together, at the distance of the first user who is served."""
    surface, values, places = planner.layout.panel, planner.layout.cells.values, _places(planner, line)
    served_m = next((place for _, place, avoid in places if not avoid), planner.assumed(0, None).position_m)
    lit = incident_field(planner.site) @ _beams(line)[:, planner.array.tx_antennas].T
    leaving = lit * values[np.ravel(line["states"]), None] / np.linalg.norm(np.abs(lit).sum(axis=0))
    angles = np.linspace(-_WIDEST_DEG, _WIDEST_DEG, 161)
    rows = (surface.distance_to(served_m) * direction_of(angles, elevation) for elevation in angles[::-1])
    fields = np.array([wavefronts(surface.local_m, row, planner.site.wavenumber) @ leaving for row in rows])
    level_db = 10 * np.log10((np.abs(fields) ** 2).sum(axis=-1) + _FLOOR)
    extent = (-_WIDEST_DEG, _WIDEST_DEG, -_WIDEST_DEG, _WIDEST_DEG)
    image = axes.imshow(level_db, extent=extent, cmap="magma", vmin=-35, vmax=0, interpolation="bilinear")
    axes.figure.colorbar(image, label="dB against a perfect focus", shrink=0.85)
    for name, place, avoid in places:
        at = azimuth_elevation_deg(surface.direction_to(place))
        axes.plot(*at, "x" if avoid else "+", color="white" if avoid else "deepskyblue", markersize=10)
        axes.annotate(name, at, (0, -22 if avoid else 16), textcoords="offset points", ha="center", color="white")
    key = "; x marks what to avoid" if any(avoid for _, _, avoid in places) else ""
    axes.set(title=f"Reflected beam, by the model{key}", xlabel="azimuth from the surface (degrees)")
    axes.set(ylabel="elevation (degrees)", xlim=extent[:2], ylim=extent[2:])
    axes.grid(False)


def _beams(line: Line) -> Complex:
    return np.array(line.get("streams") or [line["weights"]]) @ [1, 1j]


def _places(planner: Planner, line: Line) -> list[tuple[str, Real, bool]]:
    """The name and the best known place of each user and avoided place, and whether it is avoided."""
    config, places = planner.config, []
    for user, keys in zip(users_of(line), planner.users, strict=False):
        if (place := user["refined_position_m"] or keys.position_m or user["user_position_m"]) and not user["silent"]:
            places.append((user["name"], position_of(config, place), user["avoid"]))
    return places + [("", position_of(config, place), True) for place in config.method.avoid_m]
