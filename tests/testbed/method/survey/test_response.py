"""Each output's gain and the states, from measurements of every kind."""

from dataclasses import replace

import numpy as np
import pytest

from irs_testbed.method.model import Link, Measurement, Series
from irs_testbed.method.survey.patterns import lean_toward, random_patterns
from irs_testbed.method.survey.response import fit_response
from irs_testbed.method.survey.settling import settling_time_s
from irs_testbed.method.survey.states import matched
from support.common import noise
from support.surveys import series, unlikeness

EVEN = 1j ** np.arange(4)
UNEVEN = np.array([1, 0.7 * np.exp(2.9j), 0.9 * np.exp(1.2j), np.exp(-1.9j)])


def fitted(measured, states=EVEN):
    return fit_response(measured, states, np.ones((measured.patterns.shape[1], len(measured.groups)), complex))


def centred(values):
    return values - values.mean()


@pytest.mark.parametrize("groups", [[0, 0, 0, 0], [0, 1, 1, 0], [-1], [0]], ids=["array", "pairs", "s21", "power"])
def test_gains_and_uneven_states_are_found_with_an_honest_error(groups):
    random = np.random.default_rng(1)
    gains = noise(random, 48, len(groups))
    found = fitted(series(random, gains, UNEVEN, 15 * np.exp(2j * np.arange(len(groups))), groups, 768))
    assert found.is_blind_to_sign == (groups == [0])
    if found.is_blind_to_sign:
        found = min(found, found.conjugated(), key=lambda each: unlikeness(each.gains, gains))
    error = np.mean([unlikeness(a, b) for a, b in zip(found.gains.T, gains.T, strict=True)])
    assert error < 0.02
    assert 1 / 4 < error / (found.error_share * len(found.groups)) < 4
    assert unlikeness(found.states, centred(UNEVEN)) < 0.003
    assert found.responds
    assert found.explained > 0.9


def test_an_array_that_hears_a_single_wave_admits_that_it_cannot_see_the_sign():
    random, signature = np.random.default_rng(2), np.exp(1j * np.arange(4))
    assert fitted(series(random, noise(random, 48, 1) * signature, EVEN, 15 * signature, [0] * 4)).is_blind_to_sign


def test_one_wild_measurement_in_ten_is_left_out():
    random = np.random.default_rng(3)
    gains = noise(random, 48, 1)
    measured = series(random, gains, EVEN, 10, [-1])
    measured.values[::10] += 60 * np.exp(2j * np.pi * random.random((52, 1)))
    found = fitted(measured)
    assert found.wild == 52
    assert unlikeness(found.gains, gains) < 0.01


@pytest.mark.parametrize("spread", [0, 1])
def test_a_drift_does_not_pass_for_a_surface_that_responds(spread):
    measured = series(np.random.default_rng(4), np.zeros((48, 1)), EVEN, 20, [0], spread=spread)
    assert not fitted(replace(measured, values=measured.values * np.linspace(1, 1 + spread, 512)[:, None])).responds


def test_outputs_that_change_together_share_a_gain_and_one_that_never_does_has_none():
    random = np.random.default_rng(5)
    measured = series(random, noise(random, 6, 1), EVEN, 5, [-1], spread=0.1)
    patterns = np.column_stack([measured.patterns, measured.patterns[:, 2], np.zeros(512, np.uint8)])
    assert fitted(replace(measured, patterns=patterns)).switches.tolist() == [0, 1, 2, 3, 4, 5, 2, -1]


def test_a_capture_with_a_faded_channel_is_left_out():
    link = Link(None, [0, 1], 2, is_uplink=True)
    whole, faded = (Measurement(link, None, np.ones(n, complex), np.zeros(n, int), np.eye(2)[:n]) for n in (2, 1))
    kept = Series.of(np.arange(3, dtype=np.uint8)[:, None], [faded, whole, whole])
    assert kept.patterns.ravel().tolist() == [1, 2]


@pytest.mark.parametrize(("direct", "leans"), [(0, True), (60, False)])
def test_patterns_lean_only_where_the_steady_field_is_weak(direct, leans):
    random = np.random.default_rng(6)
    measured = series(random, noise(random, 48, 1), EVEN, direct, [0], 128)
    toward, lean = lean_toward(measured, measured, 4, 0)
    assert (lean > 0.2) == leans
    drawn = random_patterns(random, 500, np.arange(48), 4, toward, lean)
    assert np.mean(drawn == toward) == pytest.approx(lean + (1 - lean) / 4, abs=0.02)


@pytest.mark.parametrize(
    ("true", "order", "opposite", "same"),
    [
        (EVEN, [0, 1, 2, 3], False, True),
        (EVEN[[0, 1, 3, 2]], [0, 1, 3, 2], False, True),
        (EVEN.conj(), [0, 3, 2, 1], True, True),
        (UNEVEN, [0, 2, 1, 3], False, False),
    ],
)
def test_the_states_order_and_sign_are_named_whatever_their_factor_and_offset(true, order, opposite, same):
    match = matched(true * 3 * np.exp(2j) + 1 - 2j, np.full(4, 1e4), EVEN)
    assert (match.order.tolist(), match.opposite, match.same_values) == (order, opposite, same)


def test_a_measured_table_with_the_opposite_sign_is_named_so():
    table = np.exp(1j * np.radians([0, 30, 100, 220])) * [1, 0.5, 0.8, 0.9]
    match = matched(table.conj() * 1j, np.full(4, 1e4), table)
    assert match.opposite
    np.testing.assert_allclose(match.values, table.conj(), atol=1e-9)


@pytest.mark.parametrize(("true_s", "step"), [(0, 1), (0.02, 1), (0.4, 1), (0, 0)])
def test_the_settling_time_is_that_of_the_cells(true_s, step):
    random, level = np.random.default_rng(7), [0.0]

    def measure(patterns, waits_s):
        values = []
        for pattern, wait_s in zip(patterns, waits_s, strict=True):
            left = 0.01 ** (wait_s / true_s) if true_s else 0
            level[0] = step * pattern[0] + (level[0] - step * pattern[0]) * left
            values.append([1 + level[0] + 0.02 * noise(random, 1)[0]])
        return Series(patterns, np.array(values), np.array([0]), np.ones((1, 1)), False)

    found_s = settling_time_s(measure, np.array([[0], [1]], np.uint8), 0)
    assert 0.7 * true_s <= found_s <= 2.2 * true_s if step else found_s is None
