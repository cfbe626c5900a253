"""Model-guided refinement: search for the user, polish the pattern, and tune the transmit beam."""

import math
from dataclasses import dataclass

import numpy as np

from irs_testbed.method.beamforming.quantize import best_setting
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.refinement.aperture import Aperture, toward_surface
from irs_testbed.method.refinement.beam import BEAM_READINGS, tune_beam
from irs_testbed.method.refinement.places import candidate_places
from irs_testbed.method.refinement.polish import Polish
from irs_testbed.method.refinement.search import RING_SIZES, Hypotheses, Search, most_telling
from irs_testbed.method.refinement.task import Task

_DRAWS = 96
_NOISY_PRIOR = 0.02  # how likely the readings are to be far noisier than the bench file says
_FOUND = 0.9  # the agreement between draws at which the search hands over
_FEWEST_TO_SEARCH, _FEWEST_TO_POLISH, _FEWEST_FOR_BEAM = 8, 6, 20
_MOST_TO_REMEMBER = 96  # polishing readings that the search hears too, in case it is needed again
_WORTHWHILE = 0.002  # of the field, from all readings that are left: 0.02 dB


@dataclass(frozen=True, eq=False)
class _Memory:
    places_m: Real
    ring_prior: Real
    scale: float | None
    noisy_prior: float


class Guided:
    """Keeps what it has found, so that the next cycle follows a moving user."""

    def __init__(self) -> None:
        self._memory: _Memory | None = None

    def __call__(self, task: Task) -> tuple[Complex, Integers]:
        weights = task.weights if self._memory else toward_surface(task.site)
        tunes_beam = len(weights) > 1 and task.budget >= _FEWEST_FOR_BEAM
        run = _Run(task, weights, self._memory, task.budget - BEAM_READINGS * tunes_beam)
        channel = run.estimate_channel()
        setting = best_setting(channel[-1], channel[:-1], task.cells)
        draws = run.search.draw(task.random, 512, last=True)
        rings = np.convolve(np.bincount(draws.rings, minlength=len(RING_SIZES)), [1, 2, 1], "same") + 10.0
        scale = float(np.median(draws.scales)) * run.unit if draws.agreement > 0.8 else None
        self._memory = _Memory(draws.places_m, rings / rings.sum(), scale, min(0.9, _NOISY_PRIOR + draws.noisy_share))
        if tunes_beam:
            amplitude = run.unit * abs(channel[-1] + channel[:-1] @ task.cells.values[setting])
            weights = tune_beam(task, weights, setting, amplitude)
        return weights, setting


class _Run:
    """One cycle's readings, all under the same weights."""

    def __init__(self, task: Task, weights: Complex, memory: _Memory | None, budget: int) -> None:
        self._task, self._weights, self._left = task, weights, budget
        self.unit = math.sqrt(task.power) or 1.0
        """Amplitudes are counted in this, which keeps them within single precision."""
        self._aperture = Aperture(task.site, task.cells, weights, task.location.position_m)
        # A room may scatter more than the bench file says, and assuming so costs little.
        self._scatter = self._aperture.switch_power * (1 / min(task.site.sight_share, 0.87) ** 2 - 1)
        self._diffuse = float(self._scatter.sum() * np.mean(np.abs(task.cells.values) ** 2))
        places_m = candidate_places(task, memory.places_m if memory else None)
        ring_prior = memory.ring_prior if memory else _ring_prior(task)
        noisy_prior, noise = memory.noisy_prior if memory else _NOISY_PRIOR, 10 ** (-task.reading_snr_db / 10)
        self.search = Search(places_m, self._aperture, ring_prior, noisy_prior, noise, self._diffuse)
        if memory and memory.scale:
            self.search.expect_scale(memory.scale / self.unit, 0.12)
        if abs(np.vdot(weights, task.weights)) > 0.998:
            self.search.add(task.cells.values[task.setting], 1.0)
        else:
            self._read(task.setting)

    def estimate_channel(self) -> Complex:
        """Each switch's gain, and last the direct path."""
        task, searched = self._task, 0
        while True:
            draws = self.search.draw(task.random, _DRAWS, last=not self._left)
            if not self._left:
                return draws.mean_channel()
            if searched >= _FEWEST_TO_SEARCH and self._left >= _FEWEST_TO_POLISH and draws.agreement > _FOUND:
                if (channel := self._polish(draws)) is not None:
                    return channel
                searched = 0
            else:
                self._read(most_telling(draws, task.cells, draws.noise + self._diffuse, task.random))
                searched += 1

    def _polish(self, draws: Hypotheses) -> Complex | None:
        """None if the readings show that the search was mistaken."""
        task, random, scale = self._task, self._task.random, float(draws.scales.mean())
        direct = float(np.abs(draws.directs).mean())
        noise = draws.noise * (scale * (1 + direct)) ** 2
        polish = Polish(self._between(draws), np.append(self._scatter, 1e-4) * scale**2, noise, task.cells, self._left)
        doubt = 0.0
        while self._left and not polish.full:
            setting = polish.propose(random)
            if polish.promise * self._left < _WORTHWHILE and doubt < 2:
                break
            remember = self.search.count < _MOST_TO_REMEMBER
            polish.add(task.cells.values[setting], self._read(setting, remember=remember))
            doubt = 0.7 * doubt + 0.3 * min(polish.surprise**2, 25)
            if doubt > 10 and remember:
                return None
        return polish.channel

    def _between(self, draws: Hypotheses) -> Complex:
        """The draws as channels, smeared to cover what lies between the search's candidates."""
        site, random, count = self._task.site, self._task.random, len(draws.scales)
        offsets = draws.places_m - site.surface.position_m
        beam_rad = min(0.3, site.wavelength_m / max(np.ptp(site.surface.local_m, axis=0).max(), 1e-9))
        shifts = np.linalg.norm(offsets, axis=1, keepdims=True) * random.normal(0, 0.08 * beam_rad, (count, 3))
        places_m = draws.places_m + shifts + offsets * random.normal(0, 0.05, (count, 1))
        directs = draws.directs * np.exp(random.normal(0, 0.15, (count, 2)) @ [1, 1j])
        scales = draws.scales * random.normal(1, 0.06, count)
        return np.multiply(np.column_stack([self._aperture.gains(places_m), directs]), scales[:, None])

    def _read(self, setting: Integers, *, remember: bool = True) -> float:
        self._left -= 1
        amplitude = min(math.sqrt(self._task.read(self._weights, setting)) / self.unit, 1e6) + 1e-6
        if remember:
            self.search.add(self._task.cells.values[setting], amplitude)
        return amplitude


def _ring_prior(task: Task) -> Real:
    """The model's ratio of the two paths, give or take 12 dB; or a direct path that is blocked."""
    site, user_m = task.site, task.location.position_m
    legs = site.leg_power(site.surface.to_local(site.transmitter.position_m), outgoing=False)
    legs = legs * site.leg_power(site.surface.to_local(user_m), outgoing=True)
    reflected = math.sqrt(legs) * len(site.surface.local_m) * task.cells.reach
    expected = math.sqrt(site.direct_power(site.transmitter.distance_to(user_m))) / reflected
    prior = np.exp(-((20 * np.log10((RING_SIZES + 0.01) / np.clip(expected, 0.02, 4)) / 12) ** 2) / 2) + 0.05
    return prior / prior.sum()
