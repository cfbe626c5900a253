"""The commands that get a bench ready and keep it safe: init, doctor, calibrate and safe."""

from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from irs_drivers.errors import InputError
from irs_testbed.cli import options, recording_options

if TYPE_CHECKING:
    from irs_testbed.files.bench import Place
    from irs_testbed.files.calibration import Calibration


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
@click.option(
    "--user",
    metavar="X,Y,Z",
    callback=options.position,
    help="The terminal stands here, in plain sight of the array. Check the calibration against that.",
)
@options.settings
@options.mode
@options.as_json
def doctor(
    bench: str, offline: bool, user: "Place | None", settings: tuple[str, ...], mode: str, as_json: bool
) -> None:
    """Check a bench, and say how to mend each fault."""
    from irs_testbed.control.doctor import examine
    from irs_testbed.control.doctor.verdict import Verdict
    from irs_testbed.devices.shutdown import Teardown
    from irs_testbed.devices.sources import sources_of
    from irs_testbed.files.bench import checked_user

    if offline and user:
        raise click.UsageError("--user measures, so it does not go with --offline.")
    config, status = options.config_of(bench, settings), 0
    source_m = checked_user(config, user, ("base_station",) if config.has_array else None) if user else None
    simulated = list(sources_of(config, mode).simulated)
    overlooked = [Verdict("survey", "warning", each) for each in options.overlooked(bench, settings, config, mode)]
    with Teardown() as stack:
        for finding in chain(examine(config, mode, stack, offline=offline, source_m=source_m), overlooked):
            status = max(status, finding.exit_status)
            if as_json:
                line = {"check": finding.check, "status": finding.status, "detail": finding.detail}
                options.print_json({**line, "simulated_devices": simulated})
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
    callback=options.vector,
    help="It lies this way in the array's frame, at user.range_m.",
)
@click.option("--out", type=options.PATH, metavar="FILE", help="Where to write; base_station.calibration if left out.")
@options.settings
@options.mode
@options.as_json
@click.option("--captures", type=options.PATH, multiple=True, help="Calibrate reception from this recording.")
@recording_options.reading
def calibrate(
    bench: str, splitter: bool, user: "Place | None", direction: list[float] | None, out: Path | None,
    settings: tuple[str, ...], mode: Any, as_json: bool, captures: tuple[Path, ...], **reading: Any,
) -> None:  # fmt: skip
    """Measure each channel's phase and gain."""
    from irs_testbed.control.bench import Bench
    from irs_testbed.control.calibrating import calibrate_recorded, source_toward
    from irs_testbed.devices.array import NEW_PHASES
    from irs_testbed.files.bench import load_config
    from irs_testbed.files.calibration import CALIBRATION_FILE, NEEDS_NONE

    config, simulated = options.config_of(bench, settings), list[str]()
    if not config.has_array:
        if as_json:
            options.print_json({"file": None, "simulated_devices": simulated})
        else:
            click.echo(f"{NEEDS_NONE} Nothing was measured or written.")
        return
    if splitter + bool(user) + bool(direction) != 1:
        raise click.UsageError("Say where the source is, with one of --splitter, --user and --direction.")
    if mode != "configured" and config.base_station.radios and not out:
        raise InputError("A calibration of simulated radios must not replace the real ones'. Give --out.")
    if splitter and config.emulated and mode == "configured" and not captures:
        raise InputError("The devices of a running `emulate` cannot be cabled to a splitter. Give --user instead.")
    path = out or Path(config.base_station.calibration or "calibration.json")
    CALIBRATION_FILE.refuse_other_file(path)
    source_m = source_toward(config, direction) if direction else user
    if captures:
        with recording_options.open_recording(captures, config, reading) as recording:
            calibration = calibrate_recorded(config, (block.capture for block in recording), source_m)
    else:
        with Bench(
            load_config(config, {"base_station.calibration": None, "sim.calibrated": False}), mode=mode
        ) as opened:
            for warning in (each for each in opened.warnings if NEW_PHASES in each):
                click.echo(f"warning: No later run can use this file. {warning}", err=True)
            calibration, simulated = opened.calibrate(source_m), list(opened.simulated_devices)
    calibration.save(path)
    if as_json:
        options.print_json({"file": str(path), **calibration.model_dump(), "simulated_devices": simulated})
        return
    _print_channels(calibration)
    click.echo(f"Wrote {path}.")
    if simulated:
        click.echo(f"Simulated: {', '.join(simulated)}.")
    if "radios" in simulated:
        click.echo("This calibration holds for no real radio.")
    if calibration.tx is None:
        click.echo("The transmit ports were not measured.")
    if path.absolute() != Path(config.base_station.calibration or ""):
        click.echo("To use it, name it as calibration under [base_station] in the bench file.")
    if "radios" in simulated and config.sim.calibrated and not config.emulated:
        click.echo("A simulated bench calibrates itself. It reads this file only with sim.calibrated = false.")


def _print_channels(calibration: "Calibration") -> None:
    import numpy as np

    antennas = [antenna for radio in calibration.conditions.channels for antenna in radio]
    for channel, (antenna, response) in enumerate(zip(antennas, 1 / calibration.rx_corrections, strict=True)):
        level_db, phase_deg = 20 * np.log10(abs(response)), np.angle(response, deg=True)
        click.echo(f"channel {channel:<3} antenna {antenna:<3} {level_db:+6.2f} dB {phase_deg:+7.1f} degrees")


@click.command()
@click.argument("bench")
@options.settings
@options.as_json
def safe(bench: str, settings: tuple[str, ...], as_json: bool) -> None:
    """Silence every radio and analyser, as after a kill."""
    from irs_testbed.devices.silencing import silence_all
    from irs_testbed.files.bench.loading import meter_tables, parse_overrides, radio_addresses, unchecked

    overrides = parse_overrides(settings)
    silent, unconfirmed = silence_all(radio_addresses(bench, overrides), meter_tables(unchecked(bench, overrides)))
    for address in unconfirmed:
        click.echo(
            f"warning: Meter {address} was told to switch off, but nothing confirms that it did. "
            "Look at the instrument, and give `is_on` in [meter.commands].",
            err=True,
        )
    if as_json:
        options.print_json({"silenced": silent})
    elif silent:
        click.echo(f"Silent: {', '.join(silent)}.")
    elif not unconfirmed:
        click.echo(f"{bench} names no real radio, and no analyser that sends, so none was silenced.")
