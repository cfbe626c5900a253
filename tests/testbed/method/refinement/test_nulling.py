import numpy as np
import pytest

from irs_testbed import Bench, maths
from irs_testbed.method.beamforming.channels import design_for, powers_of
from irs_testbed.method.model import Channel, Measurement
from irs_testbed.method.refinement.budget import share_out
from irs_testbed.method.refinement.nulling import deepen
from irs_testbed.method.refinement.probe import Found, Refined
from support.models import reciprocal_model
from support.sharing import gaussian, random_links

CELLS = maths.Cells.independent(maths.ideal_states(2), 256)
NOISE = 3.0


def fields_of(channel, weights, setting):
    return weights @ (channel.direct + CELLS.values[setting] @ channel.cascaded)


class Room:
    """Terminals read sizes alone, in another unit than the channels'. Each capture has a phase of its own."""

    def __init__(self, channels, goal, feedback, wild_at=None):
        self.channels, self.left, self._wild_at, self._random = channels, 100, wild_at, np.random.default_rng(1)
        self.model = model = reciprocal_model(CELLS, 2, goal=goal, users=len(channels), reading_snr_db=55)
        link = model.uplink if feedback == "array" else model.downlink
        self.budget = share_out(model, link, self.left, can_read=feedback == "terminal")

    def deepen(self, refined):
        """After a search that has spent all its share."""
        self.left = (self.budget.answer or self.budget.search[-1]).spare
        return deepen(self, self.budget.nulls, self.model, refined, [NOISE] * len(self.channels))

    def measure(self, link, setting, weights):
        fields = self._fields(beams := link.beams(weights), setting)
        turns = np.exp(2j * np.pi * self._random.random((len(fields), 1))) if link.is_uplink else None
        values = fields * turns if link.is_uplink else 1e-3 * np.abs(fields)
        return [Measurement(link, setting, each, np.zeros(len(beams), int), beams) for each in values]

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
    return true, Refined(
        *design_for(powers_of(learned, CELLS), goal, CELLS, [NOISE] * users), [Found(each, None) for each in learned]
    )


def changes_db(goal, users, feedback, wild_at=None):
    """Of each user's SINR, in five rooms."""
    for seed in range(5):
        true, before = searched(seed, goal, users)
        room = Room(true, goal, feedback, wild_at)
        after = room.deepen(before)
        assert room.left == room.budget.nulls.spare and np.linalg.norm(after.weights) == pytest.approx(1)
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
    room = Room(true, goal, "terminal")
    assert room.deepen(silent) is silent and room.left == room.budget.answer.spare == 12
    assert Room(true, maths.Goal(), "terminal").budget.nulls is None and Room(true, goal, "none").budget.nulls is None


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
