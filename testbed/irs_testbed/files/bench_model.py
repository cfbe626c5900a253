"""The one place where a bench file and its survey become the controller's model of the bench."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from irs_testbed.files.bench import Config, array_of, cell_warnings, layout_of, position_of
from irs_testbed.files.bench.schema import ListedUserKeys
from irs_testbed.files.survey.stored import Geometry, Survey, stored_survey
from irs_testbed.method.estimation.parking import parked_patterns
from irs_testbed.method.model import Array, BenchModel, Goal, Layout, Link, Site, UserModel, incident_field
from irs_testbed.method.ndarrays import Complex
from irs_testbed.method.survey.pose import PLACE_STD_M
from irs_testbed.method.survey.states import matched


def load_model(config: Config, simulated: Sequence[str] | None) -> BenchModel:
    """With the survey that the file names, if that holds for this bench."""
    return model_of(config, *stored_survey(config, simulated))


def model_of(config: Config, survey: Survey | None = None, warnings: Sequence[str] = ()) -> BenchModel:
    """What the survey measured takes the place of the file's word."""
    keys, array, geometry = config.model, array_of(config), survey.geometry if survey else None
    layout = _surveyed_layout(config, survey) if survey else layout_of(config)
    heard = sent = _site(config, array, layout)
    if survey and geometry and survey.conditions.holds_at(config.carrier_hz):
        heard, sent = _lit_as_surveyed(heard, geometry, reciprocal=config.base_station.reciprocal)
    sending, size, users = array.tx_antennas, len(array.panel.local_m), config.every_user
    sent = replace(
        sent,
        transmitter=replace(array.panel, local_m=array.panel.local_m[sending]),
        incident=None if sent.incident is None else sent.incident[:, sending],
    )
    avoided = [number for number, user in enumerate(users) if user.avoid]
    parked = parked_patterns(layout.cells.values, layout.cells.switches.reshape(layout.grid.rows, -1))
    doubts = [f"Survey: {each.detail}" for each in (survey.open_questions if survey else ())]
    return BenchModel(
        array=array,
        layout=layout,
        uplink=Link(heard, list(range(size)), size, is_uplink=True),
        downlink=Link(sent, sending, size, is_uplink=False),
        reciprocal=config.base_station.reciprocal,
        users=[_user(config, user) for user in users],
        goal=Goal(config.method.streams, [user.priority for user in users], avoided),
        avoided_m=[position_of(config, place) for place in config.method.avoid_m],
        snr=10 ** ((keys.tx_power_dbm - keys.noise_dbm) / 10),
        reading_snr_db=keys.reading_snr_db,
        pose_std_m=PLACE_STD_M if geometry else keys.pose_std_m,
        pose_std_deg=geometry.aim_std_deg if geometry else keys.pose_std_deg,
        settle_s=max(config.surface.settle_s, (survey.settle_s if survey else None) or 0),
        parked=[layout.states_of(layout.setting_of(each)) for each in parked[: config.method.captures]],
        surveyed=geometry is not None,
        warnings=(*warnings, *doubts, *(() if survey and survey.states else cell_warnings(config))),
    )


def _user(config: Config, keys: ListedUserKeys) -> UserModel:
    region_m = np.array(keys.region_m) if keys.region_m else None
    user = UserModel(keys.name, keys.avoid, None, keys.position_std_m, region_m, keys.step_m)
    return user.stated_at(position_of(config, keys.position_m) if keys.position_m else None)


def _site(config: Config, array: Array, layout: Layout) -> Site:
    """With every antenna of the array."""
    keys, exponents = config.model, config.model.path_loss_exponent
    return Site(
        wavelength_m=config.wavelength_m,
        transmitter=array.panel,
        surface=layout.panel,
        grid=layout.grid,
        rician_k=keys.rician_k,
        exponents=(exponents[0], exponents[1], exponents[2]) if exponents else None,
        direct_loss_db=keys.direct_loss_db,
        plane_waves=keys.waves == "plane",
    )


def _lit_as_surveyed(site: Site, geometry: Geometry, *, reciprocal: bool) -> tuple[Site, Site]:
    """For the antennas that hear, and for those that send."""
    size, fields = float(np.linalg.norm(incident_field(site))), (geometry.heard, geometry.sent)
    heard, sent = (
        replace(site, incident=each.field * (size / np.linalg.norm(each.field)), incident_error=each.error)
        for each in fields
    )
    measured = heard if geometry.by_array else sent
    return (measured, measured) if reciprocal else (heard, sent)


def _surveyed_layout(config: Config, survey: Survey) -> Layout:
    layout = _found_layout(config, survey, survey.geometry) if survey.geometry else layout_of(config)
    if not survey.states:
        return layout
    values = survey.states.used[np.searchsorted(survey.conditions.codes, layout.codes)]
    if config.carrier_hz != survey.conditions.carrier_hz:
        values = values + _dispersion(config, survey.conditions.carrier_hz, values, layout.cells.values)
    return replace(layout, cells=replace(layout.cells, values=values))


def _dispersion(config: Config, surveyed_hz: float, measured: Complex, described: Complex) -> Complex:
    """How far the cells' table moves each `measured` state, from the survey's carrier to the bench's."""
    then = layout_of(config.model_copy(update={"carrier_hz": surveyed_hz})).cells.values
    match = matched(measured, np.full(len(then), 1e4), then)
    moves = (described - then)[match.order]
    return moves.conj() if match.opposite and not match.same_values else moves


def _found_layout(config: Config, survey: Survey, geometry: Geometry) -> Layout:
    """An element that the bench file calls dead stays so, since it may have failed after the survey."""
    keys = {name: list(getattr(geometry.pose, name)) for name in ("position_m", "facing", "up")}
    surface = config.surface.model_copy(update={**keys, "dead": [*config.surface.dead, *survey.dead]})
    layout = layout_of(config.model_copy(update={"surface": surface}))
    parts = np.split(geometry.elements, np.cumsum([len(board.elements) for board in layout.boards])[:-1])
    found = zip(layout.boards, geometry.boards, parts, strict=True)
    return replace(layout, boards=tuple(replace(board, mounting=how, elements=part) for board, how, part in found))
