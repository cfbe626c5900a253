"""Helpers for every kind of test. The physics here is written out afresh, to check the product's against."""

import ctypes.util
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from irs_testbed.cli import main

ROOT = Path(__file__).parents[2]
COMMAND = str(Path(sys.executable).with_name("irs-testbed"))
WAVELENGTH_M = 299_792_458 / 2.45e9


def need(name):
    """A system package: a program, a path or a library. Without it a test fails in CI, and is skipped elsewhere."""
    found = shutil.which(name) or (
        name if name.startswith("/") and Path(name).exists() else ctypes.util.find_library(name)
    )
    if not found:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{name} is not installed")
    return found


def need_soapy():
    """What the emulated SoapySDR radio is built with."""
    for name in ("SoapySDR", "/usr/include/SoapySDR/Device.hpp", "g++"):
        need(name)


def shared(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the real measurements are not at {path}")
    return path


def cli(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert status in (None, result.exit_code), result.output
    return result


def cli_json(*arguments, status=0):
    return [json.loads(line) for line in cli(*arguments, "--json", status=status).stdout.splitlines()]


def refusal(*arguments, status=2):
    result = cli(*arguments, status=status)
    assert not result.stdout
    return result.stderr


@contextmanager
def background(*arguments, program=(COMMAND,)):
    process = subprocess.Popen(
        [*program, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )  # fmt: skip
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.communicate(timeout=20)
        finally:
            process.kill()


def eventually(condition, timeout_s=10):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.01)


def direction(off_deg, around_deg=0):
    off, around = np.radians([off_deg, around_deg])
    return np.array([np.sin(off) * np.cos(around), np.sin(off) * np.sin(around), np.cos(off)])


def apart_deg(a, b):
    return np.degrees(2 * np.arcsin(np.linalg.norm(np.subtract(a, b), axis=-1) / 2))


def grid(rows, columns, pitch=0.5):
    points = [(c - (columns - 1) / 2, (rows - 1) / 2 - r, 0) for r in range(rows) for c in range(columns)]
    return np.array(points) * pitch * WAVELENGTH_M


def heard(positions_m, toward):
    """From path lengths to a far source."""
    return np.exp(-2j * np.pi * np.linalg.norm(1e5 * np.asarray(toward) - positions_m, axis=1) / WAVELENGTH_M)


def noise(random, *shape):
    return random.normal(0, np.sqrt(0.5), (*shape, 2)) @ [1, 1j]


def carrier(values, count=1024, frequency=0.2137, snr_db=30, seed=0):
    tone = np.outer(values, np.exp(2j * np.pi * frequency * np.arange(count)))
    return (tone + noise(np.random.default_rng(seed), *tone.shape) * 10 ** (-snr_db / 20)).astype(np.complex64)
