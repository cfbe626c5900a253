"""The options that describe a recording, for every command that reads one."""

import functools
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from irs_testbed.files.bench import Config
    from irs_testbed.files.iq.recording import Recording
    from irs_testbed.method.geometry import Grid

_OPTIONS = (
    click.option("--carrier-hz", type=float, help="The recording's carrier."),
    click.option("--sample-rate-hz", type=float, help="Its sample rate."),
    click.option("--tone-offset-hz", type=float, help="Where its tone lies; the strongest signal if left out."),
    click.option(
        "--array", metavar="ROWSxCOLUMNS", help="Its antennas, row by row from the top left, seen from the front."
    ),
    click.option("--spacing-m", metavar="ACROSS[,DOWN]", help="For --array; half a wavelength if left out."),
    click.option("--positions", type=click.Path(path_type=Path), help="A table of its antennas' x, y and z."),
    click.option("--datatype", help="Of bare samples: ci16_le, cf32_le, cu8, ..."),
    click.option("--channels", type=click.IntRange(1, 4096), help="Channels in each file."),
    click.option("--axes", metavar="NAMES", help="The axes of the samples in order, such as samples,antennas."),
    click.option("--variable", metavar="NAMES", help="The array that holds the samples, or several: rx0,rx1."),
    click.option("--block", type=click.IntRange(1, 1 << 22), help="Samples for each direction in a long recording."),
)


def reading(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options. The command passes them on to `open_recording`."""
    return functools.reduce(lambda wrapped, option: option(wrapped), reversed(_OPTIONS), command)


def open_recording(paths: Sequence[Path], bench: "Config | None", given: dict[str, Any]) -> "Recording":
    """It says on standard error what it reads of each file."""
    from irs_testbed.files.bench.base_station import read_positions
    from irs_testbed.files.iq.recording import Recording
    from irs_testbed.files.iq.segment import Facts, Hints

    if given["array"] and given["positions"]:
        raise click.UsageError("Give --array or --positions, not both.")
    if given["spacing_m"] and not given["array"]:
        raise click.UsageError("--spacing-m needs --array.")
    positions = read_positions(given["positions"]) if given["positions"] else None
    size = None
    if given["array"]:
        grid = _grid(given["array"], given["spacing_m"], given["carrier_hz"] or (bench.carrier_hz if bench else None))
        positions, size = grid.positions_m, (grid.rows, grid.columns)
    facts = Facts(positions, given["carrier_hz"], given["sample_rate_hz"], given["tone_offset_hz"])
    hints = Hints(given["datatype"], given["channels"], given["axes"], given["variable"], grid=size)
    recording = Recording(paths, bench, facts, hints, given["block"])
    for layout in recording.layouts:
        click.echo(f"Reading {layout}.", err=True)
    return recording


def _grid(size: str, spacing: str | None, carrier_hz: float | None) -> "Grid":
    from irs_testbed.method.geometry import LIGHT_M_PER_S, Grid

    if not (match := re.fullmatch(r"([1-9]\d{0,2})x([1-9]\d{0,2})", size.strip().lower())):
        raise click.UsageError(f"--array is rows x columns, such as 2x2 or 1x4; got {size!r}.")
    if spacing:
        steps_m = _spacing(spacing)
    elif carrier_hz:
        steps_m = [LIGHT_M_PER_S / carrier_hz / 2]
    else:
        raise click.UsageError("--array needs --spacing-m, or --carrier-hz for half a wavelength.")
    return Grid(int(match[1]), int(match[2]), steps_m[0], steps_m[-1])


def _spacing(text: str) -> list[float]:
    try:
        steps_m = [float(part) for part in text.strip("[]() ").split(",")]
    except ValueError:
        steps_m = []
    if len(steps_m) not in (1, 2) or not all(0 < step < math.inf for step in steps_m):
        raise click.UsageError(f"--spacing-m is one positive number, or two: ACROSS,DOWN; got {text!r}.")
    return steps_m
