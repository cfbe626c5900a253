"""The error of directions against the Cramer-Rao bound, and on real captures if their folder is given.

That folder has captures.npz, in the simple form, and truth.npz with a `direction` and a `link` for each capture.
"""

import sys
from pathlib import Path

import numpy as np
from measuring import begin, end, report

from irs_testbed import Observation, maths
from irs_testbed.control.cycle.direction_finding import assumptions
from irs_testbed.method.estimation.combining import SingleEstimate, combine
from irs_testbed.method.geometry import LIGHT_M_PER_S, angle_between_deg, direction_of

TRIALS = 2500


def bound() -> None:
    """At N = 16, K = 5 and 20 dB after integration."""
    positions, disturbance, random = maths.Grid(4, 4, 0.5, 0.5).positions_m, 1 / 5 + 6 / 500, np.random.default_rng(0)
    for method, limit in (("phase-difference", 1.25), ("ml", 1.08)):
        ratios = []
        for toward in direction_of([0, -28, 50, -40], [0, -10, 0, 33]):
            scattered = random.normal(0, np.sqrt(disturbance / 2), (TRIALS, 16, 2)) @ [1, 1j]
            errors = []
            for values in np.exp(2j * np.pi * positions @ toward) + scattered:
                heard = Observation(values[:, None], np.arange(16), np.zeros(16, int), 0, True, values)
                errors.append(maths.estimate_direction(heard, positions, 1, method=method).direction[:2] - toward[:2])
            ratios.append(np.mean(np.square(errors)) * np.pi**2 / (6 * disturbance / (16 * 15)))
        measured = f"{min(ratios):.2f} to {max(ratios):.2f} times"
        report(f"Mean square error over the bound, {method}", measured, f"{limit} times", max(ratios) <= limit)


def real(folder: Path) -> None:
    captures, truth, assumed = np.load(folder / "captures.npz"), dict(np.load(folder / "truth.npz")), assumptions(None)
    positions_m = captures["positions_m"] - captures["positions_m"].mean(axis=0)
    looks = [
        SingleEstimate(
            maths.estimate_direction(maths.observe(iq), positions_m, wavelength_m, **assumed), positions_m, wavelength_m
        )
        for iq, wavelength_m in zip(captures["iq"], LIGHT_M_PER_S / captures["carrier_hz"], strict=True)
    ]
    links = [np.flatnonzero(truth["link"] == link) for link in np.unique(truth["link"])]
    singles = [(look.estimate, way) for look, way in zip(looks, truth["direction"], strict=True)]
    combined = [(combine([looks[n] for n in rows], **assumed), truth["direction"][rows[0]]) for rows in links]
    for name, results in (("single captures", singles), ("links, combined", combined)):
        for off_deg in (30, 45, 90):
            near = [(each, way) for each, way in results if way[2] > np.cos(np.radians(off_deg))]
            errors, stds = np.transpose([(angle_between_deg(each.direction, way), each.std_deg) for each, way in near])
            (median, tail), covered = np.percentile(errors, [50, 90]), np.mean(errors < 2 * stds)
            measured = (
                f"{median:.1f} / {tail:.1f} degrees; std_deg {np.median(stds):.1f}, twice it covers {covered:.0%}"
            )
            target: tuple = ()
            if off_deg == 45 and results is singles:
                target = "80%", covered >= 0.8
            elif off_deg == 45:
                target = "5 / 10, 85%", median <= 5 and tail <= 10 and covered >= 0.85 and np.median(stds) < 2 * median
            report(f"{len(near)} {name}, under {off_deg} degrees", measured, *target)


if __name__ == "__main__":
    begin()
    bound()
    if len(sys.argv) > 1:
        real(Path(sys.argv[1]))
    end()
