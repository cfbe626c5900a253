"""Several users' mean powers, for many designs at once. power.py has the formula."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from irs_testbed.method.beamforming.power import MeanPower
from irs_testbed.method.model import Cells
from irs_testbed.method.ndarrays import Complex, Real


@dataclass(frozen=True, eq=False)
class Stack:
    """The fields of each `MeanPower`, along a first axis. Antennas come before elements.

    The methods take reflections of designs x elements, and weights of designs x streams x antennas.
    """

    incident: Complex
    spreads: Sequence[Callable[[Complex], Complex]]
    outgoing: Complex
    cross: Complex
    direct: Complex
    rescatter: Real
    diffuse: Real

    @classmethod
    def of(cls, models: Sequence[MeanPower], units: Real) -> "Stack":
        """Each model's power is multiplied by its unit."""
        units = units[:, None, None]
        return cls(
            np.array([(model.incident @ model.modes).T for model in models]) * np.sqrt(units),
            [model.spread for model in models],
            np.array([[model.outgoing] for model in models]),
            np.array([model.cross.T for model in models]) * np.sqrt(units),
            np.array([model.direct.T * unit for model, unit in zip(models, units, strict=True)]),
            np.array([[model.rescatter] for model in models]),
            np.array([[model.diffuse] for model in models]) * units,
        )

    def at(self, reflections: Complex, weights: Complex) -> tuple[Real, Complex, Complex]:
        """The powers (models x designs x streams), and half their gradients by each element and each antenna."""
        shape = len(self.spreads), *weights.shape[:2]
        reflections, weights = reflections.repeat(shape[2], axis=0), weights.reshape(-1, weights.shape[2])
        lit = weights @ self.incident
        leaving = reflections * lit
        field = np.array([spread(each.T).T for spread, each in zip(self.spreads, leaving, strict=True)])
        field += self.rescatter * leaving + weights @ self.cross
        diffuse = self.diffuse * reflections
        by_weights = ((reflections * field.conj()) @ self.incident.mT + leaving.conj() @ self.cross.mT).conj()
        by_weights += weights @ self.direct + np.vecdot(reflections, diffuse)[..., None] * weights
        by_reflection = lit.conj() * field + np.vecdot(weights, weights)[:, None] * diffuse
        powers = np.vecdot(weights, by_weights).real
        return powers.reshape(shape), by_reflection.reshape(*shape, -1), by_weights.reshape(*shape, -1)

    def matrices(self, reflections: Complex) -> Complex:
        """The paper's T, as models x designs x antennas x antennas."""
        antennas = self.direct.shape[1]
        return self.at(reflections, np.tile(np.eye(antennas, dtype=complex), (len(reflections), 1, 1)))[2].mT

    def own_powers(self, weights: Complex, cells: Cells) -> Real:
        """Models x designs x streams x groups: the power that each element group would bring by itself."""
        rows = weights.reshape(-1, weights.shape[2])
        lit = rows @ self.incident
        scattered = self.rescatter * np.abs(lit) ** 2 + self.diffuse * np.vecdot(rows, rows).real[:, None]
        powers = np.abs(cells.gather((self.outgoing * lit).T)) ** 2 + cells.gather(scattered.T)
        return powers.T.reshape(len(self.spreads), *weights.shape[:2], -1)
