"""A cycle as text: its result first, and then how it came about."""

import math
from collections import Counter
from dataclasses import dataclass

import click
import numpy as np
from rich.table import Table

from irs_testbed.control.cycle.refining import FEWEST_PROBES
from irs_testbed.control.cycle.results import Cycle, UserResult
from irs_testbed.devices.simulated.truth import Truth
from irs_testbed.display import summary
from irs_testbed.display.console import bearing, console, estimate_line, show_pattern, show_rows, show_table
from irs_testbed.method.geometry import angle_between_deg
from irs_testbed.method.model import Reading
from irs_testbed.method.ndarrays import Complex

_Rows = list[tuple[str, str]]
_MISSED_DB = 6
_OPEN_LOOP_MISSED = (
    "Open loop, this estimate's error turned the surface's beam off the user. --cycles 100 shows the mean; "
    'method.refine = "guided" with some probes corrects the aim.'
)


def cycle_line(cycle: Cycle) -> str:
    """One line for a cycle. The first has a line above it that names the simulated devices."""
    line = summary.line_of(cycle)
    if len(cycle.users) > 1:
        sharing = summary.Sharing.of(line)
        rows = sharing.table()[1][: len(cycle.users)]
        levels = [f"{name} {note if level == summary.ABSENT else level}" for name, level, *_, note in rows]
        parts = [f"{sharing.level}, {sharing.origin}: {', '.join(levels)}"]
    else:
        parts = _in_brief(cycle)
    text = f"cycle {cycle.number:<4} {'; '.join(parts)}"
    return text if cycle.number else f"{summary.simulated_note(cycle.simulated_devices)}\n{text}"


def _in_brief(cycle: Cycle) -> list[str]:
    level = _with_surface(cycle)
    parts = [f"SNR {level.snr_db:.1f} dB ({level.origin})"] if level else []
    if cycle.truth:
        parts.append(f"{cycle.truth.optimum_snr_db - cycle.truth.snr_db:.1f} dB under the optimum")
    if cycle.refined:
        parts.append(f"found at {summary.point_words(cycle.refined.position_m.tolist())} m")
    elif cycle.estimate:
        parts.append(estimate_line(cycle.estimate))
    return parts or ["open loop"]


def show_cycle(cycle: Cycle, values: Complex) -> None:
    """`values` are the reflections of the cells' states. A cycle with no timing was only planned."""
    line = summary.line_of(cycle)
    if summary.is_shared(line):
        _show_sharing(summary.Sharing.of(line))
        show_rows([(f"Where {user.name} is", place) for user in cycle.users if (place := _place(user))])
    else:
        show_rows(_result(cycle))
    click.echo()
    if cycle.timing_ms:
        click.echo(summary.simulated_note(cycle.simulated_devices))
    if len(cycle.users) > 1:
        for user in cycle.users:
            if rows := _whereabouts(user):
                console().print(f"\n{user.name}", style="bold underline")
                show_rows(rows)
        click.echo()
        show_rows(_effort(cycle))
    else:
        show_rows([*_whereabouts(cycle.users[0]), *_levels(cycle), *_effort(cycle)])
    show_pattern(cycle.design.states, values)


def confirmation(simulated_devices: tuple[str, ...]) -> str:
    if "board" in simulated_devices:
        return "The simulated board has confirmed the pattern. No real board was set."
    return "The board has confirmed the pattern."


@dataclass(frozen=True)
class _Level:
    snr_db: float
    origin: str

    @property
    def rate(self) -> float:
        return math.log2(1 + 10 ** (self.snr_db / 10))


def _with_surface(cycle: Cycle) -> _Level | None:
    """From the best source that there is."""
    if cycle.truth:
        return _Level(cycle.truth.snr_db, "the simulator's truth")
    if cycle.reading:
        return _Level(cycle.reading.snr_db, _read(cycle))
    predicted = cycle.users[0].predicted
    return _Level(predicted.sinr_db, "predicted") if predicted else None


def _without_surface(cycle: Cycle) -> _Level | None:
    if cycle.truth:
        return _Level(cycle.truth.without_surface_snr_db, "the simulator's truth")
    predicted_db = cycle.design.predicted_without_surface_db
    return None if predicted_db is None else _Level(predicted_db, "predicted")


