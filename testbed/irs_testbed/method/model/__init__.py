"""What estimation, design, refinement and the survey all share: the bench as it is believed to be, and its data."""

from irs_testbed.method.model.bench import BenchModel, UserModel
from irs_testbed.method.model.cells import Cells, free_cells, ideal_states
from irs_testbed.method.model.channel import Channel, MeasuredChannel
from irs_testbed.method.model.excitation import Excitation
from irs_testbed.method.model.goal import Goal, Share, shares
from irs_testbed.method.model.layout import Array, Layout, Mounting, Wiring
from irs_testbed.method.model.line_of_sight import brightest_beam, incident_field, path_gains, phase_slopes, wavefronts
from irs_testbed.method.model.link import Link
from irs_testbed.method.model.location import Location, anywhere_in
from irs_testbed.method.model.measurement import HELD, Measurement, Measurements, Reading, summed
from irs_testbed.method.model.series import Patterns, Series
from irs_testbed.method.model.site import Site

__all__ = [
    "HELD", "Array", "BenchModel", "Cells", "Channel", "Excitation", "Goal", "Layout", "Link", "Location",
    "MeasuredChannel", "Measurement", "Measurements", "Mounting", "Patterns", "Reading", "Series", "Share", "Site",
    "UserModel", "Wiring", "anywhere_in", "brightest_beam", "free_cells", "ideal_states", "incident_field",
    "path_gains", "phase_slopes", "shares", "summed", "wavefronts",
]  # fmt: skip
