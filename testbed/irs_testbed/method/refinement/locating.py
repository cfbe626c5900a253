"""Finding the user: a posterior over candidate places. docs/refinement.md has the formulas, under "The search".

A candidate says that  inverse * value * turn = field of its place + direct + noise.  The scale's inverse, the direct
path at each port and each look's turn of phase are fitted for every candidate, by expectation-maximisation.
"""

from dataclasses import dataclass

import numpy as np

from irs_testbed.method.ndarrays import Complex, Integers, Real, Samples
from irs_testbed.method.refinement.lens import Lens, Look, mean_cosine

_MISMATCH = 0.12
_DRAWS = 64
_ROUNDS = 2
_WILD_SHARE = 0.03
_TAIL = 3.0
_NOISE_TRUST = 6.0
_DIRECT_TRUST = 1.0
_SPLIT = 0.08
_JITTER = 0.12
_BLUR = 4.0
_MIXED_BEAMS = (1, 1, 1, 1, 2, 2, 2, 2, 2, 3, 3, 3, 4, 4, 6, 6, 9, 14, 20, 32)
_TINY = np.float32(1e-12)


@dataclass(frozen=True, eq=False)
class Start:
    """What the search hands to the fit."""

    place_m: Real
    covariance_m2: Real
    unit: complex
    """The value that a perfect focus gives."""
    direct: Complex
    """For each antenna, in that unit."""
    trust: Real
    """For each look, from 0 if it is wild to 1."""
    noisier: float
    """The noise's power over what was assumed."""


