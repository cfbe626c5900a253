"""Logs of patterns and powers, as labs leave them."""

from pathlib import Path

import numpy as np
import pytest

from irs_testbed import InputError
from irs_testbed.files.bench import load_config
from irs_testbed.files.bench_model import model_of
from irs_testbed.files.survey.log import read_log
from support.common import cli, refusal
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


ROWS = logged(PLACES_M[0], 300)
STATES, LEVELS = ROWS[:, 4:].astype(int), ROWS[:, 3].round(2)
PHASES = np.linspace(-170, 170, 300)
S21 = 10 ** (LEVELS / 20) * np.exp(1j * np.radians(PHASES))
ELEMENTS = dict(zip(NAMES.split(","), STATES.T, strict=True))
POWER = {"power_dbm": [f"{level:.2f}" for level in LEVELS]}
DIGITS = ["".join(map(str, states)) for states in STATES]
CLOCK = [f"2025-01-02 10:{n // 60:02}:{n % 60:02}" for n in range(300)]


def lines_of(columns, delimiter=","):
    rows = zip(*(np.broadcast_to(column, 300) for column in columns.values()), strict=True)
    return [delimiter.join(columns), *(delimiter.join(map(str, row)) for row in rows)]


def outcome(content, unit=None, bench="bench.toml"):
    """Of a table's lines or an archive's arrays: the patterns, the readings, and the warnings as one text."""
    path = Path("log.npz" if isinstance(content, dict) else "log.csv")
    np.savez(path, **content) if isinstance(content, dict) else path.write_text("\n".join(content))
    ((_, series),), warnings = read_log(path, model_of(load_config(bench)), PLACES_M[0], unit)
    return series.patterns, series.values[:, 0], " ".join(warnings)


def warning_of(content, unit=None, kept=slice(None), expected=None):
    """Once the readings have proved to be the right ones."""
    patterns, values, warning = outcome(content, unit)
    assert np.array_equal(patterns, STATES[kept])
    np.testing.assert_allclose(values, (abs(S21) if expected is None else expected)[kept], rtol=1e-9)
    return warning


@pytest.mark.parametrize("row", [0, 150, 299])
@pytest.mark.parametrize("pattern", [ELEMENTS, {"pattern": DIGITS}], ids=["columns", "digits"])
@pytest.mark.parametrize(
    "damage",
    [
        *(lambda line, said=said: line.rpartition(",")[0] + f",{said}" for said in ("", "nan", "-inf", "9.91E+37")),
        *(
            lambda line, said=said: line.rpartition(",")[0] + f",{said}"
            for said in ("-999", "-200", "0", "timeout", "1j")
        ),
        lambda line: line[:41],
        lambda line: line[:41] + line,
        lambda line: "," * line.count(","),
        lambda line: "busy," + line.partition(",")[2],
        lambda line: "ERROR,timeout",
        lambda line: "ERROR: the board did not answer",
    ],
)
def test_a_row_without_a_reading_is_left_out_and_counted(damage, pattern, row):
    lines = lines_of(pattern | POWER)
    lines[row + 1] = damage(lines[row + 1])
    warning = warning_of(lines, kept=np.arange(300) != row)
    assert "1 of 300 rows" in warning and f"line {row + 2}" in warning


def test_a_last_row_that_was_cut_within_its_level_is_left_out():
    lines = lines_of(ELEMENTS | POWER)
    assert "1 cut off" in warning_of([*lines[:-1], lines[-1][:-4]], kept=slice(299))


def test_a_resumed_run_may_repeat_its_header_but_not_change_it():
    header, *rows = lines_of(ELEMENTS | POWER)
    assert "1 repeating the header" in warning_of([header, *rows[:99], header, *rows[99:]])
    assert "299 repeating" in warning_of([line for row in rows for line in (header, row)])
    with pytest.raises(InputError, match="line 101: the header changes"):
        outcome([header, *rows[:99], header.replace("s0,s1,", "s1,s0,"), *rows[99:]])


