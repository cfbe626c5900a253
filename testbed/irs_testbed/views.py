"""Numbers to look at, for the plots, the report and the live page alike."""

from typing import Any

import numpy as np

from irs_testbed.arrays import Real
from irs_testbed.config import Config
from irs_testbed.estimation.observation import Observation
from irs_testbed.geometry import LIGHT_M_PER_S, Panel
from irs_testbed.results import Capture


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


class Plan:
    """The room from above, where "above" is the room's axis nearest to the array's `up`."""

    def __init__(self, config: Config) -> None:
        vertical = int(np.abs(config.base_station.up).argmax())
        self.axes = [(vertical + 1) % 3, (vertical + 2) % 3][:: 1 if config.base_station.up[vertical] > 0 else -1]
        self.labels = [f"{'xyz'[axis]} (m)" for axis in self.axes]
        self.region = np.array(config.user.region_m)[:, self.axes].tolist() if config.user.region_m else None

    def point(self, point_m: Any) -> list[float]:
        return np.asarray(point_m)[self.axes].tolist()

    def panel(self, panel: Panel) -> dict[str, Any]:
        ends = panel.position_m + np.outer([panel.local_m[:, 0].min(), panel.local_m[:, 0].max()], panel.axes[0])
        return {
            "at": self.point(panel.position_m),
            "ends": ends[:, self.axes].tolist(),
            "facing": self.point(panel.axes[2]),
        }

    def ellipse(self, centre_m: Any, covariance_m2: Any) -> list[list[float]]:
        """The outline at two standard deviations."""
        variances, axes = np.linalg.eigh(np.asarray(covariance_m2)[np.ix_(self.axes, self.axes)])
        around = np.linspace(0, 2 * np.pi, 49)
        circle = np.column_stack([np.cos(around), np.sin(around)])
        return (self.point(centre_m) + 2 * circle * np.sqrt(np.abs(variances)) @ axes.T).round(4).tolist()
