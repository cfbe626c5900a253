"""Benches that commands derive from the one in the file."""

from collections.abc import Sequence
from typing import Any

from irs_testbed.files.bench.loading import load_config
from irs_testbed.files.bench.places import Place, checked_user, position_of
from irs_testbed.files.bench.radios import bench_kinds
from irs_testbed.files.bench.schema import Config


def without_addresses(config: Config) -> Config:
    """The same bench with every device simulated."""
    tiles = [tile.model_dump(exclude_none=True) | {"link": "sim"} for tile in config.surface.tiles]
    changes: dict[str, Any] = {"base_station.radios": None, "user.radio": None, "surface.link": None}
    changes |= {"surface.tiles": tiles, "emulated": None}
    if unlimited := [kind.name for kind in bench_kinds(config) if not kind.limits]:  # so that its settings stay valid
        changes["radio.kind"] = unlimited[0]
    if ":" in config.surface.protocol:
        changes["surface.protocol"] = None
    for number, user in enumerate(config.every_user):
        changes[f"{config.user_key(number)}.radio"] = None
        if user.meter:
            changes[config.meter_key(number)] = {"address": None, "function": None}
    return load_config(config, changes)


def with_users_at(config: Config, places: Sequence[Place], avoided: Sequence[Place]) -> Config:
    """The bench with as many users served as there are `places`, stated to stand there, and more places to avoid.

    Users beyond those of the file have no real terminal. Users to be avoided stay.
    """
    positions_m = [checked_user(config, place).tolist() for place in places]
    avoid_m = [position_of(config, place).tolist() for place in (*config.method.avoid_m, *avoided)]
    if len(places) == 1 and not config.users:
        return load_config(config, {"user.position_m": positions_m[0], "method.avoid_m": avoid_m})
    listed = config.every_user if config.users else [config.every_user[0].model_copy(update={"name": "user0"})]
    served = [user.model_dump(exclude_none=True) for user in listed if not user.avoid]
    spare = {key: value for key, value in served[0].items() if key not in ("name", "radio", "meter")}
    served += [spare] * (len(places) - len(served))
    users = [user | {"position_m": position_m} for user, position_m in zip(served, positions_m, strict=False)]
    users += [user.model_dump(exclude_none=True) for user in listed if user.avoid]
    return load_config(config, {"users": users, "user": None, "meter": None, "method.avoid_m": avoid_m})
