import numpy as np
import pytest

from irs_testbed import Estimate
from irs_testbed.maths import Panel, locate
from support.common import direction, grid

ARRAY = Panel.at([1, 2, 1.5], [1, 0.3, -0.2], [0.1, 0, 1], grid(2, 2))


def test_the_frame_is_right_up_and_facing_seen_from_the_front():
    panel = Panel.at([0, 0, 0], [1, 0, 0], [0, 0, 1], grid(2, 2))
    assert panel.axes.tolist() == [[0, 1, 0], [0, 0, 1], [1, 0, 0]]
    assert np.sign(panel.elements_m[0]).tolist() == [0, -1, 1]


def test_the_jacobian_equals_finite_differences_in_any_pose():
    random = np.random.default_rng(0)
    for _ in range(10):
        panel, point = Panel.at(*random.normal(size=(3, 3)), grid(1, 1)), random.normal(size=3) * 3
        steps = [
            panel.direction_to(point + 1e-6 * axis) - panel.direction_to(point - 1e-6 * axis) for axis in np.eye(3)
        ]
        assert panel.direction_jacobian(point) == pytest.approx(np.transpose(steps) / 2e-6, abs=1e-7)


def test_the_spread_of_the_position_matches_monte_carlo():
    random, toward = np.random.default_rng(0), direction(30, 50)
    sines = toward[:2] + random.normal(0, 0.01, (40_000, 2))
    directions = np.column_stack([sines, np.sqrt(1 - (sines**2).sum(axis=1))])
    places = ARRAY.position_m + random.normal(4, 0.2, (40_000, 1)) * directions @ ARRAY.axes
    location = locate(Estimate(toward, np.cov(directions.T)), ARRAY, 4, 0.2)
    assert location.position_m == pytest.approx(places.mean(axis=0), abs=0.005)
    assert location.covariance_m2 == pytest.approx(np.cov(places.T), abs=1e-3)


def test_the_height_completes_a_line_arrays_angle():
    user_m = np.array([4.2, 1.0, 0.4])
    sine = ARRAY.direction_to(user_m)[0]
    estimate = Estimate(np.array([sine, 0, np.sqrt(1 - sine**2)]), np.diag([1e-4, 0, 0]), line_axis=np.eye(3)[0])
    assert locate(estimate, ARRAY, ARRAY.distance_to(user_m), height_m=0.4).position_m == pytest.approx(user_m)
    assert "user.height_m" in locate(estimate, ARRAY, 4).warnings[0]
    assert "ignored" in locate(estimate, ARRAY, 4, height_m=9).warnings[0]
