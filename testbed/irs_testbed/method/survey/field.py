"""What the elements themselves show, once the wiring and the pose are known: which are dead, and what falls on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from irs_testbed.method.beamforming.spherical import incident_field
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.survey.pose import Pose
from irs_testbed.method.survey.response import Response
from irs_testbed.method.survey.waves import field_of, from_the_others, smoothed, spectrum_of

_DEAD_LEAK = 0.005  # of a working element's power: what one that is dead may still seem to do
_DEAD_SHARE = 0.001  # expected of a surface, until it shows more
_AGREEING = 0.8  # the share of the array's signature that the line of sight explains, if the calibration is sound
_ROUNDS = 5


@dataclass(frozen=True, eq=False)
class Ratios:
    """One place's gains over the line of sight's. Without reflections, noise and dead elements they are all 1."""

    values: Complex
    """Elements x entries."""
    variances: Real
    """The same shape: of their noise."""
    factors: Complex
    """For each entry, what it was divided by besides: the instrument's unit and phase, and the calibration's error."""
    response: Response


def ratios_of(pose: Pose, place: int, response: Response, elements: Integers) -> Ratios:
    """`elements` has the element of each output."""
    switches = np.empty_like(elements)
    switches[elements] = response.switches
    sight = sight_of(pose) @ response.beams.T * pose.leg(pose.ends_m[place + 1])[:, None]
    model = np.zeros((len(response.gains) + 1, sight.shape[1]), complex)  # the last row takes what never changed
    np.add.at(model, switches, sight)
    factors = (model[:-1].conj() * response.gains).sum(axis=0) / (np.abs(model[:-1]) ** 2).sum(axis=0)
    model = (model * factors)[switches] + 1e-30
    values = np.where(switches[:, None] < 0, 1, response.gains[switches] / model)
    variances = np.where(switches[:, None] < 0, 1e6, response.gain_variance[switches, None] / np.abs(model) ** 2)
    return Ratios(values, np.minimum(variances, 1e6), factors, response)


def sight_of(pose: Pose) -> Complex:
    """Elements x antennas: the line of sight, for a surface and a base station that are where they were found."""
    array = pose.site.transmitter
    array = replace(array, position_m=array.position_m + pose.errors[6:9])
    return incident_field(replace(pose.site, surface=pose.panel, transmitter=array, incident=None))


def chance_dead(places: Sequence[Ratios], shape: tuple[int, int]) -> Real:
    """For each element, the chance that it does not respond.

    A fade also leaves an element silent. But a fade is made of the waves that the other elements see, and a dead
    element is not.
    """
    values, noise = (np.column_stack(each) for each in zip(*map(_main, places), strict=True))
    silent = _log_density(values, (noise + _DEAD_LEAK)[:, None] * np.eye(len(places)))
    chance, expected = np.zeros(len(values)), np.ones_like(values)
    for _ in range(_ROUNDS):
        trust = (1 - chance[:, None]) * (noise < 1)
        filled = (trust * values + (1 - trust) * expected).reshape(*shape, -1)
        expected = from_the_others(filled).reshape(values.shape)
        # The places share the reflections on the base station's side, so their misfits are alike.
        misfit = (values - expected) * np.sqrt(trust)
        scatter = (misfit.T @ misfit.conj() - np.diag((trust * noise).sum(axis=0))) / (trust.sum(axis=0).max() + 1e-9)
        sizes, axes = np.linalg.eigh(scatter)
        scatter = (axes * np.maximum(sizes, 4 * _DEAD_LEAK)) @ axes.conj().T
        odds = silent - _log_density(values - expected, scatter + noise[:, None] * np.eye(len(places)))
        share = float(np.clip(chance.mean() - 1 / len(chance), _DEAD_SHARE, 0.5))
        chance = 1 / (1 + np.exp(-np.clip(odds, -50, 50)) * (1 - share) / share)
    return chance


def mean_ratio(places: Sequence[Ratios]) -> Complex:
    """For each element, as measured: no smoothing hides what a single one does."""
    values, variances = (np.array(each) for each in zip(*map(_main, places), strict=True))
    return np.average(values, axis=0, weights=1 / (variances + np.median(variances)))


def _log_density(values: Complex, covariances: Complex | Real) -> Real:
    """Of each row of `values`, under a circular normal distribution of its own."""
    distances = (values.conj() * np.linalg.solve(covariances, values[..., None])[..., 0]).real.sum(axis=1)
    return -distances - np.linalg.slogdet(covariances)[1]


def _main(ratios: Ratios) -> tuple[Complex, Real]:
    """The entries' mean, and its variance."""
    weights = 1 / ratios.variances
    return (weights * ratios.values).sum(axis=1) / weights.sum(axis=1), 1 / weights.sum(axis=1)


