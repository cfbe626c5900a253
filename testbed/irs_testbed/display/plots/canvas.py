"""One look for every picture, with no global state and no window."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from irs_testbed.files.disk import writing

_STYLE: Any = {
    "text.parse_math": False,  # a name with dollar signs stays a name
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "legend.fontsize": 8,
    "savefig.dpi": 110,
}


@contextmanager
def figure(width: float, height: float) -> Iterator[Figure]:
    with matplotlib.rc_context(_STYLE):
        yield Figure((width, height), layout="constrained")


def save(drawing: Figure, path: Path) -> None:
    with writing(path):
        drawing.savefig(path, metadata={"Software": None} if path.suffix == ".png" else None)


def plain_log_scale(axes: Any, which: str) -> None:
    """Matplotlib's own labels for a logarithmic axis are formulas, which are switched off here."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
