"""Measuring one link under one set of weights, pass after pass, until the gains are clear.

A pass has one pair of patterns, and takes every board through all its rows: by recordings if the devices can, and
otherwise one pattern at a time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from irs_testbed.method.beamforming.channels import strongest
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.model import BenchModel, Channel, Excitation, Link
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.sounding.design_matrix import GainIndex, rows_for
from irs_testbed.method.sounding.faults import BadRecording, Flaw, NoSounding
from irs_testbed.method.sounding.fit import GainFit, fit_gains
from irs_testbed.method.sounding.measured import Part, expected_loss_db
from irs_testbed.method.sounding.planning import Pace, Wishes, columns_of, excitations, far_pair, rows_needed
from irs_testbed.method.sounding.slots import Slots, by_radio, samples_for, slots_of
from irs_testbed.method.trial import Trial

_CLEAR_DB = 0.3  # an expected loss that is not worth another pass
_MOST_PASSES, _MOST_SLOW_PASSES, _FEWEST_SLOW_PASSES = 4, 8, 4
_MOST_BAD = 4  # recordings in one cycle, and some more if passes have ended well
_MOST_HELD = 1 << 26  # samples over all channels, which the cycle keeps
_FEWEST_SLOW_ROWS = 32
_LEANING = 1 / 3  # the share of groups that keep a focus
_REFERENCE = 100.0  # times a random pattern's power: so strong a direct path needs no such help
_LEAST_HEARD = 0.1  # of the patterns, which are random and so may well lie in the noise
_UNTIMED = Pace(1, 6553)

Pass = dict[tuple[int, int], list[Slots]]
"""By user and receiver, what it heard of every excitation. One that missed any is left out."""


class Instruments(Protocol):
    """The devices, as a sounding uses them. Nothing here counts against `method.probes`."""

    def shortest_slot_s(self, link: Link) -> float: ...

    def record(self, link: Link, excitation: Excitation, samples: int, weights: Complex) -> Sequence[Capture | None]:
        """For each user."""

    def take(self, link: Link, states: Integers, weights: Complex) -> Trial: ...

    def progress(self, done: int, total: int) -> None: ...


@dataclass(eq=False)
class Tally:
    """What one cycle's soundings have met."""

    flaws: list[Flaw] = field(default_factory=list)
    """Of each recording that was taken again."""
    left_out: dict[int, Flaw] = field(default_factory=dict)
    """The radios that only the angle would have needed."""
    samples: int = 0
    good: int = 0

    def count(self, flaw: Flaw) -> None:
        self.flaws.append(flaw)
        if len(self.flaws) >= _MOST_BAD + min(self.good, 2 * _MOST_BAD):
            raise NoSounding((Flaw.SLOW_CELLS if Flaw.SLOW_CELLS in self.flaws else flaw).value)


