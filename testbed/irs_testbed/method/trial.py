"""What the devices gave under one pattern, and the measurements that it comes down to."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irs_testbed.method.estimation.capture import Capture, observe_capture
from irs_testbed.method.estimation.observation import Observation
from irs_testbed.method.model import HELD, Excitation, Link, Measurement, Measurements, Reading
from irs_testbed.method.ndarrays import Complex, Integers


@dataclass(frozen=True, eq=False)
class Trial:
    """It has captures, readings or recordings: one for each user, or None where no device answered."""

    states: Integers | None
    """Rows x columns; None if that is unknown."""
    weights: Complex | None = None
    """For each antenna, under which the users read or recorded."""
    captures: Sequence[Capture | None] = ()
    readings: Sequence[Reading | None] = ()
    excitation: Excitation | None = None
    """What the surface played meanwhile, in place of `states`."""
    recordings: Sequence[Capture | None] = ()
    """What each user's terminal recorded of that, or of a waveform. The array's recordings are `captures`."""

    @cached_property
    def observations(self) -> list[Observation | None]:
        """A pattern may fade any antenna, so none is taken for dead."""
        return [observe_capture(each, every_channel=True) if each else None for each in self.captures]

    def shows(self, states: Integers) -> bool:
        return self.states is not None and np.array_equal(self.states, states)

    def measurements(self, link: Link) -> Measurements:
        assert self.states is not None
        if link.is_uplink:
            return [heard_as(link, self.states, each) if each else None for each in self.observations]
        assert self.weights is not None
        return [_read_as(link, self.states, self.weights, each) if each else None for each in self.readings]


def heard_as(link: Link, states: Integers, observation: Observation) -> Measurement:
    beams = np.eye(link.array_size, dtype=complex)[observation.antennas]
    return Measurement(link, states.ravel(), observation.values, observation.groups, beams, observation.noise_power)


def _read_as(link: Link, states: Integers, weights: Complex, reading: Reading) -> Measurement:
    value = cmath.rect(math.sqrt(reading.power), math.radians(reading.phase_deg or 0))
    group, noise_power = 0 if reading.phase_deg is None else HELD, 0.0 if reading.found else reading.power
    beams = weights[None, link.antennas]
    return Measurement(link, states.ravel(), np.array([value]), np.array([group]), beams, noise_power)
