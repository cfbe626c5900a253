"""Other people's ways to the same results, each with its tables cached and its gradient in closed form."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import cvxpy
import numpy as np
import pymanopt
from doa_py.algorithm import music

from irs_testbed.maths import Site


def music_on_a_grid(positions: np.ndarray) -> tuple[Callable[[np.ndarray], np.ndarray], ...]:
    """doa-py's MUSIC and a vectorised one, on a 1-degree grid of the hemisphere. `positions` is in wavelengths."""
    around, off = np.radians(np.meshgrid(np.arange(360), np.arange(90))).reshape(2, -1)
    directions = np.array([np.sin(off) * np.cos(around), np.sin(off) * np.sin(around), np.cos(off)])
    table = np.exp(2j * np.pi * positions @ directions)
    single = table.astype(np.complex64)

    class CachedArray:
        def steering_vector(self, *_: object, **__: object) -> np.ndarray:
            return table

    def doa_py(iq: np.ndarray) -> np.ndarray:
        return directions[:, music(iq, 1, CachedArray(), 0, None).argmax()]

    def vectorised(iq: np.ndarray) -> np.ndarray:
        signal = np.linalg.eigh(iq @ iq.conj().T)[1][:, -1]
        return directions[:, np.abs(signal.conj() @ single).argmax()]

    return doa_py, vectorised


@dataclass
class Dense:
    """Proposition 2 with its matrices written out. B has the phases of the incident wave in it."""

    b: np.ndarray
    c: np.ndarray
    a: np.ndarray
    beam: np.ndarray
    rescatter: float
    steered: np.ndarray

    @classmethod
    def of(cls, site: Site, user_m: np.ndarray, covariance_m2: np.ndarray) -> "Dense":
        array, surface, grid, k, sight = site.transmitter, site.surface, site.grid, site.wavenumber, site.sight_share
        direct = site.direct_power(array.distance_to(user_m))
        both = float(site.leg_power(surface.to_local(array.position_m), outgoing=False))
        both *= float(site.leg_power(surface.to_local(user_m), outgoing=True))
        r = np.exp(1j * k * surface.local_m @ (surface.direction_to(user_m) + surface.direction_to(array.position_m)))
        r *= sight * math.sqrt(both)
        h = math.sqrt(sight * direct) * np.exp(1j * k * array.local_m @ array.direction_to(user_m))
        variances, axes = np.linalg.eigh(covariance_m2)
        errors = k * axes * np.sqrt(np.abs(variances))
        slope = surface.direction_jacobian(user_m) @ errors
        at_elements, at_antennas = surface.local_m @ slope, array.local_m @ array.direction_jacobian(user_m) @ errors

        def coherence(p: np.ndarray, q: np.ndarray) -> np.ndarray:
            return np.exp(p @ q.T - (p * p).sum(1)[:, None] / 2 - (q * q).sum(1) / 2)

        # B is block Toeplitz, so it is laid out from one exponential for each offset.
        down, across = np.arange(1 - grid.rows, grid.rows), np.arange(1 - grid.columns, grid.columns)
        offsets = across[:, None] * grid.across_m * slope[0] - down[:, None, None] * grid.down_m * slope[1]
        kernel = np.exp(-np.minimum((offsets**2).sum(-1) / 2, 100))
        windows = np.lib.stride_tricks.sliding_window_view(kernel, (grid.rows, grid.columns))[::-1, ::-1]
        b = np.outer(r.conj(), r)
        b *= windows.reshape(b.shape)
        scatter = (1 - sight) * (direct + len(r) * both)
        a = np.outer(h.conj(), h) * coherence(at_antennas, at_antennas) + scatter * np.eye(len(h))
        beam = np.exp(1j * k * array.local_m @ array.direction_to(surface.position_m))
        c = np.outer(r.conj(), h) * coherence(at_elements, at_antennas)
        return cls(b, c, a, beam, len(r) * both * sight * (1 - sight), r.conj() / np.abs(r))

    def best_weights(self, x: np.ndarray, product: np.ndarray) -> tuple[np.ndarray, float]:
        mixed = np.outer(self.beam.conj(), x.conj() @ self.c)
        reflected = (np.vdot(x, product).real + self.rescatter) * np.outer(self.beam.conj(), self.beam)
        powers, vectors = np.linalg.eigh(reflected + mixed + mixed.conj().T + self.a)
        return vectors[:, -1], powers[-1]


def conjugate_gradient(dense: Dense, start: np.ndarray, gradient_limit: float) -> float:
    """pymanopt on the complex circle, with the weights solved inside the cost. Each point costs one product."""
    manifold, last = pymanopt.manifolds.ComplexCircle(len(start)), {}

    def at(x: np.ndarray) -> tuple[float, np.ndarray]:
        if last.get("x") is not x:
            product = dense.b @ x
            weights, power = dense.best_weights(x, product)
            lit = dense.beam @ weights
            gradient = 2 * (abs(lit) ** 2 * product + lit.conjugate() * (dense.c @ weights))
            last.update(x=x, value=(-math.log(power), -gradient / power))
        return last["value"]

    cost = pymanopt.function.numpy(manifold)(lambda x: at(x)[0])
    gradient = pymanopt.function.numpy(manifold)(lambda x: at(x)[1])
    optimizer = pymanopt.optimizers.ConjugateGradient(verbosity=0, min_gradient_norm=gradient_limit)
    return math.exp(
        -optimizer.run(pymanopt.Problem(manifold, cost, euclidean_gradient=gradient), initial_point=start).cost
    )


def relaxation_bound(dense: Dense) -> float:
    """Semidefinite relaxation over the phases, solved once, for the weights that suit the steered start."""
    weights, power = dense.best_weights(dense.steered, dense.b @ dense.steered)
    lit = dense.beam @ weights
    linear = (lit.conjugate() * (dense.c @ weights))[:, None]
    lifted = np.block([[abs(lit) ** 2 * dense.b, linear], [linear.conj().T, np.zeros((1, 1))]]) / power
    x = cvxpy.Variable(lifted.shape, hermitian=True)
    objective = cvxpy.Maximize(cvxpy.real(cvxpy.sum(cvxpy.multiply(len(lifted) * lifted.T, x))))
    value = cvxpy.Problem(objective, [x >> 0, cvxpy.diag(x) == 1]).solve(solver=cvxpy.SCS, eps=1e-3) / len(lifted)
    return value * power + np.vdot(weights, dense.a @ weights).real + abs(lit) ** 2 * dense.rescatter
