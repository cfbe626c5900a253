"""How a survey compares with a bench file, in sentences and in keys to change."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from irs_testbed.control.survey.questions import mounting_text, place_text
from irs_testbed.files.bench import Config, array_of, layout_of
from irs_testbed.files.disk import write_whole
from irs_testbed.files.survey.conditions import SurfacePose
from irs_testbed.files.survey.stored import DEAD_CHANCE, ENOUGH_PLACES, Finding, Geometry, States, Survey, Visit
from irs_testbed.method.geometry import Panel
from irs_testbed.method.model import Layout
from irs_testbed.method.ndarrays import Real
from irs_testbed.method.survey.settling import MARGIN
from irs_testbed.method.survey.states import Match, matched
from irs_testbed.method.units import decibels, listed

_OTHER_POSE = 20.0  # a chi-square of six numbers, which chance exceeds 3 times in 1,000
_SUSPECT_CHANCE = 0.4
_NOISIER_DB = 4.0
_POOR_SHARE = 0.3
_UNCALIBRATED = Finding(
    "doubt",
    "array",
    "The antennas' phases did not point at the surface. Either the array was not calibrated, or base_station.facing "
    "or its channels are wrong. The survey holds all the same, for the array once it is sound.",
)


def findings_of(config: Config, survey: Survey, table: Path | None = None) -> list[Finding]:
    """`table` is where the caller will `write_cell_table`, if the findings name it."""
    layout, geometry = layout_of(config), survey.geometry
    # The states rest on the wiring only for their sign, and all else here rests on it wholly.
    is_unsure = any(each.topic in ("wiring", "pose") for each in survey.open_questions)
    findings = [_wiring(config, layout, geometry)] if geometry else []
    if survey.states:
        findings.append(_states(config, layout, survey.states, table))
    if geometry:
        findings += [*_elements(config, survey, geometry), _pose(config, layout, survey, geometry), _field(geometry)]
    knows_sign = len(layout.codes) == 2 or not all(each.response.is_blind_to_sign for each in survey.resolved)
    if is_unsure:
        findings = [each if each.topic == "states" and knows_sign else _doubted(each) for each in findings]
    if geometry and not geometry.calibrated:
        findings.append(_UNCALIBRATED)
    if survey.resolved:
        findings += [_noise(config, survey.resolved), _settling(config, survey.settle_s)]
    findings += [_model(each) for each in survey.visits if each.response.responds]
    warnings = dict.fromkeys(warning for visit in survey.visits for warning in visit.warnings)
    return [*findings, *(Finding("doubt", "measuring", each) for each in warnings), *survey.open_questions]


def match_of(layout: Layout, states: States) -> Match:
    """With the states in the bench file's order."""
    rank = np.argsort(np.argsort(layout.codes))
    return matched(states.measured[rank], states.weights[rank], layout.cells.values)


def pose_surprise(config: Config, described: Panel, found: Panel, covariance: Real) -> float:
    """The chi-square of their difference, given the survey's errors and those that the bench file admits."""
    from scipy.spatial.transform import Rotation

    turn = Rotation.from_matrix(described.axes @ found.axes.T).as_rotvec()
    errors = np.concatenate([found.position_m - described.position_m, turn])
    admitted = np.repeat([config.model.pose_std_m, math.radians(config.model.pose_std_deg)], 3)
    return float(errors @ np.linalg.solve(covariance + np.diag(admitted**2 + 1e-8), errors))


def _doubted(finding: Finding) -> Finding:
    if finding.status == "doubt":
        return finding
    return Finding("doubt", finding.topic, f"Most likely, {finding.detail[0].lower()}{finding.detail[1:]}")


