"""A trace counts only once its own sweep is known to have ended."""

import pytest

from irs_drivers.errors import DeviceError
from support.analysers import HASTY_S, NETWORK, tidy


@pytest.mark.parametrize("points", [2, 4, 16])
@pytest.mark.parametrize("answers_early", [False, True])
def test_each_trace_of_a_librevna_is_of_a_sweep_of_its_own(lab, points, answers_early):
    server = tidy(lab.serve("librevna"))
    server.analyser.answers_early = answers_early
    meter = lab.driver(server, points=points)
    for _ in range(4):
        assert not lab.expect_fresh(meter).remarks and not server.is_transmitting


@pytest.mark.parametrize("family", NETWORK)
def test_a_repeated_trace_is_seen_even_with_two_points(lab, family):
    lab.expect_fresh(meter := lab.driver(server := tidy(lab.serve(family)), points=2))
    server.inject("stale")
    assert "old trace" in lab.expect_fresh(meter).remarks[0]


def test_a_sweep_that_never_ends_is_an_error(lab):
    meter = lab.driver(server := tidy(lab.serve("librevna")), timeout_s=HASTY_S)
    server.analyser.answers_early, server.analyser._end_sweep = True, lambda: None
    with pytest.raises(DeviceError, match="sweep did not end"):
        meter.sweep()


def test_tuning_an_x_series_makes_no_trace_stale(lab):
    assert not lab.expect_fresh(lab.driver(tidy(lab.serve("x-series")))).remarks
