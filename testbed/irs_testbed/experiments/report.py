"""One self-contained HTML page for a folder of results."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from irs_drivers.errors import InputError
from irs_testbed.control.bench import Bench
from irs_testbed.display import markup
from irs_testbed.display.cycle_page import cycle_page
from irs_testbed.display.link_text import CAPTION, case_table, rate_lines
from irs_testbed.display.plots.link import link_figure
from irs_testbed.display.plots.progress import draw_cycles
from irs_testbed.display.plots.scan import scan_figure
from irs_testbed.display.scan_text import peak_lines
from irs_testbed.display.summary import ABSENT, kind_of, reading_word, simulated_note
from irs_testbed.experiments.sweep.rows import point_name, read_failures, read_rows
from irs_testbed.files.bench.algorithms import named_algorithms
from irs_testbed.files.bench.values import names_code
from irs_testbed.files.disk import write_whole
from irs_testbed.files.records.folder import BENCH, Folder, Line
from irs_testbed.files.records.link import LinkFolder
from irs_testbed.files.records.run import Run
from irs_testbed.files.records.scan import ScanFolder
from irs_testbed.method.units import listed

_MEASURES = ("loss_db", "measured_snr_db", "parked_snr_db", "predicted_snr_db", "direction_error_deg", "probes")
_SHARED_MEASURES = ("true_sinr_db", "measured_sinr_db", "predicted_sinr_db", "true_rate", "measured_rate", "probes")
_MOST_IN_LEGEND = 12


def write_report(path: Path, out: Path) -> Path:
    folder = Folder(path)
    manifest = folder.manifest
    if manifest["kind"] not in _BODIES:
        raise InputError(f"{path} holds a {manifest['kind']}. A report is of one of these: {', '.join(_BODIES)}.")
    body = _BODIES[manifest["kind"]](folder)
    versions = markup.table(["Software", "Version"], manifest["versions"].items())
    bench = markup.element("pre", (path / BENCH).read_text("utf-8")) if (path / BENCH).exists() else ""
    devices = markup.table(["Device", "Identity"], manifest["devices"].items()) if manifest.get("devices") else ""
    body += f"<details><summary>Devices, software and bench</summary>{devices}{versions}{bench}</details>"
    write_whole(out, markup.page(f"{manifest['name']}: {manifest['kind']} {path.resolve().name}", body))
    return out


def _run(folder: Folder) -> str:
    run = Run(folder.path)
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
    page += markup.table([], facts.items())
    page += markup.warning_list(warning for line in cycles for warning in line["warnings"])
    if not cycles:
        return page + "<p>No cycle was finished.</p>"
    config = run.config()
    heard = run.captures_by_user(cycles[-1], len(config.every_user))
    page += "<h2>The last cycle</h2>" + cycle_page(config, cycles, heard, readings)
    return page + (markup.picture("SNR by cycle", draw_cycles, cycles) if len(cycles) > 1 else "")


def _scan(folder: Folder) -> str:
    rows, summary = ScanFolder(folder.path).read()
    facts = {"Started": summary["started"], "Readings": f"{len(rows)} of {summary['planned']}"}
    page = markup.notice(simulated_note(summary["simulated_devices"])) + markup.table([], facts.items())
    page += markup.warning_list(summary["warnings"])
    page += "".join(markup.element("p", line) for line in peak_lines(summary))
    if rows and summary["varying"]:
        page += markup.image("The readings", scan_figure(rows, summary), wide=True)
    return page


def _link(folder: Folder) -> str:
    manifest, lines = folder.manifest, LinkFolder(folder.path).lines()
    facts = {"Started": manifest["started"], "Cases": f"{len(lines)} of {manifest['planned']}"}
    page = markup.notice(simulated_note(manifest.get("simulated_devices", []))) + markup.table([], facts.items())
    if not lines:
        return page
    page += markup.warning_list(warning for line in lines for warning in line["warnings"])
    page += "".join(markup.element("p", line) for line in rate_lines(lines))
    page += markup.image("The constellations and the SNR", link_figure(manifest["name"], lines), wide=True)
    return page + markup.table(*case_table(lines)) + markup.element("p", CAPTION)


def _sweep(folder: Folder) -> str:
    manifest = folder.manifest
    rows, keys = read_rows(folder), list(manifest["grid"])
    planned = len(manifest["seeds"]) * np.prod([len(values) for values in manifest["grid"].values()], dtype=int)
    done = f"{len({row['point'] for row in rows})} of {planned}"
    page = markup.table([], [("Started", manifest["started"]), ("Points", done)])
    if failures := read_failures(folder):
        heads = ["point", *keys, "seed", "error"]
        page += "<h2>Points that failed</h2>" + markup.table(heads, ([each[key] for key in heads] for each in failures))
    if not rows:
        return page
    simulated = _simulated_in(rows)
    page = markup.notice(simulated_note(simulated)) + page + _warnings(rows, keys)
    return (
        page + _medians(rows, keys, reading_word({"simulated_devices": simulated})) + _first_point(folder, keys, rows)
    )


def _warnings(rows: list[Line], varied: list[str]) -> str:
    """Each kind once, in the words of the first point that gave it."""
    by_kind = defaultdict[str, dict[int, Line]](dict)
    for row in rows:
        if row["warnings"]:
            by_kind[kind_of(row["warnings"])].setdefault(row["point"], row)
    texts = []
    for first, *others in (points.values() for points in by_kind.values()):
        name = point_name(first["point"], {key: first[key] for key in varied}, first["seed"])
        also = f", and likewise at {listed([row['point'] for row in others])}" if others else ""
        texts.append(f"At {name}{also}: {first['warnings']}")
    return markup.warning_list(texts)


def _medians(rows: list[Line], varied: list[str], word: str) -> str:
    """`word` is what a reading may be called."""
    several = len({row.get("user") for row in rows}) > 1
    keys, wanted = (["user", *varied], _SHARED_MEASURES) if several else (varied, _MEASURES)
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(str(row.get(key)) for key in keys)].append(row)
    measures = {
        name.replace("measured", word): {
            setting: values
            for setting, group in groups.items()
            if (values := [row[name] for row in group if row.get(name) is not None])
        }
        for name in wanted
    }
    measures = {name: by_setting for name, by_setting in measures.items() if by_setting}
    lines = [
        (
            *setting,
            len(group),
            *(f"{np.median(each[setting]):.2f}" if setting in each else ABSENT for each in measures.values()),
        )
        for setting, group in groups.items()
    ]
    page = "<h2>Medians</h2>" + markup.table([*keys, "rows", *measures], lines)
    for name in list(measures)[:2] if varied else []:
        page += markup.picture(name, _draw_grid, measures[name], keys, name)
    return page


def _simulated_in(rows: list[Line]) -> list[str]:
    """The first release did not list them, but only simulated radios and their terminal gave a truth."""
    names = (row.get("simulated_devices", "" if row["true_snr_db"] is None else "radios terminal") for row in rows)
    return list(dict.fromkeys(" ".join(names).split()))


def _draw_grid(axes: Axes, groups: dict[tuple[str, ...], list[float]], keys: list[str], name: str) -> None:
    curves = defaultdict(list)
    for (*others, last), values in groups.items():
        label = ", ".join(f"{key} = {value}" for key, value in zip(keys, others, strict=False))
        curves[label or "all"].append((last, *np.percentile(values, [10, 50, 90])))
    for label, points in curves.items():
        settings, low, middle, high = zip(*points, strict=True)
        axes.fill_between(settings, low, high, alpha=0.12)
        axes.plot(settings, middle, "o-", label=label)
    axes.set(title="Median, and from the 10th to the 90th percentile", xlabel=keys[-1], ylabel=name)
    if 1 < len(curves) <= _MOST_IN_LEGEND:
        axes.legend()


def _first_point(folder: Folder, grid: list[str], rows: list[Line]) -> str:
    """A sweep keeps no captures, but a simulated point can be run again, unless that would run a lab's own code."""
    row = next((row for row in rows if not any(names_code(row[key]) for key in grid)), None)
    if not row or row["true_snr_db"] is None:
        return ""
    files = {key for key in grid if isinstance(row[key], str) and "." in row[key]}  # not kept in the folder
    config = folder.config({key: row[key] for key in grid if key not in files})
    if named_algorithms(config):
        return ""
    with Bench(config, seed=row["seed"], mode="simulated") as bench:
        cycle = bench.cycle()
    readings = [asdict(each) | {"user": number} for number, user in enumerate(cycle.users) for each in user.readings]
    page = cycle_page(bench.config, [cycle.to_json()], [user.captures for user in cycle.users], readings)
    return markup.element("h2", f"Point {row['point']}, simulated again") + page


_BODIES: dict[str, Callable[[Folder], str]] = {"run": _run, "sweep": _sweep, "scan": _scan, "link": _link}
"""By the `kind` in a folder's manifest, whose shape files/records/folder.py names."""
