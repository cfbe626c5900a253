"""A lab's own algorithms, named in the bench file."""

import csv
import pickle
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from irs_testbed import Bench, InputError, replay
from irs_testbed.experiments.sweep.running import Sweep, _run_point
from irs_testbed.files.bench import load_config
from support.common import ROOT, background, cli, cli_json, refusal

MINE = """
import pathlib
import numpy as np
from irs_testbed import Estimate

pathlib.Path("loaded").touch()
number = 3

def Search(task):
    for _ in range(5):
        task.read(task.weights, task.random.integers(4, size=len(task.setting)))
    return task.weights, task.setting

def mirror(power, cells):
    return np.ones(len(power.direct)), np.ones(len(power.outgoing))

def ahead(observation, capture):
    return Estimate(np.array([0.6, 0, 0.8]), 1e-4 * np.eye(3))
"""
CLUSTER = """
import threading
from distributed import LocalCluster
local = dict(protocol="tcp://", host="127.0.0.1", dashboard_address="127.0.0.1:0")
with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
    print(cluster.scheduler_address, flush=True)
    threading.Event().wait()
"""
PROBES = 7  # the start, the five of Search, and its answer
SWEEP = ("sweep", "horn", "--vary", "method.refine=Mine.py:Search,none", "--out", "sweep")


@pytest.fixture(autouse=True)
def mine(own_folder):
    Path("Mine.py").write_text(MINE)


def probes():
    return [int(row["probes"]) for row in csv.DictReader(Path("sweep/results.csv").read_text().splitlines())]


def test_a_name_is_relative_to_the_bench_file_and_an_argument_outranks_it():
    Path("lab").mkdir()
    shutil.move("Mine.py", "lab")
    Path("lab/horn.toml").write_text((ROOT / "configs/horn.toml").read_text().replace('"guided"', '"Mine.py:Search"'))
    assert cli_json("run", "lab/horn.toml")[0]["probes"] == PROBES
    assert "Mine.py" in refusal("run", "lab/horn.toml", "--set", "method.refine=Mine.py:Search", "--out", "run")
    assert not Path("run").exists()
    with Bench("lab/horn.toml", refiner=lambda task: (task.weights, task.setting)) as bench:
        assert bench.cycle().probes == 2


def test_an_optimiser_and_an_estimator_serve_every_command_that_uses_one():
    own = ["--set", "method.optimizer=Mine.py:mirror", "--set", "method.estimator=Mine.py:ahead"]
    (cycle,) = cli_json("run", "room", *own, "--set", "method.probes=0", "--out", "run")
    (planned,) = cli_json("steer", "room", *own, "--user", "3,-1,1.2", "--dry-run")
    assert cycle["direction"] == [0.6, 0, 0.8] and not np.any([cycle["states"], planned["states"]])
    estimate = ["estimate", "run/captures/000000.sigmf-meta", "--bench", "room", *own]
    assert cli_json(*estimate, "--plot", "spectrum.png")[0]["direction"] == [0.6, 0, 0.8]
    assert cli_json(*estimate, "--method", "ml")[0]["direction"] != [0.6, 0, 0.8]
    assert cli_json(*estimate, "--combine")[0]["captures"] == 4
    cli("doctor", "room", *own)


def test_a_module_is_named_as_a_file_is():
    baseline = "irs_testbed.method.refinement.baselines:greedy"
    by_module, by_name = (cli_json("run", "horn", "--set", f"method.refine={each}")[0] for each in (baseline, "Greedy"))
    assert by_module["states"] == by_name["states"]


@pytest.mark.parametrize(
    ("name", "words"),
    [("Mine.py", "or 'file.py:name'"), ("Mine.py:search", "no attribute"), ("Mine.py:number", "must name a function")],
)
def test_a_wrong_name_stops_a_sweep_before_it_begins(name, words):
    assert words in refusal("sweep", "horn", "--vary", f"method.refine=guided,{name}", "--out", "sweep")
    assert not Path("sweep").exists()


def test_a_sweep_runs_it_on_workers_and_does_not_resume_once_it_is_edited():
    cli(*SWEEP, "--jobs", 2)
    assert probes() == [PROBES, 1]
    cli(*SWEEP, "--resume", "--jobs", 1)
    Path("Mine.py").write_text(MINE.replace("range(5)", "range(6)"))
    assert "one of its files" in refusal(*SWEEP, "--resume")


def test_a_sweep_runs_it_on_dask():
    with background("-c", CLUSTER, program=[sys.executable]) as cluster:
        cli(*SWEEP, "--scheduler", cluster.stdout.readline().strip())
    assert probes() == [PROBES, 1]


@pytest.mark.parametrize("spoil", [Path.unlink, lambda path: path.write_text("1 / 0")], ids=["absent", "edited"])
def test_a_point_brings_its_code_to_a_worker_that_lacks_it(spoil):
    sent = pickle.dumps(Sweep(load_config("horn"), {"method.refine": ["Mine.py:Search"]}, [0], 1, "configured").points)
    spoil(Path("Mine.py"))
    _, (row,), error, _ = _run_point(*pickle.loads(sent), 1, "configured")
    assert (row["probes"], error) == (PROBES, "")


def test_replay_and_report_run_no_code_that_a_record_names():
    cli("run", "horn", "--set", "method.refine=Mine.py:Search", "--out", "run")
    cli(*SWEEP, "--jobs", 1)
    cli("sweep", "horn", "--set", "method.optimizer=Mine.py:mirror", "--jobs", 1, "--out", "all")
    Path("Mine.py").write_text(MINE + "\n")  # so that it would be run anew
    Path("loaded").unlink()
    for folder in ("run", "sweep", "all"):
        cli("report", folder)
    assert "Point 1, simulated again" in Path("sweep/report.html").read_text()
    advice = refusal("replay", "run").splitlines()[0].partition("overrides: ")[2]
    with pytest.raises(InputError, match="runs none"):
        list(replay("run", {"method.estimator": "ml"}))
    assert next(replay("run", refiner=lambda task: (task.weights, task.setting))).same
    assert not Path("loaded").exists()
    assert cli_json("replay", "run", *shlex.split(advice))[0]["same"] and Path("loaded").exists()
