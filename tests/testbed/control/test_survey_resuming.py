"""A survey's place goes on after an interruption, and never from measurements of something else."""

from pathlib import Path

import numpy as np
import pytest

from irs_testbed import Bench, Board, BoardOptions, InputError
from support.common import cli, cli_json, refusal
from support.surveys import BENCH, PLACES_M, STATION_M, leg, panel

PLACE_M = PLACES_M[0]
JOURNAL = Path("journal/measurements.jsonl")


@pytest.fixture(autouse=True)
def short_survey(monkeypatch):
    monkeypatch.setattr("irs_testbed.control.survey.measuring._MEASUREMENTS", 384)
    Path("bench.toml").write_text(BENCH)


def interrupted(bench, measurements, place_m=PLACE_M, **more):
    def progress(done, total):
        if done >= measurements:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        bench.survey(place_m, progress, journal="journal", **more)


class Latch(Board):
    def apply(self, codes):
        self.codes = codes


class Room:
    """A lab's own meter, whose noise depends on nothing but how many readings came before."""

    def __init__(self, place_m=PLACE_M, factor=1, *, by_power=False, first=0):
        self.gains = leg(panel(8), STATION_M) * leg(panel(8), place_m)
        self.factor, self.by_power, self.readings = factor, by_power, first
        self.board = Latch("latch", BoardOptions())
        self.bench = Bench("bench.toml", meter=self.read, boards=[self.board])
        self.bench._parts.rig.surface.sleep = lambda seconds: None  # these cells need no time

    def read(self):
        self.readings += 1
        states = self.board.codes
        noise = np.random.default_rng(self.readings).normal(size=2) @ [0.5, 0.5j]
        field = complex(1e-3 * (self.factor * (3 + 1j ** states.astype(int) @ self.gains) + noise))
        return 20 * np.log10(abs(field)) if self.by_power else field


def test_nothing_is_measured_twice_but_for_a_check_and_the_result_is_that_of_an_unbroken_survey():
    whole, before = Room(), Room()
    after = Room(first=300 - 128)  # after the check, its noise goes on where the other's ended
    with whole.bench, before.bench, after.bench:
        unbroken = whole.bench.survey(PLACE_M)
        interrupted(before.bench, 300)
        JOURNAL.write_text(JOURNAL.read_text() + '{"pattern":{"ty')
        resumed = after.bench.survey(PLACE_M, journal="journal", resume=True)
    assert not resumed.visits[0].warnings and after.readings == whole.readings == 384
    assert np.array_equal(resumed.visits[0].response.gains, unbroken.visits[0].response.gains)


@pytest.mark.parametrize(
    "changed",
    [
        {"place_m": PLACE_M + 0.05},
        {"place_m": PLACE_M + 0.1, "by_power": True},
        {"factor": np.exp(0.4j)},
        {"factor": 0.6},
    ],
    ids=["moved", "moved, by power", "phase", "gain"],
)
def test_a_change_that_no_file_shows_is_measured_and_refused(changed):
    with Room(by_power=changed.get("by_power")).bench as bench:
        interrupted(bench, 300)
    kept = JOURNAL.read_bytes()
    with Room(**changed, first=5000).bench as bench, pytest.raises(InputError, match="do not measure as they did"):
        bench.survey(PLACE_M, journal="journal", resume=True)
    assert JOURNAL.read_bytes() == kept


def test_where_noise_would_hide_a_change_a_finding_says_so():
    with Room(factor=0.02).bench as bench:
        interrupted(bench, 200)
    with Room(factor=0.02, first=5000).bench as bench:
        survey = bench.survey(PLACE_M, journal="journal", resume=True)
    assert any(each.status == "doubt" and "was resumed" in each.detail for each in survey.findings)


def test_an_array_goes_on_too_and_a_journal_that_lacks_a_line_is_refused():
    keys, place_m = {"radio.samples": 256, "sim.snr_db": 32}, [3.6, 2.4, 1.6]
    with Bench("opensourceris", keys) as bench:
        interrupted(bench, 150, place_m)
        lines = JOURNAL.read_text().splitlines(keepends=True)
        interrupted(bench, 160, place_m, resume=True)
        assert JOURNAL.read_text().splitlines(keepends=True)[:-10] == lines
        JOURNAL.write_text("".join(lines[:50] + lines[51:]))
        with pytest.raises(InputError, match="not those that the survey asks for"):
            bench.survey(place_m, journal="journal", resume=True)


def test_slow_cells_are_no_change_and_recordings_that_failed_are_not_tried_again():
    keys = {"surface.rows": 8, "surface.columns": 8, "radio.samples": 256, "sim.settle_s": 0.02}
    with Bench("room", keys) as bench:
        interrupted(bench, 370, [3.6, 2.4, 1.6])
        before = JOURNAL.read_text()
        interrupted(bench, 375, [3.6, 2.4, 1.6], resume=True)
    assert '"flaw"' in before and JOURNAL.read_text().count("\n") == before.count("\n") + 5


def test_the_command_keeps_a_journal_until_the_place_is_saved(monkeypatch):
    def cut_off():
        with monkeypatch.context() as patch:
            patch.setattr("irs_testbed.control.survey.measuring.fit_visit", interrupt)
            return cli(*survey, status=130).stderr

    def interrupt(*arguments):
        raise KeyboardInterrupt

    survey = ["survey", "bench.toml", "--user", "0.5,-0.2,0.8"]
    assert "--resume goes on" in cut_off() and not Path("survey.json").exists()
    assert "has changed: place" in refusal(*survey, "--user", "0.5,-0.2,0.9", "--resume")
    assert "has changed: the bench" in refusal(*survey, "--set", "meter.power_dbm=-31", "--resume")
    assert "holds a survey" in refusal("report", "survey.unfinished")
    assert "now in survey.unfinished.previous" in cut_off()
    (place,) = cli_json(*survey, "--resume")[0]["places"]
    assert place["explained"] > 0.7 and not Path("survey.unfinished").exists()
