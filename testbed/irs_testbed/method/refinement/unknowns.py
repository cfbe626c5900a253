"""The channel as a linear function of a state, near one place.

    s_m = alpha + j (moves . slopes_m + bends . quadratics_m) + sum_k beta_k exp(-2 pi j k . m)

The moves shift the place, the bends are a bowed panel's or a horn's, and the beta_k are the multipath. Each antenna
also has an error of gain.

Cells with five or more states seldom have the phases of their table. Unless a survey has measured them, a reflection
|x| z is taken to be |x| (z + sum_h eta_h z^h), for a few harmonics h.
"""

import numpy as np

from irs_testbed.method.model import phase_slopes
from irs_testbed.method.ndarrays import Complex, Real
from irs_testbed.method.refinement.forward import ForwardModel
from irs_testbed.method.refinement.multipath import transformed


class Unknowns:
    """A state holds the line of sight's gain, and then the parts that the slices below name. It is complex."""

    def __init__(self, forward: ForwardModel, place_m: Real, root_m: Real) -> None:
        """`root_m` (3 x 3) is a square root of the place's prior covariance."""
        antennas, site = len(forward.weights), forward.site
        self.forward, self.place_m, self.root_m = forward, place_m, root_m
        self.gains = slice(1, 1 + antennas)
        """How far each antenna's line of sight differs from the model's."""
        self.directs = slice(self.gains.stop, self.gains.stop + antennas)
        self.uneven = slice(self.directs.stop, self.directs.stop + len(forward.harmonics))
        """How much of each of the forward model's harmonics the cells' real states have."""
        self.moves = slice(self.uneven.stop, self.uneven.stop + 3)
        """Real: the user is at `place_m + root_m @ moves`."""
        self.bends = slice(self.moves.stop, self.moves.stop + 3)
        """Real: how much there is of each of the forward model's bends."""
        self.multipath = slice(self.bends.stop, self.bends.stop + len(forward.lit))
        self.count = self.multipath.stop
        self.wave: Complex = forward.waves(place_m[None])[0].astype(complex)
        self._phases = slice(self.moves.start, self.bends.stop)
        slopes = phase_slopes(site.surface, place_m, site.wavenumber, plane_waves=site.plane_waves)
        self._slopes = np.hstack([slopes @ root_m, forward.bends])

    def shape(self, states: Complex) -> Complex:
        """For each state, every element's path over the line of sight's."""
        shapes = transformed(states[..., self.multipath], self.forward.site.grid) + states[..., :1]
        shapes.imag += states[..., self._phases].real @ self._slopes.T
        return shapes

    def design(self, reflections: Complex, rows: Complex) -> Complex:
        """For each row over the antennas, with its pattern: what each unknown adds to its field."""
        lit, passed = rows @ self.forward.lit.T, reflections * self.wave
        design = self.through_shape(lit * passed)
        if len(self.forward.harmonics):
            unevenness = self.forward.unevenness(reflections)
            design[..., self.uneven] = ((lit * self.wave)[..., None, :] @ unevenness)[..., 0, :]
        design[..., self.gains], design[..., self.directs] = passed @ self.forward.lit * rows, rows
        return design

    def through_shape(self, factors: Complex) -> Complex:
        """What each unknown adds to the sum of the shape times these factors, one for each element."""
        design = np.zeros((*factors.shape[:-1], self.count), complex)
        design[..., self.multipath] = transformed(factors, self.forward.site.grid)
        design[..., 0], design[..., self._phases] = design[..., self.multipath.start], 1j * (factors @ self._slopes)
        return design
