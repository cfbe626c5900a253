"""What a bench file tells the estimator of directions."""

from typing import Any

from irs_testbed.files.bench import Config
from irs_testbed.files.bench.schema import User
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.estimation.direction import ANGLE_ERROR_DEG, Estimate, estimate_direction
from irs_testbed.method.estimation.observation import Observation


def assumptions(config: Config | None, user: User | None = None) -> dict[str, Any]:
    """The keywords of `estimate_direction`, for this user of the bench or else its first."""
    if config is None:
        return {"angle_error_deg": ANGLE_ERROR_DEG}
    model, range_m = config.model, (user or config.every_user[0]).range_m
    usual_error_deg = 0 if model.waves == "plane" else ANGLE_ERROR_DEG  # plane waves are the paper's own model
    assumed = {
        "method": config.method.estimator,
        "rician_k": model.rician_k,
        "field_of_view_deg": config.base_station.field_of_view_deg,
        "angle_error_deg": usual_error_deg if model.angle_error_deg is None else model.angle_error_deg,
    }
    if range_m and model.waves == "spherical":
        assumed["range_m"] = range_m
    return assumed


def estimate_capture(observation: Observation, capture: Capture, config: Config, user: User | None = None) -> Estimate:
    return estimate_direction(observation, capture.centred_m, capture.wavelength_m, **assumptions(config, user))
