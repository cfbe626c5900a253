"""A complex gain for each element, as two maps seen from the front."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from irs_testbed.method.ndarrays import Complex

_LEVELS_DB = 12


def draw_gains(pair: Sequence[Axes], gains: Complex, what: str, dead: Sequence[Sequence[int]]) -> None:
    """`gains` are rows x columns, with a level of about 1. A cross marks each of the `dead`, by row and column."""
    level_db, phase_deg = 20 * np.log10(np.abs(gains) + 1e-9), np.angle(gains, deg=True)
    maps = [("level (dB)", level_db, "RdBu_r", _LEVELS_DB), ("phase (degrees)", phase_deg, "twilight_shifted", 180)]
    for axes, (label, values, colours, limit) in zip(pair, maps, strict=True):
        axes.figure.colorbar(axes.imshow(values, cmap=colours, vmin=-limit, vmax=limit), label=label, shrink=0.85)
        axes.set(title=f"{what}: {label.split()[0]}", xlabel="column", ylabel="row")
        axes.locator_params(integer=True)
        axes.grid(False)
        if len(dead):
            rows, columns = np.transpose(dead)
            axes.scatter(columns, rows, marker="X", c="white", edgecolors="black")
