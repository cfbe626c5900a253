"""What a refinement is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from irs_testbed.method.beamforming.cells import Cells
from irs_testbed.method.beamforming.site import Site
from irs_testbed.method.estimation.position import Location
from irs_testbed.method.ndarrays import Complex, Integers, Real


@dataclass(frozen=True, eq=False)
class Task:
    """Weights are for the transmitting antennas alone, and a setting has one state for each switch."""

    site: Site
    cells: Cells
    weights: Complex
    setting: Integers
    power: float
    """What these weights and this setting read, in linear units."""
    read: Callable[[Complex, Integers], float]
    """Applies weights and a setting, and gives the power at the user."""
    budget: int
    """How often `read` may be called."""
    location: Location
    random: np.random.Generator
    region_m: Real | None = None
    reading_snr_db: float = 30.0
    """How far the noise of a reading is assumed to lie under the best power."""
    step_m: float = 0.05
    """How far the user may move from one cycle to the next."""
    pose_std_m: float = 0.0
    """How far from its true place an error in the surface's pose may make the user seem."""


Refiner = Callable[[Task], tuple[Complex, Integers]]
"""Gives the weights and the setting to end on."""