def test_a_title_and_a_row_of_units_are_no_readings():
    _, *rows = lines_of({"pattern": DIGITS} | POWER)
    assert not warning_of(["Room 2,Ann", "Carrier,2.45", "", "pattern,power", "[text],[dBm]", *rows, "", ""])
    assert not warning_of(["pattern,power_dbm", ",-", *rows])


def test_zeros_are_left_out_where_a_run_did_not_fill_them_but_not_where_they_are_levels():
    for offset_db in (0, 50):
        levels = np.where(np.arange(300) < 270, LEVELS + offset_db, 0)
        arrays = {"patterns": STATES, "power_dbm": levels}
        assert "30 of 300" in warning_of(arrays, kept=slice(270), expected=10 ** (levels / 20))
    levels = LEVELS - LEVELS.max()
    assert not warning_of({"patterns": STATES, "power_dbm": levels}, expected=10 ** (levels / 20))


def test_too_few_usable_rows_are_refused_with_the_count_of_the_others():
    with pytest.raises(InputError, match=r"has 100 readings.*200 of 300 rows"):
        outcome(lines_of(ELEMENTS | {"power_dbm": np.where(np.arange(300) < 100, LEVELS, np.nan)}))


@pytest.mark.parametrize(("name", "scale"), [("freq_ghz", 1), ("Frequency", 1e3), ("tone_hz", 1e9)])
def test_only_the_rows_of_the_benchs_carrier_are_read(name, scale):
    carriers = np.where(np.arange(300) % 10, 2.45, 2.451) * scale
    for content in (lambda more: lines_of(ELEMENTS | more), lambda more: {"patterns": STATES} | more):
        assert name.lower() in warning_of(content({name: carriers, "power_dbm": LEVELS}), kept=np.arange(300) % 10 > 0)
        with pytest.raises(InputError, match=rf"{name.lower()} says 3\.5 GHz.*2\.45 GHz"):
            outcome(content({name: 3.5 * scale, "power_dbm": LEVELS}))


