"""The room from above, for the plots, the report and the live page alike."""

from typing import Any

import numpy as np

from irs_testbed.display.summary import users_of
from irs_testbed.files.bench import Config, position_of
from irs_testbed.files.records.folder import Line
from irs_testbed.method.geometry import Panel


def sees_all_round(config: Config) -> bool:
    return config.base_station.field_of_view_deg > 90


class FloorPlan:
    """The room from above, where "above" is the room's axis nearest to the array's `up`."""

    def __init__(self, config: Config) -> None:
        vertical = int(np.abs(config.base_station.up).argmax())
        self.axes = [(vertical + 1) % 3, (vertical + 2) % 3][:: 1 if config.base_station.up[vertical] > 0 else -1]
        self.labels = [f"{'xyz'[axis]} (m)" for axis in self.axes]
        self.regions = [np.array(user.region_m)[:, self.axes].tolist() for user in config.every_user if user.region_m]
        self.avoided = [self.point(position_of(config, place)) for place in config.method.avoid_m]
        self._stated = [
            user.position_m and self.point(position_of(config, user.position_m)) for user in config.every_user
        ]

    def users(self, line: Line) -> list[dict[str, Any]]:
        """Each user's places in one cycle: by the angle, by refinement, as stated, and in truth; or None."""
        return [
            {
                "name": user["name"],
                "avoid": user["avoid"],
                "silent": user["silent"],
                "angle": self._located(user, "user"),
                "refined": self._located(user, "refined"),
                "stated": stated,
                "true": self.point(user["truth"]["user_position_m"]) if "truth" in user else None,
            }
            for user, stated in zip(users_of(line), self._stated, strict=False)
        ]

    def point(self, point_m: Any) -> list[float]:
        return np.asarray(point_m)[self.axes].tolist()

    def panel(self, panel: Panel) -> dict[str, Any]:
        ends = panel.position_m + np.outer([panel.local_m[:, 0].min(), panel.local_m[:, 0].max()], panel.axes[0])
        return {
            "at": self.point(panel.position_m),
            "ends": ends[:, self.axes].tolist(),
            "facing": self.point(panel.axes[2]),
        }

    def _located(self, user: Line, source: str) -> dict[str, Any] | None:
        if user["silent"] or (centre_m := user[f"{source}_position_m"]) is None:
            return None
        return {"at": self.point(centre_m), "outline": self._ellipse(centre_m, user[f"{source}_covariance_m2"])}

    def _ellipse(self, centre_m: Any, covariance_m2: Any) -> list[list[float]]:
        """The outline at two standard deviations."""
        variances, axes = np.linalg.eigh(np.asarray(covariance_m2)[np.ix_(self.axes, self.axes)])
        around = np.linspace(0, 2 * np.pi, 49)
        circle = np.column_stack([np.cos(around), np.sin(around)])
        return (self.point(centre_m) + 2 * circle * np.sqrt(np.abs(variances)) @ axes.T).round(4).tolist()