class Gatherer:
    """It lasts from cycle to cycle, and remembers if the cells are slow."""

    def __init__(self, model: BenchModel, wishes: Wishes) -> None:
        self._model, self._wishes, self.index = model, wishes, GainIndex(model.layout)
        self._settle_s = model.settle_s

    def gather(
        self, instruments: Instruments, link: Link, port: int | None, tally: Tally, random: np.random.Generator
    ) -> list[list[Part] | None]:
        """For each user, the fit at each radio or for this `port`; or None for one who was not heard."""
        receivers = self._model.array.channels if port is None else [(link.antennas[port],)]
        needed = [number for number, ports in enumerate(self._model.array.ports) if ports] if port is None else [0]
        weights = link.weights if port is None else np.eye(len(link.antennas), dtype=complex)[port]
        heard: Pass = {}
        fits: dict[tuple[int, int], GainFit] = {}
        passes = 0
        while True:
            pace = self._pace(instruments, link, sum(map(len, receivers)), tally)
            try:
                if pace:
                    new = self._recorded(instruments, link, weights, needed, pace, tally, random)
                else:
                    new = self._one_at_a_time(
                        instruments, link, weights, passes, next(iter(fits.values()), None), random
                    )
                for key, slots in new.items():
                    heard[key] = heard.get(key, []) + slots
                    fits[key] = fit_gains(self.index, heard[key], fits.get(key))
                    if key[1] in needed and (flaw := fits[key].flaw):
                        raise BadRecording(flaw)
            except BadRecording as bad:
                tally.count(bad.flaw)
                if pace and bad.flaw is Flaw.SLOW_CELLS:
                    self._settle_s = pace.longer_settling_s(self._settle_s)
                if bad.flaw in (Flaw.MOVED, Flaw.SLOW_CELLS):
                    heard, fits, passes = {}, {}, 0
                continue
            passes, tally.good = passes + 1, tally.good + 1
            losses_db = [expected_loss_db(self.index, fit) for key, fit in fits.items() if key[1] in needed]
            by_power = len(receivers[0]) == 1 and any(fit.has_free_phases for fit in fits.values())
            if not losses_db or self._has_enough(passes, max(losses_db), pace, tally, by_power=by_power):
                break
        return [
            [Part(each, fits[user, number]) for number, each in enumerate(receivers) if (user, number) in fits]
            if all((user, number) in fits for number in needed)
            else None
            for user in range(len(self._model.users))
        ]

    def _has_enough(self, passes: int, loss_db: float, pace: Pace | None, tally: Tally, *, by_power: bool) -> bool:
        if pace:
            return loss_db <= _CLEAR_DB or passes == _MOST_PASSES or tally.samples * (passes + 1) > _MOST_HELD * passes
        # Powers alone tell half as much, and with few of them a wrong fit looks as clear as the right one.
        fewest = _MOST_SLOW_PASSES if by_power else _FEWEST_SLOW_PASSES
        return (loss_db <= _CLEAR_DB and passes >= fewest and not self._wishes.slots) or passes == self._slow_plan()[0]

    def _pace(self, instruments: Instruments, link: Link, channels: int, tally: Tally) -> Pace | None:
        """Very slow cells hide the sequence altogether, so longer slots are tried once it has been missed twice."""
        shortest_s = instruments.shortest_slot_s(link)
        pace = self._wishes.pace(self._settle_s, shortest_s, channels)
        if pace and tally.flaws.count(Flaw.NO_SLOTS) >= 2 and not self._wishes.slot_s:
            return self._wishes.pace(pace.slot_us * 1e-6, shortest_s, channels) or pace
        return pace

    def _recorded(
        self, instruments: Instruments, link: Link, weights: Complex, needed: list[int], pace: Pace, tally: Tally,
        random: np.random.Generator,
    ) -> Pass:  # fmt: skip
        layout, rate_hz = self._model.layout, self._wishes.sample_rate_hz
        first, second = map(layout.states_of, far_pair(layout.cells, random))
        planned = excitations(first, second, rows_needed(self._model, self._wishes.slots), pace, random)
        were_slow = self._settle_s > self._model.settle_s or tally.flaws.count(Flaw.NO_SLOTS) >= 2
        found: list[list[list[Slots | Flaw]]] = []
        while len(found) < len(planned):
            excitation = planned[len(found)]
            captures = instruments.record(link, excitation, samples_for(excitation.schedule, rate_hz), weights)
            tally.samples += sum(each.iq.size for each in captures if each)
            by_user = [
                slots_of(each, excitation, self._settle_s, were_slow=were_slow) if each else [] for each in captures
            ]
            by_user = [[] if all(each is Flaw.NO_CARRIER for each in user) else user for user in by_user]
            flaws = [flaw for user in by_user for number in needed if user and isinstance(flaw := user[number], Flaw)]
            if not flaws:
                found.append(by_user)
                instruments.progress(len(found), len(planned))
            elif set(flaws) <= ({Flaw.GAP, Flaw.NO_SLOTS} if found else {Flaw.GAP}):
                tally.count(flaws[0])  # the pair of patterns is not to blame, and what went before is sound
            else:
                raise BadRecording(next(flaw for flaw in flaws if flaw is not Flaw.GAP))
        return _whole(found, tally)

    def _slow_plan(self) -> tuple[int, list[int]]:
        """The most passes, and each board's rows in one."""
        rows = [max(rows_for(each), _FEWEST_SLOW_ROWS) for each in columns_of(self._model)]
        return (math.ceil(self._wishes.slots / sum(rows)) if self._wishes.slots else _MOST_SLOW_PASSES), rows

    def _one_at_a_time(
        self,
        instruments: Instruments,
        link: Link,
        weights: Complex,
        passes: int,
        fit: GainFit | None,
        random: np.random.Generator,
    ) -> Pass:
        """Pilots would be of no use: each measurement has a phase of its own, or its true one."""
        layout, (most, rows) = self._model.layout, self._slow_plan()
        first, second = map(layout.states_of, self._leaning(fit, *far_pair(layout.cells, random), random))
        found, done = [], passes * sum(rows)
        for excitation in excitations(first, second, rows, _UNTIMED, random):
            numbers, trials = np.flatnonzero(~excitation.schedule.is_pilot)[: rows[excitation.board]], []
            for number in numbers:
                states = excitation.states(layout, slice(number, number + 1)).reshape(first.shape)
                trials.append(instruments.take(link, states.astype(np.int64), weights))
                instruments.progress(done := done + 1, most * sum(rows))
            found.append([_slots_in(trials, user, link, excitation, numbers) for user in range(len(self._model.users))])
        return _whole(found, Tally())

    def _leaning(
        self, fit: GainFit | None, first: Integers, second: Integers, random: np.random.Generator
    ) -> tuple[Integers, Integers]:
        """A value with no phase needs a steady field to beat against. If none is there, some groups keep a focus."""
        cells = self._model.layout.cells
        if not fit or not fit.has_free_phases:
            return first, second
        channel = Channel(fit.gains[0], self.index.by_group(fit.gains))
        if (
            np.sum(np.abs(channel.direct) ** 2) > _REFERENCE * np.sum(np.abs(channel.cascaded) ** 2)
            and fit.clarity > 0.5
        ):
            return first, second
        focus, keeps = strongest(channel, cells)[1], random.random(cells.count) < _LEANING
        return np.where(keeps, focus, first), np.where(keeps, focus, second)