def _wiring(config: Config, layout: Layout, geometry: Geometry) -> Finding:
    if np.array_equal(geometry.elements, layout.outputs):
        return Finding("ok", "wiring", "The surface hangs and is wired as described.")
    changes: dict[str, Any] = {}
    sentences, tiled = [], bool(config.surface.tiles)
    for number, (found, board) in enumerate(zip(geometry.boards, layout.boards, strict=True)):
        for key, value in asdict(found).items():
            if value != getattr(board.mounting, key):
                section = f"surface.tiles.{number}" if tiled and key != "element_map" else "surface"
                changes[f"{section}.{key}"] = list(value) if key == "at" else value
        if found != board.mounting:
            which = f"Tile {number} hangs at {list(found.at)}," if tiled else "The board hangs"
            sentences.append(f"{which} {mounting_text(found)}.")
    return Finding("differs", "wiring", " ".join(sentences), changes)


def _states(config: Config, layout: Layout, states: States, table: Path | None) -> Finding:
    match, codes = match_of(layout, states), layout.codes
    if len(codes) == 2:
        detail = "Two states differ from any other two only by a factor and an offset, which no measurement shows."
        return Finding("ok", "states", detail)
    in_order, measured = np.array_equal(match.order, np.arange(len(codes))), match.errors < 1
    std_deg = math.degrees(np.median(match.errors[measured]) / np.abs(match.values).mean() / math.sqrt(2))
    precision = f"They are known to {std_deg:.1f} degrees."
    if not measured.all():
        precision += f" No pattern had the codes {listed(codes[~measured].tolist())}."
    if in_order and match.same_values:
        return Finding("ok", "states", f"The states are as described. {precision}")
    sentences: list[str] = []
    changes: dict[str, Any] = {}
    if match.opposite:
        sentences.append("The phases have the opposite sign.")
    elif not in_order:
        sentences.append("The states come in another order.")
    if not in_order:
        changes["surface.codes"] = codes[np.argsort(match.order)].tolist()
    if not match.same_values:
        shown = [
            f"code {code} {decibels(abs(value) ** 2):.1f} dB {np.angle(value, deg=True):.0f} degrees"
            for code, value in zip(codes, match.values, strict=True)
        ]
        sentences.append(f"The states' levels or phases are not the described ones: {listed(shown)}.")
        if table:
            outdated = [key for key in ("bits", "cell_metal", "cell_empty") if getattr(config.surface, key)]
            changes |= {"surface.cell": str(table)} | {f"surface.{key}": None for key in outdated}
    return Finding("differs", "states", " ".join([*sentences, precision]), changes)


def write_cell_table(path: Path, config: Config, states: States) -> None:
    """The file for `surface.cell`, in the order of the `surface.codes` that the findings give."""
    match = match_of(layout_of(config), states)
    rows = [
        f"{state},{decibels(abs(value) ** 2):.2f},{np.angle(value, deg=True):.1f}"
        for state, value in enumerate(match.values[np.argsort(match.order)])
    ]
    write_whole(path, "\n".join(["state,magnitude_db,phase_deg", *rows, ""]))


def _elements(config: Config, survey: Survey, geometry: Geometry) -> list[Finding]:
    chance, told = geometry.chance_dead.reshape(survey.conditions.size), config.surface.dead
    new = [at for at in survey.dead if at not in told]
    working = [at for at in told if chance[at[0], at[1]] < 1e-6]
    suspects = np.argwhere((chance >= _SUSPECT_CHANCE) & (chance < DEAD_CHANCE)).tolist()
    sentences = []
    if new:
        sentences.append(f"These are dead, or stuck in a state that no measurement shows: {listed(new)}.")
    if working:
        sentences.append(f"These are listed as dead, but work: {listed(working)}.")
    if sentences:
        dead = sorted(at for at in [*told, *new] if at not in working)
        findings = [Finding("differs", "elements", " ".join(sentences), {"surface.dead": dead})]
    else:
        findings = [Finding("ok", "elements", f"No element was found dead{' but those listed' if told else ''}.")]
    untried = np.all([each.response.switches < 0 for each in survey.resolved], axis=0)
    untried &= np.isin(geometry.elements, [row * chance.shape[1] + column for row, column in told], invert=True)
    if untried.any():
        detail = f"{untried.sum()} elements kept one state in all the patterns, so nothing is known of them."
        findings = [*(each for each in findings if each.status != "ok"), Finding("doubt", "elements", detail)]
    if suspects := [at for at in suspects if at not in told]:
        detail = f"These may be dead, or may only lie in a fade, which another place can tell: {listed(suspects)}."
        findings.append(Finding("doubt", "elements", detail))
    return findings


