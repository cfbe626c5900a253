"""Options that several commands share."""

import functools
import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from irs_testbed.files.bench import Config, Place

Command = Callable[..., None]
PATH = click.Path(path_type=Path)
_PLACE = "three numbers, X,Y,Z; or az=DEGREES,el=DEGREES,d=METRES from the surface"


class Seconds(click.FloatRange):
    """Click's own range lets NaN through, and a deadline of NaN never comes."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        if math.isnan(seconds := super().convert(value, param, ctx)):
            self.fail(f"{value} is not a number of seconds.", param, ctx)
        return seconds


settings = click.option(
    "--set", "settings", multiple=True, metavar="KEY=VALUE", help="Override section.key of the bench file."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line, and nothing else.")
seed = click.option("--seed", type=click.IntRange(0), default=0, help="Fixes the simulated room and the search.")
jobs = click.option("--jobs", type=click.IntRange(1), help="Worker processes; one for each core if left out.")
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run the trials on this Dask cluster.")


def mode(command: Command) -> Command:
    """Gives the command one argument, `mode`."""

    @click.option("--emulate", is_flag=True, help="Run the real drivers against emulated devices on loopback.")
    @click.option("--simulate", is_flag=True, help="Ignore the bench's addresses, and simulate in process.")
    @functools.wraps(command)
    def wrapped(emulate: bool, simulate: bool, **others: Any) -> None:
        if emulate and simulate:
            raise click.UsageError("Give --emulate or --simulate, not both.")
        command(mode="emulated" if emulate else "simulated" if simulate else "configured", **others)

    return wrapped


def position(ctx: click.Context, parameter: click.Parameter, text: str | None) -> "Place | None":
    """X,Y,Z in the room, or az=DEGREES,el=DEGREES,d=METRES from the surface."""
    from irs_testbed.files.bench.values import spelled_out

    if isinstance(place := spelled_out(text), str):
        raise click.BadParameter(f"expected {_PLACE}; got {text!r}.")
    return place


def positions(ctx: click.Context, parameter: click.Parameter, texts: Sequence[str]) -> "list[Place | None]":
    return [position(ctx, parameter, text) for text in texts]


def vector(ctx: click.Context, parameter: click.Parameter, text: str | None) -> list[float] | None:
    from irs_testbed.files.bench.values import spelled_out

    if isinstance(numbers := spelled_out(text), str | dict):
        raise click.BadParameter(f"expected three numbers, X,Y,Z; got {text!r}.")
    return numbers


def config_of(bench: str, overrides: Sequence[str]) -> "Config":
    from irs_testbed.files.bench import load_config
    from irs_testbed.files.bench.loading import parse_overrides

    return load_config(bench, parse_overrides(overrides))


def overlooked(bench: str, settings: Sequence[str], config: "Config", mode: str) -> list[str]:
    """Warnings of surveys that lie unused beside the bench file, or here, where `survey` writes them."""
    from irs_testbed.devices.sources import sources_of
    from irs_testbed.files.survey.stored import unused_surveys

    if any(each.lower().startswith("surface.survey") for each in settings):
        return []
    return unused_surveys(config, sources_of(config, mode).simulated, [Path(bench).parent, Path()])


def print_json(entry: dict[str, Any]) -> None:
    click.echo(json.dumps(entry))
