"""The surface as a lens between some antennas and a place. Fields are counted in that of a perfect focus."""

import math
from dataclasses import dataclass

import numpy as np

from irs_testbed.method.beamforming.cells import Cells
from irs_testbed.method.beamforming.site import Site
from irs_testbed.method.beamforming.spherical import wavefronts
from irs_testbed.method.geometry import unit
from irs_testbed.method.measurement import HELD, Measurement
from irs_testbed.method.ndarrays import Complex, Integers, Real, Samples
from irs_testbed.method.refinement.aperture import FAR, incident_of
from irs_testbed.method.refinement.probe import Channel, Known

WILD_SHARE = 0.03
"""How many looks are expected to be wild: to have noise as large as the best field."""

_HARMONICS = (2, -1, 3, -2, 4)
_FEWEST_UNEVEN = 5  # with fewer states, knowing them better hardly changes which one an element takes
_LEAST_SCATTER = 0.32  # of the line of sight's power, on both legs together: assuming too much costs little


@dataclass(frozen=True, eq=False)
class Look:
    """The entries of a measurement that share one phase."""

    reflection: Complex
    """For each element."""
    values: Complex
    beams: Complex
    """Entries x the lens's antennas."""
    held: bool
    """Whether that phase is the same in every measurement."""


class Lens:
    """The line of sight through the surface, for the antennas that listen or for those that send."""

    def __init__(self, known: Known, *, listening: bool) -> None:
        self.site: Site = known.heard_site if listening else known.site
        self.cells: Cells = known.cells
        self.listening = listening
        self._antennas = slice(None) if listening else known.tx_antennas
        incident = incident_of(self.site)
        self.weights: Complex = np.linalg.eigh(incident.conj().T @ incident)[1][:, -1]
        """Those that light the surface most."""
        focus = np.abs(incident @ self.weights).sum() * self.cells.reach
        self._focus = focus * np.sqrt(len(known.tx_antennas) / len(self.weights))
        self.lit: Complex = incident / self._focus
        """Elements x antennas. A focus from as many antennas as send gives a field of 1."""
        self.noise = 10 ** (-known.reading_snr_db / 10)
        """The power of one entry's noise, as assumed."""
        self.scatter = max(1 / self.site.sight_share**2 - 1, _LEAST_SCATTER)
        """The power of all echoes on the surface, over that of the line of sight."""
        self.beam: Complex = self.lit @ self.weights
        """The field of `weights` on each element."""
        lit_power = np.abs(self.lit) ** 2 / len(self.weights) if listening else np.abs(self.beam) ** 2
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
        self._pose_std = known.pose_std_m, math.radians(known.pose_std_deg)

    def looks(self, reflection: Complex, measurement: Measurement) -> list[Look]:
        beams = measurement.beams[:, self._antennas]
        members = {group: measurement.groups == group for group in measurement.groups.tolist()}
        return [Look(reflection, measurement.values[own], beams[own], group == HELD) for group, own in members.items()]

    def waves(self, places_m: Real) -> Samples:
        """Places x elements: the phase of the line of sight from each element, less that from the centre."""
        local_m = self.site.surface.to_local(places_m) * self._stretch
        return wavefronts(self.site.surface.local_m, local_m, self.site.wavenumber)

    def slopes(self, place_m: Real) -> Real:
        """Elements x 3: how that phase changes as the place moves in the room, in radians a metre, less its mean."""
        surface = self.site.surface
        toward = unit(surface.to_local(place_m) * self._stretch - surface.local_m)
        return -self.site.wavenumber * self._stretch * (toward - toward.mean(axis=0)) @ surface.axes

    def direct_size(self, place_m: Real) -> float:
        """The model's direct path at one antenna."""
        site = self.site
        outgoing = site.leg_power(site.surface.to_local(place_m), outgoing=True)
        direct = site.direct_power(max(site.transmitter.distance_to(place_m), site.wavelength_m))
        return float(np.sqrt(direct / outgoing) / self._focus)

    def pose_error_m(self, places_m: Real) -> Real:
        """How far an error in the surface's pose may seem to move each place. A mirror turns a beam twice as far."""
        shift_m, tilt_rad = self._pose_std
        distances_m = np.linalg.norm(places_m - self.site.surface.position_m, axis=-1)
        return np.hypot(math.sqrt(2) * shift_m, 2 * tilt_rad * distances_m)

    def unevenness(self, reflections: Complex) -> Complex:
        """Each harmonic of each reflection, along a new last axis."""
        return np.abs(reflections)[..., None] * np.exp(1j * np.angle(reflections))[..., None] ** self.harmonics

    def focused(self, paths: Complex) -> Integers:
        """For each row of paths by the elements, the setting that brings them all to a phase of 0."""
        return self.cells.furthest_along(self.cells.gather(paths.T).T.conj())

    def channel(self, direct: Complex, per_element: Complex, values: Complex) -> Channel:
        """From the direct path (antennas), each element's path (elements x antennas) and the states' reflections."""
        return Channel(direct + self.cells.fixed @ per_element, self.cells.gather(per_element), values)

    @property
    def _stretch(self) -> float:
        return FAR if self.site.plane_waves else 1.0


def mean_cosine(concentration: np.ndarray) -> np.ndarray:
    """The mean cosine of a von Mises phase's error, I1/I0, by Amos's bound."""
    return concentration / (0.5 + np.sqrt(concentration * concentration + 2.25))


def power_of(values: np.ndarray) -> np.ndarray:
    return np.square(np.abs(values))
