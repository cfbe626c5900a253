"""What a scan gives."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from irs_testbed.control.cycle.results import Design
from irs_testbed.files.records.folder import Line
from irs_testbed.files.shown import Shown
from irs_testbed.method.ndarrays import Real


@dataclass(frozen=True, eq=False, repr=False)
class Scan(Shown):
    """The readings of a scan, as arrays.

    With two axes, an array has a column for each step of the first and a row for each step of the second, as
    `pcolormesh(*scan.axes.values(), scan.power_db)` wants it.

    Attributes:
        axes: The steps of each axis that varies, by its name, the fastest first. Each is an attribute too, as in
            `scan.azimuth_deg`. Values without a name are `value`.
        design: The `Design` that was held, or None if the beam was steered.
    """

    axes: dict[str, Real]
    design: Design | None
    _rows: list[Line]
    _summary: Line

    def __getattr__(self, name: str) -> Real:
        if name not in vars(self).get("axes", ()):
            raise AttributeError(f"This scan has no attribute or axis {name!r}.")
        return self.axes[name]

    @property
    def power_db(self) -> Real:
        """What was read, in `unit`."""
        return self._column("power_db")

    @property
    def parked_db(self) -> Real:
        """The same with the surface parked. NaN without `read_parked`."""
        return self._column("parked_db")

    @property
    def model_db(self) -> Real:
        """What the model expects, for antennas without gain. NaN if nobody knows where the receiver is."""
        return self._column("model_db")

    @property
    def phase_deg(self) -> Real:
        """Of an S21. NaN for a power."""
        return self._column("phase_deg")

    @property
    def unit(self) -> str:
        """That of a `Reading`."""
        return self._summary["unit"]

    @property
    def warnings(self) -> tuple[str, ...]:
        """Sentences about what harms the result."""
        return tuple(self._summary["warnings"])

    @property
    def simulated_devices(self) -> tuple[str, ...]:
        """Which of "radios", "terminal", "meter" and "board" were simulated or emulated."""
        return tuple(self._summary["simulated_devices"])

    def to_json(self) -> dict[str, Any]:
        """The summary of scan.json, with the peak and its widths."""
        return copy.deepcopy(self._summary)

    def _column(self, name: str) -> Real:
        shape = [len(steps) for steps in reversed(self.axes.values())]
        return np.array([row.get(name) for row in self._rows], float).reshape(shape)
