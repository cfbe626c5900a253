"""From continuous phases to the states that the cells really have."""

from dataclasses import dataclass

import numpy as np

from irs_testbed.method.beamforming.power import MeanPower, PowerAt
from irs_testbed.method.model import Cells
from irs_testbed.method.ndarrays import Complex, Integers

_LARGEST_SWEEP, _FEW_PHASES = 1_000_000, 64
_MOST_STEPS, _SETTLED = 200, 1e-4


@dataclass(frozen=True, eq=False)
class Quantized:
    """A design that the cells can show.

    Attributes:
        weights: For each antenna that sends, of unit norm.
        states: For each element.
        power: Received over sent, as a ratio.
    """

    weights: Complex
    states: Integers
    power: float


def best_setting(offset: complex, gains: Complex, cells: Cells) -> Integers:
    """The states that maximise |offset + sum(gains * reflections)|, exactly.

    The best sum has some phase, and each element group must reach furthest along it. As that phase sweeps one
    turn, an element group changes state once for each corner of the states' hull: all those sums are compared.
    """
    corners, starts = cells.hull
    if len(gains) * len(corners) > _LARGEST_SWEEP:  # with so many terms, a few phases come within 0.01 dB
        phases = np.angle(offset) + np.arange(_FEW_PHASES) * (2 * np.pi / _FEW_PHASES)
        settings = (cells.furthest_along(np.exp(1j * phase) * gains.conj()) for phase in phases)
        return max(settings, key=lambda setting: abs(offset + gains @ cells.values[setting]))
    changes = (starts + np.angle(gains)[:, None]) % (2 * np.pi)
    before = changes.argmax(axis=1)
    values = cells.values[corners]
    order = np.argsort(changes, axis=None)
    steps = (gains[:, None] * (values - np.roll(values, 1))).ravel()[order]
    best = int(np.abs(offset + gains @ values[before] + np.cumsum(steps)).argmax())
    moves = np.bincount(order[: best + 1] // len(corners), minlength=len(gains))
    return corners[(before + moves) % len(corners)]


def quantize(model: MeanPower, weights: Complex, reflection: Complex, cells: Cells) -> Quantized:
    """The best states near a continuous design, with the weights solved again for them.

    Args:
        model: The user's power.
        weights: Of that design: complex, for each antenna that sends.
        reflection: Of that design: complex, for each element.
        cells: The states that there are, and the dead and grouped elements.

    Returns:
        `weights` (antennas), `states` (elements), and their `power` as received over sent.
    """
    setting = _sweep(
        model.at(model.checked_reflection(reflection)), model.checked_weights(weights), model.checked_cells(cells)
    )
    point = model.at(cells.expand(cells.values[setting]))
    weights, power = point.best_weights()
    for _ in range(_MOST_STEPS):
        for trial in _proposals(point, weights, cells, setting):
            trial_point = model.at(cells.expand(cells.values[trial]))
            trial_weights, trial_power = trial_point.best_weights()
            if trial_power > power:
                break
        else:
            break
        gain = trial_power / power - 1 if power else 0
        setting, point, weights, power = trial, trial_point, trial_weights, trial_power
        if gain < _SETTLED:
            break
    return Quantized(weights, cells.states(setting), power)


def _proposals(point: PowerAt, weights: Complex, cells: Cells, setting: Integers) -> list[Integers]:
    """Settings worth a try: the sweep's, then all, some, and one of the changes that pay by themselves."""
    model = point.model
    own = np.abs(model.illumination(weights)) ** 2 * (np.abs(model.outgoing) ** 2 + model.rescatter) + model.diffuse
    own_power, slope, now = (cells.gather(own), cells.gather(point.gradient(weights)), cells.values[setting])
    wanted = cells.furthest_along(slope - own_power * now)
    change = cells.values[wanted] - now
    gains = 2 * (slope.conj() * change).real + own_power * np.abs(change) ** 2
    paying = np.flatnonzero(gains > 0)
    paying = paying[np.argsort(-gains[paying])]
    proposals = [_sweep(point, weights, cells)]
    for count in sorted({len(paying), len(paying) // 4, min(1, len(paying))} - {0}, reverse=True):
        proposals.append(setting.copy())
        proposals[-1][paying[:count]] = wanted[paying[:count]]
    return [proposal for proposal in proposals if not np.array_equal(proposal, setting)]


def _sweep(point: PowerAt, weights: Complex, cells: Cells) -> Integers:
    """Maximise the one-term lower bound (Cauchy-Schwarz) that touches the power at this point.

    For a known channel the bound is the power itself.
    """
    gains = point.gradient(weights).conj()
    offset = np.vdot(weights, (point.model.direct + point.mixed) @ weights)
    return best_setting(complex(offset + gains @ cells.fixed), cells.gather(gains), cells)
