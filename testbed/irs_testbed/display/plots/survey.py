"""Pictures of a survey. Each function draws on the axes that it is given."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from irs_testbed.control.survey.questions import place_text
from irs_testbed.display.plots.elements import draw_gains
from irs_testbed.files.survey.stored import Geometry, Survey
from irs_testbed.method.ndarrays import Complex

_LABELLED_STATES = 16


def draw_elements(pair: Sequence[Axes], survey: Survey, geometry: Geometry) -> None:
    draw_gains(pair, geometry.gains.reshape(survey.conditions.size), "Gain over the line of sight", survey.dead)


def draw_states(polar: Any, codes: Sequence[int], found: Complex, described: Complex | None = None) -> None:
    if described is not None:
        polar.scatter(np.angle(described), abs(described), 160, label="described", facecolors="none", edgecolors="grey")
    polar.scatter(np.angle(found), abs(found), 40, "C0", label="found")
    for values, colour, offset in ((described, "grey", (-16, 8)), (found, "C0", (9, 8))):
        for code, value in zip(codes[:_LABELLED_STATES], [] if values is None else values, strict=False):
            polar.annotate(code, (np.angle(value), abs(value)), offset, textcoords="offset points", color=colour)
    polar.set_rmax(1.3 * np.abs(found if described is None else [described, found]).max())


def draw_places(axes: Axes, survey: Survey) -> None:
    shares = [100 * max(0, visit.response.explained) for visit in survey.visits]
    axes.bar_label(axes.barh(range(len(shares)), shares, 0.6), fmt="%.0f", padding=3)
    axes.set_yticks(range(len(shares)), [place_text(visit.position_m) for visit in survey.visits])
    axes.set(title="How well the fit predicts", xlabel="share of the variation (%)", ylabel="place (m)")
    axes.set(xlim=(0, 105), ylim=(max(len(shares), 3) - 0.5, -0.5))
    axes.grid(False, axis="y")
