"""The bench for which a survey holds. Neither the calibration nor any level is part of that."""

import math
from dataclasses import dataclass

import numpy as np

from irs_testbed.files.bench import Config, array_of, layout_of
from irs_testbed.method.geometry import Panel, angle_between_deg
from irs_testbed.method.ndarrays import Real

CARRIER_TOLERANCE = 5e-4  # turns a reflection that is 3 m longer by 4 degrees at 2.45 GHz
_SAME_M = 0.01
_SAME_DEG = 0.5
_SIGMAS = 3.0

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class SurfacePose:
    """As the keys of these names in `[surface]`."""

    position_m: Vector
    facing: Vector
    up: Vector

    @classmethod
    def of(cls, panel: Panel) -> "SurfacePose":
        return cls(tuple(panel.position_m.tolist()), tuple(panel.axes[2].tolist()), tuple(panel.axes[1].tolist()))

    def panel(self, local_m: Real) -> Panel:
        return Panel.at(self.position_m, self.facing, self.up, local_m)

    def apart_m(self, other: "SurfacePose") -> float:
        return math.dist(self.position_m, other.position_m)

    def apart_deg(self, other: "SurfacePose") -> float:
        return max(angle_between_deg(self.facing, other.facing), angle_between_deg(self.up, other.up))


@dataclass(frozen=True)
class SurveyConditions:
    carrier_hz: float
    size: tuple[int, int]
    spacing_m: tuple[float, float]
    boards: list[tuple[int, int]]
    """Each one's rows and columns, as it sees itself."""
    links: list[str]
    codes: list[int]
    """Ascending. A survey numbers the states in this order, whatever the bench file's is."""
    antennas_m: list[Vector]
    pose: SurfacePose
    """As described."""

    @classmethod
    def of(cls, config: Config) -> "SurveyConditions":
        layout = layout_of(config)
        return cls(
            config.carrier_hz,
            (layout.grid.rows, layout.grid.columns),
            (layout.grid.across_m, layout.grid.down_m),
            [(board.size.rows, board.size.columns) for board in layout.boards],
            [board.link for board in layout.boards],
            sorted(layout.codes.tolist()),
            [tuple(each) for each in array_of(config).panel.elements_m.round(4).tolist()],
            SurfacePose.of(layout.panel),
        )

    def holds_at(self, carrier_hz: float) -> bool:
        return math.isclose(carrier_hz, self.carrier_hz, rel_tol=CARRIER_TOLERANCE)

    def differences(self, now: "SurveyConditions", found: SurfacePose, covariance: Real) -> list[str]:
        """What has changed since. The bench file may have taken over the pose that was `found`, or a part of it."""
        std_m, std_rad = np.sqrt(covariance.diagonal().reshape(2, 3).sum(axis=1))
        unmoved = now.pose.apart_m(self.pose) <= _SAME_M or now.pose.apart_m(found) <= _SAME_M + _SIGMAS * std_m
        allowed_deg = _SAME_DEG + _SIGMAS * math.degrees(std_rad)
        unturned = now.pose.apart_deg(self.pose) <= _SAME_DEG or now.pose.apart_deg(found) <= allowed_deg
        same_array = len(now.antennas_m) == len(self.antennas_m) and np.allclose(
            now.antennas_m, self.antennas_m, rtol=0, atol=_SAME_M
        )
        holds = {
            f"carrier_hz was {self.carrier_hz:g}": self.holds_at(now.carrier_hz),
            "the surface's size or its boards have changed": (now.size, now.boards) == (self.size, self.boards),
            "the elements' spacing has changed": np.allclose(now.spacing_m, self.spacing_m, rtol=0.005, atol=0),
            "the tiles' links are in another order": now.links == self.links or sorted(now.links) != sorted(self.links),
            "the states have other codes": now.codes == self.codes,
            "the base station's antennas have moved": same_array,
            "the bench file has the surface somewhere else": unmoved and unturned,
        }
        return [change for change, same in holds.items() if not same]
