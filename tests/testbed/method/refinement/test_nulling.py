import numpy as np
import pytest

from irs_testbed import maths
from irs_testbed.method.beamforming.aims import aim_for
from irs_testbed.method.measurement import Measurement
from irs_testbed.method.refinement.nulling import deepen, null_readings
from irs_testbed.method.refinement.probe import Channel, Found, Refined, Trial
from support.sharing import gaussian, random_links

CELLS = maths.Cells.independent(maths.ideal_states(2), 256)


def field_of(channel, weights, setting):
    return weights @ (channel.direct + CELLS.values[setting] @ channel.cascaded)


class Terminals:
    """They read sizes alone, in another unit than the channels'."""

    def __init__(self, channels, left, can_read=True):
        self.channels, self.left, self.can_read, self._random = channels, left, can_read, np.random.default_rng(1)

    def read(self, weights, setting):
        self.left -= 1
        sizes = [
            1e-3 * np.abs(field_of(each, weights, setting) + 0.3 * gaussian(self._random, 1)) for each in self.channels
        ]
        return Trial(setting, [Measurement(size, np.zeros(1, int), weights[None], listened=False) for size in sizes])


def searched(seed, goal, users):
    """True channels, and a design from channels that are a third wrong."""
    direct, incident, outgoing = random_links(seed, users, users - 1, 256)
    wrong = outgoing * (1 + 0.35 * gaussian(np.random.default_rng(seed + 99), users, 256))
    true, learned = (
        [Channel(direct[n], each[n][:, None] * incident) for n in range(users)] for each in (outgoing, wrong)
    )
    return true, Refined(*aim_for(goal, CELLS, [100] * users)(learned), [Found(each, None) for each in learned])


@pytest.mark.parametrize(("streams", "users"), [("one", 2), ("one", 3), ("each", 3)])
def test_readings_deepen_a_null_at_little_cost_to_the_user(streams, users):
    goal, changes_db = maths.Goal(streams, avoid=[users - 1]), []
    for seed in range(5):
        true, before = searched(seed, goal, users)
        probe = Terminals(true, null_readings(goal, users, 100))
        after = deepen(probe, before, goal, CELLS, [100] * users, reading_snr_db=55)
        sizes = [[np.linalg.norm(field_of(each, d.weights, d.setting)) for each in true] for d in (before, after)]
        changes_db.append(20 * np.log10(np.divide(sizes[1], sizes[0])))
        assert probe.left == 0 and np.linalg.norm(after.weights) == pytest.approx(1)
    assert np.median(changes_db, axis=0)[-1] < -10 and np.array(changes_db)[:, :-1].mean(axis=1).min() > -0.5


def test_nothing_is_spent_without_a_terminal_to_avoid_or_a_way_to_read():
    goal = maths.Goal(avoid=[1])
    true, refined = searched(0, goal, 2)
    silent = Refined(refined.weights, refined.setting, [refined.users[0], None])
    for probe, design in ((Terminals(true, 12, can_read=False), refined), (Terminals(true, 12), silent)):
        assert deepen(probe, design, goal, CELLS, [100, 100]) is design and probe.left == 12
    assert null_readings(maths.Goal(), 2, 100) == 0
