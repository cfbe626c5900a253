"""What a scan's readings show: the peak, its widths, and reasons to doubt them."""

import numpy as np

from irs_testbed.control.scan.lobe import Lobe, ignores_the_pattern, main_lobe
from irs_testbed.control.scan.plan import ScanPlan
from irs_testbed.files.records.folder import Line
from irs_testbed.method.ndarrays import Real

_UNHEARD = "No reading found a tone. Check the cables, and that the source is on and at the carrier."
_FLAT = (
    "The readings hardly follow the pattern. Check that the board switches, "
    "and that the receiver sees the surface, and not just the source or noise."
)


def summary_of(plan: ScanPlan, rows: list[Line], receiver_m: Real | None, *, misses_the_beam: bool) -> Line:
    """For one reading or more, whether or not the scan came to its end."""
    steps = {axis: np.array([row[axis] for row in rows]) for axis in plan.varying}
    measured = np.array([row["power_db"] for row in rows])
    model = None if receiver_m is None else np.array([row["model_db"] for row in rows])
    warnings = list(dict.fromkeys(warning for row in rows for warning in row["warnings"]))
    is_cut_short = len({tuple(row[axis] for axis in steps) for row in rows}) < plan.distinct_steps
    is_flat = plan.steers and model is not None and ignores_the_pattern(measured, model, has_beam=not misses_the_beam)
    if not any(row["found"] for row in rows):
        warnings.append(_UNHEARD)
    elif "carrier_hz" in steps and (unheard := sum(not row["found"] for row in rows)):
        warnings.append(
            f"{unheard} of {len(rows)} readings found no tone, so they show noise and not the surface's bandwidth. "
            "Does the source follow the carrier?"
        )
    elif is_flat:
        warnings.append(_FLAT)
    highest, doubted = rows[measured.argmax()], is_cut_short or misses_the_beam
    early = "the scan stopped before it reached the beam" if is_cut_short and misses_the_beam else None
    reasons = {
        "the peak is overloaded": highest["clipped"],
        "no tone was found at the peak": not highest["found"],
        "the readings hardly follow the pattern": is_flat,
    }
    why_not = next((reason for reason, holds in reasons.items() if holds), early)
    turning = [axis for axis in plan.values if axis == "value" or axis.endswith("_deg")]
    return {
        "readings": len(rows),
        "unit": highest["unit"],
        "receiver_m": None if receiver_m is None else receiver_m.tolist(),
        "measured": _peak(steps, turning, measured, why_not, doubted),
        "model": _peak(steps, turning, model, early, doubted) if model is not None and np.ptp(model) else None,
        "over_parked_db": highest["power_db"] - highest["parked_db"] if plan.read_parked else None,
        "warnings": warnings,
    }


def _peak(
    steps: dict[str, Real], turning: list[str], levels_db: Real, why_not: str | None, may_be_side_lobe: bool
) -> Line:
    """The highest level, where it lies, and how wide it is along each axis, unless there is a reason `why_not`.

    The axes that are `turning` may go round a circle.
    """
    top, lobes = int(levels_db.argmax()), dict.fromkeys(steps, Lobe(why_not=why_not))
    for axis, along in () if why_not else steps.items():
        cut = np.ones(len(along), bool)
        for other in steps.keys() - {axis}:
            cut &= steps[other] == steps[other][top]
        lobes[axis] = main_lobe(along[cut], levels_db[cut], may_turn=axis in turning, may_be_side_lobe=may_be_side_lobe)
    return {
        "peak_db": float(levels_db[top]),
        "at": {axis: float(along[top]) for axis, along in steps.items()},
        "half_power_width": {axis: lobe.width for axis, lobe in lobes.items()},
        "why_no_width": {axis: lobe.why_not for axis, lobe in lobes.items()},
    }
