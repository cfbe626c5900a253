"""After the user is found: a Bayesian fit of the whole channel. docs/refinement.md has the formulas, under "The fit"."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.refinement.echoes import expected_shares, transformed
from irs_testbed.method.refinement.lens import Lens, Look, mean_cosine
from irs_testbed.method.refinement.locating import Start

_GAIN_ERROR = 0.1
_SCALE_ERROR = 0.3
_WILD_SHARE = 0.03
_WAVE_TRUST = 1.0
_LEVEL_TRUST = 3.0
_NOISE_TRUST = 6.0
_ROUNDS = 2
_REFIT_GROWTH = 0.12
_WIDEN = 4.0
_PLACE_FLOOR = 0.1
_TURNS_RAD = (0.9, 1.15, 1.15, 1.15, 1.4, 1.57)
_POWERS = 1
_FIELD_ERROR = 0.02
_MOST_ROWS, _MOST_NUMBERS = 1280, 6_000_000


def real_rows(values: Complex, beams: Complex, held: bool) -> tuple[Complex, Real]:
    """A look (... x entries) as real equations, Re(row @ field) = target, with its phase left out unless it holds.

    The entries are first turned so that all that was measured lies in the first.
    """
    if held:
        return np.concatenate([beams, -1j * beams], axis=-2), np.concatenate([values.real, values.imag], axis=-1)
    size = np.linalg.norm(values, axis=-1, keepdims=True)
    along = values / (size + 1e-300)
    mirror = along.copy()
    mirror[..., 0] += np.exp(1j * np.angle(along[..., 0]))
    across = (mirror / (1 + np.abs(along[..., :1])))[..., 1:, None] * (mirror.conj()[..., None, :] @ beams)
    others = beams[..., 1:, :] - across
    rows = np.concatenate([along.conj()[..., None, :] @ beams, others, -1j * others], axis=-2)
    return rows, size * np.eye(1, rows.shape[-2])[0]


@dataclass(frozen=True, eq=False)
class Equations:
    reflections: Complex
    rows: Complex
    targets: Real
    held: bool


class Fit:
    def __init__(self, lens: Lens, start: Start, looks: list[Look], earlier: "Fit | None" = None) -> None:
        self._lens, self.unit, self._start_m = lens, start.unit, start.place_m
        antennas, elements = lens.lit.shape[1], len(lens.lit)
        self._gains, self._directs = slice(1, 1 + antennas), slice(1 + antennas, 1 + 2 * antennas)
        self._moves, self._echoes = slice(1 + 2 * antennas, 4 + 2 * antennas), slice(4 + 2 * antennas, None)
        floor_m = _PLACE_FLOOR * lens.beam_rad * lens.site.surface.distance_to(start.place_m)
        self._root_m = np.linalg.cholesky(_WIDEN * start.covariance_m2 + floor_m**2 * np.eye(3))
        self._state = np.zeros(4 + 2 * antennas + elements, complex)
        self._state[0], self._state[self._directs] = 1, start.direct
        self._mean = np.zeros_like(self._state)
        self._mean[0] = 1
        self._shares, self._level = expected_shares(lens.site.grid), lens.scatter
        self._echo_power = self._level * self._shares
        if earlier:
            self._level, self._echo_power = earlier._level, earlier._echo_power
        self._echo_doubt = self._echo_power
        self.noisier = start.noisier
        self.place_m = start.place_m
        self._looks = list(looks)
        self._equations = [real_rows(look.values, look.beams, look.held) for look in looks]
        self._trust = np.ones(len(looks))
        self._trust[: len(start.trust)] = start.trust
        self._most_rows = min(_MOST_ROWS, _MOST_NUMBERS // len(self._state))
        self.refit()

    # What has been learned

    def paths(self) -> tuple[Complex, Complex]:
        state = self._state
        shape = self._shape(state)[:, None] + state[self._gains]
        return self.unit * state[self._directs], self.unit * self._wave[:, None] * self._lens.lit * shape

    def position(self) -> tuple[Real, Real]:
        picks = np.zeros((3, len(self._state)), complex)
        picks[:, self._moves] = np.eye(3)
        covariance = self._times_covariance(picks.view(float)).view(complex)[:, self._moves].real
        return self.place_m + self._root_m @ self._state[self._moves].real, self._root_m @ covariance @ self._root_m.T

    def _shape(self, states: Complex) -> Complex:
        moved = states[..., self._moves].real @ self._slopes.T
        return states[..., :1] + 1j * moved + transformed(states[..., self._echoes], self._lens.site.grid)

    def _design(self, reflections: Complex, rows: Complex) -> Complex:
        """Rows x unknowns: what each unknown adds to each row's field."""
        passed = reflections * self._wave
        paths = rows @ self._lens.lit.T * passed
        waves = transformed(paths, self._lens.site.grid)
        parts = [waves[..., :1], passed @ self._lens.lit * rows, rows, 1j * (paths @ self._slopes), waves]
        return np.concatenate(parts, axis=-1)

    def _linearised(self, design: Complex, targets: Real, leads: Integers, held: np.ndarray) -> tuple[Real, Real, Real]:
        """The rows' slopes, their residuals, and the variance that is no unknown's."""
        fields = design @ self._state
        lead = fields[leads]
        turns = np.where(held, np.exp(1j * np.angle(self.unit)), np.exp(-1j * np.angle(lead)))
        targets = targets / abs(self.unit)
        sideways = np.abs(design[:, self._echoes]) ** 2 @ self._echo_doubt + self._noise
        cosine = np.where(held, 1, mean_cosine(2 * np.abs(targets * lead) / sideways))
        bent = targets**2 * (1 - cosine**2) ** 2 / 2
        slopes = (design * turns[:, None]).conj().view(float)
        return slopes, targets * cosine - (fields * turns).real, bent + (_FIELD_ERROR * targets) ** 2

    @property
    def _best(self) -> float:
        return float(1 + np.sqrt(np.mean(np.abs(self._state[self._directs]) ** 2))) ** 2

    @property
    def _noise(self) -> float:
        return self.noisier * self._lens.noise * self._best

    def _times_covariance(self, vectors: Real) -> Real:
        return vectors * self._variances - vectors @ self._learned.T @ self._learned

    def _stacked(self, first: int) -> tuple[Complex, Real, Integers, np.ndarray, Integers]:
        looks, equations = self._looks[first:], self._equations[first:]
        counts = np.array([len(targets) for _, targets in equations])
        look_of = np.repeat(np.arange(len(looks)), counts)
        rows, targets = (np.concatenate(part) for part in zip(*equations, strict=True))
        design = self._design(np.array([look.reflection for look in looks])[look_of], rows)
        held = np.array([look.held for look in looks])[look_of]
        return design, targets, (counts.cumsum() - counts)[look_of], held, look_of

    def _trusted(self, residuals: Real, variances: Real, look_of: Integers) -> Real:
        wide = variances + self._best / 2
        odds = np.bincount(look_of, residuals**2 * (1 / variances - 1 / wide) + np.log(variances / wide)) / 2
        return 1 / (1 + _WILD_SHARE * np.exp(np.minimum(odds, 50)))

    def _diluted(self, noise: Real, trust: Real) -> Real:
        return 1 / (trust / noise + (1 - trust) / (noise + self._best / 2))

    def add(self, looks: list[Look]) -> float:
        """Gives the mean square of the surprises, in standard deviations."""
        first = len(self._looks)
        self._looks += looks
        self._equations += [real_rows(look.values, look.beams, look.held) for look in looks]
        design, targets, leads, held, look_of = self._stacked(first)
        slopes, residuals, bent = self._linearised(design, targets, leads, held)
        moved = self._times_covariance(slopes)
        spread, noise = moved @ slopes.T, self._noise / 2 + bent
        surprise = float(residuals @ np.linalg.solve(spread + np.diag(noise), residuals)) / len(residuals)
        trust = self._trusted(residuals, spread.diagonal() + noise, look_of)
        self._trust = np.append(self._trust, trust)
        whiten = _inverse_root(spread + np.diag(self._diluted(noise, trust[look_of])))
        steps = whiten @ moved
        self._state = self._state + (whiten @ residuals @ steps).view(complex)
        self._learned = np.vstack([self._learned, steps])
        if len(self._learned) > (1 + _REFIT_GROWTH) * self._fitted:
            self.refit()
        return surprise

    def refit(self) -> None:
        kept = np.cumsum([len(targets) for _, targets in reversed(self._equations)]) <= self._most_rows
        count = max(1, int(kept.sum()))
        self._looks, self._equations, self._trust = self._looks[-count:], self._equations[-count:], self._trust[-count:]
        self._recentre()
        design, targets, leads, held, look_of = self._stacked(0)
        for _ in range(_ROUNDS):
            self._variances = variances = self._prior_variances()
            slopes, residuals, bent = self._linearised(design, targets, leads, held)
            residuals += slopes @ (self._state - self._mean).view(float)
            noise = self._noise / 2 + bent
            diluted = self._diluted(noise, self._trust[look_of])
            moved = slopes * variances
            whiten = _inverse_root(moved @ slopes.T + np.diag(diluted))
            self._learned = whiten @ moved
            pulls = whiten @ residuals @ whiten
            self._state = self._mean + (pulls @ moved).view(complex)
            # Each row as the others predict it.
            precisions = (whiten**2).sum(axis=0)
            left_out = np.maximum(1 / precisions - diluted, 0) + noise
            trust = self._trust[look_of]
            self._trust = self._trusted(pulls / precisions, left_out, look_of)
            share = trust * self._noise / 2 / noise
            seen, room = share @ (pulls**2 * diluted), share @ (precisions * diluted)
            self.noisier = (_NOISE_TRUST + self.noisier * seen) / (_NOISE_TRUST + room)
            self._learn_echoes()
        self._fitted = len(self._learned)

    def _recentre(self) -> None:
        state = self._state
        self.unit *= state[0]
        state /= state[0]
        step = state[self._moves].real
        self.place_m = self.place_m + self._root_m @ step
        self._mean[self._moves] -= step
        state[self._moves] = 0
        self._wave = self._lens.waves(self.place_m[None])[0].astype(complex)
        self._slopes = self._lens.slopes(self.place_m) @ self._root_m

    def _prior_variances(self) -> Real:
        variances = np.empty((len(self._state), 2))
        variances[0], variances[self._gains], variances[self._moves] = _SCALE_ERROR**2, _GAIN_ERROR**2 / 2, (1, 0)
        variances[self._directs] = (np.mean(np.abs(self._state[self._directs]) ** 2) + 0.2**2) / 2
        variances[self._echoes] = self._echo_power[:, None] / 2
        return variances.ravel()

    def _learn_echoes(self) -> None:
        """MacKay's rule, drawn toward the prior: a wave's power is what was seen of it, over how well it was seen."""
        explained = np.einsum("ij,ij->j", self._learned, self._learned).reshape(-1, 2).sum(axis=1)[self._echoes]
        known, seen = explained / self._echo_power, np.abs(self._state[self._echoes]) ** 2
        self._echo_doubt = np.maximum(self._echo_power - explained, 0)
        ratio = (_LEVEL_TRUST * self._lens.scatter + self._level * (seen / self._echo_power).sum()) / (
            _LEVEL_TRUST + known.sum()
        )
        self._level = ratio
        self._echo_power = (_WAVE_TRUST * self._level * self._shares + seen) / (_WAVE_TRUST + known)

    # What to measure next

    def proposals(self, random: np.random.Generator) -> tuple[Integers, Complex]:
        """Settings, and weights for each."""
        lens, state, count = self._lens, self._state, len(_TURNS_RAD)
        shape = self._shape(state)
        along = np.exp(1j * np.angle(shape))
        turns = random.standard_normal((count, len(shape)))
        for _ in range(_POWERS):
            pulls = np.zeros((count, len(state)), complex)
            wanted = (1j * along * (turns - turns.mean(axis=1, keepdims=True))).conj()
            pulls[:, self._echoes] = transformed(wanted, lens.site.grid).conj()
            pulls[:, self._moves] = (1j * wanted @ self._slopes).real
            turns = (self._shape(self._times_covariance(pulls.view(float)).view(complex)) * along.conj()).imag
        sides = np.sign(turns - np.median(turns, axis=1, keepdims=True)) * np.array(_TURNS_RAD)[:, None]
        whole = np.array([random.uniform(1, 2.2), -random.uniform(1, 2.2), 0])
        sides = np.vstack([sides, whole[:, None] * np.ones(len(shape))])
        paths = self._wave * shape * (lens.lit @ lens.weights) * np.exp(1j * sides)
        direct = np.exp(1j * np.angle(state[self._directs] @ lens.weights))
        settings = lens.cells.furthest_along(direct * lens.cells.gather(paths.T).T.conj())
        weights = np.tile(lens.weights, (len(settings), 1))
        if len(lens.weights) > 1 and not lens.listening:
            others = random.standard_normal((3, 2 * len(lens.weights))).view(complex)
            others -= np.outer(others @ lens.weights.conj(), lens.weights)
            mixed = (lens.weights + others / np.linalg.norm(others, axis=1, keepdims=True)) / np.sqrt(2)
            settings, weights = np.vstack([settings, np.tile(settings[-1], (3, 1))]), np.vstack([weights, mixed])
        return settings, weights

    def promise(self, reflections: Complex, like: list[Look]) -> Real:
        """For each pattern, the share of the field that a measurement under it is expected to win."""
        lens, state, count = self._lens, self._state, len(reflections)
        direct, paths = self.paths()
        fields = direct + reflections @ paths
        parts = [
            real_rows(
                (look.beams @ fields[..., None])[..., 0],
                np.broadcast_to(look.beams, (count, *look.beams.shape[-2:])),
                look.held,
            )
            for look in like
        ]
        counts = np.array([targets.shape[1] for _, targets in parts])
        rows, targets = (np.concatenate(part, axis=1) for part in zip(*parts, strict=True))
        size = rows.shape[1]
        leads = (np.repeat(counts.cumsum() - counts, counts) + size * np.arange(count)[:, None]).ravel()
        design = self._design(reflections[:, None], rows).reshape(count * size, -1)
        slopes, _, bent = self._linearised(design, targets.ravel(), leads, np.array(like[0].held))
        moved = self._times_covariance(slopes).reshape(count, size, -1)
        spread = moved @ slopes.reshape(moved.shape).transpose(0, 2, 1)
        spread += (self._noise / 2 + bent).reshape(count, size, 1) * np.eye(size)
        steps = (np.linalg.inv(np.linalg.cholesky(spread)) @ moved).view(complex)
        # A phase error costs its square, weighted by the path's size. The common phase costs nothing.
        shape, through = self._shape(state), state[self._directs] @ lens.weights
        turns = (self._shape(steps) * np.exp(-1j * np.angle(shape))).imag
        sizes = np.abs(shape)
        common = turns.mean(axis=-1) / sizes.mean()
        spent = (turns - common[..., None] * sizes) ** 2 @ (1 / np.maximum(sizes, 0.5)) / sizes.sum()
        step = steps[..., self._directs] @ lens.weights - 1j * common * through
        spent += (step * np.exp(-1j * np.angle(through))).imag ** 2 / max(abs(through), 0.15) / self._best
        aside = steps[..., self._directs] + steps[..., self._gains] * lens.weights.conj()
        spent += (np.sum(np.abs(aside) ** 2, axis=-1) - np.abs(aside @ lens.weights) ** 2) / self._best
        return spent.sum(axis=1) / 2


def _inverse_root(matrix: Real) -> Real:
    """The inverse of the lower Cholesky factor."""
    return lapack.dtrtri(np.linalg.cholesky(matrix), lower=True)[0]