@dataclass(frozen=True, eq=False)
class Incident:
    field: Complex
    """Elements x antennas."""
    error: float
    """The power of its error, as a share of its own."""


def incident_fields(
    pose: Pose, places: Sequence[Ratios], factors: Complex, dead: NDArray[np.bool_]
) -> tuple[Incident, Incident]:
    """The field from the antennas that measured; and from others beside them, which have only what those share."""
    sight = sight_of(pose)
    common, error = _common(places, (pose.site.grid.rows, pose.site.grid.columns), dead)
    shared = common.mean(axis=1, keepdims=True)
    unshared = np.mean(np.abs(common - shared) ** 2) * (1 + 2 / max(1, common.shape[1] - 1))
    power = float(np.mean(np.abs(common) ** 2))
    return Incident(sight * common * factors, error / power), Incident(sight * shared, float(error + unshared) / power)


def _common(places: Sequence[Ratios], shape: tuple[int, int], dead: NDArray[np.bool_]) -> tuple[Complex, float]:
    """What the places share, and its error's power. The reflections on the user's side differ from place to place."""
    values, variances = (np.stack(each, axis=-1) for each in zip(*map(_by_antenna, places), strict=True))
    values = np.where(dead[:, None, None], 1, values).reshape(*shape, *values.shape[1:])
    noise = np.median(variances, axis=0)  # antennas x places
    common, outgoing = np.ones(values.shape[:3], complex), np.ones((*shape, 1, len(places)), complex)
    for _ in range(_ROUNDS):
        common, outgoing, error = _split(values, noise, common, outgoing)
        values[dead.reshape(shape)] = (common[..., None] * outgoing)[dead.reshape(shape)]
    return common.reshape(len(dead), -1), error


def _by_antenna(ratios: Ratios) -> tuple[Complex, Real]:
    """An antenna that has no entry of its own gets the mean of the entries, which then counts for little."""
    shares = np.abs(ratios.response.beams) ** 2
    alone = shares.max(axis=0) > 0.99
    mean, variance = _main(ratios)
    own = shares.argmax(axis=0)
    return (
        np.where(alone, ratios.values[:, own], mean[:, None]),
        np.where(alone, ratios.variances[:, own], variance[:, None] + 0.1),
    )


def _split(values: Complex, noise: Real, common: Complex, outgoing: Complex) -> tuple[Complex, Complex, float]:
    """One round of values = common * outgoing, with each factor 1 plus waves, and the power of the error in `common`.

    Direction by direction, each place's waves are weighed by how strong they were found in the round before.
    """
    first = not (common != 1).any()
    waves = spectrum_of(values - 1 - (common[..., None] - 1) * (outgoing - 1))
    count = values.shape[3]
    if first:
        middle = np.median(waves.real, axis=3) + 1j * np.median(waves.imag, axis=3)
        shared = middle if count > 2 else waves.mean(axis=3) / (3 - count) ** 0.5 * 0.7
    else:
        shared = spectrum_of(common - 1)
    shared_power = smoothed(np.mean(np.abs(shared) ** 2, axis=2), 1)[..., None]
    own_power = smoothed(np.mean(np.abs(waves - shared[..., None]) ** 2, axis=2), 1)[:, :, None]
    for _ in range(6):
        weights = 1 / (own_power + noise)
        variance = 1 / (1 / (shared_power + 1e-9) + weights.sum(axis=3))
        shared = variance * (weights * waves).sum(axis=3)
        left = waves - shared[..., None]
        shared_power = smoothed(np.mean(np.abs(shared) ** 2 + variance, axis=2), 1)[..., None]
        excess = np.mean(np.abs(left) ** 2 + variance[..., None] - noise, axis=2)
        own_power = np.maximum(smoothed(excess, 1), 1e-3)[:, :, None]
    own = np.mean(left * own_power / (own_power + noise / values.shape[2]), axis=2, keepdims=True)
    return 1 + field_of(shared), 1 + field_of(own), float(variance.mean())


def antenna_factors(places: Sequence[Ratios]) -> tuple[Complex, bool]:
    """How each antenna differs from the line of sight, and whether the calibration seems sound.

    A small difference is kept, since it may be the room's or the array's pose. A large one is the calibration's, and
    is dropped, so that the survey holds under the next calibration as well.
    """
    antennas = places[0].response.beams.shape[1]
    found, sound = [], True
    for place in places:
        factors, groups = place.factors.copy(), place.response.groups
        for group in np.unique(groups):
            factors[groups == group] *= np.exp(-1j * np.angle(factors[groups == group].sum()))
        sound = bool(abs(factors.mean()) ** 2 >= _AGREEING * np.mean(np.abs(factors) ** 2))
        if sound and place.response.listened:
            found.append(1 + (factors / factors.mean() - 1) @ np.abs(place.response.beams))
    return np.mean(found, axis=0) if found else np.ones(antennas, complex), sound
