"""One idea of a measurement: what arrives under a pattern.

A terminal's power, a meter's dBm, an analyser's S21 and the array's capture all answer that question. They differ in
how many values they give and in whether the phase holds. With a reflection x for each element, every one of them is

    values[e] = exp(j phase[groups[e]]) * (direct + (outgoing * x) @ incident) @ beams[e] + noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from irs_testbed.method.model.link import Link
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.units import decibels

HELD = -1
"""The group of a value whose phase holds from one measurement to the next, as a network analyser's does."""


@dataclass(frozen=True)
class Reading:
    """What a user's terminal or meter read.

    Attributes:
        power_db: The level, in `unit`.
        unit: "dBm"; "dBFS" for a terminal whose full scale is unknown; or "dB" for an S21.
        snr_db: Against `model.noise_dbm`; for "dBFS", against the terminal's own noise in one sample.
        clipped: Whether the receiver was overloaded, so that the level is too low.
        found: Whether a tone stood out from the receiver's own noise.
        phase_deg: The phase of an S21, and None for a power.
        warnings: What the instrument itself reported.
    """

    power_db: float
    unit: str
    snr_db: float
    clipped: bool = False
    found: bool = True
    phase_deg: float | None = None
    warnings: tuple[str, ...] = ()

    @property
    def power(self) -> float:
        """The level in linear units: milliwatts for "dBm"."""
        return 10 ** (self.power_db / 10)


def summed(readings: Sequence[Reading]) -> Reading:
    """One receiver's readings, with their powers added."""
    return Reading(
        power_db=decibels(sum(each.power for each in readings)),
        unit=readings[0].unit,
        snr_db=decibels(sum(10 ** (each.snr_db / 10) for each in readings)),
        clipped=any(each.clipped for each in readings),
        found=any(each.found for each in readings),
    )


@dataclass(frozen=True, eq=False)
class Measurement:
    """What arrived between the base station and one user, under one pattern, in the instrument's own unit."""

    link: Link
    states: Integers
    """For each element."""
    values: Complex
    """One for each entry: one for a reading, and one for each live antenna of a capture."""
    groups: Integers
    """The entries of a phase group share one unknown phase, which is new in each measurement; or `HELD`."""
    beams: Complex
    """Entries x the link's antennas: a reading's weights, or a 1 at the antenna that heard the entry."""
    noise_power: float = 0.0
    """Of one value, as far as the receiver could measure it. The noise on the field may be larger."""

    @property
    def power(self) -> float:
        """Summed over the entries."""
        return float(np.vdot(self.values, self.values).real)

    @property
    def is_held(self) -> bool:
        return bool(self.groups[0] == HELD)

    @property
    def form(self) -> bytes:
        """The same for measurements whose entries can be stacked."""
        return self.groups.tobytes() + self.beams.tobytes()

    def only(self, entries: Integers) -> "Measurement":
        return replace(self, values=self.values[entries], groups=self.groups[entries], beams=self.beams[entries])

    def coherent_parts(self) -> list["Measurement"]:
        """One for each phase group."""
        return [self.only(np.flatnonzero(self.groups == group)) for group in dict.fromkeys(self.groups.tolist())]

    def beams_under(self, weights: Complex) -> Complex:
        """What `beams` would be if the base station had these weights (... x antennas), which only a user hears."""
        return self.beams if self.link.is_uplink else weights[..., None, :]


Measurements = Sequence[Measurement | None]
"""Under one pattern, for each user; None for one who was not heard, or has nothing to read with."""
