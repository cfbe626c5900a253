"""From the measurements at every place to one account of the bench. It touches no device."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.control.survey.findings import findings_of, pose_surprise
from irs_testbed.control.survey.questions import (
    BEGUN_AGAIN,
    LEFT_OUT,
    left_out,
    objections_to,
    place_text,
    questions_of,
    unanswered,
)
from irs_testbed.files.bench import Config, Place, checked_user, hidden_from, layout_of, position_of
from irs_testbed.files.bench.surface import possible_wirings
from irs_testbed.files.bench_model import model_of
from irs_testbed.files.disk import now
from irs_testbed.files.survey.conditions import SurfacePose, SurveyConditions
from irs_testbed.files.survey.log import read_log
from irs_testbed.files.survey.stored import DEAD_CHANCE, ENOUGH_PLACES, Geometry, States, Survey, Visit
from irs_testbed.method.model import Layout, Patterns, Series
from irs_testbed.method.ndarrays import Complex, Real
from irs_testbed.method.survey.dead import chance_dead
from irs_testbed.method.survey.incident import incident_fields
from irs_testbed.method.survey.next_place import next_place
from irs_testbed.method.survey.pose import PoseFit, aim_std_deg, fitted
from irs_testbed.method.survey.ratios import antenna_factors, mean_ratio, ratios_of
from irs_testbed.method.survey.response import Response, fit_response
from irs_testbed.method.survey.states import are_collinear, matched, pooled_states, with_one_sign
from irs_testbed.method.survey.validation import predictive_score
from irs_testbed.method.survey.wiring import Arrangement, Signs, WiringSearch, likeness, sight_share

_WIDE_STD_M, _WIDE_STD_DEG = 0.2, 12.0  # how far a first day's description may be off
_LEAST_STD_M, _LEAST_STD_DEG = 0.02, 1.0  # and how far a careful one
_AS_DESCRIBED = 10.0  # a chi-square of six numbers
_CLEARLY_BETTER = 3.0  # the log of odds of 20 to 1
_SAME_PLACE_M = 0.02
_LEAST_LIKENESS = 0.4  # of two visits to one place; a tripod that is put back to 3 cm leaves about twice that


def fit_visit(config: Config, position_m: Real, series: Series, *, is_random: bool = True) -> Visit:
    """The states of `series` are numbered by ascending code."""
    expected = np.repeat(_described_gains(config, position_m)[:, None], len(series.groups), axis=1)
    response = fit_response(series, _by_code(layout_of(config)), expected, is_random=is_random)
    return Visit(tuple(position_m.tolist()), response)


def described_focus(config: Config, position_m: Real) -> Patterns:
    """The pattern that the bench file expects to be strong at this place."""
    paths = np.outer(_described_gains(config, position_m), _by_code(layout_of(config)))
    return paths.real.argmax(axis=1).astype(np.uint8)


def _described_gains(config: Config, position_m: Real) -> Complex:
    pose = PoseFit.described(model_of(config).uplink.site, position_m[None], 1, 1)
    return pose.sight(0, layout_of(config).outputs)


def survey_of_log(
    config: Config, path: Path, place: Place | None, earlier: Survey | None, unit: str | None = None
) -> Survey:
    """The `earlier` survey, with the places of a lab's log added to it.

    `place` is for a log that names none, and `unit` for one whose level has none in its name.
    """
    position_m = None if place is None else position_of(config, place)
    parts, warnings = read_log(path, model_of(config), position_m, unit)
    visits = []
    for place_m, series in parts:
        checked_m = checked_user(config, place_m, ("surface",))
        if (series.values == series.values[0]).all():
            raise InputError(f"{path} has the very same level in every row, so nothing was read under its patterns.")
        visit = fit_visit(config, checked_m, series, is_random=False)
        if not (visit.response.responds or series.is_varied):
            raise InputError(
                f"{path} shows no response at {place_text(place_m.tolist())}, but its patterns are too few or too "
                "alike to show one. Log random patterns, about eight for each element."
            )
        visits.append(replace(visit, warnings=warnings))
    return extended(config, earlier, visits, earlier.settle_s if earlier else None)


def extended(config: Config, earlier: Survey | None, added: Sequence[Visit], settle_s: float | None) -> Survey:
    """The survey with these places as well."""
    # A place that told nothing of the elements, or that was left out, counts only until the next is measured.
    visits = earlier.resolved if earlier else []
    if earlier and any(each.topic == LEFT_OUT for each in earlier.open_questions):
        visits = _of_those_that_agree(config, visits, settle_s).visits
    for visit in added:
        visits = _with_visit(visits, visit)
    survey = _survey_of(config, visits, settle_s)
    if not survey.geometry and len(survey.resolved) > ENOUGH_PLACES:
        sound = _of_those_that_agree(config, survey.resolved, settle_s)
        if sound.geometry:
            questions = [*unanswered(visits), *(left_out(each) for each in survey.resolved if each not in sound.visits)]
            survey = replace(sound, visits=visits, open_questions=[*sound.open_questions, *questions])
    return replace(survey, findings=findings_of(config, survey))


def _of_those_that_agree(config: Config, visits: list[Visit], settle_s: float | None) -> Survey:
    """The first three places, and each later one that does not undo what they found."""
    survey = _survey_of(config, visits[:ENOUGH_PLACES], settle_s)
    for visit in visits[ENOUGH_PLACES:] if survey.geometry else ():
        if (tried := _survey_of(config, [*survey.visits, visit], settle_s)).geometry:
            survey = tried
    return survey


def _survey_of(config: Config, visits: list[Visit], settle_s: float | None) -> Survey:
    by_code, useful = _by_code(layout_of(config)), [each for each in visits if each.response.is_resolved]
    places_m = np.array([each.position_m for each in useful]).reshape(-1, 3)
    pose = PoseFit.described(model_of(config).uplink.site, places_m, _WIDE_STD_M, _WIDE_STD_DEG)
    states, geometry, rivals = None, None, list[Arrangement]()
    questions = unanswered(visits)
    if useful:
        responses = with_one_sign([each.response for each in useful], by_code)
        search, signs = WiringSearch(pose, responses, possible_wirings(config)), _signs(responses)
        rivals = _answers(config, search, signs)
        if objections := objections_to(rivals[0].pose, search.views(rivals[0]), responses):
            rivals, questions = [], questions + objections
        else:
            responses = [r.conjugated() if flip else r for r, flip in zip(responses, rivals[0].flipped, strict=True)]
            pose, geometry = rivals[0].pose, _geometry(rivals[0], responses)
            questions += questions_of(rivals, responses)
        states = _states(responses, by_code)
    place_m = next_place(pose, rivals, lambda point_m: not hidden_from(config, point_m))
    next_m = None if place_m is None else tuple(place_m.tolist())
    return Survey(now(), SurveyConditions.of(config), visits, settle_s, states, geometry, questions, next_m, [])


def first_place(config: Config) -> Real | None:
    pose = PoseFit.described(model_of(config).uplink.site, np.zeros((0, 3)), _WIDE_STD_M, _WIDE_STD_DEG)
    return next_place(pose, [], lambda point_m: not hidden_from(config, point_m))


def _with_visit(visits: list[Visit], new: Visit) -> list[Visit]:
    """A place that is measured again replaces itself, unless the gains there show that the bench has changed."""
    again = [old for old in visits if math.dist(old.position_m, new.position_m) < _SAME_PLACE_M]
    again = [old for old in again if old.response.is_resolved and new.response.is_resolved]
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


def _answers(config: Config, search: WiringSearch, signs: Signs) -> list[Arrangement]:
    """The answer to go by, and then its rivals. The bench file stands unless another predicts clearly better."""
    best, *others = search.ranked(signs)
    wide, keys = best.pose, config.model
    spreads = max(keys.pose_std_m, _LEAST_STD_M), max(keys.pose_std_deg, _LEAST_STD_DEG)
    narrow, layout = PoseFit.described(wide.site, wide.places_m, *spreads), layout_of(config)
    described = search.as_described(narrow, signs)
    if pose_surprise(config, layout.panel, wide.panel, wide.covariance[:6, :6]) <= _AS_DESCRIBED:
        best = replace(best, pose=fitted(replace(narrow, errors=wide.errors), search.views(best)))
        if search.are_alike(best, described):
            return [best, *others]
    found_score, described_score = (predictive_score(each.pose, search.views(each)) for each in (best, described))
    if found_score > described_score + _CLEARLY_BETTER:
        return [best, *others]
    return [described, *(each for each in (best, *others) if not search.are_alike(each, described))]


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
        sight_share(pose.shares, responses),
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
