"""The commands that get a bench ready and keep it safe: init, doctor, calibrate and safe."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from irs_drivers.errors import InputError
from irs_testbed.cli import options


@click.command()
@click.argument("file", type=options.PATH, default="bench.toml")
@click.option(
    "--from", "source", default="pluto-2x2", show_default=True, metavar="BENCH", help="The bench to start from."
)
@options.as_json
def init(file: Path, source: str, as_json: bool) -> None:
    """Write a bench file to edit."""
    from irs_testbed.files.bench.loading import copy_bench

    written = copy_bench(source, file)
    if as_json:
        options.print_json({"files": list(map(str, written))})
    else:
        click.echo(f"Wrote {' and '.join(map(str, written))}. Edit it, then check it: irs-testbed doctor {file}")


@click.command()
@click.argument("bench", default="paper")
@click.option("--offline", is_flag=True, help="Touch no device.")
@options.settings
@options.mode
@options.as_json
def doctor(bench: str, offline: bool, settings: tuple[str, ...], mode: str, as_json: bool) -> None:
    """Check a bench, and say how to mend each fault."""
    from irs_testbed.control.doctor import examine

    status = 0
    for finding in examine(options.config_of(bench, settings), mode, offline=offline):
        status = max(status, finding.exit_status)
        if as_json:
            options.print_json({key: value for key, value in asdict(finding).items() if key != "exit_status"})
        else:
            colour = {"ok": "green", "warning": "yellow", "fault": "red"}[finding.status]
            click.echo(f"{click.style(f'{finding.status:<8}', fg=colour)}{finding.check}: {finding.detail}")
    raise click.exceptions.Exit(status)


@click.command()
@click.argument("bench")
@click.option("--splitter", is_flag=True, help="The source is cabled to every antenna port, with equal lengths.")
@click.option("--user", metavar="X,Y,Z", callback=options.position, help="The source stands here in the room.")
@click.option(
    "--direction",
    metavar="X,Y,Z",
    callback=options.position,
    help="It lies this way in the array's frame, at user.range_m.",
)
@click.option("--out", type=options.PATH, metavar="FILE", help="Where to write; base_station.calibration if left out.")
@options.settings
@options.mode
@options.as_json
@click.option("--captures", type=options.PATH, multiple=True, help="Calibrate reception from this recording.")
@options.reading
def calibrate(
    bench: str, splitter: bool, user: list[float] | None, direction: list[float] | None, out: Path | None,
    settings: tuple[str, ...], mode: Any, as_json: bool, captures: tuple[Path, ...], **reading: Any,
) -> None:  # fmt: skip
    """Measure each channel's phase and gain."""
    import numpy as np

    from irs_testbed.control.bench import Bench
    from irs_testbed.devices.calibrating import calibrate_recorded, source_toward
    from irs_testbed.files.bench import load_config
    from irs_testbed.files.calibration import refuse_other_file

    if splitter + bool(user) + bool(direction) != 1:
        raise click.UsageError("Say where the source is, with one of --splitter, --user and --direction.")
    config = options.config_of(bench, settings)
    if mode != "configured" and config.base_station.radios and not out:
        raise InputError("A calibration of simulated radios must not replace the real ones'. Give --out.")
    path = out or Path(config.base_station.calibration or "calibration.json")
    refuse_other_file(path)
    source_m = source_toward(config, direction) if direction else user
    if captures:
        with options.open_recording(captures, config, reading) as recording:
            calibration = calibrate_recorded(config, (block.capture for block in recording), source_m)
    else:
        with Bench(
            load_config(config, {"base_station.calibration": None, "sim.calibrated": False}), mode=mode
        ) as opened:
            calibration = opened.calibrate(source_m)
    calibration.save(path)
    if as_json:
        options.print_json({"file": str(path), **calibration.model_dump()})
        return
    antennas = [antenna for radio in calibration.conditions.channels for antenna in radio]
    for channel, (antenna, response) in enumerate(zip(antennas, 1 / calibration.rx_corrections, strict=True)):
        level_db, phase_deg = 20 * np.log10(abs(response)), np.angle(response, deg=True)
        click.echo(f"channel {channel:<3} antenna {antenna:<3} {level_db:+6.2f} dB {phase_deg:+7.1f} degrees")
    click.echo(f"Wrote {path}." + " The transmit ports were not measured." * (calibration.tx is None))
    if path.absolute() != Path(config.base_station.calibration or ""):
        click.echo("To use it, name it as calibration under [base_station] in the bench file.")


@click.command()
@click.argument("bench")
@options.settings
@options.as_json
def safe(bench: str, settings: tuple[str, ...], as_json: bool) -> None:
    """Silence every radio, as after a kill."""
    from irs_testbed.devices.real import silence
    from irs_testbed.files.bench.loading import parse_overrides, radio_addresses

    addresses = radio_addresses(bench, parse_overrides(settings))
    silence(addresses)
    if as_json:
        options.print_json({"silenced": addresses})
    else:
        click.echo(
            f"Silent: {', '.join(addresses)}." if addresses else f"{bench} names no real radio, so none was silenced."
        )
