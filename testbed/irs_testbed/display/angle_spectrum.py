"""How well each direction explains a capture, for the plots, the report and the live page alike."""

import numpy as np

from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.estimation.estimate import Estimate
from irs_testbed.method.estimation.observation import Observation
from irs_testbed.method.geometry import direction_of
from irs_testbed.method.ndarrays import Real


def angle_spectrum(observation: Observation, capture: Capture, points: int = 91, *, all_round: bool = False) -> Real:
    """The plane-wave fit for each direction.

    Rows fall in elevation over 180 degrees, and columns rise in azimuth over 180, or over 360 if `all_round`.
    """
    azimuth_deg = np.linspace(-180, 180, 2 * points - 1) if all_round else np.linspace(-90, 90, points)
    directions = direction_of(azimuth_deg, np.linspace(90, -90, points)[:, None])
    values, power = observation.values, np.zeros(directions.shape[:2])
    for group in np.unique(observation.groups):
        members = observation.groups == group
        turns = directions @ capture.positions_m[observation.antennas[members]].T / capture.wavelength_m
        power += np.abs(np.exp(-2j * np.pi * turns) @ values[members]) ** 2 / members.sum()
    return power / (np.vdot(values, values).real or 1)


def spectrum_of_sources(estimate: Estimate, capture: Capture, *, all_round: bool) -> Real:
    """For each direction, the best of every source's own spectrum, scaled by the source's level."""
    return np.stack(
        [
            angle_spectrum(each.heard, capture, all_round=all_round) * 10 ** (each.level_db / 10)
            for each in (estimate, *estimate.others)
            if each.heard
        ]
    ).max(axis=0)
