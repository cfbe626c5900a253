"""The wiring, the pose, the dead elements and the incident field, from gains that are known."""

from pathlib import Path

import numpy as np
import pytest

from irs_testbed.files.bench import load_config
from irs_testbed.files.bench.surface import layout_of, possible_wirings
from irs_testbed.method.geometry import angle_between_deg
from irs_testbed.method.survey.dead import chance_dead
from irs_testbed.method.survey.incident import incident_fields
from irs_testbed.method.survey.next_place import next_place
from irs_testbed.method.survey.pose import PoseFit
from irs_testbed.method.survey.ratios import ratios_of
from irs_testbed.method.survey.wiring import WiringSearch
from support.surveys import BENCH, PLACES_M, STATION_M, leg, panel, response, site, unlikeness

SIDE = 12
TILES = [{"at": [row, column], "rows": 6, "columns": 6} for row in (0, 6) for column in (0, 6)]
FRONT = np.arange(SIDE**2).reshape(SIDE, SIDE)


def bench(**keys):
    Path("bench.toml").write_text(BENCH)
    keys |= {"rows": SIDE, "columns": SIDE}
    return load_config("bench.toml", {f"surface.{key}": value for key, value in keys.items()})


def ranked(true, outputs, places_m, described=None, signs="known"):
    random = np.random.default_rng(0)
    responses = [response(random, (leg(true, STATION_M) * leg(true, each))[outputs]) for each in places_m]
    responses = [each.conjugated() for each in responses] if signs != "known" else responses
    pose = PoseFit.described(site(SIDE), places_m, 0.2, 12)
    return WiringSearch(pose, responses, possible_wirings(described or bench())).ranked(signs)


@pytest.mark.parametrize(
    ("keys", "signs"),
    [
        ({}, "known"),
        ({"mirror": True}, "each"),
        ({"rotation_deg": 180}, "common"),
        ({"element_map": "serpentine", "rotation_deg": 90}, "known"),
        ({"element_map": "serpentine-columns", "rotation_deg": 270, "mirror": True}, "known"),
    ],
)
def test_three_places_tell_the_wiring_and_the_pose(keys, signs):
    true, outputs = panel(SIDE, [0.1, -0.08, 0.05], [0.15, -0.1, 1]), layout_of(bench(**keys)).outputs
    (found,) = ranked(true, outputs, PLACES_M, signs=signs)
    assert np.array_equal(found.elements, outputs)
    assert found.flipped == (signs != "known",) * 3
    assert np.linalg.norm(found.pose.panel.position_m - true.position_m) < 0.05
    assert angle_between_deg(found.pose.panel.axes[2], true.axes[2]) < 2


def test_swapped_and_turned_tiles_are_found():
    hung = [TILES[3], TILES[1] | {"rotation_deg": 90}, TILES[2], TILES[0] | {"mirror": True}]
    outputs = layout_of(bench(tiles=hung)).outputs
    found = ranked(panel(SIDE, [0.1, 0, 0]), outputs, PLACES_M, bench(tiles=TILES))[0]
    assert np.array_equal(found.elements, outputs)
    assert [list(wiring.mounting.at) for wiring in found.wirings] == [tile["at"] for tile in hung]


def test_a_mirror_stays_in_doubt_at_the_specular_place_and_the_suggested_one_settles_it():
    specular_m, outputs = STATION_M[None] * [-0.5, -0.5, 0.5], FRONT[:, ::-1].ravel()
    rivals = ranked(panel(SIDE), outputs, specular_m)
    assert len(rivals) > 1
    assert any(np.array_equal(each.elements, outputs) for each in rivals)
    further_m = next_place(rivals[0].pose, rivals, lambda place_m: True)
    (found,) = ranked(panel(SIDE), outputs, np.vstack([specular_m, further_m]))
    assert np.array_equal(found.elements, outputs)


def test_the_poses_slopes_are_those_of_its_phases():
    pose = PoseFit.described(site(4), PLACES_M, 0.2, 12)
    phases, slopes = pose.phases(1, np.arange(16))
    for number, step in enumerate(1e-6 * np.eye(len(pose.errors))):
        moved = PoseFit(pose.site, PLACES_M, pose.spreads, step).phases(1, np.arange(16))[0]
        np.testing.assert_allclose((moved - phases) / 1e-6, slopes[:, number], atol=1e-3)


def reflective(working, echo):
    """The base station's reflection is the same at each place. Each place has one of its own, from a floor."""
    surface, random = panel(SIDE), np.random.default_rng(1)
    incident = leg(surface, STATION_M) + echo * leg(surface, np.array([0.4, 0.8, 1.6]))
    pose, places = PoseFit.described(site(SIDE), PLACES_M, 0.2, 12), []
    for number, place_m in enumerate(PLACES_M):
        outgoing = leg(surface, place_m) + 0.9 * leg(surface, place_m * [1, -1, 1] + [number - 1, -1.2, 0.5])
        places.append(ratios_of(pose, number, response(random, incident * outgoing * working), FRONT.ravel()))
    return pose, places, incident


def test_the_incident_field_has_the_base_stations_reflections_and_not_the_users():
    pose, places, true = reflective(1, 0.7)
    found, _ = incident_fields(pose, places, np.ones(1), np.zeros(SIDE**2, bool))
    assert unlikeness(leg(panel(SIDE), STATION_M), true) > 0.25
    assert unlikeness(found.field[:, 0], true) < 0.04
    assert 0.005 < found.error < 0.08


@pytest.mark.parametrize(("dead", "echo"), [([], 1.0), ([5, 40, 41, 143], 0.3), (FRONT[3].tolist(), 0.3)])
def test_dead_elements_are_named_and_those_in_a_fade_are_not(dead, echo):
    _, places, _ = reflective(~np.isin(FRONT.ravel(), dead), echo)
    assert np.flatnonzero(chance_dead(places, FRONT.shape, [*FRONT, *FRONT.T]) > 0.8).tolist() == dead