def _read(cycle: Cycle) -> str:
    return f"{summary.reading_word({'simulated_devices': cycle.simulated_devices})} reading"


def _result(cycle: Cycle) -> _Rows:
    """A gain is given only between two levels from one source."""
    on, off, rows = _with_surface(cycle), _without_surface(cycle), []
    if on:
        rows.append(("SNR with the surface", f"{on.snr_db:5.1f} dB  ({on.origin})"))
    if on and off and on.origin == off.origin:
        rows.append(("SNR without the surface", f"{off.snr_db:5.1f} dB  (a gain of {on.snr_db - off.snr_db:+.1f} dB)"))
        rows.append(("Rate", f"{on.rate:5.1f} bit/s/Hz  ({off.rate:.1f} without the surface)"))
    else:
        rows += [("SNR without the surface", f"{off.snr_db:5.1f} dB  ({off.origin})")] if off else []
        rows += [("Rate", f"{on.rate:5.1f} bit/s/Hz")] if on else []
    if place := _place(cycle.users[0]):
        rows.append(("Where the user is", place))
    return rows


def _place(user: UserResult) -> str:
    for origin, location in (("by refinement", user.refined), ("by the array's angle", user.location)):
        if location and not user.silent:
            return f"{summary.place_words(location.position_m.tolist(), location.covariance_m2)}  ({origin})"
    return ""


def _whereabouts(user: UserResult) -> _Rows:
    truth, rows = user.truth, []
    if user.captures:
        shapes = Counter(each.iq.shape for each in user.captures)
        kinds = [
            f"{count}, of {channels} channels and {samples} samples" for (channels, samples), count in shapes.items()
        ]
        rows.append(("Captures", "; ".join(kinds)))
    if user.channel:
        words = "{} gains at each of {} antennas".format(*user.channel.cascaded.shape)
        rows.append(("Sounded", f"{words}, on the {user.channel.link}; {user.channel.clarity:.0%} clear of noise"))
    if user.estimate:
        rows.append(("Estimated direction", estimate_line(user.estimate)))
    rows += [("", f"note: {each}") for each in user.notes]
    if truth and user.estimate and user.estimate.found:
        error_deg = angle_between_deg(user.estimate.direction, truth.direction)
        rows.append(("True direction", f"{bearing(truth.direction)} degrees, which is {error_deg:.1f} degrees away"))
    if user.location and user.refined and not user.silent:
        by_angle = summary.place_words(user.location.position_m.tolist(), user.location.covariance_m2)
        rows.append(("Position by that angle", by_angle))
    if truth:
        rows.append(("True position", f"{summary.point_words(truth.user_position_m.tolist())} m"))
    return rows


def _levels(cycle: Cycle) -> _Rows:
    predicted_db, reading, rows = cycle.design.predicted_snr_db, cycle.reading, []
    if predicted_db is not None:
        rows.append(("Open-loop design", f"{predicted_db:.1f} dB predicted, in the mean"))
    if _missed_open_loop(cycle):
        rows.append(("", f"note: {_OPEN_LOOP_MISSED}"))
    if reading:
        words = f"{reading.snr_db:.1f} dB ({_reading_words(reading)}); readings taken: {cycle.probes}"
        rows.append((_read(cycle).capitalize(), words))
    if reading and cycle.parked_reading:
        gain_db = reading.snr_db - cycle.parked_reading.snr_db
        rows.append(("Over the parked surface", f"{gain_db:+.1f} dB, each under its own best transmit beam"))
    if cycle.truth:
        rows.append(("SNR at the optimum", f"{cycle.truth.optimum_snr_db:.1f} dB, knowing the whole channel"))
    return rows


def _effort(cycle: Cycle) -> _Rows:
    if not cycle.timing_ms:
        return [("Push", "Nothing was applied.")]
    rows = [("Readings taken", str(cycle.probes))] if len(cycle.users) > 1 else []
    of_users = tuple(note for user in cycle.users for note in user.notes)
    rows += [("", f"note: {each}") for each in cycle.notes if not each.endswith(of_users)]
    stages = ", ".join(f"{stage} {ms:.1f}" for stage, ms in cycle.timing_ms.items())
    return [*rows, ("Push", confirmation(cycle.simulated_devices)), ("Milliseconds", stages)]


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
    show_table(table)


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
