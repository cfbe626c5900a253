"""The commands that set the surface: run, steer and push."""

import itertools
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from irs_testbed.cli import options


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
@options.reading
def run(
    bench: str, settings: tuple[str, ...], seed: int, cycles: int | None, mode: Any, out: Path | None, live: bool,
    port: int, interval_s: float, as_json: bool, captures: tuple[Path, ...], **reading: Any,
) -> None:  # fmt: skip
    """Capture, estimate, optimise, push and refine."""
    from irs_testbed.control.bench import Bench
    from irs_testbed.display import console
    from irs_testbed.display.live.server import LiveView
    from irs_testbed.files.bench.surface import layout_of

    if not captures and (stray := [name for name, value in reading.items() if value is not None]):
        raise click.UsageError(f"--{stray[0].replace('_', '-')} describes a recording, so it needs --captures.")
    config, warn = options.config_of(bench, settings), console.Warner()
    with ExitStack() as stack:
        inputs: Any = itertools.repeat(None)
        if captures:
            recording = stack.enter_context(options.open_recording(captures, config, reading))
            cycles, inputs = (min(cycles or len(recording), len(recording)), ([block.capture] for block in recording))
        cycles = cycles or (None if live else 1)
        view = stack.enter_context(LiveView(config, port)) if live else None
        if view:
            click.echo(f"Live view: {view.address}", err=True)
        opened = stack.enter_context(Bench(config, seed=seed, mode=mode, out=out, surface_only=bool(captures)))
        due, means = 0.0, console.Means()
        for given in itertools.islice(inputs, cycles):
            time.sleep(max(0, due - time.monotonic()))
            due = time.monotonic() + interval_s
            cycle = opened.cycle(given, read_parked=live)
            if view:
                view.publish(cycle, opened.health())
            if as_json:
                options.print_json(cycle.to_json())
                continue
            warn(cycle.warnings)
            means.add(cycle.truth)
            if cycles != 1:
                click.echo(console.cycle_line(cycle) + "\n" * (cycle.number + 1 == cycles))
        if not as_json:
            console.show_cycle(cycle, layout_of(config).cells.values)
            means.show()


@click.command()
@click.argument("bench")
@click.option("--user", required=True, metavar="X,Y,Z", callback=options.position, help="In the room, in metres.")
@click.option("--dry-run", is_flag=True, help="Only design; touch no device.")
@click.option(
    "--hold-s", type=options.Seconds(0, 1e6), default=0, help="Keep transmitting this long. The pattern stays anyway."
)
@options.settings
@options.seed
@options.mode
@options.as_json
def steer(
    bench: str,
    user: list[float],
    dry_run: bool,
    hold_s: float,
    settings: tuple[str, ...],
    seed: int,
    mode: Any,
    as_json: bool,
) -> None:
    """Design for a known position, and apply it."""
    from irs_testbed.control.bench import Bench
    from irs_testbed.control.planner import Planner
    from irs_testbed.control.results import measured_json
    from irs_testbed.devices.terminal import reading_warnings
    from irs_testbed.display import console
    from irs_testbed.files.bench import load_config

    config = options.config_of(bench, settings)
    planner = Planner(config)
    design, reading, truth, warnings = planner.design_for(user), None, None, tuple[str, ...]()
    with ExitStack() as stack:
        if not dry_run:  # a simulated user stands where the design is for
            opened = stack.enter_context(
                Bench(load_config(config, {"sim.user_position_m": user}), seed=seed, mode=mode)
            )
            opened.apply(design)
            reading, truth = opened.measure() if opened.can_measure else None, opened.truth()
            warnings = (*opened.warnings, *reading_warnings(reading))
        if as_json:
            options.print_json(
                measured_json(design, reading, truth) | {"applied": not dry_run, "warnings": list(warnings)}
            )
        else:
            console.Warner()(warnings)
            console.show_design(design, planner.layout.cells.values, reading, truth)
            click.echo("\nNothing was applied." if dry_run else "\nThe board has confirmed the pattern.")
        time.sleep(0 if dry_run else hold_s)


@click.command()
@click.argument("bench")
@click.argument("pattern")
@options.settings
@options.mode
@options.as_json
def push(bench: str, pattern: str, settings: tuple[str, ...], mode: Any, as_json: bool) -> None:
    """Apply a pattern from a file.

    PATTERN is a CSV of states, with the rows as seen from the front, or an OpenSourceRIS hex string.
    """
    from irs_testbed.control.bench import Bench
    from irs_testbed.display import console
    from irs_testbed.files.bench.surface import layout_of
    from irs_testbed.files.patterns import read_pattern

    config = options.config_of(bench, settings)
    states = read_pattern(pattern, layout := layout_of(config))
    with Bench(config, mode=mode, surface_only=True) as opened:
        opened.apply(states)
    real = mode == "configured" and all(board.link != "sim" for board in layout.boards)
    if as_json:
        options.print_json({"states": states.tolist(), "verified": True, "simulated": not real})
    else:
        console.show_pattern(states, layout.cells.values)
        click.echo(f"The {'' if real else 'simulated '}board has confirmed the pattern.")
