"""Results for a person. Users' text is never read as markup."""

import cmath
import colorsys
import math
from collections.abc import Iterable, Iterator
from typing import TypeVar

import click
import numpy as np
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from irs_testbed.control.refining import FEWEST_PROBES
from irs_testbed.control.results import Cycle, UserResult
from irs_testbed.devices.simulated.truth import Truth
from irs_testbed.display import summary
from irs_testbed.files.records.run import Line
from irs_testbed.method.estimation.direction import Estimate
from irs_testbed.method.geometry import angle_between_deg, azimuth_elevation_deg
from irs_testbed.method.measurement import Reading
from irs_testbed.method.ndarrays import Complex, Integers, Real

Item = TypeVar("Item")
_WIDEST_PATTERN, _LEAST_WIDTH = 40, 110
_MISSED_DB = 6
_OPEN_LOOP_MISSED = """
Open loop, this estimate's error turned the surface's beam off the user. --cycles 100 shows the mean;
method.refine = "guided" with some probes corrects the aim."""


def console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def tracked(items: Iterable[Item], total: int, description: str, done: int = 0) -> Iterator[Item]:
    """The items, with a bar on standard error if that is a terminal."""
    errors = console(stderr=True)
    if total < 2 or not errors.is_terminal:
        yield from items
        return
    with Progress(console=errors, transient=True, redirect_stdout=console().is_terminal) as bar:
        yield from bar.track(items, total, done, description=description)


class Warner:
    """Says each warning once. Those that differ only in their figures count as one."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def __call__(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            if (kind := summary.kind_of(warning)) not in self._said:
                self._said.add(kind)
                click.secho(f"warning: {warning}", fg="yellow", err=True)


def bearing(direction: Real) -> str:
    return "azimuth {:+6.1f}, elevation {:+5.1f}".format(*azimuth_elevation_deg(direction))


def estimate_line(estimate: Estimate) -> str:
    if not estimate.found:
        return "no tone"
    line = f"{bearing(estimate.direction)} degrees, +-{estimate.std_deg:.1f}, fit {estimate.fit:.2f}"
    return f"{line}, ambiguous" if estimate.ambiguous else line


def cycle_line(cycle: Cycle) -> str:
    """One line for a cycle. The first has a line above it that names the simulated devices."""
    line = summary.line_of(cycle)
    parts = _levels_in_brief(line) if len(cycle.users) > 1 else _user_in_brief(cycle, summary.reading_word(line))
    text = f"cycle {cycle.number:<4} {'; '.join(parts)}"
    return text if cycle.number else f"{summary.simulated_note(cycle.simulated_devices)}\n{text}"


def _user_in_brief(cycle: Cycle, word: str) -> list[str]:
    parts = [estimate_line(cycle.estimate)] if cycle.estimate else []
    if cycle.refined:
        parts.append(f"found at {summary.point_words(cycle.refined.position_m.tolist())} m")
    if cycle.reading:
        parts.append(f"{word} SNR {cycle.reading.snr_db:.1f} dB")
    if cycle.truth:
        parts.append(f"{cycle.truth.optimum_snr_db - cycle.truth.snr_db:.1f} dB under the optimum")
    return parts or ["open loop"]


def _levels_in_brief(line: Line) -> list[str]:
    sharing = summary.Sharing.of(line)
    rows = sharing.table()[1][: len(line["users"])]
    levels = [f"{name} {note if level == summary.ABSENT else level}" for name, level, *_, note in rows]
    return [f"{sharing.level}, {sharing.origin}: {', '.join(levels)}"]


class Means:
    """The true SNRs over the cycles so far, as mean powers."""

    def __init__(self) -> None:
        self._sums, self._count = np.zeros(3), 0

    def add(self, truth: Truth | None) -> None:
        if truth:
            self._sums += 10 ** (np.array([truth.without_surface_snr_db, truth.snr_db, truth.optimum_snr_db]) / 10)
            self._count += 1

    def show(self) -> None:
        if self._count > 1:
            means = "{:.1f} dB without the surface, {:.1f} dB with it, {:.1f} dB at the optimum"
            means = means.format(*10 * np.log10(self._sums / self._count))
            click.echo(f"Mean simulated SNR of {self._count} cycles: {means}.")


def show_cycle(cycle: Cycle, values: Complex) -> None:
    """`values` are the reflections of the cells' states. A cycle with no timing was only planned."""
    line = summary.line_of(cycle)
    if cycle.timing_ms:
        click.echo(summary.simulated_note(cycle.simulated_devices))
    for user in cycle.users:
        if (rows := _whereabouts(user)) and len(cycle.users) > 1:
            console().print(f"\n{user.name}", style="bold underline")
        _show_rows(rows)
    show_pattern(cycle.design.states, values)
    if summary.is_shared(line):
        _show_sharing(summary.Sharing.of(line))
    else:
        _show_rows(_levels(cycle, summary.reading_word(line)))
        if _missed_open_loop(cycle):
            click.echo(_OPEN_LOOP_MISSED)
    if cycle.timing_ms:
        stages = ", ".join(f"{stage} {ms:.1f}" for stage, ms in cycle.timing_ms.items())
        click.echo(f"\nCaptures: {len(cycle.captures)}. Power readings: {cycle.probes}. Milliseconds: {stages}.")


