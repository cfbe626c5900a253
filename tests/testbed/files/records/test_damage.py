"""A damaged record, or a value that is too deep to read, is refused by name."""

import json
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from irs_testbed.cli import main
from support.common import ROOT, cli, refusal

DEEP = "[" * 100_000


@pytest.fixture(autouse=True)
def record(own_folder):
    cli("run", "room", "--set", "method.probes=3", "--set", "radio.samples=256", "--out", "run")


@pytest.mark.parametrize("command", ["replay", "report"])
@pytest.mark.parametrize("name", ["cycles.jsonl", "readings.jsonl", "manifest.json"])
@pytest.mark.parametrize("text", ["{}", "[]", "null", DEEP], ids=lambda text: text[:4])
def test_a_line_that_is_not_what_was_written_is_named(command, name, text):
    Path("run", name).write_text(text + "\n")
    assert name in cli(command, "run", status=2).stderr


@pytest.mark.parametrize("name", ["cycles.jsonl", "readings.jsonl", "manifest.json"])
def test_no_missing_or_mistyped_key_gives_a_traceback(name):
    path = Path("run", name)
    entry = json.loads(path.read_text() if name.endswith("json") else path.read_text().splitlines()[0])
    for key in entry:
        for changed in ({other: value for other, value in entry.items() if other != key}, entry | {key: [[], "x"]}):
            path.write_text(json.dumps(changed) + "\n")
            result = CliRunner().invoke(main, ["replay", "run"])
            assert result.exception is None or isinstance(result.exception, SystemExit), (key, result.exception)


@pytest.mark.parametrize("setting", [f"name={DEEP}", "a." * 5000 + "b=1", "name=" + "[" * 300 + "]" * 300], ids=len)
def test_a_deeply_nested_setting_is_refused(setting):
    assert refusal("run", "--set", setting).startswith("error:")


def test_a_record_of_the_first_release_replays_and_names_its_version():
    shutil.copytree(ROOT / "tests/samples/v1/run", "old")
    result = cli("replay", "old", "--set", "method.refine=greedy")
    assert "cycle 1" in result.stdout and "irs-testbed 0.1.0" in result.stderr
