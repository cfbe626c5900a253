"""The command that measures a beam or a bandwidth."""

import itertools
import math
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from irs_drivers.errors import InputError
from irs_drivers.loading import load_named
from irs_testbed.cli import options

if TYPE_CHECKING:
    from irs_testbed.experiments.scan.running import Scan

_MOST_STEPS = 100_000
_PROGRESS_LINES = 10
_UNITS = {"azimuth_deg": ("azimuth ", 1, " degrees"), "elevation_deg": ("elevation ", 1, " degrees")}
_UNITS |= {"carrier_hz": ("", 1_000_000, " MHz"), "value": ("value ", 1, "")}


def steps(ctx: click.Context | None, parameter: click.Parameter | None, text: str | None) -> list[float] | None:
    """A list of numbers and of ranges FROM:TO:STEP, which have both ends."""
    if text is None:
        return None
    try:
        values = list(itertools.islice((value for part in text.split(",") for value in _range(part)), _MOST_STEPS + 1))
    except (ValueError, ArithmeticError):
        values = []
    if not 0 < len(values) <= _MOST_STEPS or not all(map(math.isfinite, values)) or len(set(values)) == 1 < len(values):
        raise click.BadParameter(
            f"expected FROM:TO:STEP or A,B,C: up to {_MOST_STEPS:,} numbers, not all the same; got {text!r}."
        )
    return values


def _range(text: str) -> Iterable[float]:
    """Decimals keep 0.1 + 0.2 from missing an end."""
    if ":" not in text:
        return [float(text)]
    first, last, step = map(Decimal, text.split(":"))
    return (float(first + n * step.copy_sign(last - first)) for n in range(int(abs((last - first) / step)) + 1))


