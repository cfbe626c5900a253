"""Logs of patterns and powers, as labs leave them."""

from pathlib import Path

import numpy as np
import pytest

from irs_testbed.files.bench import load_config
from irs_testbed.files.bench_model import model_of
from irs_testbed.files.survey.log import read_log
from support.common import refusal
from support.surveys import BENCH, NAMES, PLACES_M, logged


@pytest.fixture(autouse=True)
def bench_file():
    Path("bench.toml").write_text(BENCH)


def read(name, place_m=PLACES_M[0], bench="bench.toml"):
    return read_log(Path(name), model_of(load_config(bench)), place_m)[0]


@pytest.mark.parametrize("form", ["bare", "milliwatts", "timestamps", "backwards"])
def test_a_log_is_read_in_the_forms_that_labs_keep(form):
    rows = logged(PLACES_M[0], 256)
    header, lines = {
        "bare": ("", [[*row[4:], row[3]] for row in rows]),
        "milliwatts": (f"index,Power (mW),{NAMES}", [[n, 10 ** (row[3] / 10), *row[4:]] for n, row in enumerate(rows)]),
        "timestamps": (f"time,{NAMES},rssi", [["2025-01-02 10:00:00", *row[4:], row[3]] for row in rows]),
        "backwards": (",".join([*NAMES.split(",")[::-1], "power_dbm"]), [row[:2:-1] for row in rows]),
    }[form]
    Path("log.csv").write_text("\n".join([header, *(",".join(map(str, line)) for line in lines)]))
    ((_, series),) = read("log.csv")
    assert np.array_equal(series.patterns, rows[:, 4:])
    np.testing.assert_allclose(20 * np.log10(abs(series.values[:, 0])), rows[:, 3])


def test_a_log_may_hold_the_open_source_boards_hex_patterns():
    lines = [f"!0x{1 << number:064X};-6{number % 10},5" for number in range(256)]
    Path("log.csv").write_text("\n".join(["pattern;s21_db", *lines]))
    ((_, series),) = read("log.csv", bench="opensourceris")
    assert series.patterns.sum(axis=1).tolist() == [1] * 256
    assert len(np.unique(series.patterns, axis=0)) == 256
    assert 20 * np.log10(abs(series.values[3, 0])) == pytest.approx(-63.5)


@pytest.mark.parametrize(
    ("header", "change", "named"),
    [
        ("power", lambda rows: rows, "name gives the unit"),
        ("power_dbm", lambda rows: rows[:20], "needs 256 or more"),
        ("power_dbm", lambda rows: rows + 1, "has the state 4"),
        ("power_dbm", lambda rows: rows * np.append(1e3, np.ones(64)), "no level"),
    ],
)
def test_a_log_that_cannot_be_used_is_refused_with_the_cause(header, change, named):
    np.savetxt("log.csv", change(logged(PLACES_M[0], 260)[:, 3:]), "%g", ",", header=f"{header},{NAMES}", comments="")
    assert named in refusal("survey", "bench.toml", "--from", "log.csv", "--user", "0,0,1")
    assert not Path("survey.json").exists()
