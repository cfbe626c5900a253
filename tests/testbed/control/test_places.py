"""A script takes places as the command line does."""

import numpy as np
import pytest

from irs_testbed import Bench, InputError
from support.common import cli_json

AHEAD_M = [3 * np.sin(np.radians(20)), 0, 3 * np.cos(np.radians(20))]


@pytest.mark.parametrize("text", ["az=20,el=0,d=3", " D=3, Azimuth=20", ",".join(map(str, AHEAD_M))])
def test_text_is_the_place_that_its_numbers_are(text):
    with Bench("horn", {"user.position_m": text, "user.position_std_m": 0}) as bench:
        assert np.array_equal(bench.design(text).states, bench.design(AHEAD_M).states)
        assert bench.truth().user_position_m == pytest.approx(AHEAD_M, abs=1e-5)


@pytest.mark.parametrize("text", ["az=20", "az=20,az=3,d=3", "1,2", "1,2,nan", "az=20,0,3", "az=95,d=3", ""])
def test_text_that_is_no_place_is_refused_with_an_example(text):
    with Bench("horn") as bench, pytest.raises(InputError, match="az=20,el=0,d=3"):
        bench.design(text)


def test_a_design_avoids_places_as_steer_does_and_only_that_once():
    quiet = ["az=28,d=3", "0.6,0,2.9"]
    (steered,) = cli_json("steer", "horn", "--user", "az=20,d=3", "--avoid", quiet[0], "--avoid", quiet[1], "--dry-run")
    with Bench("horn", {"model.pose_std_m": 0, "model.pose_std_deg": 0}) as bench:
        plain = bench.design("az=20,d=3").states.tolist()
        assert bench.design("az=20,d=3", avoid=quiet).states.tolist() == steered["states"] != plain
        assert bench.design("az=20,d=3", avoid=quiet[0]).states.tolist() != plain
        assert bench.design("az=20,d=3").states.tolist() == plain
        with pytest.raises(InputError, match=r"place to avoid .* behind the surface"):
            bench.design("az=20,d=3", avoid=[0, 0, -1])
