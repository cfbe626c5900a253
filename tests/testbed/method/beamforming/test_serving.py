from dataclasses import replace

import numpy as np
import pytest

from irs_drivers.errors import InputError
from irs_testbed import maths
from irs_testbed.method.beamforming import channels as learned
from irs_testbed.method.beamforming.channels import best_gain, design_for, strongest
from irs_testbed.method.beamforming.stack import Stack
from irs_testbed.method.model import Channel
from irs_testbed.method.units import decibels
from support import sharing
from support.sharing import against_focus_db, ahead, gaussian, powers_of, random_links, serve_places

SITE = sharing.free_space_site()
TWO_BITS = maths.Cells.independent(maths.ideal_states(2), 64)


@pytest.mark.parametrize(
    "case", [("one", 3, 1, 7, 2, 1), ("one", 2, 2, 10, 1, 1), ("each", 2, 2, 10, 1, 10), ("each", 2, 4, 6, 2, 0.1)]
)
def test_small_surfaces_come_within_a_tenth_of_a_decibel_of_brute_force(case):
    losses_db = [sharing.loss_to_brute_force_db(seed, *case) for seed in range(10)]
    assert sorted(losses_db)[8] < 0.1 and min(losses_db) > -0.01


def test_two_users_well_apart_each_get_their_part_of_a_focus():
    places = [ahead(SITE, -20), ahead(SITE, 25)]
    shared = serve_places(SITE, places)
    assert all(against_focus_db(SITE, shared, place) > -5.2 for place in places)


@pytest.mark.parametrize("aside_m", [-0.75, 0.75])
def test_a_place_beside_the_user_is_kept_quiet(aside_m):
    user = ahead(SITE, 10)
    place = user + aside_m * SITE.surface.axes[0]
    plain, quiet = serve_places(SITE, [user]), serve_places(SITE, [place, user], maths.Goal(avoid=[0]))
    assert against_focus_db(SITE, plain, place) > -20 and against_focus_db(SITE, quiet, place) < -35
    assert against_focus_db(SITE, quiet, user) > -1.5


