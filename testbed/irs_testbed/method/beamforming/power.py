"""The mean received power (Proposition 2, corrected), in a form that needs no M x M matrix."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from irs_drivers.errors import InputError
from irs_testbed.method.model import Cells, free_cells
from irs_testbed.method.ndarrays import Complex, Real, finite

_WEAKEST_MODE = 1e-6  # of the strongest one's power


@dataclass(frozen=True, eq=False)
class MeanPower:
    """One user's mean power as a function of the weights w and the reflections x: received over sent, as a ratio.

    `spherical_wave_power`, `plane_wave_power` and `known_channel` make one. With z = x * (G w),

        P = z^H B z + 2 Re(z^H C w) + w^H A w + sum(rescatter |z|^2) + sum(diffuse |x|^2) |w|^2.

    Attributes:
        incident: Elements x modes. The line of sight to the surface is G = `incident @ modes`.
        modes: Modes x antennas. A far surface has one mode.
        spread: Multiplies elements x columns by B = E[conj(r) r^T], over where the user may be.
        outgoing: For each element, the line of sight r to the estimated position.
        cross: Elements x antennas: C = E[conj(r) h^T], with h the line of sight from the antennas.
        direct: Antennas x antennas: A = E[conj(h) h^T], with the direct link's scattering.
        direct_sight: For each antenna, |h|.
        rescatter: For each element, the power that leaves it scattered.
        diffuse: For each element, the power that reaches it scattered and goes on to the user.
    """

    incident: Complex
    modes: Complex
    spread: Callable[[Complex], Complex]
    outgoing: Complex
    cross: Complex
    direct: Complex
    direct_sight: Real
    rescatter: Real
    diffuse: Real

    def at(self, reflection: Complex) -> "PowerAt":
        """Under one pattern, with a complex `reflection` for each element: its `matrix` and its `best_weights()`."""
        leaving = reflection[:, None] * self.incident
        gathered = self.spread(leaving) + self.rescatter[:, None] * leaving
        adjoint, modes = leaving.conj().T, self.modes.conj().T
        reflected = modes @ (adjoint @ gathered) @ self.modes
        reflected.flat[:: len(reflected) + 1] += self.diffuse @ (reflection.real**2 + reflection.imag**2)
        return PowerAt(self, reflection, gathered, reflected + self.direct, modes @ (adjoint @ self.cross))

    def power(self, weights: Complex, reflection: Complex) -> float:
        """For complex `weights` (antennas) and `reflection` (elements). Weights of unit norm send a power of 1."""
        weights = self.checked_weights(weights)
        return float(np.vdot(weights, self.at(self.checked_reflection(reflection)).matrix @ weights).real)

    def checked_weights(self, weights: ArrayLike) -> Complex:
        """As a complex array with one for each antenna; or an InputError."""
        return finite(weights, (len(self.direct),), complex, "The weights, one for each transmitting antenna,")

    def checked_reflection(self, reflection: ArrayLike) -> Complex:
        """As a complex array with one for each element; or an InputError."""
        return finite(reflection, self.outgoing.shape, complex, "The reflections, one for each element,")

    def checked_cells(self, cells: Cells | None) -> Cells:
        """`cells`, or an InputError if they are for another surface. Without any, each element is free."""
        if cells and len(cells.switches) != len(self.outgoing):
            raise InputError(f"The cells have {len(cells.switches)} elements, and the model has {len(self.outgoing)}.")
        return cells or free_cells(len(self.outgoing))

    def illumination(self, weights: Complex) -> Complex:
        """G w: the field on each element, for `weights` with one value for each antenna."""
        return self.incident @ (self.modes @ weights)

    def without_surface(self) -> float:
        """The power of the direct link alone, under its own best weights."""
        return float(np.linalg.eigvalsh(self.direct)[-1])

    def steered(self) -> Complex:
        """For each element, the unit reflection that points the strongest mode straight at the estimate."""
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
    """G as elements x modes and modes x antennas, strongest first, without the faintest."""
    powers, vectors = np.linalg.eigh(incident.conj().T @ incident)
    kept = vectors[:, powers >= _WEAKEST_MODE * powers[-1]][:, ::-1]
    return incident @ kept, kept.conj().T


def known_channel(direct: Complex, incident: Complex, outgoing: Complex) -> MeanPower:
    """The power of a channel that is known exactly: |(direct + (outgoing * x) @ incident) @ w|^2.

    Args:
        direct: The complex gain of the field from each antenna to the user.
        incident: Elements x antennas: the same from each antenna to each element.
        outgoing: The same from each element to the user.
    """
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
