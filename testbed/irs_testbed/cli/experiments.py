"""The commands for many runs and for their records: sweep, replay, report and reproduce."""

import re
from contextlib import closing
from pathlib import Path
from typing import Any

import click

from irs_testbed.cli import options


def _seeds(ctx: click.Context, parameter: click.Parameter, text: str) -> list[int]:
    if re.fullmatch(r"\d{1,6}", text):
        return list(range(int(text)))
    if match := re.fullmatch(r"(\d{1,9})-(\d{1,9})", text):
        return list(range(int(match[1]), int(match[2]) + 1)[:1_000_001])
    raise click.BadParameter("expected a count such as 20, or a range such as 100-119.")


def _grid(varied: tuple[str, ...]) -> dict[str, list[Any]]:
    from irs_testbed.files.bench.loading import parse_overrides

    grid = {}
    for setting in varied:
        key, _, text = setting.partition("=")
        values = parse_overrides([f"{key}=[{text}]"])[key := key.strip()]
        if not isinstance(values, list):  # bare words
            values = [parse_overrides([f"{key}={word}"])[key] for word in text.split(",")]
        elif len(values) == 1 and isinstance(values[0], list) and not key.endswith("_m"):
            values = values[0]
        if not values or key in grid:
            raise click.UsageError(f"--vary takes each key once, as section.key=A,B,C; got {setting!r}.")
        grid[key] = values
    return grid


@click.command()
@click.argument("bench")
@click.option("--vary", multiple=True, metavar="KEY=A,B,C", help="One axis of the grid. Repeat it for more.")
@click.option("--seeds", default="1", callback=_seeds, metavar="N|A-B", help="How many seeds from 0, or which.")
@click.option("--cycles", type=click.IntRange(1), default=1, help="For each point.")
@click.option("--out", type=options.PATH, required=True, metavar="DIR", help="A new folder; it gets results.csv.")
@click.option("--resume", is_flag=True, help="Go on with the sweep in --out.")
@options.jobs
@options.scheduler
@options.settings
@options.mode
@options.as_json
def sweep(
    bench: str, vary: tuple[str, ...], seeds: list[int], cycles: int, out: Path, resume: bool, jobs: int | None,
    scheduler: str | None, settings: tuple[str, ...], mode: str, as_json: bool,
) -> None:  # fmt: skip
    """Run a grid of settings and seeds into one CSV."""
    from irs_testbed.display import console
    from irs_testbed.experiments.sweep import RESULTS, Sweep

    planned = Sweep(options.config_of(bench, settings), _grid(vary), seeds, cycles, mode)
    total, counts = len(planned.points), planned.run(out, resume=resume, jobs=jobs or -1, scheduler=scheduler)
    with closing(counts):
        for done in console.tracked(counts, total, "Sweeping", next(counts)):
            if as_json:
                options.print_json({"done": done, "points": total})
    if not as_json:
        click.echo(f"Wrote {out / RESULTS}.")


@click.command()
@click.argument("folder", type=options.PATH, metavar="DIR")
@options.settings
@options.as_json
def replay(folder: Path, settings: tuple[str, ...], as_json: bool) -> None:
    """Run a record through the pipeline again.

    Without --set, the exit status is 1 if any pattern differs from the recorded one.
    """
    from importlib import metadata

    from irs_testbed.experiments.replay import replay as replayed
    from irs_testbed.files.bench.loading import parse_overrides
    from irs_testbed.files.records.run import Run

    run = Run(folder)
    if run.simulated_devices and not as_json:
        click.echo(f"Simulated in this record: {', '.join(run.simulated_devices)}.")
    if custom := run.manifest["custom"]:
        click.echo(
            f"warning: The run used a script's own {' and '.join(custom)}. Replay it from Python to use that.", err=True
        )
    count = same = 0
    for each in replayed(folder, parse_overrides(settings)):
        count, same, line = count + 1, same + each.same, each.to_json()
        if as_json:
            options.print_json(line)
            continue
        verdict = "same pattern" if each.same else f"{each.changed_elements} elements differ"
        if (line["direction_change_deg"] or 0) > 1e-6:
            verdict += f"; the direction moves by {line['direction_change_deg']:.2f} degrees"
        if each.missing_reading:
            verdict += "; it needs a reading that was never taken, so this is its open-loop design"
        click.echo(f"cycle {each.cycle.number:<4} {verdict}")
    if not as_json:
        click.echo(f"{same} of {count} patterns are the same.")
    made_by, this = run.manifest["versions"].get("irs-testbed"), metadata.version("irs-testbed")
    if same < count and made_by != this:
        click.echo(
            f"The record was made by irs-testbed {made_by}. This is {this}, which may search otherwise.", err=True
        )
    raise click.exceptions.Exit(int(same < count and not settings))


@click.command()
@click.argument("folder", type=options.PATH, metavar="DIR")
@click.option("--out", type=options.PATH, metavar="FILE", help="DIR/report.html if left out.")
@options.as_json
def report(folder: Path, out: Path | None, as_json: bool) -> None:
    """Write one HTML page for a run or a sweep."""
    from irs_testbed.experiments.report import write_report

    path = write_report(folder, out or folder / "report.html")
    if as_json:
        options.print_json({"file": str(path)})
    else:
        click.echo(f"Wrote {path}.")


@click.command()
@click.option("--out", type=options.PATH, default="figures", show_default=True, metavar="DIR")
@click.option("--quick", is_flag=True, help="Few trials and small surfaces.")
@options.seed
@options.jobs
@options.scheduler
@options.as_json
def reproduce(out: Path, quick: bool, seed: int, jobs: int | None, scheduler: str | None, as_json: bool) -> None:
    """Redraw the paper's figures, as PNG and CSV."""
    from irs_testbed.display import console
    from irs_testbed.experiments.paper.reproduce import Reproduction

    study = Reproduction(out, quick=quick, seed=seed)
    results = console.tracked(study.compute(jobs or -1, scheduler), len(study.tasks), "Trials")
    for picture, table in study.write(results):
        if as_json:
            options.print_json({"png": str(picture), "csv": str(table)})
        else:
            click.echo(f"Wrote {picture} and {table.name}.")
