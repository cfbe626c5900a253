"""A scan's readings beside the model's."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from irs_testbed.display.plots.canvas import figure
from irs_testbed.display.scan_text import quantity_of, scan_title
from irs_testbed.display.summary import reading_word
from irs_testbed.files.records.folder import Line
from irs_testbed.method.ndarrays import Real

_LABELS = {
    "azimuth_deg": "azimuth steered to (degrees)",
    "elevation_deg": "elevation steered to (degrees)",
    "carrier_hz": "carrier (GHz)",
    "value": "value given to the function",
}
_ORBIT = "the receiver's azimuth from the surface (degrees)"
_PARKED = "surface parked"
_DEPTH_DB = 30  # of a map's colours
_LEAST_RANGE_DB = 10  # of a curve's axis, so that a flat one looks flat
_HEADROOM_DB = 0.5


def scan_figure(rows: list[Line], summary: Line) -> Figure:
    """The model knows no antenna's gain and no cable's loss, so it is moved to meet the measured peak."""

    def column(name: str) -> Real:
        return np.array([row.get(name) for row in rows], float)

    axes, unit, model_db = summary["varying"], rows[0]["unit"], column("model_db")
    steps = {_label(axis, summary): column(axis) / (1e9 if axis == "carrier_hz" else 1) for axis in axes}
    read = reading_word(summary) + (", surface on" if "parked_db" in rows[0] else "")
    levels = {read: column("power_db"), _PARKED: column("parked_db")}
    if np.ptp(model_db) > 0:  # one that knows nothing of the axes has nothing to show
        shift_db = column("power_db").max() - model_db.max()
        levels[f"model, moved by {shift_db:+.1f} dB"] = model_db + shift_db
    levels = {name: level_db for name, level_db in levels.items() if np.isfinite(level_db).any()}
    quantity, clipped = f"{'S21' if unit == 'dB' else 'power'} ({unit})", column("clipped") > 0
    with figure(7.5 if len(steps) == 1 else 2 + 4 * len(levels), 4.5) as drawing:
        drawing.suptitle(scan_title(summary))
        if len(steps) == 1:
            _draw_curves(drawing.subplots(), steps, levels, clipped, quantity)
        else:
            _draw_maps(drawing, steps, levels, clipped, quantity, is_to_scale=all(each.endswith("_m") for each in axes))
    return drawing


def _label(axis: str, summary: Line) -> str:
    if axis == "value" and summary.get("orbit"):
        return _ORBIT
    name, scale, unit = quantity_of(axis)
    return _LABELS.get(axis, f"{name} ({unit.strip()})" if unit and scale == 1 else axis)


def _draw_curves(
    axes: Axes, steps: dict[str, Real], levels: dict[str, Real], clipped: NDArray[np.bool_], quantity: str
) -> None:
    ((label, along),) = steps.items()
    order = np.argsort(along, kind="stable")
    visit = np.arange(len(along)) - np.searchsorted(along[order], along[order])
    # A table that goes there and back draws a line for each way.
    order, gaps = order[np.argsort(visit, kind="stable")], np.cumsum(np.bincount(visit))
    for number, (name, level_db) in enumerate(levels.items()):
        style, colour = (".-", "0.5") if name == _PARKED else ("--", "C1") if number else (".-", "C0")
        axes.plot(*np.insert([along[order], level_db[order]], gaps, np.nan, axis=1), style, color=colour, label=name)
    if clipped.any():
        axes.plot(along[clipped], next(iter(levels.values()))[clipped], "rx", label="overloaded")
    low_db, high_db = axes.get_ylim()
    axes.set(xlabel=label, ylabel=quantity, ylim=(min(low_db, high_db - _LEAST_RANGE_DB), high_db + _HEADROOM_DB))
    axes.legend(fontsize=10)


def _draw_maps(
    drawing: Figure,
    steps: dict[str, Real],
    levels: dict[str, Real],
    clipped: NDArray[np.bool_],
    quantity: str,
    *,
    is_to_scale: bool,
) -> None:
    (x_label, x), (y_label, y) = steps.items()
    drawing.set_layout_engine("compressed")  # which keeps the colour bar as high as maps that are to scale
    (across, columns), (up, rows) = np.unique(x, return_inverse=True), np.unique(y, return_inverse=True)
    top_db = next(iter(levels.values())).max()
    floor_db = min(top_db - _DEPTH_DB, np.percentile(levels.get(_PARKED, [top_db]), 10))
    panels: Any = drawing.subplots(1, len(levels), sharey=True, squeeze=False)[0]
    for axes, (name, level_db) in zip(panels, levels.items(), strict=True):
        grid = np.full((len(up), len(across)), np.nan)
        np.fmax.at(grid, (rows, columns), level_db)  # of a step that was read twice, the peak stays in view
        mesh = axes.pcolormesh(_edges(across), _edges(up), grid, vmin=floor_db, vmax=top_db)
        axes.set(title=name, xlabel=x_label, aspect="equal" if is_to_scale else "auto")
        axes.grid(False)
    if clipped.any():
        panels[0].plot(x[clipped], y[clipped], "rx", label="overloaded")
        panels[0].legend()
    panels[0].set_ylabel(y_label)
    drawing.colorbar(mesh, ax=panels, label=quantity, extend="min")


def _edges(centres: Real) -> Real:
    """A scan that was stopped early may have a single row."""
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    between = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([2 * centres[:1] - between[:1], between, 2 * centres[-1:] - between[-1:]])
