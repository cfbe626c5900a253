"""Deepening nulls by measurement: at a terminal to avoid, and of each user's stream at the other users.

The search's channels are good enough for a focus, but their small errors fill a null. So the last measurements of a
cycle are taken under the design itself, and the design is corrected after each.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from irs_testbed.method.beamforming.aims import gains_of, models_of, with_places
from irs_testbed.method.beamforming.climbing import climb_states
from irs_testbed.method.beamforming.goal import Goal
from irs_testbed.method.beamforming.merit import Merit
from irs_testbed.method.beamforming.power import MeanPower
from irs_testbed.method.beamforming.serving import sent_streams, with_silent_streams
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.refinement.leak import Leak
from irs_testbed.method.refinement.probe import Channel, Known, Probe, Refined

_CAPTURES, _READINGS_PER_STREAM = 6, 12


def null_budget(probe: Probe, known: Known, goal: Goal, users: int) -> int:
    """How many of the probe's measurements to hold back for `deepen`."""
    streams = goal.stream_count(users)
    if not (goal.avoid or streams > 1):
        return 0
    if _listens(probe, known):
        return min(_CAPTURES, probe.left // 3)
    return min(_READINGS_PER_STREAM * streams, probe.left // 3) if probe.can_read else 0


def deepen(
    probe: Probe,
    known: Known,
    refined: Refined,
    goal: Goal,
    noise_powers: Sequence[float],
    places: Sequence[MeanPower] = (),
) -> Refined:
    """Spend what is left of the probe on the nulls. The last three arguments are those of `aim_for`."""
    channels, cells = [found.channel if found else None for found in refined.users], known.cells
    sent, random, listens = sent_streams(channels, goal), np.random.default_rng(0), _listens(probe, known)
    nulled = range(len(channels)) if len(sent) > 1 else goal.avoid
    leaks = {user: Leak(each, cells, known.reading_snr_db, random) for user in nulled if (each := channels[user])}
    rounds = probe.left if listens else probe.left // max(len(sent), 1)
    if not (sent and leaks and rounds and (listens or probe.can_read)):
        return refined
    reader = _Reader(probe, known, [None if user in goal.avoid else each for user, each in enumerate(channels)])
    settings, weights = refined.setting[None], refined.weights[None, sent]
    for done in range(1, rounds + 1):
        if listens:
            _listen(probe, known, leaks, settings[-1])
        else:
            reader.read(leaks, weights[-1], settings[-1])
        for user, leak in leaks.items():
            # While a reading's phase is open, the mean of the guesses would move nothing, and so teach nothing.
            channels[user] = leak.channel(guess=done <= rounds / 2)
        merit = Merit.of([*models_of(channels, cells), *places], *with_places(goal, noise_powers, len(places)))
        if listens or done < rounds:  # by readings, it ends on a design that was read
            next_setting, next_weights, _ = climb_states(merit, cells, settings[-1:], weights[-1:])
            settings, weights = np.vstack([settings, next_setting]), np.vstack([weights, next_weights])
    best = merit.value(merit.stack.at(cells.expand(cells.values[settings]), weights)[0]).argmax()
    users = [
        replace(found, channel=each) if found and each else None
        for found, each in zip(refined.users, channels, strict=True)
    ]
    return Refined(with_silent_streams(weights[best], channels, goal), settings[best], users, refined.warnings)


def _listens(probe: Probe, known: Known) -> bool:
    return probe.can_listen and known.reciprocal


def _listen(probe: Probe, known: Known, leaks: Mapping[int, Leak], setting: Integers) -> None:
    """By reciprocity, what a port's antenna hears of a user is what that user would get from the port."""
    measurements = probe.listen(setting).measurements
    for user, leak in leaks.items():
        if heard := measurements[user]:
            beams = heard.beams[:, known.tx_antennas]
            sending = beams.any(axis=1)
            for group in np.unique(heard.groups[sending]):
                entries = sending & (heard.groups == group)
                leak.add_fields(beams[entries], setting, heard.values[entries])


class _Reader:
    """Reads each stream by itself, in the unit of the channels."""

    def __init__(self, probe: Probe, known: Known, served: Sequence[Channel | None]) -> None:
        self._probe, self._cells, self._served = probe, known.cells, served
        self._unit = 0.0

    def read(self, leaks: Mapping[int, Leak], weights: Complex, setting: Integers) -> None:
        beams = weights[weights.any(axis=1)]
        trials = [self._probe.read(beam, setting).measurements for beam in beams]
        powers = np.array([[each.power if each else np.nan for each in trial] for trial in trials]).T
        self._unit = self._unit or self._unit_from(powers, beams, setting)
        for user, leak in leaks.items():
            for beam, power in zip(beams, powers[user], strict=True):
                if not np.isnan(power):
                    leak.add_size(beam, setting, np.sqrt(power / self._unit))

    def _unit_from(self, powers: Real, beams: Complex, setting: Integers) -> float:
        """A reading's power over the channel's. It is not 1 if the channels were learned by listening."""
        read = expected = 0.0
        for channel, row in zip(self._served, powers, strict=True):
            if channel and not np.isnan(row).any():
                read, expected = read + row.sum(), expected + gains_of(channel, beams, setting, self._cells).sum()
        return read / expected if read and expected else 1.0
