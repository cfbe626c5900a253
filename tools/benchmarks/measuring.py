"""What the benchmarks share: timing side by side, peak memory, and the table that they print."""

import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

COMMAND = str(Path(sys.executable).with_name("irs-testbed"))
_missed: list[str] = []


def side_by_side(*works: Callable[[], object], rounds: int = 7, least_s: float = 0.05) -> list[float]:
    """The median seconds for one call of each. They take turns, so that all meet the same machine."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(rounds):
        for work, taken in zip(works, times, strict=True):
            start, calls = time.perf_counter(), 0
            while not calls or time.perf_counter() < start + least_s:
                work()
                calls += 1
            taken.append((time.perf_counter() - start) / calls)
    return [statistics.median(taken) for taken in times]


def measured_process(command: Sequence[str]) -> tuple[float, float]:
    """Its seconds and its peak resident megabytes, by way of a small parent whose own size does not count."""
    watcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    start = time.perf_counter()
    peak_kb = subprocess.run([sys.executable, "-c", watcher, *command], check=True, stdout=subprocess.PIPE).stdout
    return time.perf_counter() - start, int(peak_kb) / 1024


def begin() -> None:
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Work | Measured | Target | Met |\n|---|---|---|---|")


def report(work: str, measured: str, target: str = "", met: bool | None = None) -> None:
    print(f"| {work} | {measured} | {target} | {'' if met is None else 'yes' if met else 'NO'} |", flush=True)
    if met is not None and not met:
        _missed.append(work)


def report_out_of_reach(work: str, measured: str, target: str, met: bool, guard: str, holds: bool) -> None:
    """For a target that is known to be missed. It is printed as that, and only falling behind `guard` fails."""
    verdict = "yes" if met else f"missed; {'holds' if holds else 'NO, and fails'} the guard of {guard}"
    print(f"| {work} | {measured} | {target} | {verdict} |", flush=True)
    if not holds:
        _missed.append(work)


def end() -> None:
    sys.exit(f"Missed: {'; '.join(_missed)}" if _missed else 0)
