"""One self-contained HTML page for a run or a sweep."""

from collections import defaultdict
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from irs_testbed.control.bench import Bench
from irs_testbed.control.planner import Planner
from irs_testbed.control.results import every_capture
from irs_testbed.display import markup
from irs_testbed.display.cycle_page import cycle_page
from irs_testbed.display.plots.progress import draw_cycles
from irs_testbed.display.summary import simulated_note
from irs_testbed.experiments.sweep import read_rows
from irs_testbed.files.bench import load_config
from irs_testbed.files.records.folder import BENCH, read_manifest, write_whole, writing
from irs_testbed.files.records.run import Line, Run

_MEASURES = ("loss_db", "measured_snr_db", "predicted_snr_db", "direction_error_deg", "probes")
_MOST_IN_LEGEND = 12


def write_report(folder: Path, out: Path) -> Path:
    manifest = read_manifest(folder)
    body = _run(Run(folder)) if manifest["kind"] == "run" else _sweep(folder, manifest)
    versions = markup.table(["Software", "Version"], manifest["versions"].items())
    bench = markup.element("pre", (folder / BENCH).read_text("utf-8")) if (folder / BENCH).exists() else ""
    body += f"<details><summary>Bench and software</summary>{versions}{bench}</details>"
    with writing(out):
        write_whole(out, markup.page(f"{manifest['name']}: {manifest['kind']} {folder.resolve().name}", body))
    return out


def _run(run: Run) -> str:
    manifest, ending, cycles, readings = run.manifest, run.ending(), list[Line](), list[Line]()
    for line, readings in run.cycles():  # noqa: B007 (the last cycle's are drawn)
        if cycles:
            del cycles[-1]["states"]
        cycles.append(line | {"simulated_devices": run.simulated_devices})
    facts = {
        "Started": manifest["started"],
        "Seed": manifest["seed"],
        "Cycles": len(cycles),
        "Ended": f"{ending['status']} ({ending['error']})" if ending["error"] else ending["status"],
    }
    page = markup.notice(simulated_note(run.simulated_devices))
    page += markup.table([], [*facts.items(), *manifest["devices"].items()])
    page += markup.items(warning for line in cycles for warning in line["warnings"])
    if not cycles:
        return page + "<p>No cycle was finished.</p>"
    captures = run.captures(cycles[-1]["cycle"]) if cycles[-1]["capture_sha256"] else []
    page += "<h2>The last cycle</h2>" + cycle_page(Planner(run.config()), cycles, captures, readings)
    return page + (markup.picture("SNR by cycle", draw_cycles, cycles) if len(cycles) > 1 else "")


def _sweep(folder: Path, manifest: Line) -> str:
    rows, keys = read_rows(folder), list(manifest["grid"])
    planned = len(manifest["seeds"]) * np.prod([len(values) for values in manifest["grid"].values()], dtype=int)
    done = f"{len({row['point'] for row in rows})} of {planned}"
    page = markup.table([], [("Started", manifest["started"]), ("Points", done)])
    if not rows:
        return page
    simulated = _simulated_in(rows)
    page = markup.notice(simulated_note(simulated)) + page + markup.items(row["warnings"] for row in rows)
    measures = [name for name in _MEASURES if all(row[name] is not None for row in rows)]
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(str(row[key]) for key in keys)].append([row[name] for name in measures])
    if {"terminal", "meter"} & set(simulated):
        measures = [name.replace("measured", "simulated") for name in measures]
    lines = [
        (*setting, len(values), *(f"{value:.2f}" for value in np.median(values, axis=0)))
        for setting, values in groups.items()
    ]
    page += "<h2>Medians</h2>" + markup.table([*keys, "rows", *measures], lines)
    for column, name in enumerate(measures[:2] if keys else []):
        page += markup.picture(name, _draw_grid, groups, keys, column, name)
    return page + _first_point(folder, manifest, rows[0])


def _simulated_in(rows: list[Line]) -> list[str]:
    """The first release did not list them, but only simulated radios and their terminal gave a truth."""
    names = (row.get("simulated_devices", "" if row["true_snr_db"] is None else "radios terminal") for row in rows)
    return list(dict.fromkeys(" ".join(names).split()))


def _draw_grid(axes: Axes, groups: dict[tuple[str, ...], Any], keys: list[str], column: int, name: str) -> None:
    curves = defaultdict(list)
    for (*others, last), values in groups.items():
        label = ", ".join(f"{key} = {value}" for key, value in zip(keys, others, strict=False))
        curves[label or "all"].append((last, *np.percentile(np.array(values)[:, column], [10, 50, 90])))
    for label, points in curves.items():
        settings, low, middle, high = zip(*points, strict=True)
        axes.fill_between(settings, low, high, alpha=0.12)
        axes.plot(settings, middle, "o-", label=label)
    axes.set(title="Median, and from the 10th to the 90th percentile", xlabel=keys[-1], ylabel=name)
    if 1 < len(curves) <= _MOST_IN_LEGEND:
        axes.legend()


def _first_point(folder: Path, manifest: Line, row: Line) -> str:
    """A sweep keeps no captures, but a simulated point can be run again."""
    if row["true_snr_db"] is None:
        return ""
    files = {key for key in manifest["grid"] if isinstance(row[key], str) and "." in row[key]}  # not kept in the folder
    config = load_config(folder / BENCH, {key: row[key] for key in manifest["grid"] if key not in files})
    with Bench(config, seed=row["seed"], mode="simulated") as bench:
        cycle = bench.cycle()
    readings = [asdict(each) | {"user": number} for number, user in enumerate(cycle.users) for each in user.readings]
    page = cycle_page(Planner(bench.config), [cycle.to_json()], every_capture(cycle), readings)
    return "<h2>The first point, simulated again</h2>" + page
