"""One simulated user: a terminal, its place, and the noise on the field there."""

import math
from dataclasses import dataclass

import numpy as np

from irs_sim import exact
from irs_sim.channel import Paths, Propagation
from irs_sim.chip import Chip
from irs_sim.exact import Complex, Key, Real
from irs_sim.walls import WalledLinks
from irs_sim.waveform import FREQUENCIES


@dataclass(frozen=True)
class Noise:
    """Root mean squares on the field, in square roots of a milliwatt."""

    usual: float = 0.0
    wild: float = 0.0
    wild_share: float = 0.0
    """Of the measurements."""

    def draw(self, seed: int, name: str, time: int, count: int) -> Complex:
        """The values of one measurement, which are wild together or not at all."""
        is_wild = self.wild_share and exact.uniform((seed, name, time, "wild"), 1)[0] < self.wild_share
        return exact.complex_normal((seed, name, time), count) * (self.wild if is_wild else self.usual)

    def series(self, key: Key, measurements: int, count: int) -> Complex:
        """Measurements x values, as if they were drawn one after another. A longer series begins with a shorter."""
        is_wild = exact.uniform((*key, "wild"), measurements, 1) < self.wild_share
        parts = exact.normal(key, measurements, count, 2) * math.sqrt(0.5)
        return exact.join(parts[..., 0], parts[..., 1]) * np.where(is_wild, self.wild, self.usual)


class SimulatedUser:
    def __init__(self, terminal: Chip, place_m: Real, channel: Paths, strongest: float, full_scale: float) -> None:
        self.terminal, self.noise = terminal, Noise()
        self.strongest = strongest
        """The largest gain that one antenna could have to where the user started."""
        self.full_scale = full_scale
        """The field that fills the terminal's converter at the reference gain."""
        self.move(place_m, channel)

    def move(self, place_m: Real, channel: Paths) -> None:
        self.place_m, self.channel = place_m, channel
        self._last: tuple[Complex, Complex] | None = None
        self._bands: dict[float, tuple[list[Paths], float]] = {}

    def gains(self, reflection: Complex) -> Complex:
        """Each antenna's gain to this user. Every radio asks in turn, so the last answer is kept."""
        if self._last is None or self._last[0] is not reflection:
            self._last = reflection, self.channel.through(reflection)
        return self._last[1]

    def response(self, links: Propagation, reflection: Complex, sample_rate_hz: float) -> tuple[Complex, float]:
        """Each antenna's gain at `waveform.FREQUENCIES`, and the longest delay in seconds. Only walls give delays."""
        if not isinstance(links, WalledLinks):
            return np.tile(self.gains(reflection), (len(FREQUENCIES), 1)), 0.0
        if sample_rate_hz not in self._bands:
            self._bands[sample_rate_hz] = links.band(self.place_m, FREQUENCIES * sample_rate_hz)
        band, delay_s = self._bands[sample_rate_hz]
        return np.array([paths.through(reflection) for paths in band]), delay_s
