"""The maths on a researcher's own arrays: lists serve, and what cannot be right is named."""

from dataclasses import replace

import numpy as np
import pytest

from irs_testbed import Estimate, InputError, maths
from support.common import carrier

GRID = maths.Grid(2, 3, 0.06, 0.06)
ARRAY = maths.Panel.at([0, 0, 1], [1, 0, 0], [0, 0, 1], [[-0.03, 0, 0], [0.03, 0, 0]])
SITE = maths.Site(0.12, ARRAY, maths.Panel.at([3, 4, 1], [0, -1, 0], [0, 0, 1], GRID.positions_m), GRID)
POWER = maths.spherical_wave_power(SITE, [3, 1, 1], np.eye(3) / 100)
CELLS = maths.Cells.independent([1, -1], 6)
HEARD = maths.observe(carrier(np.ones(2)))


@pytest.mark.parametrize("waves", [maths.plane_wave_power, maths.spherical_wave_power])
def test_lists_of_whole_numbers_give_what_arrays_give(waves):
    def results(kind):
        power = waves(SITE, kind([3, 1, 1]), kind([[1, 0, 0], [0, 0, 0], [0, 0, 0]]))
        weights, reflection = kind([1, 0]), kind([1, -1, 1, 1, 1, -1])
        return [
            power.power(weights, reflection),
            maths.optimize_fast(power, start=reflection).power,
            maths.optimize_paper(power, start=reflection).power,
            maths.quantize(power, weights, reflection, CELLS).power,
            maths.rate(power, reflection, 1e8),
            maths.approximate_rate(power, reflection, 1e8),
        ]

    assert results(list) == results(lambda numbers: np.array(numbers, float))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: maths.Grid(2.5, 2, 0.06, 0.06), "whole rows"),
        (lambda: maths.Grid(2, 2, -0.06, 0.06), "positive spacings"),
        (lambda: maths.Panel.at([0, 0, 0], [0, 0, 2], [0, 0, 1], GRID.positions_m), "along one line"),
        (lambda: maths.Panel.at([0, 0], [1, 0, 0], [0, 0, 1], GRID.positions_m), "`position_m` must be 3"),
        (lambda: maths.Panel.at([0, 0, 0], [1, 0, 0], [0, 0, 1], GRID.positions_m.T), "`local_m`"),
        (lambda: replace(SITE, rician_k=np.inf), "rician_k"),
        (lambda: replace(SITE, surface=ARRAY), "has 2 elements"),
        (lambda: maths.ideal_states(1.5), "1 to 8 bits"),
        (lambda: maths.Cells.independent([], 6), "reflections"),
        (lambda: maths.plane_wave_power(SITE, [3, np.nan, 1], np.eye(3)), "position"),
        (lambda: maths.plane_wave_power(SITE, [3, 4, 1], np.eye(3)), "centre of a panel"),
        (lambda: maths.spherical_wave_power(SITE, [3, 1, 1], 0.1), "3 x 3"),
        (lambda: maths.known_channel([1, 1], np.ones((2, 6)), np.ones(6)), "6 x 2"),
        (lambda: maths.optimize_fast(POWER, start=[1]), "each element"),
        (lambda: maths.optimize_paper(POWER, maths.Cells.independent([1, -1], 5)), "5 elements"),
        (lambda: maths.quantize(POWER, [1], np.ones(6), CELLS), "each transmitting antenna"),
        (lambda: maths.rate(POWER, np.ones(6), -10), "decibels"),
        (lambda: maths.locate(Estimate(np.array([0.0, 0, 1]), np.eye(3)), ARRAY, -4), "range"),
        (lambda: maths.estimate_direction(HEARD, ARRAY.local_m * np.nan, 0.12), "positions"),
        (lambda: maths.estimate_direction(HEARD, ARRAY.local_m, 0.12, rician_k=0), "rician_k"),
    ],
)
def test_what_cannot_be_right_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()
