"""The three links, and their Rician model. A path of length d is exp(-j 2 pi d / wavelength)."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from irs_sim import exact
from irs_sim.exact import Complex, Key, Real
from irs_sim.scene import Placement, Scene

_ECHOES = 24


@dataclass(frozen=True, eq=False)
class Paths:
    """Field gains, the same in both directions."""

    direct: Complex
    """Each antenna to the user."""
    incident: Complex
    """Elements x antennas."""
    outgoing: Complex
    """Each element to the user."""

    def through(self, reflection: Complex) -> Complex:
        """Each antenna's gain to the user, with every element reflecting as given."""
        leaving = exact.times(self.outgoing, reflection)
        return self.direct + exact.total(exact.times(leaving[:, None], self.incident))

    def strengths(self, reflections: Complex) -> tuple[float, float]:
        """The amplitudes at the first antenna of the direct path, and of the best reflected one on these states."""
        paths = exact.magnitude(self.outgoing) * exact.magnitude(self.incident[:, 0])
        # An element takes the state that reaches furthest along the phase that is asked of it.
        turned = exact.times(exact.phasor(np.arange(64) / 64)[:, None], reflections)
        reach = exact.total(turned.real.max(axis=1)) / 64
        return float(exact.magnitude(self.direct)[0]), float(exact.total(paths) * reach)


class Propagation(Protocol):
    """How waves get about a room."""

    def channel(self, user_m: Real, cycle: int, user: int = 0) -> Paths: ...

    def unscattered(self, user_m: Real) -> Paths:
        """Without whatever is drawn at random."""


class Links:
    """Lines of sight with random scattering, for one scene and seed."""

    def __init__(self, scene: Scene, seed: int) -> None:
        self._scene, self._seed = scene, seed
        self._incident_sight = _incident_sight(scene)
        self._incident = self._rician(self._incident_sight, self._draw("incident", 0))

    def channel(self, user_m: Real, cycle: int, user: int = 0) -> Paths:
        direct, outgoing = _user_sight(self._scene, user_m)
        if self._scene.physical:
            incident, scatter = self._incident, self._standing_waves(user_m)
        else:
            incident = self._rician(self._incident_sight, self._draw("incident", cycle))
            scatter = exact.complex_normal(
                (self._seed, exact.numbered("user", user), cycle), len(direct) + len(outgoing)
            )
        return Paths(
            self._rician(direct, scatter[: len(direct)]), incident, self._rician(outgoing, scatter[len(direct) :])
        )

    def unscattered(self, user_m: Real) -> Paths:
        direct, outgoing = _user_sight(self._scene, user_m)
        return Paths(direct, self._incident_sight, outgoing)

    def _draw(self, *key: int | str) -> Complex:
        return exact.complex_normal((self._seed, *key), *self._incident_sight.shape)

    def _standing_waves(self, user_m: Real) -> Complex:
        """Scattering for each antenna and element: echoes from all round, so it fades over half a wave."""
        key: Key = (self._seed, "echoes")
        bearings = exact.normal((*key, "bearings"), _ECHOES, 3)
        turns = exact.dot(bearings, user_m) / exact.length(bearings) / self._scene.wavelength_m
        strengths = exact.complex_normal(key, _ECHOES, sum(self._incident_sight.shape))
        return np.multiply(exact.total(exact.times(strengths, exact.phasor(turns)[:, None])), math.sqrt(1 / _ECHOES))

    def _rician(self, sight: Complex, scatter: Complex) -> Complex:
        k = self._scene.rician_k
        seen, spread = math.sqrt(k / (k + 1)), exact.magnitude(sight) * math.sqrt(1 / (k + 1))
        return exact.join(sight.real * seen + scatter.real * spread, sight.imag * seen + scatter.imag * spread)


def _plane_wave(scene: Scene, panel: Placement, source_m: Real) -> Complex:
    nearer_m = exact.dot(panel.layout_m, panel.direction_to(source_m))
    return exact.phasor(nearer_m / scene.wavelength_m)


def _paper_amplitude(a_m: Real, b_m: Real, exponent: float) -> float:
    return exact.power(float(exact.length(a_m - b_m)), -exponent / 2)


def _incident_sight(scene: Scene) -> Complex:
    array, surface = scene.base_station, scene.surface
    if scene.physical:
        return scene.element_leg(array.elements_m - surface.elements_m[:, None])
    arriving, leaving = (_plane_wave(scene, surface, array.centre_m), _plane_wave(scene, array, surface.centre_m))
    size = _paper_amplitude(array.centre_m, surface.centre_m, scene.exponents[1])
    return exact.times(arriving[:, None], leaving) * size


def _user_sight(scene: Scene, user_m: Real) -> tuple[Complex, Complex]:
    array, surface = scene.base_station, scene.surface
    if scene.physical:
        direct = scene.free_space(exact.length(user_m - array.elements_m), scene.direct_gain)
        return direct, scene.element_leg(user_m - surface.elements_m)
    direct_size = scene.direct_gain * _paper_amplitude(array.centre_m, user_m, scene.exponents[0])
    outgoing_size = _paper_amplitude(surface.centre_m, user_m, scene.exponents[2])
    return _plane_wave(scene, array, user_m) * direct_size, _plane_wave(scene, surface, user_m) * outgoing_size
