"""The manual, kept true: its commands and examples run, and its tables list what exists."""

import json
import re
import shlex
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest
from pydantic import BaseModel

import irs_testbed
from irs_testbed import maths
from irs_testbed.cli import main
from irs_testbed.files.bench import Config, load_config
from support.boards import emulated
from support.common import ROOT, background, cli, need

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)( hardware)?\n(.*?)^```", re.MULTILINE | re.DOTALL)
SERVERS = {"emulate", "agent", "--live"}


def run_command(words, hardware, stack):
    if words[0] == "irs-testbed" and words[1] == "agent":
        words[2] = str(emulated(stack, "framed").path)
        words += ["--bind", "tcp://127.0.0.1:0"]
    elif hardware and words[1] in ("run", "doctor", "calibrate", "steer", "push"):
        words += ["--emulate"]
    if words[0] == "pytest":
        subprocess.run([sys.executable, "-m", *words], check=True)
    elif words[:2] == ["python3", "tools/run.py"]:  # its set-up is that of the test command, which has just run
        cli("run", *words[2:])
    elif SERVERS & set(words):
        process = stack.enter_context(background(*words[1:]))
        assert process.stdout.readline(), process.stderr.read()
    elif words[0] == "irs-testbed":
        cli(*words[1:], *["--quick"] * (words[1] == "reproduce"))
    else:  # the test command itself, installing, and the benchmarks
        assert words[0] in (".", "pip", "sudo") or (ROOT / words[1]).exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_and_examples_run_and_the_links_lead_somewhere(page):
    need("iio")
    for target in re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text()):
        assert target.startswith("https:") or (page.parent / target).exists(), target
    with ExitStack() as stack:
        for language, hardware, code in BLOCK.findall(page.read_text()):
            if named := re.match(r"# ([\w-]+\.\w+)\n", code):
                Path(named[1]).write_text(code)
                if language == "toml":
                    load_config(named[1])
            elif language == "toml":  # some keys, which must suit a shipped bench
                keys = {
                    f"{section}.{key}": value
                    for section, values in tomllib.loads(code).items()
                    for key, value in values.items()
                }
                load_config("pluto-2x2", keys)
            elif language == "python":
                exec(code, {"__name__": "example"})
            for line in code.replace("\\\n", " ").splitlines() if language == "sh" else ():
                if words := shlex.split(line, comments=True):
                    run_command(words, hardware, stack)


def keys_of(model, prefix=""):
    for name, field in model.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from keys_of(field.annotation, f"{name}.")
        else:
            default = "required" if field.is_required() else "" if field.default in (None, [], "") else field.default
            yield prefix + name, default


def test_the_bench_page_has_every_key_with_its_default():
    documented, prefix = {}, ""
    for line in (ROOT / "docs/bench-file.md").read_text().splitlines():
        if heading := re.fullmatch(r"## `\[(\w+)\]`", line):
            prefix = f"{heading[1]}."
        elif row := re.match(r"\| `(\w+)` \| ?(.*?) ?\|", line):
            documented[prefix + row[1]] = json.loads(row[2].strip("`")) if "`" in row[2] else row[2]
    assert documented == dict(keys_of(Config))


def test_the_commands_page_has_every_command_and_option():
    page = (ROOT / "docs/commands.md").read_text() + (ROOT / "docs/recordings.md").read_text()
    options = {
        name for command in main.commands.values() for each in command.params for name in each.opts if name[0] == "-"
    }
    assert (
        all(f"## `{name}" in page for name in main.commands)
        and set(re.findall(r"(?<![-|\w])--[a-z][a-z-]+", page)) - {"--help", "--version"} == options
    )


def test_the_scripts_page_lists_the_whole_public_interface():
    page = (ROOT / "docs/scripts.md").read_text()
    methods = [name for name in vars(irs_testbed.Bench) if not name.startswith("_")]
    assert [
        name
        for name in [*irs_testbed.__all__, *maths.__all__, *methods]
        if not re.search(rf"`(bench\.)?{name}\b", page)
    ] == []
    assert all(getattr(irs_testbed, name) for name in irs_testbed.__all__)
