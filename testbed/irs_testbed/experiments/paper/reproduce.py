"""Running every study, and writing each as a picture and a table."""

import csv
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from irs_testbed.display.plots.canvas import figure, plain_log_scale, save
from irs_testbed.experiments.paper import angles, designs
from irs_testbed.experiments.paper.scenario import Datum, Study
from irs_testbed.experiments.parallel import run_all
from irs_testbed.files.disk import writing

_MOST_MARKERS = 30

STUDIES = (
    angles.ESTIMATOR,
    angles.FROM_SURFACE,
    designs.CONVERGENCE,
    designs.BENCHMARKS,
    designs.BEAM,
    designs.RATES,
    designs.BEYOND,
)
Result = tuple[int, int, list[Datum]]


class Reproduction:
    def __init__(self, folder: Path, *, quick: bool, seed: int) -> None:
        self._folder = folder
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
        self.tasks = [
            (seed, n, m, task) for n, study in enumerate(STUDIES) for m, task in enumerate(study.tasks(quick))
        ]

    def compute(self, jobs: int, scheduler: str | None) -> Iterator[Result]:
        return run_all(_work, self.tasks[::-1], jobs, scheduler)

    def write(self, results: Iterable[Result]) -> Iterator[tuple[Path, Path]]:
        for n, group in itertools.groupby(sorted(results), lambda result: result[0]):
            study, points = STUDIES[n], [point for _, _, each in group for point in each]
            picture, table = (self._folder / f"{study.name}.{ending}" for ending in ("png", "csv"))
            with writing(self._folder), table.open("w", newline="", encoding="utf-8") as file:
                rows = [(point.panel, point.series, point.x, f"{point.y:.6g}") for point in points]
                csv.writer(file, lineterminator="\n").writerows(
                    [("panel", "series", study.x_label, study.y_label), *rows]
                )
            _draw(study, points, picture)
            yield picture, table


def _work(seed: int, study: int, task: int, arguments: tuple[Any, ...]) -> Result:
    """Each task has a random stream of its own, so no result depends on which worker takes it."""
    return study, task, STUDIES[study].work(np.random.default_rng([seed, study, task]), *arguments)


def _line_style(series: str, points: int) -> str:
    if series.startswith("formula"):
        return "--"
    if points > _MOST_MARKERS:
        return "-"
    return "x-" if "MUSIC" in series else "o-"


def _draw(study: Study, points: list[Datum], path: Path) -> None:
    panels = list(dict.fromkeys(point.panel for point in points))
    rows = 2 if len(panels) > 3 else 1
    with figure(*((6.4, 4.2) if len(panels) == 1 else (11, 3.6 * rows))) as drawing:
        grid = drawing.subplots(rows, len(panels) // rows, squeeze=False, sharey=rows > 1)
        for axes, panel in zip(grid.T.flat, panels, strict=True):
            for series in dict.fromkeys(point.series for point in points if point.panel == panel):
                x, y = zip(*((point.x, point.y) for point in points if point[:2] == (panel, series)), strict=True)
                axes.plot(x, y, _line_style(series, len(x)), label=series, markersize=4)
            if study.log_x:
                plain_log_scale(axes, "x")
            if study.log_y:
                plain_log_scale(axes, "y")
            axes.set(title=panel, xlabel=study.x_label, ylabel=study.y_label)
            if len(panels) == 3:  # these have curves of their own
                axes.legend()
        if len(panels) != 3:
            drawing.legend(
                *grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3 * rows - 1, fontsize=9
            )
        save(drawing, path)
