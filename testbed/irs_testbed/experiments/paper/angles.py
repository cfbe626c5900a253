"""How well the two directions are estimated."""

import itertools
import math

import numpy as np

from irs_testbed.experiments.paper.scenario import Datum, Scenario, Study, place
from irs_testbed.method.ndarrays import Complex, Real

_PRINTED_SHARE = (4 - math.pi) / 4  # Proposition 1 as printed, over the corrected one
_SURFACE_M = place(57.8, 63)


def printed_theorem_1(values: Complex, steps: Real) -> Real:
    """The effective angles from mirror pairs, with no unwrapping. `steps` is antennas x 2, in half wavelengths."""
    count = len(values)
    differences = np.angle(values * values[::-1].conj())[: count // 2]
    return 6 * differences @ (steps - steps[::-1])[: count // 2] / (count * (count - 1))


def _estimator(random: np.random.Generator, antennas: int, rician_k: float, snr_db: float, trials: int) -> list[Datum]:
    scenario = Scenario(antennas, 1, rician_k)
    steps = scenario.model.array.panel.local_m[:, :2] * 2 / scenario.model.downlink.site.wavelength_m
    angles = []
    for channel in scenario.channels(random, trials):
        heard = scenario.observe(channel.direct, snr_db, random)
        found = [np.pi * scenario.estimate(heard, method).direction[:2] for method in ("phase-difference", "music")]
        angles.append([*found, printed_theorem_1(heard.values, steps)])
    errors = ((np.array(angles) - np.pi * scenario.direction[:2]) ** 2).mean(axis=(0, 2))
    bound = scenario.angle_variance(snr_db)
    curves = dict(zip(("Theorem 1, unwrapped", "MUSIC", "Theorem 1 as printed"), errors, strict=True))
    curves |= {"formula, corrected": bound, "formula as printed": bound * _PRINTED_SHARE}
    return [Datum(f"N = {antennas}, K = {rician_k}", name, snr_db, value) for name, value in curves.items()]


def _printed_jacobian(user_m: Real) -> Real:
    """Theorem 2, in the paper's frame: its z is the bench's -z."""
    x, y, z = (_SURFACE_M - user_m) / math.dist(_SURFACE_M, user_m) * [1, 1, -1]
    return np.linalg.norm(user_m) / math.dist(_SURFACE_M, user_m) * (np.eye(2) - (1 - z) * np.outer([x, y], [x, y]))


def _from_surface(random: np.random.Generator, ratio: float, snr_db: float, trials: int) -> list[Datum]:
    ranges_m = np.linspace(1, 57.8, 20_000)  # the ratio rises all along the user's bearing, up to here
    ratios = ranges_m / np.linalg.norm(np.outer(ranges_m, place(1, 47)) - _SURFACE_M, axis=1)
    user_m = place(float(np.interp(ratio, ratios, ranges_m)), 47)
    scenario = Scenario(16, 1, user_m=user_m, surface__position_m=_SURFACE_M)
    model, direction = scenario.model, scenario.direction
    surface = model.layout.panel
    heard = (scenario.observe(channel.direct, snr_db, random) for channel in scenario.channels(random, trials))
    places = np.array([scenario.locate(scenario.estimate(each)).position_m for each in heard])
    errors = np.pi * (surface.direction_to(places) - surface.direction_to(user_m))[:, :2]
    tangent = np.vstack([np.eye(2), -direction[:2] / direction[2]])
    exact, variance = (
        surface.direction_jacobian(user_m)[:2] @ tangent * np.linalg.norm(user_m),
        scenario.angle_variance(snr_db),
    )
    curves = {
        "measured": (errors**2).mean(axis=0),
        "formula, corrected": variance * (exact**2).sum(axis=1),
        "formula as printed": variance * _PRINTED_SHARE * (_printed_jacobian(user_m) ** 2).sum(axis=1),
    }
    return [
        Datum(f"{'xy'[axis]} angle, distance ratio {ratio}", name, snr_db, values[axis])
        for axis in (0, 1)
        for name, values in curves.items()
    ]


def _snrs(quick: bool) -> range:
    return range(0, 31, 15 if quick else 5)


ESTIMATOR = Study(
    "1-estimator", "SNR after integration (dB)", "mean square error (rad^2)", _estimator,
    lambda quick: list(itertools.product((4, 16, 64), (5, 20), _snrs(quick), [20 if quick else 1500])), log_y=True,
)  # fmt: skip
FROM_SURFACE = Study(
    "2-direction-from-surface", "SNR after integration (dB)", "mean square error (rad^2)", _from_surface,
    lambda quick: list(itertools.product((1, 2, 3), _snrs(quick), [20 if quick else 1500])), log_y=True,
)  # fmt: skip
