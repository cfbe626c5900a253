"""Results for a person. Users' text is never read as markup."""

import cmath
import colorsys
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import click
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from irs_testbed.display import summary
from irs_testbed.method.estimation.estimate import Estimate
from irs_testbed.method.geometry import azimuth_elevation_deg
from irs_testbed.method.ndarrays import Complex, Integers, Real

Item = TypeVar("Item")
_WIDEST_PATTERN, _LEAST_WIDTH, _NAME_WIDTH = 40, 110, 25
_LONG_WORK = 5  # steps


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


@contextmanager
def progress_bar(doing: str, afterwards: str = "") -> Iterator[Callable[[int, int], None]]:
    """What to call with the steps done and their total. Off a terminal, long work gets a few lines instead.

    Nothing is shown before the first call.
    """
    errors, quarters = console(stderr=True), 0
    bar = Progress(
        console=errors, transient=True, disable=not errors.is_terminal, redirect_stdout=console().is_terminal
    )
    task = bar.add_task(doing)

    def progress(done: int, total: int) -> None:
        nonlocal quarters
        if total < _LONG_WORK:
            return
        bar.start()
        bar.update(task, completed=done, total=total, description=doing if done < total else afterwards or doing)
        before, quarters = quarters, 4 * done // total
        if quarters > before and not errors.is_terminal:
            click.echo(f"Measured {done} of {total}.", err=True)

    try:
        yield progress
    finally:
        bar.stop()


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


def show_rows(rows: list[tuple[str, str]]) -> None:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", min_width=_NAME_WIDTH, no_wrap=True)
    for row in rows:
        table.add_row(*row)
    if rows:
        show_table(table)


def show_table(table: Table) -> None:
    Console(markup=False, highlight=False, emoji=False, width=max(_LEAST_WIDTH, console().width)).print(table)