def _whereabouts(user: UserResult) -> list[tuple[str, str]]:
    truth, rows = user.truth, []
    if user.estimate:
        rows.append(("Estimated direction", estimate_line(user.estimate)))
        if truth and user.estimate.found:
            error_deg = angle_between_deg(user.estimate.direction, truth.direction)
            rows.append(("True direction", f"{bearing(truth.direction)} degrees; the estimate is {error_deg:.1f} off"))
    for name, location in (("Position by that angle", user.location), ("Position by refinement", user.refined)):
        if location and not user.silent:
            rows.append((name, summary.place_words(location.position_m.tolist(), location.covariance_m2)))
    if truth:
        rows.append(("True position", f"{summary.point_words(truth.user_position_m.tolist())} m"))
    return rows


def _levels(cycle: Cycle, word: str) -> list[tuple[str, str]]:
    design, truth, reading, rows = cycle.design, cycle.truth, cycle.reading, []
    if truth:
        gain_db = truth.snr_db - truth.without_surface_snr_db
        rows += [
            ("SNR without the surface", f"{truth.without_surface_snr_db:5.1f} dB  (the simulator's truth)"),
            ("SNR with the surface", f"{truth.snr_db:5.1f} dB  ({gain_db:+.1f} dB)"),
            ("SNR at the optimum", f"{truth.optimum_snr_db:5.1f} dB  (knowing the whole channel)"),
        ]
    elif design.predicted_without_surface_db is not None:
        rows.append(("Predicted without the surface", f"{design.predicted_without_surface_db:5.1f} dB"))
    if design.predicted_snr_db is not None:
        rows.append(("Predicted mean, open loop", f"{design.predicted_snr_db:5.1f} dB"))
    if reading:
        rows.append((f"SNR by the {word} reading", f"{reading.snr_db:5.1f} dB  ({_reading_words(reading)})"))
    if reading and cycle.parked_reading:
        gain_db = reading.snr_db - cycle.parked_reading.snr_db
        rows.append(("Over the parked surface", f"{gain_db:+5.1f} dB  (each under its own best transmit beam)"))
    return rows


def _reading_words(reading: Reading) -> str:
    words = f"{reading.power_db:.1f} {reading.unit}"
    if reading.phase_deg is not None:
        return f"S21 of {words} at {reading.phase_deg:.0f} degrees"
    if reading.unit == "dBFS":
        return f"{words}; against its own noise, so not comparable with a prediction"
    return words


def _missed_open_loop(cycle: Cycle) -> bool:
    if cycle.refined or cycle.probes >= FEWEST_PROBES or not (cycle.truth and cycle.estimate):
        return False
    return cycle.truth.snr_db < (cycle.design.predicted_snr_db or 0) - _MISSED_DB


def _show_sharing(sharing: summary.Sharing) -> None:
    heads, rows = sharing.table()
    table = Table(box=None, padding=(0, 2, 0, 0))
    for number, head in enumerate(heads):
        table.add_column(head, justify="right" if 0 < number < len(heads) - 1 else "left")
    for row in rows:
        table.add_row(*row)
    click.echo(sharing.caption)
    _show_table(table)


def show_pattern(states: Integers, values: Complex) -> None:
    """Each state is coloured by its phase."""
    step = math.ceil(max(states.shape) / _WIDEST_PATTERN)
    thinned = f" (one element in {step} each way)" if step > 1 else ""
    text, width = Text(f"\nPattern, seen from the front{thinned}\n"), len(str(len(values) - 1)) + 1
    hues = [colorsys.hsv_to_rgb((0.58 + cmath.phase(value) / math.tau) % 1, 0.45, 0.95) for value in values]
    styles = ["black on #" + "".join(f"{round(255 * part):02x}" for part in hue) for hue in hues]
    for row in states[::step, ::step].tolist():
        for state in row:
            text.append(f"{state:>{width}}", styles[state])
        text.append("\n")
    console().print(text, soft_wrap=True)


def _show_rows(rows: list[tuple[str, str]]) -> None:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold")
    for row in rows:
        table.add_row(*row)
    if rows:
        _show_table(table)


def _show_table(table: Table) -> None:
    Console(markup=False, highlight=False, emoji=False, width=max(_LEAST_WIDTH, console().width)).print(table)