def test_a_null_holds_with_uneven_states_groups_and_dead_elements():
    rows, columns = np.indices((16, 16)).reshape(2, -1)
    switches = np.where(rows < 2, -1, (rows // 2 - 1) * 16 + columns)
    cells = maths.Cells(np.array([0.9, 0.6 * np.exp(2.6j)]), switches, np.ones(256, int))
    places = [ahead(SITE, 10), ahead(SITE, 21)]
    shared = serve_places(SITE, places, maths.Goal(avoid=[1]), cells)
    states = shared.states.reshape(16, 16)
    assert (states[:2] == 1).all() and (states[::2] == states[1::2]).all()
    alone_db = against_focus_db(SITE, serve_places(SITE, places[:1], cells=cells), places[0])
    assert against_focus_db(SITE, shared, places[0]) > alone_db - 1 and against_focus_db(SITE, shared, places[1]) < -35


def test_one_user_gets_the_plain_design():
    (model,) = powers_of(*random_links(1, 1, 2, 64))
    optimum = maths.optimize_fast(model)
    plain = maths.quantize(model, optimum.weights, optimum.reflection, TWO_BITS)
    shared = maths.serve([None, model], cells=TWO_BITS)
    assert (shared.states == plain.states).all() and shared.gains[:, 0] == pytest.approx([0, plain.power])


def test_the_quick_design_for_one_channel_is_as_good_as_the_plain_one():
    for seed in range(6):
        direct, incident, outgoing = random_links(seed, 1, 1, 64)
        beam = gaussian(np.random.default_rng(seed), 1, 3)  # a far surface is lit by one beam of the array
        direct, incident = direct * beam[:, ::-1], incident * beam
        plain = maths.serve(powers_of(direct, incident, outgoing), cells=TWO_BITS).gains[0, 0]
        assert decibels(best_gain(Channel(direct[0], outgoing.T * incident), TWO_BITS) / plain) > -0.05


def test_priorities_and_noise_set_the_ratio_of_the_powers():
    models = powers_of(*random_links(0, 2, 1, 64))
    for shared in (maths.serve(models, maths.Goal(priorities=[1, 4])), maths.serve(models, snr=[4, 1])):
        assert decibels(shared.gains[1, 0] / shared.gains[0, 0]) == pytest.approx(6.0, abs=0.25)


def test_a_stream_for_each_nulls_the_others_and_leaves_out_a_silent_user():
    first, _, third = powers_of(*random_links(1, 3, 4, 64))
    shared = maths.serve([first, None, third], maths.Goal("each"), TWO_BITS, snr=1)
    assert not shared.weights[1].any() and np.linalg.norm(shared.weights) == pytest.approx(1)
    assert min(shared.gains[0, 0], shared.gains[2, 2]) > 500 and max(shared.gains[0, 2], shared.gains[2, 0]) < 0.5


def test_a_priority_buys_rate_with_a_stream_for_each():
    models = powers_of(*random_links(1, 2, 2, 64))
    even, tilted = (maths.serve(models, maths.Goal("each", each), snr=0.1).gains for each in ([1, 1], [1, 5]))
    assert tilted[1, 1] > 1.5 * even[1, 1] and tilted[0, 0] < even[0, 0]


@pytest.mark.parametrize("build", [maths.plane_wave_power, maths.spherical_wave_power])
def test_stacked_powers_and_gradients_are_those_of_each_model(build):
    site, random = replace(sharing.free_space_site(3, 5), direct_loss_db=30), np.random.default_rng(0)
    models = [build(site, ahead(site, azimuth), 0.1 * np.eye(3)) for azimuth in (-10, 30)]
    reflection, weights, turn, tilt = (gaussian(random, *shape) for shape in ((25,), (2, 3), (25,), (3,)))
    powers, by_reflection, by_weights = Stack.of(models, np.array([1e8, 3e8])).at(reflection[None], weights[None])
    up, down = (3e8 * models[1].power(weights[1] + h * tilt, reflection + h * turn) for h in (1e-4, -1e-4))
    assert powers[1, 0, 1] == pytest.approx((up + down) / 2, rel=1e-5)
    slope = 2 * (np.vdot(by_reflection[1, 0, 1], turn) + np.vdot(by_weights[1, 0, 1], tilt)).real
    assert slope == pytest.approx((up - down) / 2e-4, rel=1e-4)


def test_an_aim_serves_channels_in_different_units_and_avoids_a_place():
    direct, incident, outgoing = random_links(1, 3, 2, 64)
    channels = [Channel(direct[n] * unit, unit * outgoing[n][:, None] * incident) for n, unit in enumerate([1, 1e-4])]
    place = powers_of(direct, incident, outgoing)[2]
    weights, setting = design_for(learned.powers_of(channels, TWO_BITS), maths.Goal(), TWO_BITS, [1, 1e-8], [place])
    first, second = (channel.gains(weights, setting, TWO_BITS)[0] for channel in channels)
    assert decibels(1e8 * second / first) == pytest.approx(0, abs=0.3) and first > best_gain(channels[0], TWO_BITS) / 5
    assert place.power(weights[0], TWO_BITS.values[setting]) < 1e-3 * first


def test_rates_count_the_interference_and_a_silent_user_takes_no_turn():
    snrs, goal = [[30, 9, 0], [1, 14, 0], [0, 0, 0], [2, 3, 0]], maths.Goal("each", avoid=[3])
    assert maths.shares(snrs, goal, [63, 15, None, 99]) == [
        maths.Share(3, 2, 3), maths.Share(7, 3, 2), maths.Share(0, 0, None), maths.Share(5, None),
    ]  # fmt: skip


def test_a_user_whom_nothing_reaches_does_not_break_the_design():
    direct, incident, outgoing = random_links(0, 2, 2, 64)
    outgoing[1] = 0
    for goal in (maths.Goal("each"), maths.Goal(avoid=[1]), maths.Goal()):
        assert np.isfinite(maths.serve(powers_of(direct, incident, outgoing), goal, TWO_BITS, 1).gains).all()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda models: maths.serve(models, maths.Goal("each"), snr=1), "3 users needs as many antennas"),
        (lambda models: maths.serve(models[:2], maths.Goal("each")), "needs `snr`"),
        (lambda models: maths.serve(models, snr=-3), "not in decibels"),
        (lambda models: maths.serve(models, maths.Goal(avoid=[3])), "from 0 to 2"),
        (lambda models: maths.serve([None, models[0]], maths.Goal(avoid=[1])), "nobody to serve"),
        (lambda models: maths.serve(models, maths.Goal(priorities=[1, 2])), "priorities"),
        (lambda models: maths.serve(models[0]), "must be a list"),
        (lambda models: maths.serve([*models, *powers_of(*random_links(0, 1, 2, 5))]), "the same elements"),
        (lambda models: maths.serve(models, cells=TWO_BITS), "64 elements"),
        (lambda models: maths.Goal("both"), '"one" or "each"'),
        (lambda models: maths.Goal(priorities=[1, 0]), "above 0"),
        (lambda models: maths.shares([[1, 2]], maths.Goal()), "1 columns"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call(powers_of(*random_links(0, 3, 2, 4)))


def test_a_prediction_uses_the_states_that_were_learned_with_the_channel():
    direct, incident, outgoing = random_links(2, 1, 2, 64)
    learned = np.array([1, 0.4j, -0.5, 0.3 - 0.3j])
    channel = Channel(direct[0], outgoing[0][:, None] * incident, learned)
    (weights,), setting = strongest(channel, TWO_BITS)
    arriving = abs((direct[0] + (outgoing[0] * learned[setting]) @ incident) @ weights) ** 2
    assert channel.gains(weights[None], setting, TWO_BITS) == pytest.approx([arriving])
    assert best_gain(channel, TWO_BITS) == pytest.approx(arriving)
