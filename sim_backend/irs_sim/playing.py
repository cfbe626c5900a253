"""A board that goes round patterns by its own clock, and what that does to a carrier within one buffer."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from irs_sim import exact
from irs_sim.channel import Paths
from irs_sim.exact import Complex, Key, Real
from irs_sim.surface import LEFT_AFTER_SETTLING, Elements
from irs_sim.user import Noise

_STEP_SAMPLES = 16  # what changes smoothly is held for so long; a slot's edge falls on its very sample
_PATH_BITS, _REFLECTION_BITS = 18, 16  # with 65,536 elements, every sum still fits a float's 53
_CHUNK = 1 << 20  # states handled at once
_WALK_S = 0.1


@dataclass(frozen=True, eq=False)
class Play:
    surface: Elements
    elements: NDArray[np.int64]
    states: NDArray[np.uint8]
    """Slots x those elements."""
    slot_s: float
    """As the board's clock makes it."""
    _gains: dict[Paths, Complex] = field(default_factory=dict)

    def gains(self, channel: Paths) -> Complex:
        """Slots x antennas: each one's gain to this user, once the cells have settled."""
        if channel not in self._gains:
            surface = self.surface
            works = ~np.isin(self.elements, list(surface.stuck))
            moving, held = self.elements[works], surface.reflections[surface.states]
            held[moving] = 0
            paths = surface.coupled(exact.times(channel.outgoing[:, None], channel.incident))
            steady = channel.direct + exact.total(exact.times(held[:, None], paths))
            self._gains[channel] = steady + _summed(surface.reflections, self.states[:, works], paths[moving])
        return self._gains[channel]


@dataclass(frozen=True, eq=False)
class Envelope:
    """One carrier's amplitude in each channel of one radio, while a board plays."""

    slots: Complex
    """Slots x channels, once the cells have settled."""
    slot_s: float
    settle_s: float
    start_s: float
    """When the buffer begins, from the start of a round."""
    sample_s: float
    noise: Noise
    noise_key: Key
    noise_gains: Real
    """Antennas x channels: how the noise on the field at each antenna reaches each channel."""
    noise_s: float
    """The time from one value of that noise to the next."""
    walk_rad: float
    """How far the carrier's phase wanders in 0.1 s."""
    drift_hz_per_s: float
    phase_key: Key

    def steps(self, count: int) -> tuple[NDArray[np.int64], Complex]:
        """For so many samples: how many each step lasts, and steps x channels of amplitudes."""
        first_slot = math.floor(self.start_s / self.slot_s)
        numbers = first_slot + np.arange(math.ceil(count * self.sample_s / self.slot_s) + 1)
        edges = np.ceil((numbers * self.slot_s - self.start_s) / self.sample_s).astype(np.int64)
        starts = np.union1d(np.arange(0, count, _STEP_SAMPLES), edges[(edges > 0) & (edges < count)])
        passed = np.searchsorted(edges, starts, side="right") - 1
        slots = numbers[passed] % len(self.slots)
        values = self.slots[slots]
        if self.settle_s:
            values = values + self._lags()[slots] * self._left_after(starts - edges[passed])[:, None]
        values = values + self._slow_noise(self.start_s + starts * self.sample_s)
        return np.diff(starts, append=count), exact.times(values, exact.phasor(self._turns(starts))[:, None])

    def _left_after(self, samples: NDArray[np.int64]) -> Real:
        each = exact.power(LEFT_AFTER_SETTLING, self.sample_s / self.settle_s)
        return np.multiply.accumulate(np.append(1.0, np.full(samples.max(), each)))[samples]

    def _lags(self) -> Complex:
        """How far from each slot's value the cells are as it begins, when they have long been going round."""
        left = exact.power(LEFT_AFTER_SETTLING, self.slot_s / self.settle_s)
        lags, now = np.empty_like(self.slots), np.zeros_like(self.slots[0])
        for value in self.slots:
            now = value + (now - value) * left
        now = now * (1 / (1 - exact.power(left, len(self.slots))))
        for slot, value in enumerate(self.slots):
            lags[slot] = now - value
            now = value + lags[slot] * left
        return lags

    def _slow_noise(self, times_s: Real) -> Complex:
        """It passes from each value to the next with its power unchanged."""
        knots, share = np.divmod(times_s / self.noise_s, 1)
        knots = knots.astype(np.int64)
        at_antennas = self.noise.series(self.noise_key, int(knots[-1]) + 2, len(self.noise_gains))
        values = exact.total(at_antennas[:, :, None] * self.noise_gains, axis=1)
        blend = exact.phasor(share / 4)
        return values[knots] * blend.real[:, None] + values[knots + 1] * blend.imag[:, None]

    def _turns(self, starts: NDArray[np.int64]) -> Real:
        steps, times_s = starts // _STEP_SAMPLES, starts * self.sample_s
        each = self.walk_rad * math.sqrt(_STEP_SAMPLES * self.sample_s / _WALK_S) / (2 * math.pi * exact.NORMAL_ONE)
        walk = np.cumsum(exact.integer_normal(self.phase_key, int(steps[-1]) + 1))[steps] * each
        return walk + times_s * times_s * (self.drift_hz_per_s / 2)


def _summed(reflections: Complex, states: NDArray[np.uint8], paths: Complex) -> Complex:
    """reflections[states] @ paths. Whole numbers have the same sum in any order, so the fast product is exact."""
    unit = float(exact.magnitude(paths).max(initial=0)) / (1 << _PATH_BITS) or 1.0
    whole_paths = np.rint(np.hstack([paths.real, paths.imag]) / unit)
    tables = [np.rint(part * (1 << _REFLECTION_BITS)) for part in (reflections.real, reflections.imag)]
    sums, antennas = [], paths.shape[1]
    for some in np.array_split(states, states.size // _CHUNK + 1):
        real, imaginary = (table.take(some) @ whole_paths for table in tables)
        sums.append(
            exact.join(real[:, :antennas] - imaginary[:, antennas:], real[:, antennas:] + imaginary[:, :antennas])
        )
    return np.concatenate(sums) * (unit / (1 << _REFLECTION_BITS))
