"""The wheel and a git URL, installed away from the checkout. Dependencies come from this environment."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from support.common import ROOT, background, need

LAB_TESTS = """
import pytest
from irs_testbed import DeviceError
import irs_testbed

def test_it_is_the_wheel():
    assert "site-packages" in irs_testbed.__file__

def test_the_surface_helps(irs_bench):
    assert irs_bench.cycle().reading.snr_db > 20

@pytest.mark.irs_bench("pluto-single", {"surface.timeout_s": 0.1}, seed=3)
def test_a_lost_board_is_noticed(irs_bench):
    irs_bench.move_user([3, -1, 1.2])
    irs_bench.inject("board", "hang")
    with pytest.raises(DeviceError):
        irs_bench.cycle()

@pytest.mark.irs_bench(seed=41)
def test_that_fails(irs_bench):
    assert irs_bench.seed == 0
"""
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    folder = tmp_path_factory.mktemp("repository")
    for name in ("testbed", "drivers", "sim_backend", "configs"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    for command in ("init -q", "add .", "-c user.name=test -c user.email=test@localhost commit -qm test"):
        subprocess.run([need("git"), *command.split()], cwd=folder, check=True)
    return folder


def install(source):
    """A new environment's programs. It sees this one's packages, but not its link to the checkout."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", "env"], check=True)
    packages = next(Path("env").absolute().glob("lib/*/site-packages"))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    programs = Path("env/bin").absolute()
    subprocess.run([programs / "python", *PIP[1:], "install", *OFFLINE, "--ignore-installed", source], check=True)
    # What pylibiio does on a machine without the C library.
    (packages / "iio.py").write_text("raise AttributeError('undefined symbol: iio_get_backends_count')")
    assert (packages / "irs_testbed/shipped/paper.toml").exists() and (
        packages / "irs_testbed/display/live/static/vendor/uPlot.LICENSE"
    ).exists()
    assert (packages / "irs_sim/emulation/soapy/module.cpp").exists()
    return programs, packages


def run(*command):
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PYTEST")}
    return subprocess.run(command, capture_output=True, text=True, env=environment)


def test_from_a_git_url_it_runs_without_libiio(repository):
    programs, _ = install(f"git+file://{repository}")
    assert "SNR at the optimum" in run(programs / "irs-testbed", "run").stdout
    emulated = run(programs / "irs-testbed", "run", "room", "--emulate")
    assert (
        emulated.returncode == 3 and "apt-get install libiio0" in emulated.stderr and "Traceback" not in emulated.stderr
    )


def test_from_the_wheel_it_runs_and_serves_a_labs_own_tests(repository):
    need("iio")
    subprocess.run([*PIP, "wheel", *OFFLINE, repository], check=True)
    programs, packages = install(next(Path().glob("*.whl")))
    assert "SNR at the optimum" in run(programs / "irs-testbed", "run", "opensourceris").stdout
    (packages / "iio.py").unlink()
    Path("test_lab.py").write_text(LAB_TESTS)
    tests = [programs / "python", "-m", "pytest", "test_lab.py"]
    for devices in ("simulated", "emulated"):
        report = run(*tests, f"--irs-devices={devices}").stdout
        assert "1 failed, 3 passed" in report and "--irs-seed=41" in report
    assert "names no radio" in run(*tests, "--irs-devices=real").stdout
    with background("emulate", "room", "--json") as served:
        bench = json.loads(served.stdout.readline())["bench"]
        assert "3 passed, 1 skipped" in run(*tests, "--irs-devices=real", f"--irs-bench={bench}", "--irs-seed=0").stdout