def _whole(found: Sequence[Sequence[Sequence[Slots | Flaw]]], tally: Tally) -> Pass:
    """From excitations x users x receivers."""
    whole: Pass = {}
    for user, by_excitation in enumerate(zip(*found, strict=True)):
        for number, own in enumerate(zip(*by_excitation, strict=False)):
            if flaws := [each for each in own if isinstance(each, Flaw)]:
                tally.left_out[number] = flaws[0]
            else:
                whole[user, number] = list(own)
    return whole


def _slots_in(trials: Sequence[Trial], user: int, link: Link, excitation: Excitation, numbers: Integers) -> list[Slots]:
    """For each receiver, or none if the user was not heard."""
    results = [(trial.observations if link.is_uplink else trial.readings)[user] for trial in trials]
    if not all(results) or sum(each.found for each in results if each) < _LEAST_HEARD * len(trials):
        return []
    if link.is_uplink and (capture := trials[0].captures[user]):
        heard = [each for trial in trials if (each := trial.observations[user])]
        noise_power = float(np.median([each.noise_power for each in heard]))
        by_channel = np.array([each.channel_values for each in heard]).T
        return [
            Slots(excitation, numbers, each.T.copy(), "free", noise_power) for each in by_radio(capture, by_channel)
        ]
    read = [one for trial in trials if (one := trial.measurements(link)[user])]
    return [Slots(excitation, numbers, np.array([one.values for one in read]), "held" if read[0].is_held else "free")]
