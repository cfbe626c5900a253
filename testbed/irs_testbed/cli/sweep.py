"""The command that runs a grid of settings and seeds."""

import re
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from irs_testbed.cli import options

if TYPE_CHECKING:
    from irs_testbed.experiments.sweep.running import Failure

_MOST_NAMED = 10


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
    from irs_testbed.experiments.sweep.rows import RESULTS
    from irs_testbed.experiments.sweep.running import Sweep

    planned = Sweep(options.config_of(bench, settings), _grid(vary), seeds, cycles, mode)
    total, simulated, failures = len(planned.points), planned.simulated_devices, list["Failure"]()
    with closing(planned.run(out, resume=resume, jobs=jobs or -1, scheduler=scheduler)) as steps:
        for step in console.tracked(steps, total, "Sweeping", next(steps).done):
            if failure := step.failure:
                failures.append(failure)
            if failure and len(failures) <= _MOST_NAMED:
                click.secho(f"warning: {failure.point.name} failed: {failure.error}", fg="yellow", err=True)
            if as_json:
                counts = {"done": step.done, "points": total, "failed": len(failures)}
                named = failure and failure.point.columns | {"error": failure.error}
                options.print_json({**counts, "failure": named, "simulated_devices": simulated})
    if not as_json:
        click.echo(f"Wrote {out / RESULTS}." + (f" Simulated: {', '.join(simulated)}." if simulated else ""))
        click.echo("`irs-testbed report` makes tables and plots from that folder.")
    if failures:
        click.echo(f"error: {_summary(failures, total, out / RESULTS)}", err=True)
        raise click.exceptions.Exit(max(failure.exit_status for failure in failures))


def _summary(failures: "list[Failure]", total: int, results: Path) -> str:
    named = sorted(failures, key=lambda failure: failure.point.number)[:_MOST_NAMED]
    lines = [f"{len(failures)} of {total} points failed:", *(f"  {each.point.name}: {each.error}" for each in named)]
    return "\n".join([*lines, f"{results} has each of them, with its error. --resume tries them again."])
