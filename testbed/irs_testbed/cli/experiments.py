"""The commands for records and for the paper's figures: replay, report and reproduce."""

from pathlib import Path

import click

from irs_testbed.cli import options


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
        if (line["direction_change_deg"] or 0) >= 0.005:
            verdict += f"; the direction moves by {line['direction_change_deg']:.2f} degrees"
        if each.missing_reading:
            verdict += "; it needs a reading that was never taken, so this is its open-loop design"
        click.echo(f"cycle {each.cycle.number:<4} {verdict}")
    if not as_json:
        click.echo(f"{same} of {count} patterns are the same.")
        if run.simulated_devices:
            click.echo(f"Simulated in this record: {', '.join(run.simulated_devices)}.")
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
    """Write one HTML page for a run, a sweep, a scan or a link."""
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
