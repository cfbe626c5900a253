"""The command that measures a bench instead of trusting its description."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from irs_drivers.errors import DeviceError, InputError
from irs_testbed.cli import options

if TYPE_CHECKING:
    from irs_testbed.files.bench import Config, Place
    from irs_testbed.files.records.survey import SurveyFolder
    from irs_testbed.files.survey.stored import Survey


@click.command()
@click.argument("bench")
@click.option("--user", metavar="X,Y,Z", callback=options.position, help="The user stands here; or az=..,el=..,d=..")
@click.option("--from", "log", type=options.PATH, metavar="FILE", help="Fit this log of patterns and powers instead.")
@click.option("--unit", metavar="UNIT", help="Of the log's level, if its name has none: dbm, db, dbfs or mw.")
@click.option("--new", is_flag=True, help="Begin again, as after a panel was moved.")
@click.option("--resume", is_flag=True, help="Go on with the measurements at this place, after an interruption.")
@click.option("--out", type=options.PATH, metavar="FILE", help="The survey to add to; surface.survey if left out.")
@click.option(
    "--page", type=options.PATH, metavar="FILE", help="Where to write the page; beside the survey if left out."
)
@options.settings
@options.seed
@options.mode
@options.as_json
def survey(
    bench: str, user: "Place | None", log: Path | None, unit: str | None, new: bool, resume: bool,
    out: Path | None, page: Path | None, settings: tuple[str, ...], seed: int, mode: Any, as_json: bool,
) -> None:  # fmt: skip
    """Measure the wiring, states and pose. With no place, show the survey so far."""
    from dataclasses import replace

    from irs_testbed.control.survey.findings import findings_of, write_cell_table
    from irs_testbed.control.survey.fit import survey_of_log
    from irs_testbed.devices.sources import sources_of
    from irs_testbed.display.survey.page import write_page
    from irs_testbed.display.survey.words import next_step, show_survey, survey_json
    from irs_testbed.files.bench import load_config
    from irs_testbed.files.records.survey import SurveyFolder
    from irs_testbed.files.survey.stored import SURVEY_FILE, stored_survey
    from irs_testbed.method.threads import one_thread

    config = options.config_of(bench, settings)
    if user and not log and mode != "configured" and config.names_hardware and not (out or config.emulated):
        raise InputError("A survey of simulated devices must not replace the real ones'. Give --out.")
    if new and not (user or log):
        raise click.UsageError("--new needs a first place: give --user or --from.")
    if unit and not log:
        raise click.UsageError("--unit is for a log: give --from.")
    if resume and (log or not user):
        raise click.UsageError("--resume goes on measuring at a place: give the same --user as before, and no --from.")
    named = config.surface.survey
    path = out or Path(named or "survey.json")
    page, journal = page or path.with_suffix(".html"), SurveyFolder(path.with_name(f"{path.stem}.unfinished"))
    SURVEY_FILE.refuse_other_file(path)
    config = load_config(config, {"surface.survey": str(path) if path.exists() and not new else None})
    result, stale = stored_survey(config, sources_of(config, mode).simulated)
    if stale and (user or log):
        click.secho(f"warning: {path} is stale, so a new survey begins.", fg="yellow", err=True)
        config = load_config(config, {"surface.survey": None})
    if log:
        with one_thread():
            result = survey_of_log(config, log, user, result, unit)
    elif user:
        result = _measured(config, user, seed, mode, journal, resume)
    elif stale:
        raise InputError(stale[0])
    elif not result:
        _say_how_to_begin(config, as_json)
        return

    table = path.absolute().with_name(f"{path.stem}-cell.csv")
    result = replace(result, findings=findings_of(config, result, table))
    if user or log:
        result.save(path)
    if user and not log:
        journal.remove()
    if result.states and "surface.cell" in result.changes:
        write_cell_table(table, config, result.states)
    write_page(page, config, result)
    if as_json:
        options.print_json({"file": str(path), "page": str(page), **survey_json(result)})
    else:
        show_survey(result)
        click.echo(f"The survey is in {path}, and its page in {page}.")
        if path.absolute() != Path(named or "").absolute():
            click.echo("To use it, name it as survey under [surface] in the bench file.")
        click.echo(next_step(result))
    if any(each.status == "fault" for each in result.findings):
        raise click.exceptions.Exit(DeviceError.exit_status)


def _measured(
    config: "Config", place: "Place", seed: int, mode: Any, journal: "SurveyFolder", resume: bool
) -> "Survey":
    from irs_testbed.control.bench import Bench
    from irs_testbed.display.console import progress_bar
    from irs_testbed.files.bench import checked_user

    checked_user(config, place, ("surface",))  # a mistake must not move the journal
    with Bench(config, seed=seed, mode=mode) as opened, progress_bar("Measuring", "Fitting") as progress:
        if journal.exists and not resume:
            warning = (
                f"warning: A place was left unfinished, and its measurements are now in {journal.set_aside().path}. "
                f"To go on with those instead, put that in place of {journal.path} and give --resume."
            )
            click.secho(warning, fg="yellow", err=True)
        try:
            return opened.survey(place, progress, journal=journal.path, resume=resume)
        except (DeviceError, KeyboardInterrupt) as error:
            if journal.exists:
                error.add_note(f"What was measured is in {journal.path}. The same command with --resume goes on.")
            raise


def _say_how_to_begin(config: "Config", as_json: bool) -> None:
    from irs_testbed.control.survey.fit import first_place
    from irs_testbed.control.survey.questions import place_text

    place_m = None if (first_m := first_place(config)) is None else first_m.tolist()
    if as_json:
        nothing: dict[str, Any] = {"file": None, "complete": False, "places": [], "findings": [], "changes": {}}
        options.print_json(nothing | {"next_place_m": place_m})
        return
    click.echo("There is no survey yet. Put the user near the surface and say where with --user, or give --from.")
    if place_m:
        click.echo(f"A good first place is --user {place_text(place_m)}")