class Search:
    """Arrays are looks, entries or ports x candidates, in single precision."""

    def __init__(self, lens: Lens, places_m: Real, log_prior: Real, random: np.random.Generator) -> None:
        self._lens, self._random = lens, random
        self._places_m, self._log_prior, self._waves = places_m, log_prior.astype(np.float32), lens.waves(places_m)
        self._direct_power = float(np.clip(lens.direct_size(places_m.mean(axis=0)), 0.1, 3) ** 2)
        count = len(places_m)
        self._looks: list[Look] = []
        self._unit = 0.0
        self._ports: dict[bytes, int] = {}
        """The direct path is fitted apart for each beam that has been used."""
        self._port_of: list[int] = []
        self._lit = np.empty((0, len(lens.lit)), np.complex64)
        self._fields = np.empty((0, count), np.complex64)
        self._directs = np.empty((0, count), np.complex64)
        self._inverse = np.ones(count, np.complex64)
        self._noisier = np.ones(count, np.float32)
        self._trust = np.empty((0, count), np.float32)
        self._score = self._log_prior
        self._draw()

    def add(self, looks: list[Look]) -> None:
        if self._looks:
            self._split()
        for look in looks:
            self._append(look)
        self._fit(len(looks))
        self._draw()

    @property
    def agreement(self) -> float:
        """The share of a focused field that one pattern for all likely places would keep."""
        return float(np.abs(self._waves[self._drawn].mean(axis=0)).mean())

    def start(self) -> Start:
        best, places_m = self._score.argmax(), self._places_m[self._drawn]
        beams = np.array([np.frombuffer(port, complex) for port in self._ports])
        direct = np.linalg.lstsq(beams, self._directs[:, best], rcond=0.1)[0]
        unit = self._unit / complex(self._inverse[best])
        trust, noisier = self._trust[:, best].astype(float), float(self._noisier[best])
        return Start(places_m.mean(axis=0), np.cov(places_m.T), unit, direct, trust, noisier)

    def mean_paths(self) -> tuple[Complex, Complex]:
        """The posterior's mean direct path (antennas) and path by each element (elements x antennas)."""
        start = self.start()
        wave = self._waves[self._drawn].mean(axis=0)
        beams = np.array([np.frombuffer(port, complex) for port in self._ports])
        direct = np.linalg.lstsq(beams, self._directs[:, self._drawn].mean(axis=1), rcond=0.1)[0]
        return start.unit * direct, start.unit * wave[:, None] * self._lens.lit

    def proposals(self) -> Integers:
        """Settings with beams at one likely place, or at several."""
        lens, random = self._lens, self._random
        chosen = random.random((len(_MIXED_BEAMS), _DRAWS)).argsort(axis=1) < np.array(_MIXED_BEAMS)[:, None]
        mixtures = (chosen * np.exp(2j * np.pi * random.random(chosen.shape))).astype(np.complex64)
        wanted = mixtures @ self._waves[self._drawn] * (lens.lit @ lens.weights).astype(np.complex64)
        return lens.cells.furthest_along(lens.cells.gather(wanted.T).T.conj())

    def information(self, reflections: Complex, like: list[Look]) -> Real:
        """For each pattern, in nats: how well a measurement like this one would tell the likely places apart."""
        lens, drawn = self._lens, self._drawn
        beam = (lens.lit @ lens.weights).astype(np.complex64)
        fields = (reflections.astype(np.complex64) * beam) @ self._waves[drawn].T
        signature = lens.weights.conj()
        distances = np.zeros((len(reflections), _DRAWS, _DRAWS), np.float32)
        for look in like:
            along = (look.beams @ signature).astype(np.complex64)
            directs = np.array([self._direct_at(beam)[drawn] for beam in look.beams])
            size = np.linalg.norm(along) + _TINY
            on = fields * size + along.conj() @ directs / size
            off = np.sqrt(np.maximum(_power(directs).sum(axis=0) - _power(along.conj() @ directs / size), 0))
            if look.held:
                on = on * _turn(self._inverse[drawn]).conj()
            overlap = on[:, :, None] * on[:, None].conj() + off[:, None] * off
            power = _power(on) + off**2
            distances += power[:, :, None] + power[:, None] - 2 * (overlap.real if look.held else np.abs(overlap))
        variance = self._floor * self._noisier[drawn] + _MISMATCH**2 * _power(fields)
        distances /= _BLUR / 2 * (variance[:, :, None] + variance[:, None])
        alike = 1 / (1 + np.maximum(distances, 0))
        return -np.log(alike.mean(axis=2)).mean(axis=1).astype(float)

    @property
    def _floor(self) -> float:
        lens = self._lens
        return lens.noise + lens.scatter * lens.speckle / (len(lens.weights) if lens.listening else 1)

    def _direct_at(self, beam: Complex) -> Samples:
        port = self._ports.get(beam.tobytes())
        return np.zeros_like(self._inverse) if port is None else self._directs[port]

    def _append(self, look: Look) -> None:
        lit = (look.beams @ self._lens.lit.T * look.reflection).astype(np.complex64)
        fields = lit @ self._waves.T
        self._lit, self._fields = np.vstack([self._lit, lit]), np.vstack([self._fields, fields])
        for beam in look.beams:
            self._port_of.append(self._ports.setdefault(beam.tobytes(), len(self._ports)))
        if new := len(self._ports) - len(self._directs):
            guesses = self._random.standard_normal((new, 2 * len(self._inverse)), np.float32).view(np.complex64)
            self._directs = np.vstack([self._directs, guesses * np.float32(np.sqrt(self._direct_power / 2))])
        self._unit = self._unit or float(np.linalg.norm(look.values))
        self._looks.append(look)

    def _fit(self, new: int) -> None:
        looks, fields, port_of = self._looks, self._fields, np.array(self._port_of)
        sizes = np.array([len(look.values) for look in looks], np.float32)[:, None]
        look_of = np.repeat(np.arange(len(looks)), sizes[:, 0].astype(int))
        values = (np.concatenate([look.values for look in looks]) / self._unit).astype(np.complex64)
        held = np.array([look.held for look in looks])
        in_look = (look_of == np.arange(len(looks))[:, None]).astype(np.float32)
        in_port = (port_of == np.arange(len(self._ports))[:, None]).astype(np.float32)
        by_look, by_port = in_look * values.conj(), (in_port * values) @ in_look.T
        value_power, field_power = in_look @ _power(values)[:, None], in_look @ _power(fields)
        value_field = by_look @ fields
        mismatch = _MISMATCH**2 * field_power / sizes
        dimensions = sizes - 0.5 * ~held[:, None].astype(bool).astype(bool) * np.float32(1)
        dimensions = dimensions.astype(np.float32)
        entries, counts = np.float32(len(values)), in_port @ in_look.T
        inverse, directs, noisier = self._inverse, self._directs, self._noisier
        for step in range(_ROUNDS + 1):
            # Expectation: each look's phase, and how far it can be trusted.
            direct_power = _power(directs).sum(axis=0)
            best = (1 + np.sqrt(direct_power / len(directs))) ** 2
            assumed = mismatch + (self._floor + self._lens.noise * (best - 1))
            variance = assumed * noisier
            overlap = (value_field + by_port.conj().T @ directs) * inverse.conj()
            matched = np.abs(overlap)
            concentration = 2 * matched / variance
            turns = overlap * (mean_cosine(concentration) / (matched + _TINY))
            turns[held], matched[held], concentration[held] = 1, overlap[held].real, 0
            seen = value_power * _power(inverse)
            misfit = np.abs(seen + in_look @ _power(fields + directs[port_of]) - 2 * matched) / variance
            trust = (_TAIL + 1) * dimensions / (_TAIL * dimensions + misfit)
            if step == _ROUNDS:
                break
            if step == 0:
                trust[-new:] = np.maximum(trust[-new:], 0.3)
            else:
                noisier = (_NOISE_TRUST + noisier * (trust * misfit).sum(axis=0)) / (_NOISE_TRUST + dimensions.sum())
                noisier = np.maximum(noisier, 1)
            # Maximisation: the scale, with the direct path solved for it.
            weights = trust / variance
            turns *= weights
            prior = (_DIRECT_TRUST + len(directs)) / (_DIRECT_TRUST * self._direct_power + direct_power)
            precision = counts @ weights + prior
            port_value, port_field = by_port @ turns, in_port @ (weights[look_of] * fields)
            mean_value = port_value / precision
            square = (weights * value_power).sum(axis=0) - (mean_value * port_value.conj()).real.sum(axis=0)
            square = np.maximum(square, _TINY)
            cross = (turns * value_field.conj()).sum(axis=0) - (mean_value * port_field.conj()).sum(axis=0)
            size = np.abs(cross)
            inverse = _turn(cross).conj() * ((size + np.sqrt(size**2 + 4 * square * entries)) / (2 * square))
            directs = inverse * mean_value - port_field / precision
        tame = -misfit - sizes * np.log(variance) - 0.5 * np.log1p(np.float32(2 * np.pi) * concentration)
        wild = np.float32(np.log(_WILD_SHARE)) - seen / best - sizes * np.log(best)
        likelihood = np.maximum(tame, wild).sum(axis=0) + entries * np.log(_power(inverse))
        prior = (_DIRECT_TRUST + len(directs)) * np.log(_DIRECT_TRUST * self._direct_power + direct_power)
        prior += _NOISE_TRUST * (np.log(noisier) + 1 / noisier)
        widths = np.log(precision).sum(axis=0) + np.log(square * _power(inverse) + entries)
        self._score = self._log_prior + likelihood - prior - widths
        self._inverse, self._directs, self._noisier, self._trust = inverse, directs, noisier, tame > wild

    def _draw(self) -> None:
        self._drawn = self._sample(_DRAWS, 1.0)

    def _sample(self, count: int, exponent: float) -> Integers:
        shares = np.exp(exponent * (self._score - self._score.max()), dtype=float).cumsum()
        return np.searchsorted(shares, (np.arange(count) + self._random.random()) * (shares[-1] / count))

    def _split(self) -> None:
        """The least likely candidates move beside likely ones, and each family shares its parent's prior."""
        count = int(_SPLIT * len(self._score))
        parents = self._sample(count, 0.5)
        children = np.argpartition(self._score, count)[:count]
        family = np.bincount(parents)[parents]
        self._log_prior[parents] -= np.log1p(family)
        offsets_m = self._places_m[parents] - self._lens.site.surface.position_m
        spread = _JITTER * self._lens.beam_rad * np.linalg.norm(offsets_m, axis=1, keepdims=True)
        self._places_m[children] = self._places_m[parents] + spread * self._random.standard_normal((count, 3))
        self._waves[children] = waves = self._lens.waves(self._places_m[children])
        self._fields[:, children] = self._lit @ waves.T
        for each in (self._log_prior, self._inverse, self._directs, self._noisier):
            each[..., children] = each[..., parents]


def _power(values: np.ndarray) -> np.ndarray:
    return np.square(np.abs(values))


def _turn(values: np.ndarray) -> np.ndarray:
    return (values + _TINY) / np.abs(values + _TINY)
