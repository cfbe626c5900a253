"""How a run went: through the measurements of one cycle, and from cycle to cycle."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from irs_testbed.display.summary import Sharing, curves_of
from irs_testbed.files.records.folder import Line


def draw_measurements(axes: Axes, levels_db: Mapping[str, Sequence[float]], title: str, unit: str) -> None:
    """`levels_db` has each user's, by name."""
    for levels in levels_db.values():
        axes.plot(np.arange(len(levels)) + 1, levels, ".-", linewidth=0.5)
    axes.set(title=title, xlabel="measurement", ylabel=unit)
    axes.locator_params("x", integer=True)
    if len(levels_db) > 1:
        axes.legend(axes.lines, levels_db)


def draw_cycles(axes: Axes, cycles: Sequence[Line]) -> None:
    moments, sharing = [curves_of(line) for line in cycles], Sharing.of(cycles[-1])
    names = list(dict.fromkeys(name for moment in moments for name in moment))
    for name in names:
        axes.plot([line["cycle"] for line in cycles], [moment.get(name, np.nan) for moment in moments], ".-")
    origin = f", {sharing.origin}" if len(cycles[-1].get("users", ())) > 1 else ""
    axes.set(title=f"{sharing.level} by cycle{origin}", xlabel="cycle", ylabel="dB")
    axes.locator_params("x", integer=True)
    axes.legend(axes.lines, names)
