"""Each kind of result as one figure, for its `plot()`."""

from functools import singledispatch

from matplotlib.figure import Figure

from irs_drivers.errors import InputError
from irs_testbed.control.cycle.results import Cycle
from irs_testbed.control.link.result import LinkResult, stored_line
from irs_testbed.control.scan.result import Scan
from irs_testbed.display.plots.beams import draw_reflected_beam
from irs_testbed.display.plots.canvas import figure
from irs_testbed.display.plots.cycle import draw_channel, draw_levels, draw_pattern, draw_room
from irs_testbed.display.plots.link import link_figure
from irs_testbed.display.plots.scan import scan_figure
from irs_testbed.display.plots.survey import draw_elements, draw_places, draw_states
from irs_testbed.display.summary import line_of, titled
from irs_testbed.files.survey.stored import Survey


@singledispatch
def figure_of(result: object) -> Figure:
    raise TypeError(f"No picture is registered for a {type(result).__name__}.")


@figure_of.register
def _cycle(cycle: Cycle) -> Figure:
    if not cycle._bench:
        raise InputError("Only a cycle that a bench has run, or that was replayed, can be plotted.")
    (config, model), line, rows = cycle._bench, line_of(cycle), 3 if cycle.channel else 2
    with figure(11, 4.1 * rows) as drawing:
        drawing.suptitle(titled(f"{config.name}, cycle {cycle.number}", cycle.simulated_devices))
        room, levels, pattern, beam, *others = (
            each.subplots() for each in drawing.subfigures(rows, 2, squeeze=False).flat
        )
        draw_room(room, config, model, [line])
        draw_levels(levels, line)
        draw_pattern(pattern, cycle.design.states, model.layout.cells.values)
        draw_reflected_beam(beam, model, line)
        if cycle.channel:
            draw_channel(others, cycle.channel, model.layout)
    return drawing


@figure_of.register
def _survey(survey: Survey) -> Figure:
    rows, columns = 2 if survey.geometry else 1, 2 if survey.states else 1
    with figure(5.5 * columns, 4.1 * rows) as drawing:
        drawing.suptitle(titled("Survey", survey.simulated_devices))
        panels = list(drawing.subfigures(rows, columns, squeeze=False).flat)
        if survey.geometry:
            draw_elements([each.subplots() for each in panels[:2]], survey, survey.geometry)
        if survey.states:
            polar = panels[-2].add_subplot(projection="polar")
            polar.set_title("The reflection under each code")
            draw_states(polar, survey.conditions.codes, survey.states.measured)
        draw_places(panels[-1].subplots(), survey)
    return drawing


@figure_of.register
def _scan(scan: Scan) -> Figure:
    return scan_figure(scan._rows, scan._summary)


@figure_of.register
def _link(link: LinkResult) -> Figure:
    return link_figure(link._name, [stored_line(case) for case in link.cases])
