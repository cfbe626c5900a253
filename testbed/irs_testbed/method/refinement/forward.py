"""The forward model: from a place and a pattern to what is measured. Fields are counted in that of a perfect focus."""

import numpy as np

from irs_testbed.method.model import BenchModel, Cells, Channel, Link, Site, wavefronts
from irs_testbed.method.ndarrays import Complex, Integers, Real, Samples

OUTLIER_SHARE = 0.03
"""How many measurements are expected to be outliers, with noise as large as the best field."""

_HARMONICS = (2, -1, 3, -2, 4)
_FEWEST_UNEVEN = 5  # with fewer states, knowing them better hardly changes which one an element takes
_LEAST_SCATTER = 0.32  # of the line of sight's power, on both legs together: assuming too much costs little


class ForwardModel:
    """The line of sight through the surface, for the antennas that listen or for those that send."""

    def __init__(self, model: BenchModel, link: Link) -> None:
        self.model, self.link = model, link
        self.site: Site = link.site
        self.cells: Cells = model.layout.cells
        incident, self.weights = link.incident, link.weights
        focus = np.abs(incident @ self.weights).sum() * self.cells.reach
        self._focus = focus * np.sqrt(len(model.downlink.antennas) / len(self.weights))
        self.lit: Complex = incident / self._focus
        """Elements x antennas. A focus from as many antennas as send gives a field of 1."""
        self.noise = 10 ** (-model.reading_snr_db / 10)
        """The power of one entry's noise, as assumed."""
        self.scatter = max(1 / self.site.sight_share**2 - 1, _LEAST_SCATTER)
        """The power of all echoes on the surface, over that of the line of sight."""
        self.beam: Complex = self.lit @ self.weights
        """The field of `weights` on each element."""
        lit_power = np.mean(np.abs(self.lit @ link.beams(self.weights).T) ** 2, axis=1)
        self.speckle = float(lit_power.sum() * np.mean(np.abs(self.cells.values) ** 2))
        """The power that the line of sight gives one entry under a random pattern."""
        self.width_m = max(float(np.ptp(self.site.surface.local_m, axis=0).max()), self.site.wavelength_m)
        self.beam_rad = self.site.wavelength_m / self.width_m
        across, up = 2 * self.site.surface.local_m[:, :2].T / self.width_m
        bends = np.column_stack([across**2, up**2, across * up])
        self.bends: Real = bends - bends.mean(axis=0)
        """Elements x 3: phases, 1 radian at the edge, by which a bowed panel or a horn's own front misses the model."""
        states = len(self.cells.values)
        doubted = states >= _FEWEST_UNEVEN and self.site.incident is None  # a survey has measured them
        self.harmonics = np.array(_HARMONICS[: states - 2] if doubted else (), int)
        """The powers of a state's phase by which its reflection may differ from the table's."""

    def waves(self, places_m: Real) -> Samples:
        """Places x elements: the phase of the line of sight from each element, less that from the centre."""
        return wavefronts(self.site.surface, places_m, self.site.wavenumber, plane_waves=self.site.plane_waves)

    def direct_size(self, place_m: Real) -> float:
        """The model's direct path at one antenna."""
        site = self.site
        outgoing = site.leg_power(site.surface.to_local(place_m), outgoing=True)
        direct = site.direct_power(max(site.transmitter.distance_to(place_m), site.wavelength_m))
        return float(np.sqrt(direct / outgoing) / self._focus)

    def unevenness(self, reflections: Complex) -> Complex:
        """Each harmonic of each reflection, along a new last axis."""
        return np.abs(reflections)[..., None] * np.exp(1j * np.angle(reflections))[..., None] ** self.harmonics

    def focused(self, paths: Complex) -> Integers:
        """For each row of paths by the elements, the setting that brings them all to a phase of 0."""
        return self.cells.furthest_along(self.cells.gather(paths.T).T.conj())

    def channel(self, direct: Complex, per_element: Complex, values: Complex) -> Channel:
        """From the direct path (antennas), each element's path (elements x antennas) and the states' reflections."""
        return Channel(direct + self.cells.fixed @ per_element, self.cells.gather(per_element), values)


def mean_cosine(concentration: np.ndarray) -> np.ndarray:
    """The mean cosine of a von Mises phase's error, I1/I0, by Amos's bound."""
    return concentration / (0.5 + np.sqrt(concentration * concentration + 2.25))


def squared(values: np.ndarray) -> np.ndarray:
    return np.square(np.abs(values))
