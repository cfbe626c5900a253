"""Long runs and long files: memory over 10,000 cycles, a 2 GB recording, a stalled browser, and 20 kills."""

import socket
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from measuring import COMMAND, begin, end, measured_process, report, side_by_side

from irs_testbed import Bench
from irs_testbed.display.live.server import LiveView

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from support.sweeps import sweep_with_kills


def cycles(folder: Path) -> None:
    def peak_mb(count: int) -> float:
        run = ["run", "pluto-single", "--json", "--set", "radio.samples=256", "--set", "method.probes=4"]
        return measured_process([COMMAND, *run, "--cycles", str(count), "--out", str(folder / f"run{count}")])[1]

    short, long = peak_mb(500), peak_mb(10_000)
    report(
        "Peak memory of 10,000 recorded cycles",
        f"{long:.0f} MB, against {short:.0f} for 500",
        "flat",
        long < 1.05 * short,
    )


def recording(folder: Path) -> None:
    tone = 500 * np.exp(2j * np.pi * (np.arange(1 << 20)[:, None] / 8 + [0, 0.1, 0.35, 0.45]))
    block = (tone.view(float) + np.random.default_rng(0).normal(0, 30, (1 << 20, 8))).astype("<i2").tobytes()
    results = []
    for blocks in (12, 120):
        with (path := folder / "long.ci16").open("wb") as file:
            file.writelines([block] * blocks)
        results.append(measured_process([COMMAND, "estimate", str(path), "--array", "2x2", "--carrier-hz", "2.45e9"]))
    (short_s, _), (long_s, peak_mb) = results
    measured = f"{long_s:.1f} s and {peak_mb:.0f} MB; {long_s / short_s:.1f} times the time of a tenth"
    report("A 2 GB recording", measured, "300 MB, linear", peak_mb < 300 and long_s < 12 * short_s)


def stalled_browser() -> None:
    with Bench("walk") as bench, LiveView(bench.config) as view:

        def run(stalled: bool) -> None:
            with ExitStack() as stack:
                # One never finishes its request; the other asks for much and never reads.
                for request in (
                    b"GET /state HT",
                    b"GET /vendor/uPlot.iife.min.js HTTP/1.0\r\nHost: localhost\r\n\r\n",
                ) * stalled:
                    client = stack.enter_context(socket.socket())
                    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
                    client.connect(("127.0.0.1", view.server_port))
                    client.sendall(request)
                for _ in range(15):
                    view.publish(bench.cycle(read_parked=True), bench.health())

        alone, stalled = side_by_side(lambda: run(False), lambda: run(True), rounds=11)
    report(
        "Cycle rate with stalled clients",
        f"{alone / stalled:.0%} of {15 / alone:.0f} a second",
        "90%",
        alone / stalled > 0.9,
    )


def kills(folder: Path) -> None:
    same, cut_short = sweep_with_kills(folder, kills=20, seeds=250)
    report(
        "A sweep killed 20 times",
        f"{cut_short} kills cut it short; the CSV is {'' if same else 'not '}the same",
        "the same",
        same,
    )


if __name__ == "__main__":
    begin()
    with tempfile.TemporaryDirectory() as scratch:
        for benchmark in (cycles, recording, kills):
            benchmark(Path(scratch))
    stalled_browser()
    end()
