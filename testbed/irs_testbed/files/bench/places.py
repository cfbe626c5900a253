"""Places in the room, however they were given."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from irs_drivers.errors import InputError
from irs_testbed.files.bench.schema import Config
from irs_testbed.files.bench.values import Bearing, spelled_out
from irs_testbed.method.geometry import Panel, direction_of, unit
from irs_testbed.method.ndarrays import Real

Place = ArrayLike | Mapping[str, float] | Bearing
"""x, y and z in the room, in metres; or `azimuth_deg`, `elevation_deg` and `distance_m` from the surface.

Either may be text, as on the command line: "3,-1,1.2" or "az=20,el=0,d=3".
"""


def position_of(config: Config, place: Place) -> Real:
    """The place as x, y and z in the room."""
    try:
        if isinstance(place := spelled_out(place), Mapping):
            place = Bearing.model_validate(dict(place), strict=False)
        if isinstance(place, Bearing):
            surface = config.surface
            panel = Panel.at(surface.position_m, surface.facing, surface.up, np.zeros((1, 3)))
            toward = direction_of(place.azimuth_deg, place.elevation_deg)
            return panel.position_m + place.distance_m * toward @ panel.axes
        position = np.asarray(place, float)
    except (ValidationError, TypeError, ValueError):
        position = np.zeros(0)
    if position.shape != (3,) or not (np.abs(position) <= 1e5).all():
        raise InputError(
            "A position is three numbers in metres, x, y and z; or, from the surface, azimuth_deg and elevation_deg "
            f'(under 90 degrees) and distance_m, as in "az=20,el=0,d=3". Got {str(place)[:100]}.'
        )
    return position


def one_or_several(places: Any) -> list[Any]:
    """A list of places, also from a single one."""
    if isinstance(places, list | tuple) or np.ndim(places) > 0:
        listed: list[Any] = list(map(spelled_out, places))
        if any(isinstance(each, Mapping | Bearing | list | tuple) or np.ndim(each) for each in listed):
            return listed
    return [places]


def checked_user(config: Config, place: Place, panels: tuple[str, ...] | None = None) -> Real:
    """The position of a user whom the panels can serve."""
    position = position_of(config, place)
    if why := hidden_from(config, position, panels):
        raise InputError(f"The user at {position.tolist()} {why}")
    return position


def avoided_positions(config: Config, places: Any) -> list[Real]:
    """From one place to keep quiet, or any number of them."""
    is_empty = isinstance(places, list | tuple) and not places
    positions = [position_of(config, place) for place in ([] if is_empty else one_or_several(places))]
    for position in positions:
        if why := hidden_from(config, position, ("surface",)):
            raise InputError(f"The place to avoid at {position.tolist()} {why}")
    return positions


def hidden_from(config: Config, point_m: ArrayLike, panels: tuple[str, ...] | None = None) -> str:
    """Why a panel cannot serve this point, or nothing if they all can.

    Unless `panels` are named, the base station counts only if it has to find the user in front of it.
    """
    station = config.base_station
    looks_ahead = config.has_array and station.field_of_view_deg <= 90
    for name in panels or (("base_station", "surface") if looks_ahead else ("surface",)):
        pose = getattr(config, name)
        ahead_m = (np.asarray(point_m) - pose.position_m) @ unit(np.array(pose.facing, float))
        if ahead_m < 1e-6:
            return (
                f"is behind the {name.replace('_', ' ')}, or in its plane: "
                f"that is at {pose.position_m} and faces {pose.facing}. Check {name}.facing."
            )
    return ""
