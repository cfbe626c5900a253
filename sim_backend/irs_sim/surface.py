"""The simulated surface's elements: the states that they are in, and what they reflect meanwhile."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from irs_sim import exact
from irs_sim.exact import Complex

LEFT_AFTER_SETTLING = 0.01
_LONG_SETTLED = 3  # settling times, after which a millionth of a step is left


class Elements:
    def __init__(
        self,
        shape: tuple[int, int],
        reflections: Complex,
        stuck: Mapping[int, int],
        coupling: Complex | None = None,
        settle_s: float = 0.0,
    ) -> None:
        """`shape` is rows and columns, and `reflections` has what an element reflects in each state.

        The `stuck` elements keep one state whatever they are told. The others take `settle_s` to come within 1% of
        a new one. `coupling` is the share that an element takes from a neighbour beside it, and from one above or
        below it.
        """
        self.reflections, self.stuck = reflections, dict(stuck)
        self._shape, self._coupling, self.settle_s = shape, coupling, settle_s
        self.states = np.zeros(math.prod(shape), np.int64)
        self._hold_stuck()
        self._before, self._changed_s = self.settled, -math.inf

    def set_states(self, elements: NDArray[np.int64], states: NDArray[np.int64], now_s: float) -> None:
        self._before, self._changed_s = self.reflection(now_s), now_s
        self.states[elements] = states
        self._hold_stuck()

    def reflection(self, now_s: float) -> Complex:
        """Each element's at this moment. Once they have settled, it is the very array `settled`."""
        elapsed_s = now_s - self._changed_s
        if elapsed_s >= _LONG_SETTLED * self.settle_s:
            return self.settled
        left = exact.power(LEFT_AFTER_SETTLING, elapsed_s / self.settle_s)
        return self.settled + (self._before - self.settled) * left

    def coupled(self, per_element: Complex) -> Complex:
        """Each element's value, along the first axis, with a share of its four neighbours' mixed in.

        A random pattern keeps its power. The mixing is symmetric, so it may be applied to the channel in place
        of the reflections.
        """
        if self._coupling is None:
            return per_element
        own = per_element.reshape(*self._shape, -1)
        padded = np.pad(own, [(1, 1), (1, 1), (0, 0)])
        beside = exact.times(padded[1:-1, :-2] + padded[1:-1, 2:], self._coupling[:1])
        above_and_below = exact.times(padded[:-2, 1:-1] + padded[2:, 1:-1], self._coupling[1:])
        sizes = exact.magnitude(self._coupling)
        scale = 1 / math.sqrt(1 + 2 * exact.total(sizes * sizes))
        return np.reshape((own + beside + above_and_below) * scale, per_element.shape)

    def _hold_stuck(self) -> None:
        self.states[list(self.stuck)] = list(self.stuck.values())
        self.settled = self.coupled(self.reflections[self.states])
