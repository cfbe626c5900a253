"""A sweep's results: the rows of a cycle, the journal that keeps them, and the CSV."""

import json
import math
from collections.abc import Mapping
from typing import Any

from irs_testbed.control.cycle.results import Cycle, UserResult, first_served
from irs_testbed.files.records.folder import Folder, Line
from irs_testbed.files.records.job import JobFolder
from irs_testbed.files.records.shapes import PointLine
from irs_testbed.files.records.table import table_text
from irs_testbed.method.geometry import angle_between_deg

POINTS, RESULTS = "points.jsonl", "results.csv"


class SweepFolder(JobFolder):
    kind, journal = "sweep", POINTS


def point_name(number: int, settings: Mapping[str, Any], seed: int) -> str:
    words = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in settings.items()]
    return f"point {number} ({', '.join([*words, f'seed {seed}'])})"


def rows_of(cycle: Cycle, ports: int) -> list[Line]:
    """One for each user. The parked surface took a reading from each of the `ports`, which is not the search's cost."""
    probes = cycle.probes - ports * any(user.parked_reading for user in cycle.users)
    return [
        {
            "cycle": cycle.number,
            **_figures(cycle, user, probes),
            "simulated_devices": " ".join(cycle.simulated_devices),
            "parked_snr_db": user.parked_reading and user.parked_reading.snr_db,
            "true_parked_snr_db": user.truth and user.truth.parked_snr_db,
        }
        for user in cycle.users
    ]


def read_points(folder: Folder) -> list[Line]:
    """The journal's last line for each point, in the points' order. Each has `rows`, and a `failure` if it failed."""
    lines = {line["point"]: line for line in folder.entries(POINTS, PointLine)}
    return [lines[number] for number in sorted(lines)]


def read_rows(folder: Folder) -> list[Line]:
    """Of the cycles that finished."""
    return [row for line in read_points(folder) for row in line["rows"]]


def read_failures(folder: Folder) -> list[Line]:
    """For each point that failed: `point`, `bench`, its settings, `seed` and `error`."""
    return [line["failure"] for line in read_points(folder) if line.get("failure")]


def write_results(folder: Folder) -> None:
    rows = [row for line in read_points(folder) for row in [*line["rows"], line.get("failure")] if row]
    if not rows:
        return
    # A sweep that an earlier version began has rows with fewer columns.
    columns = dict.fromkeys(key for row in rows if "error" not in row for key in row)
    columns |= dict.fromkeys(key for row in rows for key in [*row, "error"])
    folder.write(RESULTS, table_text(columns, rows))


def _figures(cycle: Cycle, user: UserResult, probes: int) -> Line:
    truth, reading, estimate, refined = user.truth, user.reading, user.estimate, user.refined
    direction = estimate.direction.tolist() if estimate else [None] * 3
    is_first = user is cycle.users[first_served(cycle.users)]
    services = {"predicted": user.predicted, "measured": user.measured, "true": user.true}
    return {
        **{f"direction_{axis}": value for axis, value in zip("xyz", direction, strict=True)},
        "std_deg": estimate and estimate.std_deg,
        "fit": estimate and estimate.fit,
        "ambiguous": estimate and estimate.ambiguous,
        "probes": probes,
        "predicted_snr_db": cycle.design.predicted_snr_db if is_first else None,
        "measured_snr_db": reading and reading.snr_db,
        "power_db": reading and reading.power_db,
        "power_unit": reading and reading.unit,
        "true_snr_db": truth and truth.snr_db,
        "optimum_snr_db": truth and truth.optimum_snr_db,
        "loss_db": truth.optimum_snr_db - truth.snr_db if truth and not user.avoid else None,
        "direction_error_deg": truth and estimate and angle_between_deg(estimate.direction, truth.direction),
        "warnings": " ".join(cycle.warnings),
        "user": user.name,
        "captures": len(user.captures),
        "position_error_m": truth and refined and math.dist(refined.position_m, truth.user_position_m),
        **{f"{source}_sinr_db": each and each.sinr_db for source, each in services.items()},
        **{f"{source}_rate": each and each.rate for source, each in services.items()},
        "notes": " ".join(user.notes),
    }
