"""The real drivers against emulated devices: radios in parallel, the rate of pushes, and everything under faults."""

import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
from measuring import begin, end, report, side_by_side

from irs_drivers.bank import on_each
from irs_testbed import Bench

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from support.boards import LINKS, Outcome, open_link, push_through_faults
from support.faulty_bench import measure_through_faults

PUSHES, MEASUREMENTS, CHANCE = 10_000, 2_500, 0.01
WIRE_BYTES = {"opensourceris": 68 + 4 + 9 + 68, "framed": 74 + 14 + 10 + 14}
"""A pattern of 256 elements, its confirmation, and the check of what the board holds."""


def radios() -> None:
    with Bench("pluto-4x4", mode="emulated") as bench:
        for n in range(8):
            bench._parts.fakes[f"radio{n}"].round_trip_s = 0.05  # and a capture takes two
        eight = bench._parts.rig.array.radios
        one, every = side_by_side(
            *(partial(on_each, some, lambda radio: radio.capture()) for some in (eight[:1], eight))
        )
    measured = f"{every * 1e3:.0f} ms, against {one * 1e3:.0f} for one: {every / one:.2f} times"
    report("Eight radios that take 100 ms each", measured, "2 times", every < 2 * one)


def rate(protocol: str) -> None:
    with ExitStack() as stack:
        board, _ = open_link(stack, protocol, baud=115_200, timeout_s=0.5)
        random = np.random.default_rng(0)

        def push() -> None:
            board.apply(random.integers(1 << board.size.bits, size=256, dtype=np.uint8))
            assert protocol == "opensourceris" or board.check()  # the first reads back in `apply`

        (taken,) = side_by_side(push, least_s=0.5)
    share = WIRE_BYTES[protocol] * 10 / 115_200 / taken
    report(
        f"Pushes with read-back at 115200 baud, `{protocol}`",
        f"{1 / taken:.0f} a second: {share:.0%} of the wire",
        "90%",
        share >= 0.9,
    )


def report_faults(work: str, outcome: Outcome) -> None:
    measured = (
        f"{outcome.faults:,} faults, {outcome.false} false, {outcome.unknown} ended in an error; "
        f"longest {outcome.longest_s:.2f} s"
    )
    report(work, measured, "none false, none hangs", not outcome.false and outcome.longest_s < 5)


if __name__ == "__main__":
    begin()
    radios()
    for each in WIRE_BYTES:
        rate(each)
    for each in LINKS:
        report_faults(f"{PUSHES:,} pushes with faults, {each}", push_through_faults(each, PUSHES, CHANCE))
    for seed, each in enumerate(LINKS):
        outcome = measure_through_faults(each, MEASUREMENTS, CHANCE, seed)
        report_faults(f"{MEASUREMENTS:,} measurements with faults, {each}", outcome)
    end()
