"""The commands that set the surface: run, steer and push."""

import itertools
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from irs_testbed.cli import options, recording_options


@click.command()
@click.argument("bench", default="paper")
@options.settings
@options.seed
@click.option("--cycles", type=click.IntRange(1), help="One if left out; all of --captures; endless with --live.")
@options.mode
@click.option("--out", type=options.PATH, metavar="DIR", help="Keep a record of the run in a new folder.")
@click.option("--live", is_flag=True, help="Cycle until stopped, and serve a live view on loopback.")
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="For --live; a free one if left out.")
@click.option("--interval-s", type=options.Seconds(0, 86_400), default=0, help="The least time from cycle to cycle.")
@options.as_json
@click.option(
    "--captures",
    type=options.PATH,
    multiple=True,
    help="Take the samples from this recording. Repeat it for each file.",
)
@recording_options.reading
def run(
    bench: str, settings: tuple[str, ...], seed: int, cycles: int | None, mode: Any, out: Path | None, live: bool,
    port: int, interval_s: float, as_json: bool, captures: tuple[Path, ...], **reading: Any,
) -> None:  # fmt: skip
    """Capture, estimate, optimise, push and refine."""
    from irs_testbed.control.bench import Bench
    from irs_testbed.display import console, cycle_text
    from irs_testbed.display.live.server import LiveView
    from irs_testbed.files.bench import layout_of

    if not captures and (stray := [name for name, value in reading.items() if value is not None]):
        raise click.UsageError(f"--{stray[0].replace('_', '-')} describes a recording, so it needs --captures.")
    config, warn = options.config_of(bench, settings), console.Warner()
    overlooked = options.overlooked(bench, settings, config, mode)
    with ExitStack() as stack:
        inputs: Any = itertools.repeat(None)
        if captures:
            recording = stack.enter_context(recording_options.open_recording(captures, config, reading))
            cycles, inputs = (min(cycles or len(recording), len(recording)), ([block.capture] for block in recording))
        cycles = cycles or (None if live else 1)
        view = stack.enter_context(LiveView(config, port)) if live else None
        if view:
            click.echo(f"Live view: {view.address}", err=True)
        opened = stack.enter_context(Bench(config, seed=seed, mode=mode, out=out, surface_only=bool(captures)))
        due, means = 0.0, cycle_text.Means()
        for given in itertools.islice(inputs, cycles):
            time.sleep(max(0, due - time.monotonic()))
            due = time.monotonic() + interval_s
            with console.progress_bar("Sounding") as progress:
                cycle = opened.cycle(given, read_parked=live, progress=progress)
            cycle = replace(cycle, warnings=(*overlooked, *cycle.warnings))
            if view:
                view.publish(cycle, opened.health())
            if as_json:
                options.print_json(cycle.to_json())
                continue
            if len(cycle.users) == 1:
                means.add(cycle.truth)
            if cycles != 1:
                click.echo(cycle_text.cycle_line(cycle))
                warn(cycle.warnings)
        if not as_json:
            if cycles != 1:
                click.echo()
            cycle_text.show_cycle(cycle, layout_of(config).cells.values)
            means.show()
            warn(cycle.warnings)


@click.command()
@click.argument("bench")
@click.option(
    "--user",
    required=True,
    multiple=True,
    metavar="PLACE",
    callback=options.positions,
    help="X,Y,Z in the room, or az=30,el=0,d=3 from the surface. Repeat it for each user.",
)
@click.option("--avoid", multiple=True, metavar="PLACE", callback=options.positions, help="A place to keep quiet.")
@click.option("--refine", is_flag=True, help="Start from there, and improve on it by measuring.")
@click.option("--dry-run", is_flag=True, help="Only design; touch no device.")
@click.option(
    "--hold-s", type=options.Seconds(0, 1e6), default=0, help="Keep transmitting this long. The pattern stays anyway."
)
@options.settings
@options.seed
@options.mode
@options.as_json
def steer(
    bench: str, user: list[Any], avoid: list[Any], refine: bool, dry_run: bool, hold_s: float,
    settings: tuple[str, ...], seed: int, mode: Any, as_json: bool,
) -> None:  # fmt: skip
    """Design for known places, and apply it."""
    from irs_testbed.control.bench import Bench
    from irs_testbed.control.cycle.results import first_served
    from irs_testbed.control.steering import planned, steering_bench
    from irs_testbed.display import console, cycle_text
    from irs_testbed.files.bench import layout_of

    if dry_run and refine:
        raise click.UsageError("--refine measures, so it cannot be a --dry-run.")
    user_was_put = any(setting.lower().startswith("sim.user_position") for setting in settings)
    config = steering_bench(options.config_of(bench, settings), user, avoid, refine=refine, move=not user_was_put)
    with ExitStack() as stack:
        opened = None if dry_run else stack.enter_context(Bench(config, seed=seed, mode=mode))
        with console.progress_bar("Sounding") as progress:
            cycle = opened.refine(user, progress=progress) if opened else planned(config, mode)
        cycle = replace(cycle, warnings=(*options.overlooked(bench, settings, config, mode), *cycle.warnings))
        if as_json:
            options.print_json(cycle.to_json() | {"applied": not dry_run})
        else:
            cycle_text.show_cycle(cycle, layout_of(config).cells.values)
            console.Warner()(cycle.warnings)
        if opened and hold_s:
            time.sleep(hold_s)
            if opened.can_measure:
                # It fails if somebody has silenced the bench meanwhile.
                opened.measure(first_served(cycle.users))


@click.command()
@click.argument("bench")
@click.argument("pattern")
@options.settings
@options.mode
@options.as_json
def push(bench: str, pattern: str, settings: tuple[str, ...], mode: Any, as_json: bool) -> None:
    """Apply a pattern from a file.

    PATTERN is a CSV of states, with the rows as seen from the front, an OpenSourceRIS hex string, or `parked`.
    """
    from irs_testbed.control.bench import Bench
    from irs_testbed.devices.sources import sources_of
    from irs_testbed.display import console, cycle_text
    from irs_testbed.files.bench import layout_of
    from irs_testbed.files.bench_model import load_model
    from irs_testbed.files.patterns import read_pattern

    config = options.config_of(bench, settings)
    parked = load_model(config, sources_of(config, mode).simulated).parked[0]
    states = read_pattern(pattern, layout := layout_of(config), parked)
    with Bench(config, mode=mode, surface_only=True) as opened:
        opened.apply(states)
    simulated = opened.simulated_devices
    if as_json:
        applied = {"states": states.tolist(), "verified": True, "warnings": list(opened.warnings)}
        options.print_json(applied | {"simulated": "board" in simulated, "simulated_devices": list(simulated)})
    else:
        console.Warner()(opened.warnings)
        console.show_pattern(states, layout.cells.values)
        click.echo(cycle_text.confirmation(simulated))
