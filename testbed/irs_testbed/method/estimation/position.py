"""From a direction and a range to the user's position in the room (Lemma 1), with its uncertainty."""

import math
from dataclasses import replace

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.method.estimation.estimate import Estimate
from irs_testbed.method.geometry import Panel, unit
from irs_testbed.method.model import Location, anywhere_in
from irs_testbed.method.ndarrays import Real

_UNSEEN_STD = 0.25  # of the direction along a line array's blind axis, when no height is given


def locate(
    estimate: Estimate,
    array: Panel,
    range_m: float,
    range_std_m: float = 0.0,
    height_m: float | None = None,
    height_std_m: float = 0.0,
) -> Location:
    """The user's place in the room, with its uncertainty. A carrier carries no range, so that is given.

    Args:
        estimate: The direction, in the array's frame.
        array: The array's pose in the room.
        range_m: From the array's centre to the user.
        range_std_m: The standard deviation of the range's error.
        height_m: The user's z in the room. It completes the one angle of a line array or a level ring.
        height_std_m: The standard deviation of the height's error.
    """
    if not (range_m > 0 and math.isfinite(range_m + range_std_m + (height_m or 0) + height_std_m)):
        raise InputError(f"The range must be positive, and it, the height and their errors finite; got {range_m} m.")
    direction, covariance = estimate.direction @ array.axes, array.axes.T @ estimate.covariance @ array.axes
    spread = range_m**2 * covariance + range_std_m**2 * np.outer(direction, direction)
    if estimate.line_axis is None:
        return Location(array.position_m + range_m * direction, spread)

    line = estimate.line_axis @ array.axes
    blind = unit(np.cross(direction, line))
    if height_m is not None and abs(blind[2]) > 0.1:
        position = _on_cone(array, line, direction, range_m, height_m)
        if position is not None:
            # The three things that are known, differentiated by the position, give the Jacobian's inverse.
            toward = (position - array.position_m) / range_m
            known = np.array([(line - (line @ toward) * toward) / range_m, toward, [0, 0, 1]])
            jacobian = np.linalg.pinv(known, rcond=1e-3)
            variances = [line @ covariance @ line, range_std_m**2, height_std_m**2]
            return Location(position, jacobian * variances @ jacobian.T)
        warning = "No point at user.range_m and user.height_m has this angle, so the height was ignored."
    elif height_m is not None:
        warning = "A height cannot complete the angle of an upright line array. Mount the antennas side by side."
    else:
        warning = "The user is assumed to be level with the array. Set user.height_m to do better."
    spread = spread + (range_m * _UNSEEN_STD) ** 2 * np.outer(blind, blind)
    return Location(array.position_m + range_m * direction, spread, (warning,))


def confine(location: Location, region_m: Real) -> Location:
    """The mean and spread of the part of the uncertainty that lies in the box (2 x 3) where the user can be."""
    points = location.draw(np.random.default_rng(0), 2048)
    inside = points[((points >= region_m[0]) & (points <= region_m[1])).all(axis=1)]
    if len(inside) > 0.95 * len(points):
        return location
    if len(inside) >= 10:
        return Location(inside.mean(axis=0), np.cov(inside.T), location.warnings)
    warning = "The estimate lies outside user.region_m, so the whole region is assumed."
    return replace(anywhere_in(region_m), warnings=(*location.warnings, warning))


def _on_cone(array: Panel, line: Real, direction: Real, range_m: float, height_m: float) -> Real | None:
    """The point at this range and height that makes the same angle with `line` as `direction`, and on its side."""
    planes = np.array([line, [0, 0, 1]])
    nearest = np.linalg.pinv(planes) @ [direction @ line * range_m, height_m - array.position_m[2]]
    remaining = range_m**2 - nearest @ nearest
    if remaining <= 0:
        return None
    along = np.cross(*planes)
    along *= math.copysign(math.sqrt(remaining) / np.linalg.norm(along), along @ direction)
    return array.position_m + nearest + along
