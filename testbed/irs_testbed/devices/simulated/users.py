"""Where the simulated users stand and walk: anywhere in a computed room, and only at its places in a stored one."""

from typing import Protocol

import numpy as np

from irs_drivers.errors import InputError
from irs_sim import exact
from irs_sim.scene import Placement
from irs_sim.stored import StoredLinks
from irs_testbed.files.bench import Config, hidden_from, position_of
from irs_testbed.files.bench.schema import ListedUserKeys
from irs_testbed.method.ndarrays import Real

_DRAWS = 256
_NEAREST_WAVELENGTHS = 0.1  # to an antenna; the free-space gain has no meaning any nearer
_SAME_STORED_PLACE_M = 0.15


class Floor(Protocol):
    """Where a user can be."""

    def drawn(self, user: int, taken: list[Real]) -> Real:
        """Where this seed puts a user for whom `[sim]` names no place."""

    def reached(self, place_m: Real) -> Real:
        """Where a user who is sent to this place stands."""

    def visited(self, place_m: Real) -> Real:
        """The same for a place that was found with a tape measure."""

    def walked(self, user: int, start_m: Real, distance_m: float) -> Real: ...


def starts_m(config: Config, floor: Floor) -> tuple[Real, ...]:
    sim, count = config.sim, len(config.every_user)
    if sim.user_position_m and sim.user_positions_m:
        raise InputError("sim: give user_position_m or user_positions_m, not both.")
    stated = [sim.user_position_m] if sim.user_position_m else sim.user_positions_m
    if len(stated) > count:
        raise InputError(f"sim.user_positions_m: there are {len(stated)} places, but the bench lists {count}.")
    places = []
    for place in stated:
        if why := hidden_from(config, place):
            raise InputError(f"sim.user_positions_m: the user at {place} {why}")
        places.append(floor.reached(np.array(place, float)))
    for user in range(len(stated), count):
        places.append(floor.drawn(user, places))
    return tuple(places)


class OpenFloor:
    def __init__(self, config: Config, station: Placement, surface: Placement, seed: int) -> None:
        self._config, self._station, self._surface, self._seed = config, station, surface, seed
        self._users = config.every_user

    def drawn(self, user: int, taken: list[Real]) -> Real:
        for place_m in self._candidates(user):
            if not (hidden_from(self._config, place_m) or self._obstacle(place_m)):
                return place_m
        raise InputError(
            f"No place that the position_m, region_m or range_m of {self._config.user_key(user)} allows is in front "
            "of both panels, and inside any walls. Check them, or set sim.user_position_m. The panels' size follows "
            f"from the wavelength, which carrier_hz makes {self._config.wavelength_m:.3g} m."
        )

    def reached(self, place_m: Real) -> Real:
        if why := self._obstacle(place_m):
            raise InputError(f"A simulated user cannot stand at {place_m.tolist()}: that is {why}.")
        return place_m

    def visited(self, place_m: Real) -> Real:
        miss = exact.normal((self._seed, "visit", *(f"{each:.3f}" for each in place_m)), 3)
        return self.reached(place_m) + miss * self._config.sim.place_error_m

    def walked(self, user: int, start_m: Real, distance_m: float) -> Real:
        """A straight, nearly level walk that bounces off the sides of the region."""
        region_m = self._users[user].region_m
        low, high = np.array(region_m) if region_m else (start_m - 0.5, start_m + 0.5)
        if walls_m := self._config.sim.walls_m:
            low, high = np.maximum(low, walls_m[0]), np.minimum(high, walls_m[1])
        low, high = np.minimum(low, start_m), np.maximum(high, start_m)
        level = exact.phasor(exact.uniform((self._seed, exact.numbered("heading", user)), 1))[0]
        heading = np.array([level.real, level.imag, 0.1]) * (high > low)
        if not heading.any():
            return start_m
        size = np.maximum(high - low, 1e-9)
        along = (start_m - low + heading / exact.length(heading) * distance_m) % (2 * size)
        return low + size - np.abs(along - size)

    def _candidates(self, number: int) -> Real:
        """Near the stated position; or else in the region; or else at the range; or else before the surface."""
        user, key = self._users[number], (self._seed, exact.numbered("user position", number))
        if user.position_m:
            stated_m = np.rint(position_of(self._config, user.position_m) * 1e6) / 1e6  # hides a sine's last bits
            places_m = stated_m + exact.normal(key, _DRAWS, 3) * user.position_std_m
            return _preferably_in_region(places_m, user)
        draws = exact.uniform(key, _DRAWS, 3)
        if user.region_m:
            low, high = np.array(user.region_m, float)
            return low + draws * (high - low)
        if user.range_m:
            return _ahead(self._station, draws, user.range_m)
        return _ahead(self._surface, draws, float(exact.length(self._station.centre_m - self._surface.centre_m)))

    def _obstacle(self, place_m: Real) -> str:
        if (walls_m := self._config.sim.walls_m) and not inside(walls_m, place_m):
            return "outside sim.walls_m"
        if exact.length(self._station.elements_m - place_m).min() < _NEAREST_WAVELENGTHS * self._config.wavelength_m:
            return "on an antenna of the base station"
        return ""


