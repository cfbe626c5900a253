"""The command that sends data."""

from pathlib import Path
from typing import Any

import click

from irs_testbed.cli import options

_MODULATIONS = ("qpsk", "16qam", "64qam", "256qam")  # as in method/ofdm, whose NumPy would slow --help


@click.command()
@click.argument("bench")
@click.option(
    "--modulation",
    "modulations",
    type=click.Choice(_MODULATIONS, case_sensitive=False),
    multiple=True,
    default=_MODULATIONS,
    help="Send only this one. It may be repeated.",
)
@click.option(
    "--bits", type=float, default=100_000, metavar="N", help="At least so many in each case; 1e5 if left out."
)
@click.option("--pattern", help="In place of the design: a file as for `push`.")
@click.option(
    "--out", type=options.PATH, metavar="DIR", help="Keep the samples, a table and a picture in a new folder."
)
@options.settings
@options.seed
@options.mode
@options.as_json
def link(
    bench: str, out: Path | None, settings: tuple[str, ...], seed: int, mode: Any, as_json: bool, **asked: Any
) -> None:
    """Send data, with the surface parked and with the design.

    After a cycle, the base station sends OFDM frames of known bits, and each user's terminal receives them.
    """
    from irs_testbed.control.bench import Bench
    from irs_testbed.display import console, link_text
    from irs_testbed.display.summary import simulated_note
    from irs_testbed.files.records.link import PICTURE, TABLE

    config = options.config_of(bench, settings)
    overlooked = options.overlooked(bench, settings, config, mode)
    with Bench(config, seed=seed, mode=mode) as opened, console.progress_bar("Sending") as progress:
        result = opened.link(**asked, out=out, progress=progress)
    lines = [case.to_json() | {"warnings": [*overlooked, *case.warnings]} for case in result.cases]
    if as_json:
        for line in lines:
            options.print_json(line)
        console.Warner()(set(result.warnings).difference(*(case.warnings for case in result.cases)))
        return
    click.echo(simulated_note(result.cycle.simulated_devices))
    click.echo("\n".join([*link_text.table_lines(lines), link_text.CAPTION, "", *link_text.rate_lines(lines)]))
    console.Warner()([*overlooked, *result.warnings])
    if out:
        click.echo(f"The cases are in {out / TABLE}, and drawn in {out / PICTURE}.")
