"""The two beams of a design, by the model. `line` is the one that `run --json` prints."""

import numpy as np
from matplotlib.axes import Axes

from irs_testbed.display.summary import users_of
from irs_testbed.files.records.folder import Line
from irs_testbed.method.geometry import azimuth_elevation_deg, direction_of
from irs_testbed.method.model import BenchModel, incident_field, wavefronts
from irs_testbed.method.ndarrays import Complex, Real

_WIDEST_DEG = 80
_FLOOR = 1e-6


def draw_transmit_beam(axes: Axes, model: BenchModel, line: Line) -> None:
    """Each stream, cut at the elevation of the surface."""
    array, azimuth = model.array.panel, np.linspace(-90, 90, 361)
    surface_deg, elevation_deg = azimuth_elevation_deg(array.direction_to(model.layout.panel.position_m))
    steering = np.exp(1j * model.downlink.site.wavenumber * direction_of(azimuth, elevation_deg) @ array.local_m.T)
    for number, beam in enumerate(beams := _beams(line)):
        label = f"stream of {model.users[model.served[number]].name}" if len(beams) > 1 else "the beam"
        axes.plot(azimuth, 10 * np.log10(np.abs(steering @ beam) ** 2 + _FLOOR), label=label)
    marks = [(name, azimuth_elevation_deg(array.direction_to(place))[0]) for name, place, _ in _places(model, line)]
    for name, at_deg in [("surface", surface_deg), *marks]:
        axes.axvline(at_deg, color="0.4", linestyle=":")
        axes.annotate(
            name or "to avoid", (at_deg, 0.02), xycoords=("data", "axes fraction"), rotation=90, ha="right", fontsize=9
        )
    axes.set(title="Transmit beam, at the surface's elevation", xlim=(-90, 90), ylim=(-25, None))
    axes.set(xlabel="azimuth from the array (degrees)", ylabel="gain over one antenna (dB)")
    if len(beams) > 1:
        axes.legend()


def draw_reflected_beam(axes: Axes, model: BenchModel, line: Line) -> None:
    """All streams together, at the distance of the first user who is served."""
    surface, values, places = model.layout.panel, model.layout.cells.values, _places(model, line)
    served_m = next((place for _, place, avoid in places if not avoid), model.assumed(model.users[0]).position_m)
    lit = incident_field(model.downlink.site) @ _beams(line)[:, model.array.tx_antennas].T
    leaving = lit * values[np.ravel(line["states"]), None] / np.linalg.norm(np.abs(lit).sum(axis=0))
    angles = np.linspace(-_WIDEST_DEG, _WIDEST_DEG, 161)
    toward = direction_of(angles, angles[::-1, None]) @ surface.axes
    rows = surface.position_m + surface.distance_to(served_m) * toward
    fields = np.array([wavefronts(surface, row, model.downlink.site.wavenumber) @ leaving for row in rows])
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


def _places(model: BenchModel, line: Line) -> list[tuple[str, Real, bool]]:
    """The name and the best known place of each user and avoided place, and whether it is avoided."""
    places = []
    for user, told in zip(users_of(line), model.users, strict=False):
        stated = told.location.position_m.tolist() if told.location else None
        if (place := user["refined_position_m"] or stated or user["user_position_m"]) and not user["silent"]:
            places.append((user["name"], np.array(place), user["avoid"]))
    return places + [("", place_m, True) for place_m in model.avoided_m]
