"""What refinement aims for: from the channels that it has learned to weights and a setting."""

from collections.abc import Sequence

import numpy as np

from irs_testbed.method.beamforming.cells import Cells
from irs_testbed.method.beamforming.quantize import best_setting
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.refinement.probe import Channel

_MOST_TURNS = 8
_SETTLED = 1e-3  # of the power: 0.004 dB


def strongest(channels: Sequence[Channel | None], cells: Cells) -> tuple[Complex, Integers]:
    """The weights (1 x antennas) and the setting that give the first user who was heard the most power.

    The best setting for given weights is exact, and so are the best weights for a setting: the two take turns.
    """
    channel = next(each for each in channels if each)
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
