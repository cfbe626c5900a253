"""The mean received power (Proposition 2, corrected), in a form that needs no M x M matrix.

With weights w and reflections x, the field that leaves the elements is z = x * (G w), and

    P = z^H B z + 2 Re(z^H C w) + w^H A w + sum(rescatter |z|^2) + sum(diffuse |x|^2) |w|^2.

G is the line of sight to the surface. With r and h the lines of sight from the surface and from the
antennas to the user, B = E[conj(r) r^T] and C = E[conj(r) h^T], averaged over where the user may be.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from irs_drivers.errors import InputError
from irs_testbed.method.beamforming.cells import Cells, free_cells
from irs_testbed.method.ndarrays import Complex, Real, finite


@dataclass(frozen=True, eq=False)
class MeanPower:
    """Powers are gains: received over transmitted, for weights of unit norm."""

    incident: Complex
    """Elements x modes. G is `incident @ modes`, and a far surface has one mode."""
    modes: Complex
    """Modes x antennas."""
    spread: Callable[[Complex], Complex]
    """Multiplies elements x columns by B."""
    outgoing: Complex
    """r toward the estimated position."""
    cross: Complex
    """C: elements x antennas."""
    direct: Complex
    """A: antennas x antennas, with the direct link's scattering."""
    direct_sight: Real
    """|h|."""
    rescatter: Real
    """For each element, the power that leaves it scattered."""
    diffuse: Real
    """For each element, the power that reaches it scattered and goes on to the user."""

    def at(self, reflection: Complex) -> "PowerAt":
        leaving = reflection[:, None] * self.incident
        gathered = self.spread(leaving) + self.rescatter[:, None] * leaving
        adjoint, modes = leaving.conj().T, self.modes.conj().T
        reflected = modes @ (adjoint @ gathered) @ self.modes
        reflected.flat[:: len(reflected) + 1] += self.diffuse @ (reflection.real**2 + reflection.imag**2)
        return PowerAt(self, reflection, gathered, reflected + self.direct, modes @ (adjoint @ self.cross))

    def power(self, weights: Complex, reflection: Complex) -> float:
        weights = self.checked_weights(weights)
        return float(np.vdot(weights, self.at(self.checked_reflection(reflection)).matrix @ weights).real)

    def checked_weights(self, weights: ArrayLike) -> Complex:
        return finite(weights, (len(self.direct),), complex, "The weights, one for each transmitting antenna,")

    def checked_reflection(self, reflection: ArrayLike) -> Complex:
        return finite(reflection, self.outgoing.shape, complex, "The reflections, one for each element,")

    def checked_cells(self, cells: Cells | None) -> Cells:
        """Without any, each element is free."""
        if cells and len(cells.switches) != len(self.outgoing):
            raise InputError(f"The cells have {len(cells.switches)} elements, and the model has {len(self.outgoing)}.")
        return cells or free_cells(len(self.outgoing))

    def illumination(self, weights: Complex) -> Complex:
        """G w."""
        return self.incident @ (self.modes @ weights)

    def without_surface(self) -> float:
        return float(np.linalg.eigvalsh(self.direct)[-1])

    def steered(self) -> Complex:
        """The unit reflections that point the strongest mode straight at the estimate."""
        return unit_phasors((self.outgoing * self.incident[:, 0]).conj())


@dataclass(frozen=True, eq=False)
class PowerAt:
    """The power for one pattern, as a function of the weights. Turning the pattern changes only `mixed`."""

    model: MeanPower
    reflection: Complex
    gathered: Complex
    separate: Complex
    mixed: Complex

    @property
    def matrix(self) -> Complex:
        """The paper's T: the power is w^H T w."""
        return self.separate + self.mixed + self.mixed.conj().T

    def best_weights(self) -> tuple[Complex, float]:
        """The top eigenvector of T, and the power that it gives."""
        size = len(self.separate)
        powers, vectors, *_ = lapack.zheevx(self.matrix, range="I", il=size, iu=size)  # a third of eigh's time
        return vectors[:, 0], float(powers[0])

    def gradient(self, weights: Complex) -> Complex:
        """Q x + c, half the gradient of P = x^H Q x + 2 Re(x^H c) + constant."""
        model, excited = self.model, self.model.modes @ weights
        field = self.gathered @ excited + model.cross @ weights
        return (model.incident @ excited).conj() * field + model.diffuse * self.reflection

    def turned(self, turn: complex) -> "PowerAt":
        """The same for the pattern times a unit number."""
        mixed = self.mixed * turn.conjugate()
        return PowerAt(self.model, self.reflection * turn, self.gathered * turn, self.separate, mixed)


def unit_phasors(values: Complex) -> Complex:
    sizes = np.abs(values)
    return values / sizes if sizes.all() else np.exp(1j * np.angle(values))


def factored(rows: Complex) -> Callable[[Complex], Complex]:
    """The product with B = rows^H rows."""
    return lambda columns: (rows.T @ (rows @ columns).conj()).conj()


def split_modes(incident: Complex) -> tuple[Complex, Complex]:
    """G as elements x modes and modes x antennas, strongest first, less modes with a millionth of the power."""
    powers, vectors = np.linalg.eigh(incident.conj().T @ incident)
    kept = vectors[:, powers >= 1e-6 * powers[-1]][:, ::-1]
    return incident @ kept, kept.conj().T


def known_channel(direct: Complex, incident: Complex, outgoing: Complex) -> MeanPower:
    """The power of a channel that is known exactly: |(direct + (outgoing * x) @ incident) @ w|^2."""
    direct, outgoing = finite(direct, (-1,), complex, "`direct`"), finite(outgoing, (-1,), complex, "`outgoing`")
    incident = finite(incident, (len(outgoing), len(direct)), complex, "`incident`, elements x antennas,")
    nothing = np.zeros(len(outgoing))
    return MeanPower(
        incident,
        np.eye(len(direct), dtype=complex),
        factored(outgoing[None]),
        outgoing,
        np.outer(outgoing.conj(), direct),
        np.outer(direct.conj(), direct),
        np.abs(direct),
        nothing,
        nothing,
    )
