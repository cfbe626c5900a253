"""A survey as one HTML page, which needs no other file and no network."""

from html import escape
from pathlib import Path

from irs_drivers.errors import InputError
from irs_testbed.control.survey.findings import match_of
from irs_testbed.display.markup import image
from irs_testbed.display.plots.canvas import figure
from irs_testbed.display.plots.survey import draw_elements, draw_states
from irs_testbed.display.survey.words import lines_to_change, next_step, simulated_line, verdict
from irs_testbed.files.bench import Config, layout_of
from irs_testbed.files.disk import writing
from irs_testbed.files.survey.stored import Geometry, States, Survey

_MARK = '<meta name="generator" content="irs-testbed survey">'
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #1c2430 }
td { padding: .25rem .8rem .25rem 0; vertical-align: top; border-top: 1px solid #e3e6ea }
table { border-collapse: collapse } img { max-width: 100% } pre { background: #f3f5f7; padding: .8rem; overflow: auto }
.ok { color: #1a7f37 } .differs { color: #9a6700 } .doubt { color: #8250df } .fault { color: #cf222e }
"""


def write_page(path: Path, config: Config, survey: Survey) -> None:
    """A file of another kind at `path` is never replaced."""
    rows = "".join(
        f'<tr><td class="{each.status}"><b>{each.status}</b><td>{escape(each.topic)}<td>{escape(each.detail)}'
        for each in survey.findings
    )
    title = escape(f"Survey of {config.name or 'the bench'}")
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8">{_MARK}',
        f'<meta name="viewport" content="width=device-width"><title>{title}</title><style>{_STYLE}</style>',
        f"<h1>{title}</h1><p>{escape(survey.created)}. {escape(simulated_line(survey))}</p>",
        f"<p>{escape(next_step(survey))}</p>",
        f"<table>{rows}</table><p><b>{escape(verdict(survey))}</b></p>",
    ]
    if lines := lines_to_change(survey.changes):
        parts.append("<pre>" + escape("\n".join(lines)) + "</pre>")
    if survey.geometry:
        parts += [
            "<h2>The elements</h2><p>Each element's gain over that of the line of sight, seen from the front, as the "
            "places measured it together. In free space the level would be 0 dB and the phase flat. Reflections "
            "make ripples, and a cross marks a dead element.</p>",
            _elements(survey, survey.geometry),
        ]
    if survey.states:
        parts += [
            "<h2>The states</h2><p>The reflection under each code. Their common factor and offset, which no "
            "measurement shows, are taken from the bench file.</p>",
            _states(config, survey.states),
        ]
    with writing(path):
        if path.is_file() and path.stat().st_size and _MARK.encode() not in path.read_bytes():
            raise InputError(f"{path} exists and is not a survey's page, so it is not replaced. Give --page.")
        path.write_text("\n".join(parts) + "\n", encoding="utf-8")


def _elements(survey: Survey, geometry: Geometry) -> str:
    with figure(10, 4.3) as drawing:
        draw_elements(drawing.subplots(1, 2), survey, geometry)
    return image("Each element's level and phase", drawing)


def _states(config: Config, states: States) -> str:
    layout = layout_of(config)
    described, measured = layout.cells.values, match_of(layout, states).values
    with figure(5.2, 4.8) as drawing:
        draw_states(drawing.add_subplot(projection="polar"), layout.codes.tolist(), measured, described)
        drawing.legend(loc="outside lower center", ncols=2)
    return image("The states, as described and as found", drawing)
