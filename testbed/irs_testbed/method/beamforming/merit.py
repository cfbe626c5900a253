"""One number for how well a design meets a goal.

With S(k, s) the power of stream s at user k over the noise, and p(k) the priorities:

    one stream:    level = -(1/60) ln sum_k (S(k, 0) / p(k))^-60          a soft minimum
    one for each:  level = ln(exp(R) - 1),  R = sum_k p(k) ln(1 + SINR(k)) / sum_k p(k)
    merit = level - ln(1 + sum_a L(a) / (0.003 F(a)))

L(a) is all the power at an avoided place, and F(a) is what a focus on it would bring. So a leak counts for little once
it is 25 dB under that focus. Above that, a decibel of leak is worth a decibel of the users' level.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irs_testbed.method.beamforming.power import MeanPower
from irs_testbed.method.beamforming.stack import Stack
from irs_testbed.method.model import Goal
from irs_testbed.method.ndarrays import Real

_QUIET = 3e-3  # an avoided place may get this share of a focus on it for the price of 3 dB; the optimum lies far deeper
_SHARPNESS = 60.0  # of the soft minimum, which then favours the weakest user to within 0.02 dB
_TINY = 1e-100


@dataclass(frozen=True, eq=False)
class Merit:
    """The logarithm of an SNR that stands for all served users, less a penalty for what reaches the avoided ones."""

    stack: Stack
    """The served models first, as SNRs; then the avoided ones, as multiples of what counts as quiet."""
    priorities: Real
    """For each served model."""
    streams: int
    sharpness: float = _SHARPNESS

    @classmethod
    def of(cls, models: Sequence[MeanPower | None], goal: Goal, snr: Real) -> "Merit":
        """Silent users, whose model is None, are left out, and so are their streams."""
        served = {number: model for number, model in enumerate(models) if model and number not in goal.avoid}
        avoided = [model for number, model in enumerate(models) if model and number in goal.avoid]
        focused = np.array([model.at(model.steered()).best_weights()[1] for model in avoided])
        units = np.concatenate([snr[list(served)], 1 / (_QUIET * focused + _TINY)])
        streams = len(served) if goal.streams == "each" else 1
        return cls(Stack.of([*served.values(), *avoided], units), goal.priority_of(len(models))[list(served)], streams)

    def value(self, powers: Real) -> Real:
        """For each design, from powers of models x designs x streams."""
        return self.value_and_slopes(powers)[0]

    def value_and_slopes(self, powers: Real) -> tuple[Real, Real]:
        """The merit, and its derivative by each of the powers."""
        served, powers, slopes = len(self.priorities), np.maximum(powers, _TINY), np.empty_like(powers)
        level = self._weakest if self.streams == 1 else self._sum_rate
        value, slopes[:served] = level(powers[:served])
        leak = 1 + powers[served:].sum(axis=(0, 2))
        slopes[served:] = -1 / leak[:, None]
        return value - np.log(leak), slopes

    def _weakest(self, snrs: Real) -> tuple[Real, Real]:
        levels = snrs / self.priorities[:, None, None]
        lowest = levels.min(axis=0)
        terms = (lowest / levels) ** self.sharpness
        total = terms.sum(axis=0)
        return (np.log(lowest) - np.log(total) / self.sharpness)[:, 0], terms / (total * snrs)

    def _sum_rate(self, snrs: Real) -> tuple[Real, Real]:
        """As the one SNR that would give the users' mean rate."""
        own, shares = np.eye(self.streams)[:, None], (self.priorities / self.priorities.sum())[:, None, None]
        disturbance = 1 + (snrs * (1 - own)).sum(axis=2, keepdims=True)
        sinrs = (snrs * own).sum(axis=2, keepdims=True) / disturbance
        mean_rate = (shares * np.log1p(sinrs)).sum(axis=0)
        slopes = shares * (own - (1 - own) * sinrs) / (disturbance * (1 + sinrs))
        saturation = -np.expm1(-mean_rate)
        return (mean_rate + np.log(saturation))[:, 0], slopes / saturation
