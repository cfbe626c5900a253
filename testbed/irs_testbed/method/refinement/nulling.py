"""Deepening nulls by measurement: at a terminal to avoid, and of each user's stream at the other users.

The search's channels are good enough for a focus, but their small errors fill a null. So the last measurements of a
cycle are taken under the design itself, and the design is corrected after each.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from irs_testbed.method.beamforming.channels import powers_of, with_places
from irs_testbed.method.beamforming.climbing import climb_states
from irs_testbed.method.beamforming.merit import Merit
from irs_testbed.method.beamforming.power import MeanPower
from irs_testbed.method.beamforming.serving import sent_streams, with_silent_streams
from irs_testbed.method.model import BenchModel, Channel
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.refinement.budget import Stage
from irs_testbed.method.refinement.null_filter import NullFilter
from irs_testbed.method.refinement.probe import Probe, Refined


def deepen(
    probe: Probe,
    stage: Stage,
    model: BenchModel,
    refined: Refined,
    noise_powers: Sequence[float],
    places: Sequence[MeanPower] = (),
) -> Refined:
    """Spend this stage on the nulls. The last two arguments are those of `design_for`."""
    channels, cells, goal, listens = refined.channels, model.layout.cells, model.goal, stage.link.is_uplink
    sent, random = sent_streams(channels, goal), np.random.default_rng(0)
    nulled = range(len(channels)) if len(sent) > 1 else goal.avoid
    filters = {n: NullFilter(each, cells, model.reading_snr_db, random) for n in nulled if (each := refined.users[n])}
    rounds = (probe.left - stage.spare) // (1 if listens else max(len(sent), 1))
    if not (sent and filters and rounds):
        return refined
    reader = _Reader(probe, model, [None if user in goal.avoid else each for user, each in enumerate(channels)])
    settings, weights = refined.setting[None], refined.weights[None, sent]
    for done in range(1, rounds + 1):
        if listens:
            heard = probe.measure(stage.link, settings[-1], weights[-1, 0])
            for user, null in filters.items():
                for part in model.on_downlink(own).coherent_parts() if (own := heard[user]) else ():
                    null.add_fields(part.beams, settings[-1], part.values)
        else:
            reader.read(filters, weights[-1], settings[-1])
        for user, null in filters.items():
            # While a reading's phase is open, the mean of the guesses would move nothing, and so teach nothing.
            channels[user] = null.channel(guess=done <= rounds / 2)
        merit = Merit.of([*powers_of(channels, cells), *places], *with_places(goal, noise_powers, len(places)))
        if listens or done < rounds:  # by readings, it ends on a design that was read
            next_setting, next_weights, _ = climb_states(merit, cells, settings[-1:], weights[-1:])
            settings, weights = np.vstack([settings, next_setting]), np.vstack([weights, next_weights])
    best = merit.value(merit.stack.at(cells.expand(cells.values[settings]), weights)[0]).argmax()
    users = [
        replace(found, channel=each) if found and each else None
        for found, each in zip(refined.users, channels, strict=True)
    ]
    return replace(
        refined, weights=with_silent_streams(weights[best], channels, goal), setting=settings[best], users=users
    )


class _Reader:
    """Reads each stream by itself, in the unit of the channels."""

    def __init__(self, probe: Probe, model: BenchModel, served: Sequence[Channel | None]) -> None:
        self._probe, self._link, self._cells, self._served = probe, model.downlink, model.layout.cells, served
        self._unit = 0.0

    def read(self, filters: Mapping[int, NullFilter], weights: Complex, setting: Integers) -> None:
        beams = weights[weights.any(axis=1)]
        trials = [self._probe.measure(self._link, setting, beam) for beam in beams]
        powers = np.array([[each.power if each else np.nan for each in trial] for trial in trials]).T
        self._unit = self._unit or self._unit_from(powers, beams, setting)
        for user, null in filters.items():
            for beam, power in zip(beams, powers[user], strict=True):
                if not np.isnan(power):
                    null.add_size(beam, setting, np.sqrt(power / self._unit))

    def _unit_from(self, powers: Real, beams: Complex, setting: Integers) -> float:
        """A reading's power over the channel's. It is not 1 if the channels were learned by listening."""
        read = expected = 0.0
        for channel, row in zip(self._served, powers, strict=True):
            if channel and not np.isnan(row).any():
                read, expected = read + row.sum(), expected + channel.gains(beams, setting, self._cells).sum()
        return read / expected if read and expected else 1.0
