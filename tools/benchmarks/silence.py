"""Each command that transmits, ended at random moments by Ctrl-C, SIGTERM or SIGKILL, or suspended by Ctrl-Z."""

import argparse
import statistics
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from measuring import begin, end, report

sys.path.append(str(Path(__file__).resolve().parents[2] / "tests"))
from support.endings import COMMANDS, end_at_random, launcher

SILENT_WITHIN_S = 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commands", nargs="*", help=f"any of {', '.join(COMMANDS)}; all if left out")
    parser.add_argument("--runs", type=int, default=100, help="for each command")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    begin()
    with tempfile.TemporaryDirectory() as folder, chdir(folder), launcher() as process:
        for command in arguments.commands or COMMANDS:
            tally = end_at_random(process, command, arguments.runs, seed=arguments.seed)
            for failure in tally.failures:
                print(failure, file=sys.stderr)
            work = f"`{command}`: {tally.runs} runs, {tally.on_the_air} ended on the air"
            report(work, f"{len(tally.failures)} crashed or left a radio sending", "0", not tally.failures)
            if times_s := tally.silent_after_kill_s:
                measured = f"median {statistics.median(times_s):.2f} s, at most {max(times_s):.2f} s"
                report(f"`{command}`: silent after SIGKILL", measured, "2 s", max(times_s) <= SILENT_WITHIN_S)
            if times_s := tally.stopped_after_ctrl_z_s:
                measured = (
                    f"{len(times_s)} runs, median {statistics.median(times_s):.2f} s, at most {max(times_s):.2f} s"
                )
                report(
                    f"`{command}`: silent and stopped after Ctrl-Z", measured, "2 s", max(times_s) <= SILENT_WITHIN_S
                )
    end()


if __name__ == "__main__":
    main()
