"""Steering at stated places is a cycle too: one that needs no angle, and refines only if asked."""

from collections.abc import Sequence
from typing import Any

from irs_testbed.control.cycle.designing import Designer
from irs_testbed.control.cycle.link_metrics import at_avoided_places, predicted_shares
from irs_testbed.control.cycle.results import Cycle, UserResult, cycle_of
from irs_testbed.devices.sources import Mode, sources_of
from irs_testbed.files.bench import Config, Place, load_config, position_of
from irs_testbed.files.bench.changing import with_users_at
from irs_testbed.files.bench_model import load_model

_EXACT = {"method.refine": "none", "method.feedback": "terminal", "model.pose_std_m": 0, "model.pose_std_deg": 0}


def steering_bench(
    config: Config, places: Sequence[Place], avoided: Sequence[Place], *, refine: bool, move: bool
) -> Config:
    """Without `refine` the places are taken as exact. With `move`, the simulated users stand there."""
    config = with_users_at(config, places, avoided)
    changes: dict[str, Any] = {}
    if move:
        positions_m = [position_of(config, place).tolist() for place in places]
        changes |= (
            {"sim.user_position_m": None, "sim.user_positions_m": positions_m}
            if config.users
            else {"sim.user_position_m": positions_m[0]}
        )
    if not refine:
        changes |= _EXACT | {"method.probes": 1}
        served = [number for number, user in enumerate(config.every_user) if not user.avoid]
        changes |= {f"{config.user_key(number)}.position_std_m": 0 for number in served}
    elif config.method.refine == "none":
        changes["method.refine"] = "guided"
    return load_config(config, changes)


def planned(config: Config, mode: Mode) -> Cycle:
    """The design for the places that the bench states, with no device."""
    model = load_model(config, sources_of(config, mode).simulated)
    designer = Designer(model, config.method.optimizer)
    open_loop = designer.open_loop(model.users)
    design, predicted = open_loop.design, predicted_shares(model, open_loop.design, open_loop.powers)
    users = [
        UserResult(user.name, user.avoid, predicted=each) for user, each in zip(model.users, predicted, strict=True)
    ]
    return cycle_of(0, design, users, avoided_places=at_avoided_places(designer, design), warnings=model.warnings)
