"""A bench model from its parts, for tests of the method that need no bench file."""

from irs_testbed.method.model import BenchModel, Goal, Layout, Link, UserModel


def reciprocal_model(cells, antennas, heard=None, sent=None, goal=None, users=1, reading_snr_db=30):
    """The first two antennas send. `heard` and `sent` are the two links' sites."""
    return BenchModel(
        array=None,
        layout=Layout(heard and heard.surface, heard and heard.grid, cells, None, (), None),
        uplink=Link(heard, list(range(antennas)), antennas, is_uplink=True),
        downlink=Link(sent, [0, 1], antennas, is_uplink=False),
        reciprocal=True,
        users=[UserModel()] * users,
        goal=goal or Goal(),
        avoided_m=[],
        snr=1,
        reading_snr_db=reading_snr_db,
        pose_std_m=0,
        pose_std_deg=0,
        settle_s=0,
        parked=[],
        surveyed=False,
        warnings=(),
    )
