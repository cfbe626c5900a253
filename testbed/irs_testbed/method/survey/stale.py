"""Noticing, from a cycle's measurements, that a panel has moved since the survey.

A move shows in two ways. The reflections on the surface are no longer the surveyed ones, so the measurements fit the
line of sight alone better. And the user seems to stand where no user can.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from irs_testbed.method.beamforming.spherical import incident_field, wavefronts
from irs_testbed.method.estimation.position import Location
from irs_testbed.method.measurement import HELD, Measurement
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.refinement.probe import Found, Known, Prior, Trial

_SURE_ODDS = 3.0  # as a logarithm
_SURE_STDS = 3.5
_STEPS = 25  # along each side of the region
_FEWEST, _MOST_VALUES = 4, 128
_USER_SCATTERS = (0.1, 0.4, 1.5)  # the power of the user's reflections, over that of the line of sight
_ADVICE = "To find out whether a panel has moved, run `irs-testbed survey` again at one of its places."


def stale_warning(
    known: Known, priors: Sequence[Prior], trials: Sequence[Trial], found: Sequence[Found | None]
) -> str | None:
    """For a cycle that used a survey. A moved panel misplaces every user, so one who is in place speaks for it."""
    heard = [(user, each.location) for user, each in enumerate(found) if each]
    stds = min((_stds_astray(known, priors[user], location) for user, location in heard), default=0.0)
    if stds > _SURE_STDS:
        return (
            "The user seems to be outside user.region_m, or far from the stated place. Either that is so, or the "
            f"survey is stale. {_ADVICE}"
        )
    if sum(_odds_of_move(known, trials, user, location) for user, location in heard) + stds**2 / 2 > _SURE_ODDS:
        return f"The survey seems stale: the reflections on the surface are not those that it measured. {_ADVICE}"
    return None


def _stds_astray(known: Known, prior: Prior, location: Location) -> float:
    """How far the user's direction from the surface misses where the user can be, in standard deviations."""
    surface, covariance_m2 = known.site.surface, location.covariance_m2
    if prior.location and len(known.heard_site.transmitter.local_m) == 1:  # stated, since there is no angle
        possible_m, covariance_m2 = prior.location.position_m[None], covariance_m2 + prior.location.covariance_m2
    elif prior.region_m is not None:
        sides = np.linspace(prior.region_m[0], prior.region_m[1], _STEPS).T
        possible_m = np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, 3)
    else:
        return 0.0
    gaps = (surface.direction_to(possible_m) - surface.direction_to(location.position_m))[:, :2]
    jacobian = surface.direction_jacobian(location.position_m)[:2]
    pose = 2 * math.radians(known.pose_std_deg) + known.pose_std_m / surface.distance_to(location.position_m)
    spread = jacobian @ covariance_m2 @ jacobian.T + (pose**2 + 1e-4) * np.eye(2)
    return math.sqrt((gaps * np.linalg.solve(spread, gaps.T).T).sum(axis=1).min())


def _odds_of_move(known: Known, trials: Sequence[Trial], user: int, location: Location) -> float:
    """The log of the odds that the reflections on the surface are unknown ones, and not those surveyed."""
    taken = [(trial.setting, each) for trial in trials if (each := trial.measurements[user]) and each.power]
    listened = any(each.listened for _, each in taken)
    taken = [(setting, each) for setting, each in taken if each.listened == listened]
    site = known.heard_site if listened else known.site
    if len(taken) < _FEWEST or site.incident is None:
        return 0.0
    taken = taken[-max(_FEWEST, _MOST_VALUES // len(taken[0][1].values)) :]
    counts = [len(each.values) for _, each in taken]
    reflections = np.repeat([known.cells.values[known.cells.states(setting)] for setting, _ in taken], counts, axis=0)
    beams = np.concatenate([each.beams for _, each in taken])[:, slice(None) if listened else known.tx_antennas]
    values, phases = np.concatenate([each.values for _, each in taken]), _phase_numbers([each for _, each in taken])

    size = math.sqrt(np.mean(np.abs(site.incident) ** 2))
    surveyed, sight = site.incident / size, incident_field(replace(site, incident=None)) / size
    sight = sight * (sight.conj() * surveyed).sum(axis=0) / (np.abs(sight) ** 2).sum(axis=0)
    echoes = (surveyed - sight).T @ (surveyed - sight).conj() / len(sight)  # antennas x antennas
    error = (site.incident_error or 0) * (np.eye(len(echoes)) + sight.T @ sight.conj() / len(sight)) / 2
    if np.trace(echoes).real < np.trace(error).real:
        return 0.0  # the survey knows too little of the reflections to miss them
    places_m = location.draw(np.random.default_rng(0), 16)
    waves = wavefronts(site.surface.local_m, site.surface.to_local(places_m), site.wavenumber)
    best = len(known.tx_antennas) * (known.cells.reach * len(sight)) ** 2
    noise = best * (10 ** (-known.reading_snr_db / 10) * np.eye(len(values)) + beams @ beams.conj().T)

    def evidence(incident: Complex, unknown: Complex) -> float:
        """With the direct path, the user's wave and the user's reflections integrated out."""
        paths = reflections * (beams @ incident.T)
        focused = paths @ waves.T
        unsure = reflections @ reflections.conj().T * (beams @ unknown @ beams.conj().T)
        sure, scattered = focused @ focused.conj().T / len(waves) + noise, paths @ paths.conj().T
        return max(_evidence(values, phases, sure + (1 + each) * unsure + each * scattered) for each in _USER_SCATTERS)

    return evidence(sight, echoes + error) - evidence(surveyed, error)


def _phase_numbers(measurements: Sequence[Measurement]) -> Integers:
    """For each value, which of all the unknown phases it has. Those that hold share one."""
    labels = [
        (-1, HELD) if group == HELD else (n, group) for n, each in enumerate(measurements) for group in each.groups
    ]
    return np.unique(labels, axis=0, return_inverse=True)[1].ravel()


def _evidence(values: Complex, phases: Integers, covariance: Complex) -> float:
    """The log-likelihood at the best scale, with the unknown phases integrated out by Laplace's method."""
    parts = values[:, None] * (phases[:, None] == np.arange(phases.max() + 1)) / np.linalg.norm(values)
    form = parts.conj().T @ np.linalg.solve(covariance, parts)
    turns = np.exp(1j * np.angle(np.linalg.eigh(form)[1][:, 0]))
    for _ in range(20):  # Gauss and Newton, with the first phase held
        turned = turns.conj()[:, None] * form * turns
        curvature = turned.real[1:, 1:]
        turns[1:] *= np.exp(-1j * np.linalg.solve(curvature, turned.sum(axis=1).imag[1:]))
    told = len(values) - len(curvature) / 2
    misfit = float((turns.conj() @ form @ turns).real)
    return -told * math.log(misfit) - np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(curvature)[1] / 2
