"""One number for how well a design meets a goal. docs/users.md has the formulas."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irs_testbed.method.beamforming.goal import Goal
from irs_testbed.method.beamforming.power import MeanPower
from irs_testbed.method.ndarrays import Complex, Real

QUIET = 1e-3
"""An avoided place may get this share of a focus on it for the price of 3 dB. The optimum lies far deeper."""
_SHARPNESS = 60.0  # of the soft minimum, which then favours the weakest user to within 0.02 dB
_TINY = 1e-100


@dataclass(frozen=True, eq=False)
class Merit:
    """The logarithm of an SNR that stands for all served users, less a penalty for what reaches the avoided ones.

    Every array may have leading axes, for many designs at once.
    """

    models: Sequence[MeanPower]
    """The served ones first."""
    units: Real
    """For each model, what turns its gain into an SNR; or, if it is avoided, into a multiple of `QUIET`."""
    priorities: Real
    """For each served model."""
    streams: int
    sharpness: float = _SHARPNESS

    @classmethod
    def of(cls, models: Sequence[MeanPower | None], goal: Goal, snr: Real) -> "Merit":
        """Silent users, whose model is None, are left out, and so are their streams."""
        heard = {number: model for number, model in enumerate(models) if model}
        served = [number for number in heard if number not in goal.avoid]
        avoided = [model for number, model in heard.items() if number in goal.avoid]
        focused = [model.at(model.steered()).best_weights()[1] for model in avoided]
        return cls(
            [*(heard[number] for number in served), *avoided],
            np.concatenate([snr[served], 1 / (QUIET * np.array(focused) + _TINY)]),
            goal.priority_of(len(models))[served],
            len(served) if goal.streams == "each" else 1,
        )

    def powers(self, reflections: Complex, weights: Complex) -> tuple[Real, Complex, Complex]:
        """`MeanPower.slopes` of every model in its unit, with an axis for the models before that of the streams."""
        powers, by_reflection, by_weights = zip(
            *(each.slopes(reflections, weights) for each in self.models), strict=True
        )
        units = self.units[:, None, None]
        return (
            np.stack(powers, axis=-2) * units[..., 0],
            np.stack(by_reflection, axis=-3) * units,
            np.stack(by_weights, axis=-3) * units,
        )

    def value(self, powers: Real) -> Real:
        """From models x streams of powers, in their units."""
        return self.value_and_slopes(powers)[0]

    def value_and_slopes(self, powers: Real) -> tuple[Real, Real]:
        """The merit, and its derivative by each of the powers."""
        served, slopes = len(self.priorities), np.empty_like(powers)
        level = self._weakest if self.streams == 1 else self._sum_rate
        value, slopes[..., :served, :] = level(np.maximum(powers[..., :served, :], _TINY))
        leak = 1 + np.maximum(powers[..., served:, :], 0).sum(axis=(-2, -1))
        slopes[..., served:, :] = -1 / leak[..., None, None]
        return value - np.log(leak), slopes

    def _weakest(self, snrs: Real) -> tuple[Real, Real]:
        levels = np.log(snrs[..., 0] / self.priorities)
        lowest = levels.min(axis=-1, keepdims=True)
        terms = np.exp(self.sharpness * (lowest - levels))
        total = terms.sum(axis=-1, keepdims=True)
        return (lowest - np.log(total) / self.sharpness)[..., 0], (terms / total)[..., None] / snrs

    def _sum_rate(self, snrs: Real) -> tuple[Real, Real]:
        """As the one SNR that would give the users' mean rate."""
        others, shares = 1 - np.eye(self.streams), self.priorities / self.priorities.sum()
        own, disturbance = np.diagonal(snrs, axis1=-2, axis2=-1), 1 + (snrs * others).sum(axis=-1)
        mean_rate = np.log1p(own / disturbance) @ shares
        total = (own + disturbance)[..., None]
        slopes = shares[:, None] * (1 - others - others * (own / disturbance)[..., None]) / total
        saturation = -np.expm1(-mean_rate)
        return mean_rate + np.log(saturation), slopes / saturation[..., None, None]
