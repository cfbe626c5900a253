"""The score of a simulated cycle."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from irs_testbed.method.ndarrays import Real


@dataclass(frozen=True, eq=False)
class Truth:
    """What only the simulator knows. It scores a cycle and never steers one."""

    direction: Real
    user_position_m: Real
    snr_db: float
    optimum_snr_db: float
    without_surface_snr_db: float
    parked_snr_db: float

    def to_json(self) -> dict[str, Any]:
        """The key `truth` of `run --json`."""
        return {key: np.asarray(value).tolist() for key, value in asdict(self).items()}
