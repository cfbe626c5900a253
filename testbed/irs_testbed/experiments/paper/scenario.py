"""The paper's scenario, with one thing or another changed."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from irs_sim.channel import Links, Paths
from irs_testbed.control.cycle.designing import mean_power
from irs_testbed.devices.simulated.room import scene_of
from irs_testbed.files.bench import load_config
from irs_testbed.files.bench_model import model_of
from irs_testbed.method.beamforming.power import MeanPower
from irs_testbed.method.estimation.direction import estimate_direction
from irs_testbed.method.estimation.estimate import Estimate
from irs_testbed.method.estimation.observation import Observation
from irs_testbed.method.estimation.position import locate
from irs_testbed.method.model import Location
from irs_testbed.method.ndarrays import Complex, Real

PILOT_SNR_DB = 20
"""After integrating over the capture. The paper gives none."""
BUDGET_DB = 70
"""10 dBm sent, over -60 dBm of noise."""
_SNAPSHOTS = 16


class Datum(NamedTuple):
    panel: str
    series: str
    x: float
    y: float


@dataclass(frozen=True)
class Study:
    name: str
    x_label: str
    y_label: str
    work: Callable[..., list[Datum]]
    """Takes a random generator, and then the arguments of one task."""
    tasks: Callable[[bool], list[tuple[Any, ...]]]
    """Takes whether to be quick."""
    log_x: bool = False
    log_y: bool = False


def place(range_m: float, elevation_deg: float) -> Real:
    """The paper's spherical coordinates, at its azimuth of -16 degrees, in the bench's frame."""
    flat, azimuth = math.cos(math.radians(elevation_deg)), math.radians(-16)
    return range_m * np.array(
        [flat * math.cos(azimuth), flat * math.sin(azimuth), math.sin(math.radians(elevation_deg))]
    )


def disturbance(rician_k: float, snr_db: float) -> float:
    return 1 / rician_k + (rician_k + 1) / (rician_k * 10 ** (snr_db / 10))


class Scenario:
    def __init__(
        self, antennas: int = 16, elements: int = 256, rician_k: float = 5, user_m: Real | None = None, **more: Any
    ) -> None:
        """`more` are bench keys, with a double underscore for the dot."""
        self.user_m = place(41, 47) if user_m is None else user_m
        self.antennas, self.rician_k, sizes = (antennas, rician_k, {"base_station": antennas, "surface": elements})
        overrides: dict[str, Any] = {
            f"{panel}.{key}": math.isqrt(count) for panel, count in sizes.items() for key in ("rows", "columns")
        }
        overrides |= {"sim.rician_k": rician_k, "model.rician_k": rician_k, "sim.user_position_m": self.user_m}
        overrides |= {"user.range_m": float(np.linalg.norm(self.user_m))}
        self.config = load_config("paper", overrides | {key.replace("__", "."): value for key, value in more.items()})
        self.model = model_of(self.config)
        self.direction = self.model.array.panel.direction_to(self.user_m)

    def angle_variance(self, snr_db: float = PILOT_SNR_DB) -> float:
        """The Cramer-Rao bound on an effective angle, which is pi times a direction's x or y."""
        return 6 * disturbance(self.rician_k, snr_db) / (self.antennas * (self.antennas - 1))

    def mean_power(self, variance: float | None = None) -> MeanPower:
        """With the estimate on the true direction, and its variance at the bound unless given."""
        tangent = np.vstack([np.eye(2), -self.direction[:2] / self.direction[2]])
        covariance = (self.angle_variance() if variance is None else variance) / np.pi**2 * tangent @ tangent.T
        return mean_power(self.model, self.locate(Estimate(self.direction, covariance)))

    def locate(self, estimate: Estimate) -> Location:
        return locate(estimate, self.model.array.panel, float(np.linalg.norm(self.user_m)))

    def channels(self, random: np.random.Generator, count: int) -> Iterator[Paths]:
        """From the simulator."""
        seed = int(random.integers(1 << 62))
        links = Links(scene_of(self.config, seed), seed)
        return (links.channel(self.user_m, cycle) for cycle in range(count))

    def observe(self, direct: Complex, snr_db: float, random: np.random.Generator) -> Observation:
        noise = self.model.downlink.site.direct_power(float(np.linalg.norm(self.user_m))) / 10 ** (snr_db / 10)
        snapshots = direct[:, None] + random.normal(
            0, math.sqrt(noise * _SNAPSHOTS / 2), (len(direct), _SNAPSHOTS, 2)
        ) @ [1, 1j]
        return Observation(snapshots, np.arange(len(direct)), np.zeros(len(direct), np.int64), noise, True, direct)

    def estimate(self, observation: Observation, method: str = "phase-difference") -> Estimate:
        model = self.model
        return estimate_direction(
            observation,
            model.array.panel.local_m,
            model.downlink.site.wavelength_m,
            method=method,
            rician_k=self.rician_k,
        )
