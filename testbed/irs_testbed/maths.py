"""The method's parts, for use on one's own arrays. docs/reference/scripts.md lists them."""

from irs_testbed.method.beamforming.fast import optimize_fast
from irs_testbed.method.beamforming.paper import optimize_paper
from irs_testbed.method.beamforming.plane import plane_wave_power
from irs_testbed.method.beamforming.power import MeanPower, known_channel
from irs_testbed.method.beamforming.quantize import quantize
from irs_testbed.method.beamforming.rate import approximate_rate, rate, rate_upper_bound
from irs_testbed.method.beamforming.serving import Shared, serve
from irs_testbed.method.beamforming.spherical import spherical_wave_power
from irs_testbed.method.estimation.direction import estimate_direction
from irs_testbed.method.estimation.observation import observe
from irs_testbed.method.estimation.position import locate
from irs_testbed.method.geometry import Grid, Panel
from irs_testbed.method.model import Cells, Goal, Share, Site, ideal_states, shares

__all__ = [
    "Cells", "Goal", "Grid", "MeanPower", "Panel", "Share", "Shared", "Site", "approximate_rate", "estimate_direction",
    "ideal_states", "known_channel", "locate", "observe", "optimize_fast", "optimize_paper", "plane_wave_power",
    "quantize", "rate", "rate_upper_bound", "serve", "shares", "spherical_wave_power",
]  # fmt: skip
