"""A sweep that is killed again and again, for tests and benchmarks alike."""

import random
import subprocess
import time

from support.common import COMMAND


def sweep_with_kills(folder, kills, seeds):
    """Whether its CSV is the unbroken one's, and how many kills found it unfinished."""
    sweep = [COMMAND, "sweep", "room", "--vary", "method.probes=4,12", "--seeds", str(seeds), "--json", "--out"]
    subprocess.run([*sweep, folder / "whole", "--jobs", "1"], check=True, capture_output=True)
    chance, cut_short = random.Random(0), 0
    for kill in range(kills):
        with subprocess.Popen([*sweep, folder / "killed", "--resume"], stdout=subprocess.PIPE) as process:
            if kill % 3:  # the others fall while it starts up
                process.stdout.readline()
            time.sleep(chance.uniform(0, 0.3 if kill % 3 else 1.5))
            cut_short += process.poll() is None
            process.kill()
    subprocess.run([*sweep, folder / "killed", "--resume"], check=True, capture_output=True)
    return (folder / "whole/results.csv").read_bytes() == (folder / "killed/results.csv").read_bytes(), cut_short
