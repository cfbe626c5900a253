"""The sketch on a simulated Uno: its slots as its pins show them, and its memory. Every time is in simulated cycles."""

import math
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from measuring import begin, end, report

sys.path.append(str(Path(__file__).resolve().parents[2] / "tests"))
from support.boards import random_sequence
from support.uno import Uno, Workshop, footprint, perform

SIZES = (16, 16, 1), (16, 16, 2), (16, 16, 3), (32, 32, 2), (80, 80, 1)
LONGEST_US, STEADY_US = 300, 2


def report_slots(uno: Uno, grouped: bool) -> None:
    size, shortest_s = uno.board.size, uno.board.shortest_slot_s(grouped=grouped)
    work = f"The shortest slot for {size}{', in groups' if grouped else ''}"
    if math.isinf(shortest_s):
        report(work, "cannot play")
        return
    played = perform(uno, round(shortest_s * 1e6), 640, grouped=grouped)
    mean_us, spread_us = played.slots_us.mean(), np.ptp(played.slots_us)
    target, met = f"steady to {STEADY_US} us", played.is_right and spread_us <= STEADY_US
    if size.rows * size.columns * size.bits == 512 and not grouped:
        target, met = f"{LONGEST_US} us, {target}", met and mean_us <= LONGEST_US
    report(work, f"{mean_us:.0f} us, steady to {spread_us:.2f} us", target, met)


def report_exchanges(uno: Uno) -> None:
    sequence = random_sequence(uno.board.size)
    for name, argument in (("apply", sequence.first), ("play", sequence), ("end_play", sequence)):
        start_us = uno.run(0)
        getattr(uno.board, name)(argument)
        report(f"... `{name}`, with its time on the wire", f"{(uno.run(0) - start_us) / 1000:.1f} ms")


def main() -> None:
    begin()
    with tempfile.TemporaryDirectory() as folder:
        workshop = Workshop(Path(folder))
        for size in SIZES:
            with ExitStack() as stack:
                uno = Uno(stack, workshop, *size)
                for grouped in (False, True):
                    report_slots(uno, grouped)
                if size == (16, 16, 2):
                    report_exchanges(uno)
                uno.board.apply(random_sequence(uno.board.size).first)
                uno.run(0)
                flash, memory = footprint(workshop.sketch(*size))
                report(
                    "... bytes of flash, of memory, and that the stack left", f"{flash}, {memory}, {uno.spare_bytes}"
                )
    end()


if __name__ == "__main__":
    main()
