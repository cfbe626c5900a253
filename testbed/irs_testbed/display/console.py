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

from irs_testbed.control.results import Cycle, Design
from irs_testbed.devices.simulated.truth import Truth
from irs_testbed.method.estimation.direction import Estimate
from irs_testbed.method.geometry import angle_between_deg, azimuth_elevation_deg
from irs_testbed.method.measurement import Reading
from irs_testbed.method.ndarrays import Complex, Integers, Real

Item = TypeVar("Item")
_WIDEST_PATTERN = 40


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
            if (kind := "".join(filter(str.isalpha, warning))) not in self._said:
                self._said.add(kind)
                click.secho(f"warning: {warning}", fg="yellow", err=True)


def bearing(direction: Real) -> str:
    return "azimuth {:+6.1f}, elevation {:+5.1f}".format(*azimuth_elevation_deg(direction))


def estimate_line(estimate: Estimate) -> str:
    if not estimate.found:
        return "no tone"
    return (
        f"{bearing(estimate.direction)} degrees, +-{estimate.std_deg:.1f}, fit {estimate.fit:.2f}"
        + ", ambiguous" * estimate.ambiguous
    )


def cycle_line(cycle: Cycle) -> str:
    line = f"cycle {cycle.number:<4} {estimate_line(cycle.estimate)}"
    if cycle.reading:
        line += f"; SNR {cycle.reading.snr_db:.1f} dB"
    if cycle.truth:
        line += f", {cycle.truth.optimum_snr_db - cycle.truth.snr_db:.1f} under the optimum"
    return line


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
            click.echo(f"Mean SNR of {self._count} cycles: {means.format(*10 * np.log10(self._sums / self._count))}.")


def show_cycle(cycle: Cycle, values: Complex) -> None:
    truth, rows = cycle.truth, [("Estimated direction", estimate_line(cycle.estimate))]
    if truth:
        error_deg = angle_between_deg(cycle.estimate.direction, truth.direction)
        rows.append(("True direction", f"{bearing(truth.direction)} degrees; the estimate is {error_deg:.1f} off"))
    rows.append(("Estimated position", ", ".join(f"{value:.2f}" for value in cycle.location.position_m) + " m"))
    _show_rows(rows)
    show_design(cycle.design, values, cycle.reading, truth)
    if truth and cycle.probes < 3 and truth.snr_db < (cycle.design.predicted_snr_db or 0) - 6:
        click.echo(
            "\nOpen loop, this estimate's error turned the surface's beam off the user. "
            '--cycles 100 shows the mean;\nmethod.refine = "guided" with some probes corrects the aim.'
        )
    stages = ", ".join(f"{stage} {ms:.1f}" for stage, ms in cycle.timing_ms.items())
    click.echo(f"\nCaptures: {len(cycle.captures)}. Power readings: {cycle.probes}. Milliseconds: {stages}.")


def show_design(design: Design, values: Complex, reading: Reading | None = None, truth: Truth | None = None) -> None:
    show_pattern(design.states, values)
    if truth:
        gain_db = truth.snr_db - truth.without_surface_snr_db
        rows = [
            ("SNR without the surface", f"{truth.without_surface_snr_db:5.1f} dB"),
            ("SNR with the surface", f"{truth.snr_db:5.1f} dB  ({gain_db:+.1f} dB)"),
            ("SNR at the optimum", f"{truth.optimum_snr_db:5.1f} dB  (knowing the whole channel)"),
        ]
    else:
        rows = [("Predicted without the surface", f"{design.predicted_without_surface_db:5.1f} dB")]
    rows.append(("Predicted mean, open loop", f"{design.predicted_snr_db:5.1f} dB"))
    if reading:
        note = "; against its own noise, so not comparable with a prediction" * (reading.unit == "dBFS")
        power = f"{reading.power_db:.1f} {reading.unit}{note}"
        rows.append(("Measured by the terminal", f"{reading.snr_db:5.1f} dB  ({power})"))
    _show_rows(rows)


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
    Console(markup=False, highlight=False, width=max(100, console().width)).print(table)
