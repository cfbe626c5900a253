"""Noticing, from a cycle's measurements, that a panel has moved since the survey.

A move shows in two ways. The reflections on the surface are no longer the surveyed ones, so the measurements fit the
line of sight alone better. And the user seems to stand where no user can.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from irs_testbed.method.model import (
    HELD,
    BenchModel,
    Location,
    Measurement,
    Measurements,
    UserModel,
    incident_field,
    wavefronts,
)
from irs_testbed.method.ndarrays import Complex, Integers

_SURE_ODDS = 3.0  # as a logarithm
_SURE_STDS = 3.5
_FAINT_ECHOES = 0.03  # of the line of sight's power
_STEPS = 25  # along each side of the region
_FEWEST, _MOST_VALUES = 4, 128
_USER_SCATTERS = (0.1, 0.4, 1.5)  # the power of the user's reflections, over that of the line of sight
_ADVICE = "To find out whether a panel has moved, run `irs-testbed survey` again at one of its places."


def stale_warning(
    model: BenchModel, users: Sequence[UserModel], measured: Sequence[Measurements], found: Sequence[Location | None]
) -> str | None:
    """For a cycle that used a survey. A moved panel misplaces every user, so one who is in place speaks for it."""
    heard = [(number, location) for number, location in enumerate(found) if location]
    stds = min((_stds_astray(model, users[number], location) for number, location in heard), default=0.0)
    if stds > _SURE_STDS:
        return (
            "The user seems to be outside user.region_m, or far from the stated place. Either that is so, or the "
            f"survey is stale. {_ADVICE}"
        )
    odds = sum(_odds_of_move(model, [each[number] for each in measured], location) for number, location in heard)
    if odds + stds**2 / 2 > _SURE_ODDS:
        return f"The survey seems stale: the reflections on the surface are not those that it measured. {_ADVICE}"
    return None


def _stds_astray(model: BenchModel, user: UserModel, location: Location) -> float:
    """How far the user's direction from the surface misses where the user can be, in standard deviations."""
    surface, covariance_m2 = model.layout.panel, location.covariance_m2
    if user.location and model.uplink.array_size == 1:  # stated, since there is no angle
        possible_m, covariance_m2 = user.location.position_m[None], covariance_m2 + user.location.covariance_m2
    elif user.region_m is not None:
        sides = np.linspace(user.region_m[0], user.region_m[1], _STEPS).T
        possible_m = np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, 3)
    else:
        return 0.0
    gaps = (surface.direction_to(possible_m) - surface.direction_to(location.position_m))[:, :2]
    jacobian = surface.direction_jacobian(location.position_m)[:2]
    pose = model.pose_error_m(location.position_m) / surface.distance_to(location.position_m)
    spread = jacobian @ covariance_m2 @ jacobian.T + (pose**2 + 1e-4) * np.eye(2)
    return math.sqrt((gaps * np.linalg.solve(spread, gaps.T).T).sum(axis=1).min())


def _odds_of_move(model: BenchModel, measurements: Sequence[Measurement | None], location: Location) -> float:
    """The log of the odds that the reflections on the surface are unknown ones, and not those surveyed."""
    taken = [each for each in measurements if each and each.power]
    taken, cells = [each for each in taken if each.link is taken[0].link], model.layout.cells
    if len(taken) < _FEWEST or (site := taken[0].link.site).incident is None:
        return 0.0
    taken = taken[-max(_FEWEST, _MOST_VALUES // len(taken[0].values)) :]
    reflections = np.repeat([cells.values[each.states] for each in taken], [len(each.values) for each in taken], axis=0)
    beams, values = np.concatenate([each.beams for each in taken]), np.concatenate([each.values for each in taken])
    phases = _phase_numbers(taken)

    size = math.sqrt(np.mean(np.abs(site.incident) ** 2))
    surveyed, sight = site.incident / size, incident_field(replace(site, incident=None)) / size
    sight = sight * (sight.conj() * surveyed).sum(axis=0) / (np.abs(sight) ** 2).sum(axis=0)
    echoes = (surveyed - sight).T @ (surveyed - sight).conj() / len(sight)  # antennas x antennas
    error = (site.incident_error or 0) * (np.eye(len(echoes)) + sight.T @ sight.conj() / len(sight)) / 2
    if np.trace(echoes).real < max(np.trace(error).real, _FAINT_ECHOES * len(echoes)):
        return 0.0  # the reflections are too faint, or too little known, to be missed
    places_m = location.draw(np.random.default_rng(0), 16)
    waves = wavefronts(site.surface, places_m, site.wavenumber)
    best = len(model.downlink.antennas) * (cells.reach * len(sight)) ** 2
    noise = best * (10 ** (-model.reading_snr_db / 10) * np.eye(len(values)) + beams @ beams.conj().T)

    def evidence(incident: Complex, unknown: Complex, start: Complex | None = None) -> tuple[float, Complex]:
        """With the direct path, the user's wave and the user's reflections integrated out."""
        paths = reflections * (beams @ incident.T)
        focused = paths @ waves.T
        unsure = reflections @ reflections.conj().T * (beams @ unknown @ beams.conj().T)
        sure, scattered = focused @ focused.conj().T / len(waves) + noise, paths @ paths.conj().T
        covariances = (sure + (1 + each) * unsure + each * scattered for each in _USER_SCATTERS)
        return max((_evidence(values, phases, each, start) for each in covariances), key=lambda each: each[0])

    (moved, turns), (unmoved, _) = evidence(sight, echoes + error), evidence(surveyed, error)
    if moved > unmoved:  # the search for the phases may have had luck with one and not with the other
        unmoved = max(unmoved, evidence(surveyed, error, turns)[0])
    return moved - unmoved


def _phase_numbers(measurements: Sequence[Measurement]) -> Integers:
    """For each value, which of all the unknown phases it has. Those that hold share one."""
    labels = [
        (-1, HELD) if group == HELD else (n, group) for n, each in enumerate(measurements) for group in each.groups
    ]
    return np.unique(labels, axis=0, return_inverse=True)[1].ravel()


def _evidence(values: Complex, phases: Integers, covariance: Complex, start: Complex | None) -> tuple[float, Complex]:
    """The log-likelihood at the best scale, with the unknown phases integrated out by Laplace's method; and those."""
    parts = values[:, None] * (phases[:, None] == np.arange(phases.max() + 1)) / np.linalg.norm(values)
    form = parts.conj().T @ np.linalg.solve(covariance, parts)
    turns = np.exp(1j * np.angle(np.linalg.eigh(form)[1][:, 0] if start is None else start))
    for _ in range(20):  # Gauss and Newton, with the first phase held
        turned = turns.conj()[:, None] * form * turns
        curvature = turned.real[1:, 1:]
        turns[1:] *= np.exp(-1j * np.linalg.solve(curvature, turned.sum(axis=1).imag[1:]))
    told = len(values) - len(curvature) / 2
    misfit = float((turns.conj() @ form @ turns).real)
    spread = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(curvature)[1] / 2
    return -told * math.log(misfit) - spread, turns
