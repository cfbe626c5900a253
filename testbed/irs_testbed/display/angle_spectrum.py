"""How well each direction explains a capture, for the plots, the report and the live page alike."""

import numpy as np

from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.estimation.observation import Observation
from irs_testbed.method.geometry import LIGHT_M_PER_S
from irs_testbed.method.ndarrays import Real


def angle_spectrum(observation: Observation, capture: Capture, points: int = 91) -> Real:
    """The plane-wave fit for each direction. Rows fall in elevation, columns rise in azimuth, both over 180 degrees."""
    angles = np.linspace(-np.pi / 2, np.pi / 2, points)
    elevation, azimuth = np.meshgrid(-angles, angles, indexing="ij")
    directions = np.stack(
        [np.cos(elevation) * np.sin(azimuth), np.sin(elevation), np.cos(elevation) * np.cos(azimuth)], axis=-1
    )
    values, power = observation.values, np.zeros((points, points))
    for group in np.unique(observation.groups):
        members = observation.groups == group
        turns = directions @ capture.positions_m[observation.antennas[members]].T * (capture.carrier_hz / LIGHT_M_PER_S)
        power += np.abs(np.exp(-2j * np.pi * turns) @ values[members]) ** 2 / members.sum()
    return power / (np.vdot(values, values).real or 1)
