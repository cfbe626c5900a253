"""One self-contained HTML page for a run or a sweep. All text from the record is escaped."""

import base64
import io
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from irs_testbed.control.bench import Bench
from irs_testbed.control.planner import Planner
from irs_testbed.control.sighting import observe_parked
from irs_testbed.display.angle_spectrum import angle_spectrum
from irs_testbed.display.plots import cycle as pictures
from irs_testbed.display.plots.canvas import figure
from irs_testbed.experiments.sweep import read_rows
from irs_testbed.files.bench import load_config
from irs_testbed.files.records.folder import BENCH, read_manifest, write_whole, writing
from irs_testbed.files.records.run import Line, Run
from irs_testbed.method.estimation.capture import Capture

_STYLE = """body{font:15px/1.5 system-ui,sans-serif;color:#1c2430;max-width:76rem;margin:2rem auto;padding:0 1rem}
h1{overflow-wrap:anywhere}table{border-collapse:collapse;margin:1rem 0}img{width:36rem;max-width:100%}
td,th{text-align:left;padding:.2rem 1.2rem .2rem 0;border-bottom:1px solid #dde2ea}
pre{overflow:auto}li{color:#8a4b00}"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_WARNINGS = 30


def write_report(folder: Path, out: Path) -> Path:
    manifest = read_manifest(folder)
    body = _run(Run(folder)) if manifest["kind"] == "run" else _sweep(folder, manifest)
    title = escape(f"{manifest['name']}: {manifest['kind']} {folder.resolve().name}")
    versions = _table(["Software", "Version"], manifest["versions"].items())
    bench = escape((folder / BENCH).read_text("utf-8")) if (folder / BENCH).exists() else ""
    page = (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><title>{title}</title><style>{_STYLE}</style>'
        f"<h1>{title}</h1>{body}<details><summary>Bench and "
        f"software</summary>{versions}<pre>{bench}</pre></details></html>"
    )
    with writing(out):
        write_whole(out, page)
    return out


def _run(run: Run) -> str:
    manifest, ending, cycles, readings = run.manifest, run.ending(), list[Line](), list[Line]()
    for line, readings in run.cycles():  # noqa: B007 (the last cycle's are drawn)
        if cycles:
            del cycles[-1]["states"]
        cycles.append(line)
    facts = [
        ("Started", manifest["started"]),
        ("Devices", manifest["mode"]),
        ("Seed", manifest["seed"]),
        ("Cycles", len(cycles)),
    ]
    facts += [("Ended", " ".join(filter(None, [ending["status"], ending["error"] and f"({ending['error']})"])))]
    page = _table([], facts + _last_figures(cycles) + list(manifest["devices"].items()))
    page += _warnings(warning for line in cycles for warning in line["warnings"])
    if not cycles:
        return page + "<p>No cycle was finished.</p>"
    page += "<h2>The last cycle</h2>" + _cycle(
        Planner(run.config()), cycles, run.captures(cycles[-1]["cycle"]), readings
    )
    return page + (_picture("SNR by cycle", lambda axes: _draw_snr(axes, cycles)) if len(cycles) > 1 else "")


def _last_figures(cycles: list[Line]) -> list[tuple[str, Any]]:
    last = cycles[-1] if cycles else {"snr_db": {}}
    truth = last.get("truth", {})
    figures = {
        "Last SNR, measured": last["snr_db"].get("measured"),
        "Last SNR, true": truth.get("snr_db"),
        "At the optimum": truth.get("optimum_snr_db"),
        "Without the surface": truth.get("without_surface_snr_db"),
    }
    return [(name, f"{value:.1f} dB") for name, value in figures.items() if value is not None]


def _cycle(planner: Planner, cycles: list[Line], captures: Sequence[Capture], readings: list[Line]) -> str:
    last = cycles[-1]
    states, weights, user_m = (
        np.array(last["states"]),
        np.array(last["weights"]) @ [1, 1j],
        np.array(last["user_position_m"]),
    )
    spectrum, truth = angle_spectrum(observe_parked(captures), captures[0]), last.get("truth", {})
    drawings: dict[str, Callable[[Axes], None]] = {
        "The room": lambda axes: pictures.draw_room(axes, planner, cycles),
        "Angle spectrum": lambda axes: pictures.draw_spectrum(
            axes, spectrum, [last["direction"]], truth.get("direction")
        ),
        "Pattern": lambda axes: pictures.draw_pattern(axes, states, planner.layout.cells.values),
        "Reflected beam": lambda axes: pictures.draw_reflected_beam(axes, planner, weights, states, user_m),
        "Transmit beam": lambda axes: pictures.draw_transmit_beam(axes, planner, weights, user_m),
    }
    if readings:
        drawings["Power against readings"] = lambda axes: _draw_readings(axes, readings)
    return "".join(_picture(name, draw) for name, draw in drawings.items())


def _draw_readings(axes: Axes, readings: list[Line]) -> None:
    numbers, powers = np.arange(len(readings)) + 1, [line["power_db"] for line in readings]
    axes.plot(numbers, powers, ".", label="reading")
    axes.step(numbers, np.maximum.accumulate(powers), where="post", label="highest so far")
    axes.set(title="Power against readings", xlabel="reading", ylabel=f"power at the user ({readings[0]['unit']})")
    axes.locator_params("x", integer=True)
    axes.legend()


def _draw_snr(axes: Axes, cycles: list[Line]) -> None:
    curves = {name: [line["snr_db"][name] for line in cycles] for name in ("measured", "predicted", "parked")}
    curves["optimum"] = [line.get("truth", {}).get("optimum_snr_db") for line in cycles]
    if any((line["power"] or {}).get("unit") == "dBFS" for line in cycles):
        del curves["predicted"]  # the model's noise is not the terminal's own
    for name, values in curves.items():
        if any(value is not None for value in values):
            axes.plot([line["cycle"] for line in cycles], np.array(values, float), label=name)
    axes.set(title="SNR by cycle", xlabel="cycle", ylabel="dB")
    axes.locator_params("x", integer=True)
    axes.legend()


def _sweep(folder: Path, manifest: Line) -> str:
    rows, keys = read_rows(folder), list(manifest["grid"])
    planned = len(manifest["seeds"]) * np.prod([len(values) for values in manifest["grid"].values()], dtype=int)
    page = _table(
        [], [("Started", manifest["started"]), ("Points", f"{len({row['point'] for row in rows})} of {planned}")]
    )
    if not rows:
        return page
    page += _warnings(row["warnings"] for row in rows)
    names = ("loss_db", "measured_snr_db", "predicted_snr_db", "direction_error_deg", "probes")
    measures = [name for name in names if all(row[name] is not None for row in rows)]
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(str(row[key]) for key in keys)].append([row[name] for name in measures])
    lines = [
        (*setting, len(values), *(f"{value:.2f}" for value in np.median(values, axis=0)))
        for setting, values in groups.items()
    ]
    page += "<h2>Medians</h2>" + _table([*keys, "rows", *measures], lines)
    for column, name in enumerate(measures[:2] if keys else []):
        page += _picture(name, lambda axes: _draw_grid(axes, groups, keys, column, name))  # noqa: B023 (drawn at once)
    return page + _first_point(folder, manifest, rows[0])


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
    if 1 < len(curves) <= 12:
        axes.legend()


def _first_point(folder: Path, manifest: Line, row: Line) -> str:
    """A sweep keeps no captures, but a simulated point can be run again."""
    if row["true_snr_db"] is None:
        return ""
    files = {key for key in manifest["grid"] if isinstance(row[key], str) and "." in row[key]}  # not kept in the folder
    config = load_config(folder / BENCH, {key: row[key] for key in manifest["grid"] if key not in files})
    with Bench(config, seed=row["seed"], mode="simulated") as bench:
        cycle = bench.cycle()
    readings = [{"power_db": each.power_db, "unit": each.unit} for each in cycle.readings]
    return "<h2>The first point, simulated again</h2>" + _cycle(
        Planner(bench.config), [cycle.to_json()], cycle.captures, readings
    )


def _warnings(texts: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(filter(None, texts)))
    shown = distinct[:_MOST_WARNINGS] + [f"... and {len(distinct) - _MOST_WARNINGS} more."] * (
        len(distinct) > _MOST_WARNINGS
    )
    return f"<ul>{''.join(f'<li>{escape(text)}' for text in shown)}</ul>" if shown else ""


def _table(heads: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def line(tag: str, cells: Sequence[Any]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}" for cell in cells)

    return f"<table>{line('th', heads)}{''.join(line('td', row) for row in rows)}</table>"


def _picture(name: str, draw: Callable[[Axes], None]) -> str:
    with figure(6.4, 4.8) as drawing, warnings.catch_warnings(action="ignore"):  # a name's letters may lack glyphs
        draw(drawing.subplots())
        drawing.savefig(data := io.BytesIO(), format="png")
    return f'<img alt="{escape(name)}" src="data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}">'
