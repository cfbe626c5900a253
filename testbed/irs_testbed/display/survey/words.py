"""A survey in words, in lines for the bench file, and as JSON."""

import json
import textwrap
from dataclasses import asdict
from typing import Any

import click
import numpy as np

from irs_testbed.control.survey.questions import place_text
from irs_testbed.display.summary import simulated_note
from irs_testbed.files.survey.stored import Survey
from irs_testbed.method.units import decibels

_COLOURS = {"ok": "green", "differs": "yellow", "doubt": "magenta", "fault": "red"}
_WIDTH = 110


def show_survey(survey: Survey) -> None:
    if survey.simulated_devices:
        click.echo(simulated_line(survey))
    for finding in survey.findings:
        first, *rest = textwrap.wrap(f"{finding.topic}: {finding.detail}", _WIDTH - 8, break_on_hyphens=False)
        click.echo("\n        ".join([click.style(f"{finding.status:<8}", fg=_COLOURS[finding.status]) + first, *rest]))
    click.echo(f"\n{verdict(survey)}")
    if lines := lines_to_change(survey.changes):
        click.echo("\n" + textwrap.indent("\n".join(lines), "    ") + "\n")


def simulated_line(survey: Survey) -> str:
    return simulated_note(survey.simulated_devices) if survey.simulated_devices else ""


def verdict(survey: Survey) -> str:
    statuses = {finding.status for finding in survey.findings}
    if survey.changes:
        return "The bench differs from its file. Change these lines; the survey holds whether you do or not:"
    if "fault" in statuses:
        return "This place gave no result."
    if not survey.geometry:
        return "The survey has found neither the wiring nor the pose."
    if "differs" in statuses or survey.open_questions:
        return "It is too early to say which lines of the bench file to change."
    if not survey.is_complete:
        return "So far, nothing differs from the bench file."
    return "The bench is as its file describes it."


def next_step(survey: Survey) -> str:
    place = f"--user {place_text(survey.next_place_m)}" if survey.next_place_m else "a place at another height"
    if survey.is_complete:
        return f"The survey is complete. In a reflective room one more place still helps: {place}"
    return f"Next, move the user and survey again with: {place}"


def lines_to_change(changes: dict[str, Any]) -> list[str]:
    """As TOML, under the heading of each section."""
    sections: dict[str, list[str]] = {}
    for path, value in changes.items():
        section, _, key = path.rpartition(".")
        line = (
            f"# delete the line `{key} = ...`" if value is None else f"{key} = {json.dumps(value, ensure_ascii=False)}"
        )
        sections.setdefault(section, []).append(line)
    lines = []
    for section, entries in sections.items():
        name, _, tile = section.partition(".tiles.")
        lines += [f"[[surface.tiles]]  # tile {tile}, counting from 0" if tile else f"[{name}]", *entries]
    return lines


def survey_json(survey: Survey) -> dict[str, Any]:
    geometry, states = survey.geometry, survey.states
    places = [
        {
            "position_m": list(visit.position_m),
            "measurements": visit.response.measurements,
            "responds": visit.response.responds,
            "explained": visit.response.explained,
            "snr_db": visit.response.snr_db,
        }
        for visit in survey.visits
    ]
    return {
        "created": survey.created,
        "simulated_devices": survey.simulated_devices,
        "complete": survey.is_complete,
        "places": places,
        "findings": [asdict(each) for each in survey.findings],
        "changes": survey.changes,
        "lines": lines_to_change(survey.changes),
        "boards": geometry and [asdict(each) for each in geometry.boards],
        "pose": geometry and asdict(geometry.pose),
        "states": states
        and [
            {"code": code, "magnitude_db": decibels(abs(value) ** 2), "phase_deg": float(np.angle(value, deg=True))}
            for code, value in zip(survey.conditions.codes, states.measured.tolist(), strict=True)
        ],
        "dead": survey.dead,
        "settle_s": survey.settle_s,
        "next_place_m": survey.next_place_m,
    }
