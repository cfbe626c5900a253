"""Widths of curves whose true width is known, and of curves that have none."""

import numpy as np
import pytest

from irs_testbed.control.scan.lobe import main_lobe
from support.common import noise

SHAPES = {
    "aperture": lambda u: np.sinc(0.886 * u),
    "gaussian": lambda u: 2 ** (-2 * u**2),
    "resonance": lambda u: 1 / (1 + 2j * u),
    "band": lambda u: 1 / np.sqrt(1 + (2 * u) ** 12),
}
"""Fields that are at half power where u is -0.5 and 0.5."""
ALONG = np.arange(-60.0, 61)


def decibels(field):
    return 20 * np.log10(np.abs(field) + 1e-9)


def test_a_width_lies_between_the_half_power_points_or_is_unknown():
    levels_db = decibels(SHAPES["resonance"](ALONG / 40))
    assert main_lobe(ALONG, levels_db).width == pytest.approx(40, abs=0.01)
    assert "both sides" in main_lobe(ALONG[50:], levels_db[50:]).why_not
    assert "coarse" in main_lobe(ALONG[::30], levels_db[::30]).why_not
    assert main_lobe(ALONG[:1], levels_db[:1], may_turn=True).width is None


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("width", [8, 25, 70])
def test_noise_and_ripple_leave_a_lobe_its_width(shape, width):
    random, along = np.random.default_rng(0), ALONG[::-1]
    field = SHAPES[shape](along / width)
    found = [
        main_lobe(along, decibels(field + 0.05 * noise(random, 121)) + 0.7 * np.sin(2 * along + turn)).width
        for turn in range(20)
    ]
    assert np.median(found) == pytest.approx(width, rel=0.1)
    assert np.percentile(found, [10, 90]) == pytest.approx([width] * 2, rel=0.25)


def test_a_twin_lobe_is_no_ripple():
    assert main_lobe(ALONG, decibels(np.cos(np.radians(3 * ALONG + 90)))).width == pytest.approx(30, rel=0.01)


@pytest.mark.parametrize("count", [31, 200])
def test_ripple_and_noise_alone_have_no_width(count):
    random, along = np.random.default_rng(0), np.arange(count)
    ripples = [1 + echo * np.exp(1j * rate * along) for echo in (0.2, 0.4, 0.6) for rate in (0.5, 1, 2)]
    assert not any(main_lobe(along, decibels(field)).width for field in ripples)
    assert sum(bool(main_lobe(along, decibels(noise(random, count))).width) for _ in range(200)) <= 2


@pytest.mark.parametrize("along", [np.arange(-180, 180, 5), np.arange(0, 360, 7), np.arange(0, 721, 4)])
def test_a_whole_turn_has_no_ends(along):
    levels_db = decibels(SHAPES["gaussian"](((along - along[0] + 180) % 360 - 180) / 40))
    assert main_lobe(along, levels_db, may_turn=True).width == pytest.approx(40, rel=0.02)
    part = along < along[0] + 330
    assert main_lobe(along[part], levels_db[part], may_turn=True).width is None


@pytest.mark.parametrize("length", [360, 1000])
def test_a_rail_is_no_turn(length):
    along = np.arange(0, length + 1, 4)
    assert main_lobe(along, decibels(SHAPES["gaussian"]((along - 10) / 40)), may_turn=True).width is None


def test_a_side_lobe_at_the_end_of_a_scan_that_was_cut_short_gets_no_width():
    angles, random = np.arange(0.0, 100, 4), np.random.default_rng(0)
    for _ in range(100):
        levels_db = 20 * np.log10(abs(np.sinc((angles - 120) / 25) + 0.01 * random.normal(size=len(angles))))
        assert main_lobe(angles, levels_db, may_be_side_lobe=True).width is None
