"""The direction of the source, with how far it can be trusted."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.method.estimation.estimators import ESTIMATORS, beam_power, maximum_likelihood, signal_subspace
from irs_testbed.method.estimation.manifold import EDGE, Manifold, manifold_of
from irs_testbed.method.estimation.observation import Observation
from irs_testbed.method.geometry import angle_between_deg
from irs_testbed.method.ndarrays import Complex, Real

_PRIOR_WEIGHT = 4.0  # the assumed Rician factor counts as this many real measurements
_RIVAL_NATS = 3.0  # a second peak within this log-likelihood of the best makes the estimate ambiguous
_POOR_FIT = 0.7
_MOST_PEAKS = 12


@dataclass(frozen=True, eq=False)
class Estimate:
    direction: Real
    """A unit vector in the array's frame. A line array has 0 along the axis that it cannot see."""
    covariance: Real
    """3 x 3, of the direction."""
    fit: float = 1.0
    """The share of the power that one plane wave explains."""
    ambiguous: bool = False
    found: bool = True
    """Whether there was a tone at all."""
    line_axis: Real | None = None
    """For a line array, the one axis along which the direction is known."""
    warnings: tuple[str, ...] = ()

    @property
    def std_deg(self) -> float:
        """The expected root-mean-square angle between the estimate and the truth."""
        return min(90.0, math.degrees(math.sqrt(np.trace(self.covariance))))

    def to_json(self) -> dict[str, Any]:
        """The keys that `run --json` and `estimate --json` print."""
        return {
            "direction": self.direction.tolist(),
            "std_deg": self.std_deg,
            "fit": self.fit,
            "ambiguous": self.ambiguous,
            "other_sources": [],
            "warnings": list(self.warnings),
        }


def estimate_direction(
    observation: Observation,
    positions_m: Real,
    wavelength_m: float,
    *,
    method: str = "phase-difference",
    rician_k: float = 10.0,
    field_of_view_deg: float = 90.0,
    range_m: float = math.inf,
) -> Estimate:
    """`positions_m` is antennas x 3 in the array's frame; the field of view is measured from boresight."""
    if method not in ESTIMATORS:
        raise InputError(f"There is no estimator {method!r}. Choose from {', '.join(ESTIMATORS)}.")
    positions_m, values = np.asarray(positions_m, float), observation.values
    needed = observation.antenna_count or max(len(positions_m), max(observation.antennas.tolist(), default=0) + 1)
    if positions_m.shape != (needed, 3) or not wavelength_m > 0:
        raise InputError(
            f"Expected {needed} x 3 positions and a positive wavelength; got {positions_m.shape} and {wavelength_m}."
        )
    if not (rician_k > 0 and range_m > 0 and field_of_view_deg > 0):
        raise InputError("rician_k, range_m and field_of_view_deg must be positive.")
    total = float(np.vdot(values, values).real)
    live_pair = len(set(observation.groups.tolist())) < len(observation.groups)
    if total == 0 or (not live_pair and len(positions_m) > 1):
        warning = "Fewer than two antennas of one radio hear the source, so there is no direction."
        return Estimate(
            np.array([0.0, 0, 1]), np.diag([1.0, 1, 0]), 0, True, False, None, (*observation.warnings, warning)
        )
    manifold = manifold_of(positions_m.take(observation.antennas, axis=0), wavelength_m, observation.groups, range_m)

    peaks = manifold.peaks(values, share=0.6)
    if len(peaks) > 1:
        peaks = peaks[np.argsort((peaks**2).sum(axis=1))[:_MOST_PEAKS]] if len(peaks) > 50 else peaks[:_MOST_PEAKS]
        peaks = np.array([maximum_likelihood(manifold, values, peak) for peak in peaks])
    noise = observation.noise_power * len(values) / total
    coarse, doubts = _choose(manifold, values, peaks, noise, rician_k, field_of_view_deg)
    heard = signal_subspace(manifold, observation.snapshots) if method == "music" else values
    sines = ESTIMATORS[method](manifold, heard, coarse)
    fit = min(1.0, beam_power(manifold, values, sines) / total)
    direction = manifold.direction(sines)
    if math.hypot(*sines.tolist()) >= min(EDGE - 1e-9, math.sin(math.radians(field_of_view_deg))):
        off_deg = math.degrees(math.acos(direction[2]))
        doubts.append(f"The source, {off_deg:.0f} degrees off boresight, is outside the field of view.")

    disturbance = _disturbance(manifold, fit, noise, rician_k)
    # Phases alone lose the amplitudes' say in which antennas to trust: a second-order term.
    phase_variance = disturbance / 2 * (1 + min(disturbance, 1.0) * (method == "phase-difference") / 2)
    covariance = manifold.covariance(direction, phase_variance)

    warnings = [*observation.warnings, *(doubts if observation.found else [])]
    if fit < _POOR_FIT and observation.found:
        warnings.append(
            f"One plane wave explains only {fit:.0%} of the signal. "
            "Suspect reflections, a missing calibration, or antennas in another order."
        )
    line_axis = np.append(manifold.axes[0], 0) if len(manifold.axes) == 1 else None
    if line_axis is not None:
        warnings.append(
            "A line array gives one angle, from boresight: the direction has 0 along the axis that it cannot see, "
            "and a source behind looks the same."
        )
    ambiguous = bool(doubts) or not observation.found
    return Estimate(direction, covariance, fit, ambiguous, observation.found, line_axis, tuple(warnings))


def _disturbance(manifold: Manifold, fit: float, noise: float, rician_k: float) -> float:
    """Scattering plus noise over the plane wave's power, at one antenna.

    What the plane wave leaves unexplained measures it. A small array leaves too little to go by, so
    the assumed Rician factor has a say as well.
    """
    entries = manifold.members.shape[1]
    freedom = max(0, 2 * (entries - len(manifold.sizes)) - len(manifold.axes))
    assumed = 1 / rician_k + noise * (1 + 1 / rician_k)
    unexplained = 2 * entries * (1 - fit)
    share = (_PRIOR_WEIGHT * assumed / (1 + assumed) + unexplained) / (_PRIOR_WEIGHT + freedom)
    return max(noise, share / max(1 - share, 0.05))


def _choose(
    manifold: Manifold, values: Complex, peaks: Real, noise: float, rician_k: float, field_of_view_deg: float
) -> tuple[Real, list[str]]:
    """The peak to believe, and a warning if another one explains the values as well."""
    if len(peaks) == 1:
        return peaks[0], []
    fits = np.array([beam_power(manifold, values, peak) for peak in peaks]) / np.vdot(values, values).real
    disturbance = _disturbance(manifold, min(1.0, fits.max()), noise, rician_k)
    plausible = (fits.max() - fits) * len(values) * (1 + disturbance) / disturbance < _RIVAL_NATS
    off_axis = np.linalg.norm(peaks, axis=1)
    in_view = plausible & (off_axis <= math.sin(math.radians(field_of_view_deg)))
    # Grating lobes fit equally well; of those, the one nearest to boresight is taken.
    order = [n for n in np.argsort(1e-4 * off_axis - fits) if (in_view if in_view.any() else plausible)[n]]
    best, *others = manifold.direction(peaks[order])
    rivals_deg = [apart for other in others if (apart := angle_between_deg(best, other)) > 1]
    if not rivals_deg:
        return peaks[order[0]], []
    return peaks[order[0]], [
        f"A direction {rivals_deg[0]:.0f} degrees away fits as well (a grating lobe). "
        "Narrow base_station.field_of_view_deg, or bring the antennas closer together."
    ]
