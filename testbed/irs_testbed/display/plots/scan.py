"""A scan's readings beside the model's."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from irs_testbed.display.plots.canvas import figure, save
from irs_testbed.method.ndarrays import Real

_LABELS = {
    "azimuth_deg": "azimuth steered to (degrees)",
    "elevation_deg": "elevation steered to (degrees)",
    "carrier_hz": "carrier (GHz)",
    "value": "value given to the function",
}
_DEPTH_DB = 30  # of a map's colours
_LEAST_RANGE_DB = 10  # of a curve's axis, so that a flat one looks flat
_HEADROOM_DB = 0.5


def draw_scan(
    path: Path,
    title: str,
    steps: Mapping[str, Real],
    measured_db: Real,
    model_db: Real | None,
    clipped: NDArray[np.bool_],
    unit: str,
    labels: Mapping[str, str],
    word: str,
) -> None:
    """`steps` has one or two axes, and like the levels one entry for each reading. `labels` rename axes.

    `word` is what the readings are called: "measured" or "simulated".

    The model knows no antenna's gain and no cable's loss, so it is moved to meet the measured peak.
    """
    named = {(_LABELS | dict(labels))[axis]: at / 1e9 if axis == "carrier_hz" else at for axis, at in steps.items()}
    levels = {word: measured_db}
    if model_db is not None:
        shift_db = measured_db.max() - model_db.max()
        levels[f"model, moved by {shift_db:+.1f} dB"] = model_db + shift_db
    quantity = f"{'S21' if unit == 'dB' else 'power'} ({unit})"
    with figure(7.5 if len(steps) == 1 else 11, 4.5) as drawing:
        drawing.suptitle(title)
        if len(steps) == 1:
            _draw_curves(drawing.subplots(), named, levels, clipped, quantity)
        else:
            _draw_maps(drawing, named, levels, clipped, quantity)
        save(drawing, path)


def _draw_curves(
    axes: Axes, steps: dict[str, Real], levels: dict[str, Real], clipped: NDArray[np.bool_], quantity: str
) -> None:
    ((label, along),) = steps.items()
    order = np.argsort(along, kind="stable")
    visit = np.arange(len(along)) - np.searchsorted(along[order], along[order])
    # A table that goes there and back draws a line for each way.
    order, gaps = order[np.argsort(visit, kind="stable")], np.cumsum(np.bincount(visit))
    for (name, level_db), style in zip(levels.items(), (".-", "--"), strict=False):
        axes.plot(*np.insert([along[order], level_db[order]], gaps, np.nan, axis=1), style, label=name)
    if clipped.any():
        axes.plot(along[clipped], next(iter(levels.values()))[clipped], "rx", label="overloaded")
    low_db, high_db = axes.get_ylim()
    axes.set(xlabel=label, ylabel=quantity, ylim=(min(low_db, high_db - _LEAST_RANGE_DB), high_db + _HEADROOM_DB))
    axes.legend(fontsize=10)


def _draw_maps(
    drawing: Figure, steps: dict[str, Real], levels: dict[str, Real], clipped: NDArray[np.bool_], quantity: str
) -> None:
    (x_label, x), (y_label, y) = steps.items()
    (across, columns), (up, rows) = np.unique(x, return_inverse=True), np.unique(y, return_inverse=True)
    top_db = next(iter(levels.values())).max()
    panels: Any = drawing.subplots(1, len(levels), sharey=True, squeeze=False)[0]
    for axes, (name, level_db) in zip(panels, levels.items(), strict=True):
        grid = np.full((len(up), len(across)), np.nan)
        np.fmax.at(grid, (rows, columns), level_db)  # of a step that was read twice, the peak stays in view
        mesh = axes.pcolormesh(_edges(across), _edges(up), grid, vmin=top_db - _DEPTH_DB, vmax=top_db)
        axes.set(title=name, xlabel=x_label)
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
