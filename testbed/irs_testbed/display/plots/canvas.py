"""One look for every picture, with no global state and no window."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure

from irs_testbed.files.disk import writing

_PRINT_DPI = 220
_STYLE: Any = {
    "text.parse_math": False,  # a name with dollar signs stays a name
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "legend.fontsize": 8,
}


class _Picture(Figure):
    """It keeps the look wherever it is drawn, and a notebook shows it without pyplot."""

    def draw(self, renderer: RendererBase) -> None:
        with matplotlib.rc_context(_STYLE):  # ticks are made only now
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        self.savefig(png := io.BytesIO(), format="png")
        return png.getvalue()


@contextmanager
def figure(width: float, height: float) -> Iterator[Figure]:
    with matplotlib.rc_context(_STYLE):
        yield _Picture((width, height), dpi=110, layout="constrained")


def save(drawing: Figure, path: Path) -> None:
    with writing(path):
        drawing.savefig(path, dpi=_PRINT_DPI, metadata={"Software": None} if path.suffix == ".png" else None)


def plain_log_scale(axes: Any, which: str) -> None:
    """Matplotlib's own labels for a logarithmic axis are formulas, which are switched off here."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