def _axis(ctx: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> list[float] | None:
    if len(set(texts)) > 1:
        warning = f"warning: only the last {parameter.opts[0]} counts. Join ranges with commas, as in 0:9:1,9:0:1."
        click.secho(warning, fg="yellow", err=True)
    return steps(ctx, parameter, texts[-1] if texts else None)


def _once(ctx: click.Context, parameter: click.Parameter, references: tuple[str, ...]) -> str | None:
    if len(set(references)) > 1:
        raise click.UsageError(f"{parameter.opts[0]} is given more than once. Write one function that does it all.")
    return references[0] if references else None


_steps_option = partial(click.option, metavar="STEPS", multiple=True, callback=_axis)
_function_option = partial(click.option, metavar="FILE.py:FUNCTION", multiple=True, callback=_once)


@click.command()
@click.argument("bench")
@_steps_option("--azimuth", help="Steer to these, in degrees; -60:60:2 if no axis is given.")
@_steps_option("--elevation", help="The same; the receiver's if left out.")
@click.option("--distance-m", type=float, help="Focus this far from the surface; the receiver's distance if left out.")
@_steps_option("--carrier-hz", help="Step the carrier, such as 5e9:6e9:50e6.")
@_function_option("--tune", help="Called with each carrier, for instruments of your own.")
@_function_option("--call", help="Called with each of --values before it is read.")
@_steps_option("--values", help="For --call, such as the angles of a table.")
@click.option("--orbit", is_flag=True, help="The values are the receiver's azimuth from the surface.")
@click.option("--user", metavar="PLACE", callback=options.position, help="Where the receiver is: X,Y,Z or az=,el=,d=.")
@click.option(
    "--refine", is_flag=True, help="Hold the pattern that a cycle finds, and not the one aimed at the receiver."
)
@click.option("--pattern", help="Hold this pattern: a file as for `push`.")
@click.option("--out", type=options.PATH, metavar="DIR", help="A new folder; scan-DATE-TIME if left out.")
@options.settings
@options.seed
@options.mode
@options.as_json
def scan(
    bench: str, azimuth: list[float] | None, elevation: list[float] | None, distance_m: float | None,
    carrier_hz: list[float] | None, tune: str | None, call: str | None, values: list[float] | None, orbit: bool,
    user: Any, refine: bool, pattern: str | None, out: Path | None, settings: tuple[str, ...], seed: int, mode: Any,
    as_json: bool,
) -> None:  # fmt: skip
    """Measure the beam or the bandwidth, beside the model's.

    It steers over directions from the surface; or holds one pattern, and steps the carrier or calls your function.
    STEPS are FROM:TO:STEP, with both ends, or a list such as -10,0,25 or 0:90:5,90:0:5.
    Any two axes make a grid.
    """
    from irs_testbed.experiments.scan.running import Scan, ScanPlan
    from irs_testbed.files.bench import layout_of
    from irs_testbed.files.patterns import read_pattern

    given = {"azimuth_deg": azimuth, "elevation_deg": elevation, "carrier_hz": carrier_hz, "value": values}
    axes = {axis: each for axis, each in given.items() if each}
    if all(len(each) == 1 for each in axes.values()) and not azimuth:
        axes["azimuth_deg"] = [float(angle) for angle in range(-60, 61, 2)]
    steers = "azimuth_deg" in axes or "elevation_deg" in axes
    mistakes = {
        "--call and --values go together.": bool(call) != bool(values),
        "--orbit describes --values, so it needs them.": orbit and not values,
        "--tune needs --carrier-hz.": tune and not carrier_hz,
        "Give --refine or --pattern, not both.": refine and pattern,
        "--refine and --pattern hold one pattern, so they need --carrier-hz or --call, and no direction.": (
            steers and (refine or pattern)
        ),
        "--distance-m needs --azimuth or --elevation, and lies between 0.001 and 10000.": (
            distance_m is not None and not (steers and 1e-3 <= distance_m <= 1e4)
        ),
    }
    if mistake := next((text for text, is_made in mistakes.items() if is_made), None):
        raise click.UsageError(mistake)
    config = options.config_of(bench, settings)
    states = read_pattern(pattern, layout_of(config)) if pattern else None
    plan = ScanPlan(axes, user, distance_m, states, refine, _function(call, "--call"), orbit, _function(tune, "--tune"))
    _run(Scan(config, plan, seed, mode), out or _new_folder(), as_json)


def _function(reference: str | None, option: str) -> Callable[[float], object] | None:
    if reference is None:
        return None
    if not callable(function := load_named(reference, f"the function for {option}")):
        raise InputError(f"{option} needs a function of one number, and {reference} is none.")
    return function


def _new_folder() -> Path:
    while (path := Path(time.strftime("scan-%Y%m%d-%H%M%S"))).exists():
        time.sleep(0.1)
    return path


def _run(scan: "Scan", path: Path, as_json: bool) -> None:
    from irs_testbed.display import console
    from irs_testbed.experiments.scan.folder import PICTURE, TABLE, ScanFolder

    folder, warn, total = ScanFolder(path, scan), console.Warner(), len(scan.plan)
    has_bar = console.console(stderr=True).is_terminal
    try:
        with closing(scan.rows()) as rows:
            for count, row in enumerate(console.tracked(rows, total, "Scanning"), 1):
                folder.add(row)
                if as_json:
                    options.print_json(row.to_json() | {"simulated_devices": list(scan.simulated_devices)})
                    continue
                warn(row.warnings)
                if not has_bar and count % math.ceil(total / _PROGRESS_LINES) == 0:
                    click.echo(f"{count} of {total} readings", err=True)
    finally:
        if folder.rows:
            summary = folder.finish()
            if not as_json:
                warn(summary["warnings"])
                _show(summary)
            kept = f"{len(folder.rows)} of {total} readings are in {path / TABLE}, and drawn in {path / PICTURE}."
            click.echo(kept, err=as_json)


def _show(summary: dict[str, Any]) -> None:
    from irs_testbed.display.summary import reading_word

    if summary["simulated_devices"]:
        click.echo(f"Simulated devices: {', '.join(summary['simulated_devices'])}")
    for name, title in (("measured", reading_word(summary)), ("model", "model")):
        if peak := summary[name]:
            unit = "dBm" if name == "model" and summary["unit"] == "dBFS" else summary["unit"]
            places = ", ".join(_UNITS[axis][0] + _figure(axis, at) for axis, at in peak["at"].items())
            widths = (
                f"not resolved ({peak['why_no_width'][axis]})"
                if width is None
                else _figure(axis, float(f"{width:.3g}"))
                for axis, width in peak["half_power_width"].items()
            )
            click.echo(
                f"{title.title():9} peak {peak['peak_db']:.1f} {unit} at {places}; half power: {' by '.join(widths)}"
            )


def _figure(axis: str, value: float) -> str:
    _, scale, unit = _UNITS[axis]
    return f"{value / scale:g}{unit}"
