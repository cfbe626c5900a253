"""Each kind of result in a few lines, for `print` and a notebook."""

from collections.abc import Sequence
from functools import singledispatch

from irs_testbed.control.cycle.results import Cycle, every_capture
from irs_testbed.control.link.result import LinkResult
from irs_testbed.control.scan.result import Scan
from irs_testbed.display.cycle_text import cycle_line
from irs_testbed.display.link_text import rate_lines
from irs_testbed.display.scan_text import peak_lines
from irs_testbed.display.summary import kind_of, simulated_note
from irs_testbed.display.survey.words import next_step
from irs_testbed.files.survey.stored import Survey
from irs_testbed.method.units import listed

_MOST_REMARKS = 3


@singledispatch
def lines_of(result: object) -> list[str]:
    return [object.__repr__(result)]


@lines_of.register
def _cycle(cycle: Cycle) -> list[str]:
    headline = cycle_line(cycle).rpartition(f"cycle {cycle.number:<4} ")[2]
    effort = f"Captures: {len(every_capture(cycle))}. Readings: {cycle.probes}."
    if cycle.reading and cycle.parked_reading:
        effort += f" Over the parked surface: {cycle.reading.snr_db - cycle.parked_reading.snr_db:+.1f} dB."
    if cycle.channel:
        effort += f" The {cycle.channel.link} was sounded, with a clarity of {cycle.channel.clarity:.2f}."
    note = simulated_note(cycle.simulated_devices)
    return [f"Cycle {cycle.number}: {headline}", effort, note, *_remarks(_warned(cycle.warnings), "warnings")]


@lines_of.register
def _survey(survey: Survey) -> list[str]:
    places = "one place" if len(survey.visits) == 1 else f"{len(survey.visits)} places"
    sound = dict.fromkeys(each.topic for each in survey.findings if each.status == "ok")
    others = [each for status in ("fault", "differs", "doubt") for each in survey.findings if each.status == status]
    return [
        f"Survey of {places}. In order: {', '.join(sound) or 'nothing so far'}.",
        *_remarks([f"{each.status}: {each.topic}: {each.detail}" for each in others], "findings"),
        *([f"To change in the bench file: {listed(list(survey.changes))}"] if survey.changes else []),
        next_step(survey).replace("--user ", ""),
        simulated_note(survey.simulated_devices),
    ]


@lines_of.register
def _scan(scan: Scan) -> list[str]:
    axes = " by ".join(f"{len(at)} of {axis} from {at.min():g} to {at.max():g}" for axis, at in scan.axes.items())
    note = simulated_note(scan.simulated_devices)
    return [f"Scan: {axes}.", *peak_lines(scan._summary), note, *_remarks(_warned(scan.warnings), "warnings")]


@lines_of.register
def _link(link: LinkResult) -> list[str]:
    clean = sum(case.bit_error_rate_bound is not None for case in link.cases)
    headline = f"Link: {len(link.cases)} cases, {clean} of them without a bit error."
    rates, note = rate_lines([case.to_json() for case in link.cases]), simulated_note(link.cycle.simulated_devices)
    return [headline, *rates, note, *_remarks(_warned(link.warnings), "warnings")]


def _warned(warnings: Sequence[str]) -> list[str]:
    return list({kind_of(each): f"warning: {each}" for each in warnings}.values())


def _remarks(remarks: Sequence[str], attribute: str) -> list[str]:
    more = len(remarks) - _MOST_REMARKS
    return [*remarks[:_MOST_REMARKS], *([f"... and {more} more in `{attribute}`."] if more > 0 else [])]
