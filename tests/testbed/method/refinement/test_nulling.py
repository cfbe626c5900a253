from types import SimpleNamespace

import numpy as np
import pytest

from irs_testbed import Bench, maths
from irs_testbed.method.beamforming.aims import aim_for
from irs_testbed.method.measurement import Measurement
from irs_testbed.method.refinement.nulling import deepen, null_budget
from irs_testbed.method.refinement.probe import Channel, Found, Refined, Trial
from support.sharing import gaussian, random_links

CELLS = maths.Cells.independent(maths.ideal_states(2), 256)
KNOWN = SimpleNamespace(cells=CELLS, reading_snr_db=55, reciprocal=True, tx_antennas=[0, 1])
NOISE = 3.0


def fields_of(channel, weights, setting):
    return weights @ (channel.direct + CELLS.values[setting] @ channel.cascaded)


class Room:
    """Terminals read sizes alone, in another unit than the channels'. Each capture has a phase of its own."""

    def __init__(self, channels, feedback, left=100, wild_at=None):
        self.can_read, self.can_listen = feedback == "terminal", feedback == "array"
        self.channels, self.left, self._wild_at, self._random = channels, left, wild_at, np.random.default_rng(1)

    def read(self, weights, setting):
        sizes = 1e-3 * np.abs(self._fields(weights[None], setting))
        return Trial(setting, [Measurement(size, np.zeros(1, int), weights[None], False) for size in sizes])

    def listen(self, setting):
        fields = self._fields(np.eye(2), setting) * np.exp(2j * np.pi * self._random.random((len(self.channels), 1)))
        return Trial(setting, [Measurement(values, np.zeros(2, int), np.eye(2), True) for values in fields])

    def _fields(self, beams, setting):
        self.left -= 1
        fields = np.array([fields_of(each, beams, setting) for each in self.channels])
        return fields + (300 if self.left == self._wild_at else 0.3) * gaussian(self._random, *fields.shape)


def searched(seed, goal, users):
    """True channels, and a design from channels that are a third wrong."""
    direct, incident, outgoing = random_links(seed, users, 2, 256)
    wrong = outgoing * (1 + 0.35 * gaussian(np.random.default_rng(seed + 99), users, 256))
    true, learned = (
        [Channel(direct[n], each[n][:, None] * incident) for n in range(users)] for each in (outgoing, wrong)
    )
    return true, Refined(*aim_for(goal, CELLS, [NOISE] * users)(learned), [Found(each, None) for each in learned])


def changes_db(goal, users, feedback, wild_at=None):
    """Of each user's SINR, in five rooms."""
    for seed in range(5):
        true, before = searched(seed, goal, users)
        room = Room(true, feedback, wild_at=wild_at)
        room.left = null_budget(room, KNOWN, goal, users)
        after = deepen(room, KNOWN, before, goal, [NOISE] * users)
        assert room.left == 0 and np.linalg.norm(after.weights) == pytest.approx(1)
        snrs = ([np.abs(fields_of(each, d.weights, d.setting)) ** 2 / NOISE for each in true] for d in (before, after))
        yield np.diff([[share.sinr_db for share in maths.shares(each, goal)] for each in snrs], axis=0)[0]


@pytest.mark.parametrize(("feedback", "wild_at"), [("terminal", None), ("array", None), ("terminal", 9), ("array", 3)])
def test_measurements_deepen_a_null_at_little_cost_to_the_users_even_if_one_is_wild(feedback, wild_at):
    changes = np.array(list(changes_db(maths.Goal(avoid=[2]), 3, feedback, wild_at)))
    assert np.median(changes[:, 2]) < -10 and changes[:, :2].min() > -0.5


@pytest.mark.parametrize("feedback", ["terminal", "array"])
def test_measurements_take_the_interference_out_of_a_stream_for_each(feedback):
    assert np.mean(list(changes_db(maths.Goal("each"), 2, feedback))) > 3


def test_nothing_is_spent_without_a_null_or_a_way_to_measure_it():
    goal = maths.Goal(avoid=[1])
    true, refined = searched(0, goal, 2)
    silent = Refined(refined.weights, refined.setting, [refined.users[0], None])
    for room, design in ((Room(true, "none"), refined), (Room(true, "terminal"), silent)):
        assert deepen(room, KNOWN, design, goal, [NOISE] * 2) is design and room.left == 100
    assert (
        null_budget(Room(true, "terminal"), KNOWN, maths.Goal(), 2)
        == null_budget(Room(true, "none"), KNOWN, goal, 2)
        == 0
    )


def test_the_shipped_bench_serves_two_users_evenly_and_quiets_the_third_within_its_budget():
    with Bench("two-users") as bench:
        cycle = bench.cycle()
    desk, window, neighbour = (user.true for user in cycle.users)
    assert abs(desk.sinr_db - window.sinr_db) < 1 and neighbour.sinr_db < desk.sinr_db - 30
    assert desk.rate > desk.turns_rate and cycle.probes <= bench.config.method.probes


def test_listening_gives_two_streams_more_than_taking_turns_with_no_reading():
    with Bench("office", {"users": [{}, {}], "method.streams": "each", "method.probes": 24}) as bench:
        cycle = bench.cycle()
    assert sum(user.true.rate for user in cycle.users) > 1.3 * sum(user.true.turns_rate for user in cycle.users)
    assert cycle.probes == 0 and len(cycle.captures) <= 24
