"""What refinement aims for: from the channels that it has learned to weights and a setting."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from irs_testbed.method.beamforming.cells import Cells
from irs_testbed.method.beamforming.goal import Goal
from irs_testbed.method.beamforming.power import MeanPower, known_channel
from irs_testbed.method.beamforming.quantize import best_setting
from irs_testbed.method.beamforming.serving import serve
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.refinement.probe import Aim, Channel

_MOST_TURNS = 8
_SETTLED = 1e-3  # of the power: 0.004 dB


def strongest(channels: Sequence[Channel | None], cells: Cells) -> tuple[Complex, Integers]:
    """The weights (1 x antennas) and the setting that give the first user who was heard the most power.

    The best setting for given weights is exact, and so are the best weights for a setting: the two take turns.
    """
    channel = next(each for each in channels if each)
    if channel.values is not None and not np.array_equal(channel.values, cells.values):
        cells = replace(cells, values=channel.values)
    paths = np.vstack([channel.cascaded * np.sqrt(len(channel.cascaded)) * cells.reach, channel.direct])
    weights, power = np.linalg.eigh(paths.conj().T @ paths)[1][:, -1], 0.0
    for _ in range(_MOST_TURNS):
        setting = best_setting(channel.direct @ weights, channel.cascaded @ weights, cells)
        field = channel.direct + cells.values[setting] @ channel.cascaded
        before, power = power, float(np.vdot(field, field).real)
        if power:
            weights = field.conj() / np.sqrt(power)
        if len(weights) == 1 or power <= before * (1 + _SETTLED):
            break
    return weights[None], setting


def aim_for(goal: Goal, cells: Cells, noise_powers: Sequence[float], places: Sequence[MeanPower] = ()) -> Aim:
    """The design for the users' channels that meets `goal`, and keeps `places` quiet.

    `noise_powers` has each user's noise in the square of its channel's unit.
    """
    if len(noise_powers) == 1 and not places:
        return lambda channels: strongest(channels, cells)
    whole, snr = with_places(goal, noise_powers, len(places))

    def aim(channels: Sequence[Channel | None]) -> tuple[Complex, Integers]:
        shared = serve([*models_of(channels, cells), *places], whole, cells, snr)
        assert shared.states is not None
        return shared.weights, shared.states[cells.leaders]

    return aim


def with_places(goal: Goal, noise_powers: Sequence[float], places: int) -> tuple[Goal, Real]:
    """The goal and the `snr` for the users followed by so many places to avoid."""
    users = len(noise_powers)
    priorities, avoid = [*goal.priority_of(users), *[1] * places], [*goal.avoid, *range(users, users + places)]
    return replace(goal, priorities=priorities, avoid=avoid), 1 / np.array([*noise_powers, *[1] * places])


def models_of(channels: Sequence[Channel | None], cells: Cells) -> list[MeanPower | None]:
    """The same channels as powers over the elements."""
    return [_model_of(channel, cells) if channel else None for channel in channels]


def _model_of(channel: Channel, cells: Cells) -> MeanPower:
    """The first element of each switch stands for them all."""
    incident = np.zeros((len(cells.switches), len(channel.direct)), complex)
    incident[cells.leaders] = channel.cascaded
    return known_channel(channel.direct, incident, np.ones(len(incident), complex))


def gains_of(channel: Channel, weights: Complex, setting: Integers, cells: Cells) -> Real:
    """The power of each stream, in the square of the channel's unit. `weights` are streams x antennas."""
    return np.abs(weights @ (channel.direct + cells.values[setting] @ channel.cascaded)) ** 2


def best_gain(channel: Channel, cells: Cells) -> float:
    """The power under the best design for this user alone."""
    return float(gains_of(channel, *strongest([channel], cells), cells)[0])
