"""The command that measures a beam, a bandwidth or a map."""

import shlex
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from irs_testbed.cli import options


def _last(ctx: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> str | None:
    if len(set(texts)) > 1:
        warning = f"warning: only the last {parameter.opts[0]} counts. Join ranges with commas, as in 0:9:1,9:0:1."
        click.secho(warning, fg="yellow", err=True)
    return texts[-1] if texts else None


def _values(ctx: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> str | dict[str, str] | None:
    if not any("=" in text for text in texts):
        return _last(ctx, parameter, texts)
    named = {name.strip(): steps for name, equals, steps in (text.partition("=") for text in texts) if equals}
    if len(named) < len(texts):
        raise click.BadParameter("each of several axes needs a name of its own, as in x_m=0:2:0.1.")
    return named


def _once(ctx: click.Context, parameter: click.Parameter, references: tuple[str, ...]) -> str | None:
    if len(set(references)) > 1:
        raise click.UsageError(f"{parameter.opts[0]} is given more than once. Write one function that does it all.")
    return references[0] if references else None


_steps_option = partial(click.option, metavar="STEPS", multiple=True, callback=_last)
_function_option = partial(click.option, metavar="FILE.py:FUNCTION", multiple=True, callback=_once)


@click.command()
@click.argument("bench")
@_steps_option("--azimuth", "azimuth_deg", help="Steer to these, in degrees; -60:60:2 if no axis is given.")
@_steps_option("--elevation", "elevation_deg", help="The same; the receiver's if left out.")
@click.option("--distance-m", type=float, help="Focus this far from the surface; the receiver's distance if left out.")
@_steps_option("--carrier-hz", help="Step the carrier, such as 5e9:6e9:50e6.")
@_function_option("--tune", help="Called with each carrier, for instruments of your own.")
@_function_option("--call", help="Called with each of --values before it is read.")
@_steps_option(
    "--values",
    metavar="[NAME=]STEPS",
    callback=_values,
    help="For --call. With x_m=... and y_m=..., a map of the room.",
)
@click.option("--orbit", is_flag=True, help="The values are the receiver's azimuth from the surface.")
@click.option("--user", metavar="PLACE", callback=options.position, help="Where the receiver is: X,Y,Z or az=,el=,d=.")
@click.option(
    "--refine", is_flag=True, help="Hold the pattern that a cycle finds, and not the one aimed at the receiver."
)
@click.option("--pattern", help="Hold this pattern: a file as for `push`, or `parked`.")
@click.option("--read-parked", is_flag=True, help="Read the parked surface too, at each step.")
@click.option("--out", type=options.PATH, metavar="DIR", help="A new folder; scan-DATE-TIME if left out.")
@click.option("--resume", is_flag=True, help="Go on with the scan in --out.")
@options.settings
@options.seed
@options.mode
@options.as_json
def scan(
    bench: str, out: Path | None, resume: bool, settings: tuple[str, ...], seed: int, mode: Any, as_json: bool,
    **asked: Any,
) -> None:  # fmt: skip
    """Measure the beam, the bandwidth or a map, beside the model's.

    It steers over directions from the surface; or holds one pattern, and steps the carrier or calls your function.
    STEPS are FROM:TO:STEP, with both ends, or a list such as -10,0,25 or 0:90:5,90:0:5.
    Any two axes make a grid.
    """
    from irs_testbed.control.bench import Bench
    from irs_testbed.control.scan.plan import plan_of
    from irs_testbed.display import console

    plan_of(**asked)  # a mistake shows before a device is opened
    config, warn, has_read = options.config_of(bench, settings), console.Warner(), False
    path = out if out or resume else _new_folder()

    def tell(line: dict[str, Any]) -> None:
        nonlocal has_read
        has_read = True
        if as_json:
            options.print_json(line)
        else:
            warn(line["warnings"])

    try:
        with Bench(config, seed=seed, mode=mode) as opened, console.progress_bar("Scanning") as progress:
            opened.scan(**asked, out=path, resume=resume, progress=progress, on_reading=tell)
        has_read = True
    finally:
        if path and has_read:
            _conclude(path, warn, as_json)


def _new_folder() -> Path:
    while (path := Path(time.strftime("scan-%Y%m%d-%H%M%S"))).exists():
        time.sleep(0.1)
    return path


def _conclude(path: Path, warn: Callable[[list[str]], None], as_json: bool) -> None:
    """From the folder, however the scan has ended, and only once the bench is silent."""
    from irs_testbed.display.plots.canvas import save
    from irs_testbed.display.plots.scan import scan_figure
    from irs_testbed.display.scan_text import peak_lines
    from irs_testbed.display.summary import simulated_note
    from irs_testbed.files.records.scan import PICTURE, TABLE, ScanFolder

    rows, summary = ScanFolder(path).read()
    save(scan_figure(rows, summary), path / PICTURE)
    if not as_json:
        warn(summary["warnings"])
        click.echo("\n".join([simulated_note(summary["simulated_devices"]), *peak_lines(summary)]))
    kept = f"{len(rows)} of {summary['planned']} readings are in {path / TABLE}, and drawn in {path / PICTURE}."
    rest = f" For the rest, repeat the command with --out {shlex.quote(str(path))} --resume."
    click.echo(kept + rest * (len(rows) < summary["planned"]), err=as_json)
