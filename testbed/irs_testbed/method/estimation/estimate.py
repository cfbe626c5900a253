"""What is known of a source's direction."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from irs_testbed.method.brief import brief
from irs_testbed.method.estimation.observation import Observation
from irs_testbed.method.ndarrays import Real


@dataclass(frozen=True, eq=False)
class Estimate:
    """The direction of the strongest source, and how far it can be trusted.

    Attributes:
        direction: A unit vector toward the source, in the array's frame. A line array or a level ring has 0 along
            the axis that it cannot see.
        covariance: 3 x 3, of the direction's error, in square radians.
        fit: The share of the source's power that one plane wave explains, from 0 to 1.
        ambiguous: Whether another direction may as well be the right one.
        found: Whether there was a source at all.
        line_axis: Where the array gives one angle, the unit vector along which the direction is known.
        warnings: Sentences for people.
        others: An `Estimate` for each further source, strongest first.
        level_db: Its power, against that of the strongest source.
        heard: What the antennas heard of this source alone.
    """

    direction: Real
    covariance: Real
    fit: float = 1.0
    ambiguous: bool = False
    found: bool = True
    line_axis: Real | None = None
    warnings: tuple[str, ...] = ()
    others: tuple["Estimate", ...] = ()
    level_db: float = 0.0
    heard: Observation | None = field(default=None, repr=False)

    __repr__ = brief

    @property
    def std_deg(self) -> float:
        """The expected root-mean-square angle between the estimate and the truth, in degrees, up to 90."""
        return min(90.0, math.degrees(math.sqrt(np.trace(self.covariance))))

    def to_json(self) -> dict[str, Any]:
        """The keys that `run --json` and `estimate --json` print."""
        others = [other._bearing() | {"level_db": other.level_db} for other in self.others]
        return self._bearing() | {"ambiguous": self.ambiguous, "other_sources": others, "warnings": list(self.warnings)}

    def _bearing(self) -> dict[str, Any]:
        return {"direction": self.direction.tolist(), "std_deg": self.std_deg, "fit": self.fit}
