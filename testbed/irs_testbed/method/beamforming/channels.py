"""Designing for channels that have been learned, and not only modelled."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from irs_testbed.method.beamforming.fast import Optimum, optimize_fast
from irs_testbed.method.beamforming.power import MeanPower, known_channel
from irs_testbed.method.beamforming.quantize import best_setting
from irs_testbed.method.beamforming.serving import serve
from irs_testbed.method.model import Cells, Channel, Goal, brightest_beam
from irs_testbed.method.ndarrays import Complex, Integers, Real

_MOST_TURNS = 8
_SETTLED = 1e-3  # of the power: 0.004 dB


def strongest(channel: Channel, cells: Cells) -> tuple[Complex, Integers]:
    """The weights (1 x antennas) and the setting that give one user the most power."""
    cells = channel.as_learned(cells)
    paths = np.vstack([channel.cascaded * np.sqrt(len(channel.cascaded)) * cells.reach, channel.direct])
    weights, setting, _ = alternate(channel, cells, brightest_beam(paths), _MOST_TURNS, _SETTLED)
    return weights[None], setting


def alternate(
    channel: Channel, cells: Cells, weights: Complex, most_turns: int, settled: float
) -> tuple[Complex, Integers, float]:
    """The best setting for given weights is exact, and so are the best weights for a setting: the two take turns.

    It stops when a turn gains less than the share `settled` of the power, which it gives too.
    """
    power = 0.0
    for _ in range(most_turns):
        setting = best_setting(complex(channel.direct @ weights), channel.cascaded @ weights, cells)
        field = channel.direct + cells.values[setting] @ channel.cascaded
        before, power = power, float(np.vdot(field, field).real)
        if power:
            weights = field.conj() / np.sqrt(power)
        if len(weights) == 1 or power <= before * (1 + settled):
            break
    return weights, setting, power


def design_for(
    powers: Sequence[MeanPower | None],
    goal: Goal,
    cells: Cells,
    noise_powers: Sequence[float],
    places: Sequence[MeanPower] = (),
    optimize: Callable[[MeanPower, Cells | None], Optimum] = optimize_fast,
) -> tuple[Complex, Integers]:
    """The weights (streams x antennas) and the setting that meet `goal` for these users, and keep `places` quiet.

    `noise_powers` has each user's noise, in the unit of that user's power.
    """
    whole, snr = with_places(goal, noise_powers, len(places))
    shared = serve([*powers, *places], whole, cells, snr, optimize)
    assert shared.states is not None  # since there are cells
    return shared.weights, shared.states[cells.leaders]


def with_places(goal: Goal, noise_powers: Sequence[float], places: int) -> tuple[Goal, Real]:
    """The goal and the `snr` for the users followed by so many places to avoid."""
    users = len(noise_powers)
    priorities, avoid = [*goal.priority_of(users), *[1] * places], [*goal.avoid, *range(users, users + places)]
    return replace(goal, priorities=priorities, avoid=avoid), 1 / np.array([*noise_powers, *[1] * places])


def powers_of(users: Sequence[Channel | MeanPower | None], cells: Cells) -> list[MeanPower | None]:
    """Each channel as a power over the elements."""
    return [_power_of_channel(each, cells) if isinstance(each, Channel) else each for each in users]


def _power_of_channel(channel: Channel, cells: Cells) -> MeanPower:
    """The elements of a group share its path equally, and a dead one has none."""
    alive, incident = cells.switches >= 0, np.zeros((len(cells.switches), len(channel.direct)), complex)
    incident[alive] = (channel.cascaded / np.bincount(cells.switches[alive])[:, None])[cells.switches[alive]]
    return known_channel(channel.direct, incident, np.ones(len(incident), complex))


def best_gain(channel: Channel, cells: Cells) -> float:
    """The power under the best design for this user alone."""
    return float(channel.gains(*strongest(channel, cells), cells)[0])
