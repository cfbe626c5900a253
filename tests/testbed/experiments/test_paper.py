import csv
import sys
from pathlib import Path

import pytest

from support.common import background, cli

CLUSTER = """
import threading
from distributed import LocalCluster
local = dict(protocol="tcp://", host="127.0.0.1", dashboard_address="127.0.0.1:0")
with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **local) as cluster:
    print(cluster.scheduler_address, flush=True)
    threading.Event().wait()
"""


def tables(folder):
    return {path.name: path.read_text() for path in Path(folder).glob("*.csv")}


def test_the_quick_figures_do_not_depend_on_the_workers():
    cli("reproduce", "--quick", "--jobs", 1, "--out", "one")
    cli("reproduce", "--quick", "--jobs", 2, "--out", "two")
    assert len(tables("one")) == len(list(Path("one").glob("*.png"))) == 7 and tables("one") == tables("two")
    shares = {
        (series, x): float(y) for _, series, x, y in list(csv.reader(tables("one")["5-beam.csv"].splitlines()))[1:]
    }
    assert [shares["M = 64", "63"], shares["M = 144", "63"]] == pytest.approx([0.17, 0.51], abs=0.02)


def test_a_dask_cluster_gives_the_same_results():
    sweep = ["sweep", "room", "--vary", "surface.bits=1,2", "--seeds", 2, "--out"]
    cli(*sweep, "here", "--jobs", 1)
    with background("-c", CLUSTER, program=[sys.executable]) as cluster:
        address = cluster.stdout.readline().strip()
        with (
            background(*sweep, "there", "--scheduler", address) as first,
            background("reproduce", "--quick", "--scheduler", address) as second,
        ):
            assert (first.wait(200), second.wait(200)) == (0, 0), first.stderr.read() + second.stderr.read()
    assert tables("here") == tables("there") and len(tables("figures")) == 7