class StoredFloor:
    def __init__(self, config: Config, links: StoredLinks, users: int, seed: int) -> None:
        """The first `users` of the places are those that a seed may pick."""
        self._config, self._links, self._users_m, self._seed = config, links, links.places_m[:users], seed
        self._gaps_m = exact.length(np.diff(self._users_m, axis=0))
        if (step_m := config.sim.step_m) and not 0 < self._gaps_m.max(initial=0) <= 1.01 * step_m:
            raise InputError(
                f"sim.step_m: a user can walk only along the user_m of {config.sim.channel}, and those are no path "
                f"with steps of up to {step_m:g} m. Trace a path, or set sim.step_m = 0."
            )

    def drawn(self, user: int, taken: list[Real]) -> Real:
        """A lone user is the file's user number `seed`. Several take places of their own, each in its region."""
        users, count = self._config.every_user, len(self._users_m)
        if len(users) == 1:
            return self._users_m[self._seed % count]
        if len(users) > count:
            raise InputError(f"sim.channel: the bench has {len(users)} users, and {self._config.sim.channel} {count}.")
        shuffled = np.argsort(exact.uniform((self._seed, "stored user", user), count), kind="stable")
        order = shuffled if user else [self._seed % count, *shuffled]
        free_m = [each for each in self._users_m[order] if not any(np.array_equal(each, other) for other in taken)]
        return _preferably_in_region(np.array(free_m), users[user])[0]

    def reached(self, place_m: Real) -> Real:
        nearest_m = self._links.places_m[self._links.nearest(place_m)]
        if exact.length(nearest_m - place_m) > _SAME_STORED_PLACE_M:
            near_m = self._links.places_m[len(self._users_m) :].round(2).tolist()
            raise InputError(
                f"{self._config.sim.channel} has no channel for {place_m.tolist()}. Its nearest place is "
                f"{nearest_m.round(2).tolist()}" + (f", and those for a survey are {near_m}." if near_m else ".")
            )
        return nearest_m

    def visited(self, place_m: Real) -> Real:
        return self.reached(place_m)

    def walked(self, user: int, start_m: Real, distance_m: float) -> Real:
        """Along the file's users in their order, and back from the last."""
        along_m = np.add.accumulate(np.append(0.0, self._gaps_m))
        begin_m, length_m = along_m[exact.length(self._users_m - start_m).argmin()], along_m[-1]
        end_m = length_m - abs((begin_m + distance_m) % (2 * length_m) - length_m)
        return self._users_m[np.abs(along_m - end_m).argmin()]


def inside(box_m: list[list[float]], place_m: Real) -> bool:
    return bool((box_m[0] <= place_m).all() and (place_m <= box_m[1]).all())


def _preferably_in_region(places_m: Real, user: ListedUserKeys) -> Real:
    within = [each for each in places_m if user.region_m and inside(user.region_m, each)]
    return np.array(within) if within else places_m


def _ahead(panel: Placement, draws: Real, distance_m: float) -> Real:
    """Within 35 degrees of the boresight to either side, and 11 above or below it."""
    bearings = exact.dot(((draws - [0.5, 0.5, 0]) * [1.4, 0.4, 0] + [0, 0, 1])[:, None], panel.axes.T)
    return panel.centre_m + bearings * (distance_m / exact.length(bearings))[:, None]