@pytest.mark.parametrize(
    "columns",
    [
        {"when": CLOCK} | ELEMENTS | POWER,
        ELEMENTS | {"utc": CLOCK} | POWER | {"seconds": np.arange(300) / 7},
        dict(list(ELEMENTS.items())[:9]) | {"t": 1_700_000_000 + np.arange(300) // 3} | ELEMENTS | POWER,
        ELEMENTS | {"tx_power_dbm": -10, "snr_db": LEVELS + 90, "rbw_hz": 1000, "freq_mhz": 2450, "run": 1} | POWER,
        ELEMENTS | POWER | {"note": ['"moved the horn,\n\n""a little"", 2 cm"', "", "ok"] * 100},
        {"note": ['"two\nlines"', '5" horn'] * 150} | ELEMENTS | POWER,
        ELEMENTS | POWER | {"note": '"'},
        {"pattern": DIGITS} | POWER,
        POWER | {"time": CLOCK, "config": [f'"{states.tolist()}"' for states in STATES]},
        {str(number): states for number, states in enumerate(STATES.T)} | POWER,
        {f"r{n // 8}c{n % 8}": STATES[:, n] for n in np.arange(64).reshape(8, 8).T.ravel()} | POWER,
        {"# power_mw": 10 ** (LEVELS / 10)} | ELEMENTS,
        ELEMENTS | POWER | {"phase_deg": 0},
        ELEMENTS | POWER | {"phase_deg": "nan", "correction": 1j},
        ELEMENTS | {"tx1_power_dbm": LEVELS},
        ELEMENTS | {"reflected_dbm": LEVELS, "noise_dbm": -90},
        ELEMENTS | {"path_loss_db": -LEVELS},
    ],
)
@pytest.mark.parametrize("delimiter", ",;\t")
def test_ordinary_columns_are_read_without_a_warning(columns, delimiter):
    assert not warning_of(lines_of(columns, delimiter))


@pytest.mark.parametrize("stamps", [CLOCK, 1.7e9 + np.arange(300) / 3])
@pytest.mark.parametrize("pattern", [ELEMENTS, {"pattern": DIGITS}], ids=["columns", "digits"])
def test_a_timestamp_needs_no_header(pattern, stamps):
    assert not warning_of(lines_of({"": stamps} | pattern | POWER)[1:])
    assert not warning_of(lines_of(pattern | {"": stamps} | POWER)[1:])


def test_64_bits_are_no_hex_string():
    bits = ["0b" * (n % 2) + "".join(map(str, states % 2)) for n, states in enumerate(STATES)]
    lines = lines_of({"pattern": bits} | POWER)
    assert np.array_equal(outcome(lines)[0], STATES % 2)
    with pytest.raises(InputError, match="64 states a pattern"):
        outcome(lines, bench="opensourceris")


@pytest.mark.parametrize(
    "columns",
    [
        {"s21_re": S21.real, "s21_im": S21.imag},
        {"S21_imag": S21.imag, "S21_real": S21.real, "s11_re": 0.1, "s11_im": 0.2},
        {"reading": S21},
        {"s11_db": -20, "s11_deg": 3, "s21_db": LEVELS, "s21_deg": PHASES},
        {"s21_db": LEVELS, "phase_rad": np.radians(PHASES)},
        {"gain_db": LEVELS, "gain_phase_deg": PHASES},
        {"s11_db": LEVELS, "s11_phase_deg": PHASES},
    ],
)
def test_an_s21_keeps_its_phase(columns):
    assert not warning_of(lines_of(ELEMENTS | columns), expected=S21)
    assert not warning_of({"patterns": STATES} | columns, expected=S21)


def test_a_level_without_a_unit_takes_the_one_that_is_given():
    assert not warning_of(lines_of(ELEMENTS | {"tx_power_dbm": -10, "Power": LEVELS}), "dBm")
    assert not warning_of(lines_of({"Pegel": 10 ** (LEVELS / 10), "t": np.arange(300) / 7} | ELEMENTS), "mw")
    assert not warning_of(lines_of(ELEMENTS | {"": 10 ** (LEVELS / 10)})[1:], "mw")
    assert not warning_of({"patterns": STATES, "power": LEVELS}, "db")


def test_the_power_that_was_sent_is_allowed_for():
    sent = np.where(np.arange(300) < 200, -10, -4)
    assert "tx_power_dbm" in warning_of(lines_of(ELEMENTS | {"tx_power_dbm": sent, "rx_dbm": LEVELS + sent + 10}))
    warning_of(lines_of(ELEMENTS | {"tx_power_dbm": sent, "s21_db": LEVELS}))


@pytest.mark.parametrize("name", ["rx_gain_db", "polarisation", "table_deg", "antenna"])
def test_a_column_that_changes_and_is_not_understood_is_named(name):
    values = {"polarisation": ["H", "V"] * 150, "table_deg": np.arange(300)}.get(name, np.arange(300) // 150)
    assert name in warning_of(lines_of(ELEMENTS | {name: values} | POWER))


@pytest.mark.parametrize(
    ("columns", "unit", "words"),
    [
        ({"power": LEVELS}, None, "--unit"),
        ({"tx_power_dbm": -10}, None, "column of levels"),
        ({"rx1_dbm": LEVELS, "rx2_dbm": LEVELS}, None, "rx1_dbm, rx2_dbm"),
        ({"power_dbm": LEVELS, "Power (dBm)": LEVELS}, None, "two columns named power_dbm"),
        (POWER, "mw", "power_dbm is not in mw"),
        ({"power": LEVELS}, "volts", "dbm, db, dbfs or mw"),
        ({"power": LEVELS}, "mw", "300 with no level"),
        (POWER | {"freq": "low"}, None, "freq says"),
    ],
)
def test_a_level_or_a_carrier_in_doubt_is_refused(columns, unit, words):
    with pytest.raises(InputError, match=words):
        outcome(lines_of(ELEMENTS | columns), unit)


def test_a_survey_takes_the_unit_and_shows_what_was_left_out():
    Path("log.csv").write_text("\n".join([*lines_of(ELEMENTS | {"power": LEVELS}), "0,1"]))
    result = cli("survey", "bench.toml", "--from", "log.csv", "--user", "0.5,-0.2,0.8", "--unit", "dbm")
    assert "1 of 301 rows" in result.output