def _pose(config: Config, layout: Layout, survey: Survey, geometry: Geometry) -> Finding:
    found, described = geometry.pose, SurfacePose.of(layout.panel)
    std_m, std_rad = np.sqrt(geometry.covariance.diagonal().reshape(2, 3).mean(axis=1))
    figures = (
        f"{100 * found.apart_m(described):.0f} cm and {found.apart_deg(described):.1f} degrees from the described "
        f"pose, give or take {100 * std_m:.0f} cm and {math.degrees(std_rad):.1f} degrees along each axis"
    )
    surprise = pose_surprise(config, layout.panel, found.panel(layout.panel.local_m), geometry.covariance)
    if surprise < _OTHER_POSE:
        if len(survey.resolved) == 1:
            return Finding("doubt", "pose", "The described pose fits, but one place cannot confirm it.")
        return Finding("ok", "pose", f"The surface is where it is said to be: {figures}.")
    if len(survey.resolved) < ENOUGH_PLACES:
        detail = f"The surface is not where it is said to be: about {figures}. It takes three places to say where."
        return Finding("differs", "pose", detail)
    changes = {f"surface.{key}": [round(each, 3) + 0 for each in value] for key, value in asdict(found).items()}
    return Finding("differs", "pose", f"The surface is {figures}.", changes)


def _field(geometry: Geometry) -> Finding:
    measured = geometry.heard if geometry.by_array else geometry.sent
    detail = (
        f"The line of sight explains {geometry.sight_share:.0%} of the gains. The field on the surface, reflections "
        f"included, is known with an error of about {decibels(measured.error):.0f} dB."
    )
    return Finding("ok", "field", detail)


def _noise(config: Config, visits: list[Visit]) -> Finding:
    # A capture has the power of one antenna, and a reading that of all which send.
    beam_db, assumed_db = decibels(len(array_of(config).tx_antennas)), config.model.reading_snr_db
    snr_db = float(np.median([each.response.snr_db + beam_db * each.response.listened for each in visits]))
    detail = f"The noise, with whatever the model lacks, lies {snr_db:.0f} dB under the best pattern's power."
    if outliers := sum(each.response.wild for each in visits):
        detail += f" {outliers} of {sum(each.response.measurements for each in visits)} measurements were outliers."
    if snr_db > assumed_db - _NOISIER_DB:
        return Finding("ok", "noise", detail)
    changes = {"model.reading_snr_db": max(0, round(snr_db))}
    return Finding("differs", "noise", f"{detail} The bench file assumes {assumed_db:g} dB.", changes)


def _settling(config: Config, settle_s: float | None) -> Finding:
    if settle_s is None:
        return Finding("doubt", "settling", "The cells were not timed: that takes a clear step on a live bench.")
    if not settle_s:
        return Finding("ok", "settling", "The cells have settled by the time of the first measurement.")
    detail = f"The cells take about {1e3 * settle_s:.0f} ms to settle after the board has confirmed a pattern."
    if config.surface.settle_s >= settle_s / MARGIN:
        return Finding("ok", "settling", detail)
    return Finding("differs", "settling", detail, {"surface.settle_s": round(settle_s, 3)})


def _model(visit: Visit) -> Finding:
    response = visit.response
    detail = (
        f"At {place_text(visit.position_m)} it predicts {response.explained:.0%} of the variation in measurements "
        f"that it was not fitted to (one in eight)."
    )
    if not response.is_resolved:
        return Finding("doubt", "model", f"{detail} They are too few, too noisy or too alike to tell elements apart.")
    if response.explained < _POOR_SHARE:
        return Finding("doubt", "model", f"{detail} That is little: stand nearer, and keep the room still.")
    return Finding("ok", "model", detail)
