"""From the measurements at every place to one account of the bench. It touches no device."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from irs_testbed.control.survey.findings import findings_of, pose_surprise
from irs_testbed.control.survey.questions import BEGUN_AGAIN, NOT_ANY_WIRING, questions_of, unresponsive
from irs_testbed.files.bench import Config, Place, checked_user, hidden_from, layout_of, position_of
from irs_testbed.files.bench.surface import possible_wirings
from irs_testbed.files.bench_model import model_of
from irs_testbed.files.disk import now
from irs_testbed.files.survey.conditions import SurfacePose, SurveyConditions
from irs_testbed.files.survey.log import read_log
from irs_testbed.files.survey.stored import DEAD_CHANCE, Geometry, States, Survey, Visit
from irs_testbed.method.model import Layout, Series
from irs_testbed.method.ndarrays import Complex, Real
from irs_testbed.method.survey.dead import chance_dead
from irs_testbed.method.survey.incident import incident_fields
from irs_testbed.method.survey.next_place import next_place
from irs_testbed.method.survey.pose import PoseFit, aim_std_deg, fitted
from irs_testbed.method.survey.ratios import antenna_factors, mean_ratio, ratios_of
from irs_testbed.method.survey.response import Response, fit_response
from irs_testbed.method.survey.states import are_collinear, matched, pooled_states, with_one_sign
from irs_testbed.method.survey.wiring import Arrangement, Signs, WiringSearch, likeness, sight_share

_WIDE_STD_M, _WIDE_STD_DEG = 0.2, 12.0  # how far a first day's description may be off
_LEAST_STD_M, _LEAST_STD_DEG = 0.02, 1.0  # and how far a careful one
_AS_DESCRIBED = 10.0  # a chi-square of six numbers
_LEAST_SIGHT_SHARE = 0.18  # a wiring with every other row right explains up to a quarter
_SAME_PLACE_M = 0.02
_LEAST_LIKENESS = 0.4  # of two visits to one place; a tripod that is put back to 3 cm leaves about twice that


def fit_visit(config: Config, position_m: Real, series: Series, *, is_random: bool = True) -> Visit:
    """The states of `series` are numbered by ascending code."""
    layout = layout_of(config)
    sight = PoseFit.described(model_of(config).uplink.site, position_m[None], 1, 1).sight(0, layout.outputs)
    expected = np.repeat(sight[:, None], len(series.groups), axis=1)
    return Visit(tuple(position_m.tolist()), fit_response(series, _by_code(layout), expected, is_random=is_random))


def survey_of_log(
    config: Config, path: Path, place: Place | None, earlier: Survey | None, unit: str | None = None
) -> Survey:
    """The `earlier` survey, with the places of a lab's log added to it.

    `place` is for a log that names none, and `unit` for one whose level has none in its name.
    """
    position_m = None if place is None else position_of(config, place)
    parts, warnings = read_log(path, model_of(config), position_m, unit)
    checked = [(checked_user(config, place_m, ("surface",)), series) for place_m, series in parts]
    visits = [
        replace(fit_visit(config, place_m, series, is_random=False), warnings=warnings) for place_m, series in checked
    ]
    return extended(config, earlier, visits, earlier.settle_s if earlier else None)


def extended(config: Config, earlier: Survey | None, added: Sequence[Visit], settle_s: float | None) -> Survey:
    """The survey with these places as well."""
    # A place at which the surface did nothing counts only until the next is measured.
    visits = [each for each in earlier.visits if each.response.responds] if earlier else []
    for visit in added:
        visits = _with_visit(visits, visit)
    layout, useful = layout_of(config), [each for each in visits if each.response.responds]
    places_m = np.array([each.position_m for each in useful]).reshape(-1, 3)
    pose = PoseFit.described(model_of(config).uplink.site, places_m, _WIDE_STD_M, _WIDE_STD_DEG)
    states, geometry, rivals = None, None, list[Arrangement]()
    questions = unresponsive(visits)
    if useful:
        responses = with_one_sign([each.response for each in useful], _by_code(layout))
        search = WiringSearch(pose, responses, possible_wirings(config))
        rivals = search.ranked(_signs(responses))
        if sight_share(rivals[0].pose, responses) < _LEAST_SIGHT_SHARE:
            rivals, questions = [], [*questions, NOT_ANY_WIRING]
        else:
            responses = [r.conjugated() if flip else r for r, flip in zip(responses, rivals[0].flipped, strict=True)]
            pose = _narrowed(config, layout, search, rivals[0])
            geometry = _geometry(replace(rivals[0], pose=pose), responses)
            questions += questions_of(rivals, responses)
        states = _states(responses, _by_code(layout))
    place_m = next_place(pose, rivals, lambda point_m: not hidden_from(config, point_m))
    survey = Survey(
        now(),
        SurveyConditions.of(config),
        visits,
        settle_s,
        states,
        geometry,
        questions,
        None if place_m is None else tuple(place_m.tolist()),
        [],
    )
    return replace(survey, findings=findings_of(config, survey))


def first_place(config: Config) -> Real | None:
    pose = PoseFit.described(model_of(config).uplink.site, np.zeros((0, 3)), _WIDE_STD_M, _WIDE_STD_DEG)
    return next_place(pose, [], lambda point_m: not hidden_from(config, point_m))


def _with_visit(visits: list[Visit], new: Visit) -> list[Visit]:
    """A place that is measured again replaces itself, unless the gains there show that the bench has changed."""
    again = [old for old in visits if math.dist(old.position_m, new.position_m) < _SAME_PLACE_M]
    again = [old for old in again if old.response.responds and new.response.responds]
    if any(likeness(old.response, new.response) < _LEAST_LIKENESS for old in again):
        return [replace(new, warnings=(*new.warnings, BEGUN_AGAIN))]
    return [each for each in visits if each not in again] + [new]


def _by_code(layout: Layout) -> Complex:
    return layout.cells.values[np.argsort(layout.codes)]


def _signs(responses: Sequence[Response]) -> Signs:
    if not any(each.is_blind_to_sign for each in responses):
        return "known"
    if are_collinear(pooled_states(responses)[0]):
        return "each"
    return "common" if all(each.is_blind_to_sign for each in responses) else "known"


def _narrowed(config: Config, layout: Layout, search: WiringSearch, arrangement: Arrangement) -> PoseFit:
    """A described pose that the measurements bear out is worth something too."""
    wide, model = arrangement.pose, config.model
    if pose_surprise(config, layout.panel, wide.panel, wide.covariance[:6, :6]) > _AS_DESCRIBED:
        return wide
    spreads = max(model.pose_std_m, _LEAST_STD_M), max(model.pose_std_deg, _LEAST_STD_DEG)
    narrow = PoseFit.described(wide.site, wide.places_m, *spreads)
    return fitted(replace(narrow, errors=wide.errors), search.views(arrangement))


def _geometry(arrangement: Arrangement, responses: Sequence[Response]) -> Geometry:
    pose, elements = arrangement.pose, arrangement.elements
    places = [ratios_of(pose, place, response, elements) for place, response in enumerate(responses)]
    front = np.arange(len(elements)).reshape(pose.site.grid.rows, -1)
    chance = chance_dead(places, front.shape, [*front, *front.T, *(each.elements for each in arrangement.wirings)])
    factors, calibrated = antenna_factors(places)
    measured, beside = incident_fields(pose, places, factors, chance >= DEAD_CHANCE)
    by_array = any(each.listened for each in responses)
    return Geometry(
        [each.mounting for each in arrangement.wirings],
        elements,
        SurfacePose.of(pose.panel),
        pose.covariance[:6, :6],
        aim_std_deg(pose),
        sight_share(pose, responses),
        mean_ratio(places),
        chance,
        measured if by_array else beside,
        beside if by_array else measured,
        by_array,
        calibrated,
    )


def _states(responses: Sequence[Response], described: Complex) -> States:
    values, weights = pooled_states(responses)
    match = matched(values, weights, described)
    return States(match.values, weights, described[match.order] if match.same_values else match.values)
