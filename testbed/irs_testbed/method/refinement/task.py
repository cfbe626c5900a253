"""What a refinement is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from irs_testbed.method.brief import brief
from irs_testbed.method.model import Cells, Location, Site
from irs_testbed.method.ndarrays import Complex, Integers, Real


@dataclass(frozen=True, eq=False)
class Task:
    """What a lab's own refiner is given. It returns the weights and the setting to end on.

    Weights are complex, one for each transmitting antenna. A setting has a state for each element group, which is
    one element or one `surface.group`.

    Attributes:
        site: What the controller believes about the room.
        cells: The states' reflections (`values`), and the number of groups (`count`).
        weights: Those of the start: the open-loop design, or the last cycle's result.
        setting: That of the start.
        power: What the start measured, in linear units.
        read: Applies weights and a setting, and gives the power in the same units: at the user; or, with
            `method.feedback = "array"`, summed over the array, where the weights play no part. Among several users
            it is the weakest one's.
        budget: How often `read` may be called.
        location: Where the user is believed to be, in the room.
        random: A generator that the seed fixes. Use it, and a replay repeats your choices.
        region_m: The lowest and the highest corner (2 x 3) of where the user can be, if that is known.
        reading_snr_db: How far the noise of a reading is assumed to lie under the best power.
        step_m: How far the user may move from one cycle to the next.
        pose_std_m: How far from its true place an error in the surface's pose may make the user seem.
    """

    site: Site
    cells: Cells
    weights: Complex
    setting: Integers
    power: float
    read: Callable[[Complex, Integers], float]
    budget: int
    location: Location
    random: np.random.Generator
    region_m: Real | None = None
    reading_snr_db: float = 30.0
    step_m: float = 0.05
    pose_std_m: float = 0.0

    __repr__ = brief


Refiner = Callable[[Task], tuple[Complex, Integers]]
"""Gives the weights and the setting to end on."""
