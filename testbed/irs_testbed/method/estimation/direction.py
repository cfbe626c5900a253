"""The direction of each source, with how far it can be trusted."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.method.estimation.estimate import Estimate
from irs_testbed.method.estimation.estimators import ESTIMATORS, beam_power, maximum_likelihood, signal_subspace
from irs_testbed.method.estimation.manifold import EDGE, Manifold, manifold_of
from irs_testbed.method.estimation.observation import Observation
from irs_testbed.method.estimation.signals import energy
from irs_testbed.method.estimation.sources import separate
from irs_testbed.method.geometry import angle_between_deg, azimuth_elevation_deg
from irs_testbed.method.ndarrays import Complex, Real
from irs_testbed.method.units import decibels

ANGLE_ERROR_DEG = 5.0
"""What calibration and reflections add on a real array indoors. docs/method/figures.md has the measurement."""

_PRIOR_WEIGHT = 4.0  # the assumed Rician factor counts as this many real measurements
_RIVAL_NATS = 3.0  # a second peak within this log-likelihood of the best makes the estimate ambiguous
_RIVAL_DB = -3.0  # and so does a second source within this of the strongest
_UNRESOLVED_DEG = 20.0  # what the guess of equal powers costs on a 2x2, where they differ by up to 10 dB
_POOR_FIT = 0.7
_MOST_PEAKS = 12
_EDGE_DEG = math.degrees(math.asin(EDGE)) - 1e-6
_NO_PAIR = "Fewer than two antennas of one radio hear the source, so there is no direction."
_UNRESOLVED = (
    "There are several sources or strong echoes, and this array cannot separate them well. "
    "The directions are rough; more antennas would settle them."
)
_LINE = (
    "A line array gives one angle, from boresight: the direction has 0 along the axis that it cannot see, "
    "and a source behind looks the same."
)
_LEVEL = "A level array cannot tell above from below, so it gives one angle: the direction lies in its plane."


class _Assumed(NamedTuple):
    method: str
    rician_k: float
    field_of_view_deg: float
    angle_error_deg: float


def estimate_direction(
    observation: Observation,
    positions_m: Real,
    wavelength_m: float,
    *,
    method: str = "phase-difference",
    rician_k: float = 10.0,
    field_of_view_deg: float = 90.0,
    range_m: float = math.inf,
    angle_error_deg: float = 0.0,
) -> Estimate:
    """The direction of the strongest source in an observation, with any others under `others`.

    Args:
        observation: From `observe`.
        positions_m: Antennas x 3, in the array's frame.
        wavelength_m: Of the carrier.
        method: "phase-difference", "ml" or "music".
        rician_k: The direct path's power over the scattered power, not in dB. A large array measures it anew.
        field_of_view_deg: How far from boresight a source may be, up to 180.
        range_m: From the origin of `positions_m` to the source, for a wave front that is not plane.
        angle_error_deg: The root-mean-square error at boresight that calibration and reflections add. With 0 the
            uncertainty is that of the paper's model; a real array indoors has about 5.
    """
    if method not in ESTIMATORS:
        raise InputError(f"There is no estimator {method!r}. Choose from {', '.join(ESTIMATORS)}.")
    positions_m = np.asarray(positions_m, float)
    needed = observation.antenna_count or max(len(positions_m), max(observation.antennas.tolist(), default=0) + 1)
    if positions_m.shape != (needed, 3) or not wavelength_m > 0:
        raise InputError(
            f"Expected {needed} x 3 positions and a positive wavelength; got {positions_m.shape} and {wavelength_m}."
        )
    if not (rician_k > 0 and range_m > 0 and field_of_view_deg > 0 and 0 <= angle_error_deg < math.inf):
        raise InputError("rician_k, range_m and field_of_view_deg must be positive, and angle_error_deg 0 or more.")
    live_pair = len(set(observation.groups.tolist())) < len(observation.groups)
    if not energy(observation.snapshots) or (not live_pair and len(positions_m) > 1):
        warnings = (*observation.warnings, _NO_PAIR)
        return Estimate(np.array([0.0, 0, 1]), np.diag([1.0, 1, 0]), 0, True, False, None, warnings, heard=observation)
    manifold = manifold_of(positions_m.take(observation.antennas, axis=0), wavelength_m, observation.groups, range_m)
    assumed = _Assumed(method, rician_k, field_of_view_deg, angle_error_deg)
    if not observation.signals:
        return _one_source(observation, manifold, assumed)

    sources, resolved = separate(observation.signals, manifold)
    if not resolved:
        observation = replace(observation, warnings=(*observation.warnings, _UNRESOLVED))
        if len(sources) > 1:
            assumed = assumed._replace(angle_error_deg=math.hypot(angle_error_deg, _UNRESOLVED_DEG))
    estimates = []
    for values in sources:
        alone = _one_source(replace(observation, snapshots=values[:, None], signals=()), manifold, assumed)
        estimates.append(replace(alone, level_db=decibels(energy(values) / energy(sources[0]))))
    return with_others(replace(estimates[0], ambiguous=estimates[0].ambiguous or not resolved), estimates[1:])


def with_others(strongest: Estimate, others: Sequence[Estimate]) -> Estimate:
    """The estimate, with the further sources and a warning that names them."""
    if not others:
        return strongest
    places = "; ".join(
        "azimuth {:+z.0f}, elevation {:+z.0f}".format(*azimuth_elevation_deg(other.direction)) for other in others
    )
    warning = f"There are {len(others) + 1} sources. The direction is the strongest's; the rest lie at {places}."
    ambiguous = strongest.ambiguous or others[0].level_db > _RIVAL_DB
    return replace(strongest, others=tuple(others), ambiguous=ambiguous, warnings=(*strongest.warnings, warning))


def _one_source(observation: Observation, manifold: Manifold, assumed: _Assumed) -> Estimate:
    values, method = observation.values, assumed.method
    total = energy(values) or math.inf
    noise = observation.noise_power * len(values) / total
    coarse, doubts = _coarse(manifold, values, noise, assumed)
    heard = signal_subspace(manifold, observation.snapshots) if method == "music" else values
    sines = ESTIMATORS[method](manifold, heard, coarse)
    fit = min(1.0, beam_power(manifold, values, sines) / total)
    direction = manifold.direction(sines)
    doubts += _doubts_of_view(manifold, direction, assumed.field_of_view_deg)

    disturbance = _disturbance(manifold, fit, noise, assumed.rician_k)
    phase_variance = disturbance / 2
    if method == "phase-difference":  # phases alone lose the amplitudes' say in which antennas to trust
        phase_variance *= 1 + min(disturbance, 1.0) / 2
    covariance = manifold.covariance(sines, phase_variance, math.radians(assumed.angle_error_deg) ** 2)

    warnings, line_axis = [*observation.warnings, *(doubts if observation.found else [])], None
    if fit < _POOR_FIT and observation.found:
        warnings.append(
            f"One plane wave explains only {fit:.0%} of the signal. "
            "Suspect reflections, a missing calibration, or antennas in another order."
        )
    if len(manifold.axes) == 1:
        line_axis = manifold.axes[0]
        warnings.append(_LINE)
    elif manifold.level:
        line_axis = np.cross(manifold.normal, direction)
        warnings.append(_LEVEL)
    ambiguous = bool(doubts) or not observation.found
    return Estimate(
        direction, covariance, fit, ambiguous, observation.found, line_axis, tuple(warnings), heard=observation
    )


def _disturbance(manifold: Manifold, fit: float, noise: float, rician_k: float) -> float:
    """Scattering plus noise over the plane wave's power, at one antenna.

    What the plane wave leaves unexplained measures it. A small array leaves too little to go by, so
    the assumed Rician factor has a say as well.
    """
    entries = manifold.members.shape[1]
    freedom = max(0, 2 * (entries - len(manifold.sizes)) - manifold.freedom)
    assumed = 1 / rician_k + noise * (1 + 1 / rician_k)
    unexplained = 2 * entries * (1 - fit)
    share = (_PRIOR_WEIGHT * assumed / (1 + assumed) + unexplained) / (_PRIOR_WEIGHT + freedom)
    return max(noise, share / max(1 - share, 0.05))


def _coarse(manifold: Manifold, values: Complex, noise: float, assumed: _Assumed) -> tuple[Real, list[str]]:
    """The peak of the beam scan to believe, and a warning if another one explains the values as well."""
    peaks = manifold.peaks(values, share=0.6)
    if len(peaks) == 1:
        return peaks[0], []
    if len(peaks) > 4 * _MOST_PEAKS:  # so many are grating lobes
        peaks = peaks[np.argsort(-manifold.direction(peaks)[:, 2])]
    peaks = np.array([maximum_likelihood(manifold, values, peak) for peak in peaks[:_MOST_PEAKS]])
    fits = np.array([beam_power(manifold, values, peak) for peak in peaks]) / (energy(values) or 1)
    disturbance = _disturbance(manifold, min(1.0, fits.max()), noise, assumed.rician_k)
    plausible = (fits.max() - fits) * len(values) * (1 + disturbance) / disturbance < _RIVAL_NATS
    directions = manifold.direction(peaks)
    in_view = plausible & (directions[:, 2] >= math.cos(math.radians(assumed.field_of_view_deg)))
    candidates = in_view if in_view.any() else plausible
    # Grating lobes fit equally well; of those, the one nearest to boresight is taken.
    best, *others = [n for n in np.argsort(-fits - 1e-4 * directions[:, 2]) if candidates[n]]
    rivals_deg = [apart for n in others if (apart := angle_between_deg(directions[best], directions[n])) > 1]
    if not rivals_deg:
        return peaks[best], []
    return peaks[best], [
        f"A direction {rivals_deg[0]:.0f} degrees away fits as well (a grating lobe). "
        "Narrow base_station.field_of_view_deg, or bring the antennas closer together."
    ]


def _doubts_of_view(manifold: Manifold, direction: Real, field_of_view_deg: float) -> list[str]:
    ahead = max(-1.0, min(1.0, direction.item(2)))
    off_deg = math.degrees(math.acos(ahead))
    if off_deg > (field_of_view_deg if field_of_view_deg > 90 else min(field_of_view_deg, _EDGE_DEG)):
        return [
            f"The source, {off_deg:.0f} degrees off boresight, is outside the field of view of {field_of_view_deg:g} "
            "or at its edge. "
            "base_station.field_of_view_deg, or `estimate --field-of-view-deg`, sets that limit, up to 180."
        ]
    height = float(direction.dot(manifold.normal))
    mirror_z = ahead - 2 * height * manifold.normal.item(2)
    if height > 0.1 and mirror_z >= math.cos(math.radians(min(field_of_view_deg, 180))):
        return ["A flat array cannot tell its front from its back, and the field of view includes both."]
    return []
