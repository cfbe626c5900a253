"""Deepening a null by the readings of a terminal that stands in it.

The search's channel is good enough for a focus, but its small errors fill a null. Each reading gives the size of what
is left, though not its phase. Designs that try to cancel it show that phase, and the errors of the switches they move.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import i0e

from irs_testbed.method.beamforming.aims import best_gain, gains_of, models_of, with_places
from irs_testbed.method.beamforming.cells import Cells
from irs_testbed.method.beamforming.climbing import climb_states
from irs_testbed.method.beamforming.goal import Goal
from irs_testbed.method.beamforming.merit import Merit
from irs_testbed.method.beamforming.power import MeanPower
from irs_testbed.method.beamforming.serving import sent_streams, with_silent_streams
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.refinement.probe import Channel, Probe, Refined, Trial

_READINGS_PER_STREAM = 12
_SWITCH_ERROR = 0.4  # of a switch's own field
_DIRECT_ERROR = 0.1  # of the field of a focus on the terminal
_PARTICLES = 512


def null_readings(goal: Goal, users: int, budget: int) -> int:
    """How many of a cycle's measurements to hold back for `deepen`."""
    return min(_READINGS_PER_STREAM * goal.stream_count(users), budget // 3) if goal.avoid else 0


def deepen(
    probe: Probe,
    refined: Refined,
    goal: Goal,
    cells: Cells,
    noise_powers: Sequence[float],
    places: Sequence[MeanPower] = (),
    reading_snr_db: float = 40,
) -> Refined:
    """Spend what is left of the probe on the nulls, and give the best design that was read.

    The arguments are those of `aim_for`, and how far a reading's noise lies under the power of a focus.
    """
    channels = [found.channel if found else None for found in refined.users]
    sent, random = sent_streams(channels, goal), np.random.default_rng(0)
    leaks = {user: _Leak(each, cells, reading_snr_db, random) for user in goal.avoid if (each := channels[user])}
    if not (sent and leaks and probe.can_read and probe.left >= 2 * len(sent)):
        return refined
    served = [None if user in leaks else channel for user, channel in enumerate(channels)]
    rounds, unit = probe.left // len(sent), 0.0
    settings, weights = refined.setting[None], refined.weights[None, sent]
    for done in range(1, rounds + 1):
        beams = [beam / np.linalg.norm(beam) for beam in weights[-1] if beam.any()]
        trials = [probe.read(beam, settings[-1]) for beam in beams]
        unit = unit or _reading_unit(served, trials, beams, cells)
        for user, leak in leaks.items():
            for beam, trial in zip(beams, trials, strict=True):
                if measurement := trial.measurements[user]:
                    leak.add(beam, trial.setting, np.sqrt(measurement.power / unit))
            # While the phase is open, the mean of the guesses would move nothing, and so teach nothing.
            channels[user] = leak.channel(guess=done <= rounds / 2)
        merit = Merit.of([*models_of(channels, cells), *places], *with_places(goal, noise_powers, len(places)))
        if done < rounds:
            next_setting, next_weights, _ = climb_states(merit, cells, settings[-1:], weights[-1:])
            settings, weights = np.vstack([settings, next_setting]), np.vstack([weights, next_weights])
    best = merit.value(merit.stack.at(cells.expand(cells.values[settings]), weights)[0]).argmax()
    return replace(refined, weights=with_silent_streams(weights[best], channels, goal), setting=settings[best])


def _reading_unit(served: Sequence[Channel | None], trials: list[Trial], beams: list[Complex], cells: Cells) -> float:
    """A reading's power over the channel's. It is not 1 if the channels were learned by listening."""
    pairs = [
        (measurement.power, gains_of(channel, beam[None], trial.setting, cells)[0])
        for trial, beam in zip(trials, beams, strict=True)
        for channel, measurement in zip(served, trial.measurements, strict=True)
        if channel and measurement
    ]
    read, expected = np.sum(pairs, axis=0) if pairs else (1, 1)
    return float(read / expected) if read and expected else 1.0


class _Leak:
    """What is known of the field at one terminal: its channel, with a Gaussian error for each switch and antenna.

    Given the readings' phases the errors would follow by a Kalman filter. Each particle is one guess at those phases.
    """

    def __init__(self, channel: Channel, cells: Cells, reading_snr_db: float, random: np.random.Generator) -> None:
        focus = best_gain(channel, cells)
        self._channel, self._cells, self._random = channel, cells, random
        self._direct_error, self._noise = _DIRECT_ERROR * np.sqrt(focus), focus * 10 ** (-reading_snr_db / 10)
        self._learned = np.zeros((0, cells.count + len(channel.direct)), complex)
        """Readings x errors. The errors' covariance is I - learned^T conj(learned)."""
        self._surprises = np.zeros((_PARTICLES, 0), complex)
        """Particles x readings. A particle's mean of the errors is surprises @ learned."""

    def add(self, beam: Complex, setting: Integers, amplitude: float) -> None:
        fields = self._cells.values[setting] * (self._channel.cascaded @ beam)
        slopes = np.concatenate([_SWITCH_ERROR * fields, self._direct_error * beam])
        overlaps = self._learned @ slopes
        expected = self._channel.direct @ beam + fields.sum() + self._surprises @ overlaps
        gain = slopes.conj() - overlaps.conj() @ self._learned
        variance = max(float((slopes @ gain).real), 0) + self._noise
        sureness = 2 * amplitude * np.abs(expected) / variance
        logs = np.log(i0e(sureness)) - (amplitude - np.abs(expected)) ** 2 / variance  # Rice's density
        chances = np.exp(logs - logs.max())
        kept = self._random.choice(_PARTICLES, _PARTICLES, p=chances / chances.sum())
        field = amplitude * np.exp(1j * self._random.vonmises(np.angle(expected[kept]), sureness[kept]))
        self._surprises = np.column_stack([self._surprises[kept], (field - expected[kept]) / np.sqrt(variance)])
        self._learned = np.vstack([self._learned, gain / np.sqrt(variance)])

    def channel(self, *, guess: bool) -> Channel:
        """By one particle, or by the mean of them all."""
        errors = (self._surprises[0] if guess else self._surprises.mean(axis=0)) @ self._learned
        count, channel = self._cells.count, self._channel
        cascaded = channel.cascaded * (1 + _SWITCH_ERROR * errors[:count, None])
        return Channel(channel.direct + self._direct_error * errors[count:], cascaded)
