"""The manual, kept true: its commands and examples run, and its tables list what exists."""

import json
import re
import shlex
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel

import irs_testbed
from irs_testbed import maths
from irs_testbed.cli import main
from irs_testbed.files.bench import Config, load_config
from irs_testbed.files.bench.schema import ListedUserKeys, UserKeys
from support.boards import emulated
from support.common import ROOT, background, cli, need, need_soapy

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)( hardware)?\n(.*?)^```", re.MULTILINE | re.DOTALL)
SECTIONS = {"base_station", "radio", "surface", "user", "model", "method", "sim", "meter", "commands"}
SERVERS = {"emulate", "agent", "--live"}


def run_command(words, hardware, stack):
    if words[0] == "irs-testbed" and words[1] == "agent":
        words[2] = str(emulated(stack, "framed").path)
        words += ["--bind", "tcp://127.0.0.1:0"]
    elif hardware and words[1] in ("run", "doctor", "calibrate", "steer", "push", "scan", "survey"):
        words += ["--emulate"]
    if words[0] == "pytest":
        subprocess.run([sys.executable, "-m", *words], check=True)
    elif words[:2] == ["python3", "tools/run.py"]:  # its set-up is that of the test command, which has just run
        cli("run", *words[2:])
    elif SERVERS & set(words):
        process = stack.enter_context(background(*words[1:]))
        assert process.stdout.readline(), process.stderr.read()
    elif words[0] == "irs-testbed":
        cli(*words[1:], *["--quick"] if words[1] == "reproduce" else [])
    else:  # the test command itself, installing, and the examples, which have tests of their own
        assert words[0] in (".", "pip", "sudo") or (ROOT / words[1]).exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_and_examples_run(page):
    need("iio")
    if page.name == "usrps.md":
        need_soapy()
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


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors_of(target), f"{path}#{anchor}"


def test_the_index_leads_to_every_page_and_each_guide_opens_with_a_command():
    index = ROOT / "docs/README.md"
    linked = {index.parent / path for path in re.findall(r"\]\(([^)#]+)", index.read_text())}
    assert linked == set(PAGES) - {index, ROOT / "README.md"}
    guides = [page for page in PAGES if page.parent.name == "guides"]
    assert guides and [page.name for page in guides if not page.read_text().split("\n")[2].startswith("```sh")] == []


def keys_of(model, prefix=""):
    for name, field in model.model_fields.items():
        section = next(iter(get_args(field.annotation)), field.annotation)
        if isinstance(section, type) and issubclass(section, BaseModel) and name in SECTIONS and prefix != "users.":
            yield from keys_of(section, f"{prefix}{name}.")
        elif name == "users":
            yield from (
                (key, default)
                for key, default in keys_of(ListedUserKeys, "users.")
                if key[6:] not in UserKeys.model_fields
            )
        else:
            default = "required" if field.is_required() else "" if field.default in (None, [], "") else field.default
            yield prefix + name, default


def documented_keys(page):
    """The rows of each table under a heading that names a section, and of the bench page's first."""
    prefix = "" if page.name == "bench-file.md" else None
    for line in page.read_text().splitlines():
        if re.match("#{2,} ", line):
            prefix = (heading := re.fullmatch(r"#+ `\[+([\w.]+)\]+`", line)) and f"{heading[1]}."
        elif prefix is not None and (row := re.match(r"\| `(\w+)` \| ?(.*?) ?\|", line)):
            yield prefix + row[1], json.loads(row[2].strip("`")) if "`" in row[2] else row[2]


def test_the_manual_has_every_bench_key_once_with_its_default():
    documented = [row for page in PAGES for row in documented_keys(page)]
    assert sorted(documented, key=lambda row: row[0]) == sorted(keys_of(Config), key=lambda row: row[0])


def test_the_manual_has_every_command_and_option():
    manual = "".join(page.read_text() for page in PAGES)
    options = {
        name for command in main.commands.values() for each in command.params for name in each.opts if name[0] == "-"
    }
    assert [name for name in main.commands if f"## `{name}" not in manual] == []
    prose = re.sub(r"(^|`)(\S*python3?|pytest|pip|sudo) [^`\n]*", "", manual, flags=re.MULTILINE)
    named = set(re.findall(r"(?<![-|\w])--[a-z][a-z-]+", prose)) - {"--help", "--version"}
    of_tools = {
        name for path in (ROOT / "tools").rglob("*.py") for name in re.findall('"(--[a-z-]+)"', path.read_text())
    }
    assert options <= named and {name for name in named - options - of_tools if not name.startswith("--irs-")} == set()


def test_the_scripts_page_lists_the_whole_public_interface():
    page = (ROOT / "docs/reference/scripts.md").read_text()
    methods = [name for name in vars(irs_testbed.Bench) if not name.startswith("_")]
    assert [
        name
        for name in [*irs_testbed.__all__, *maths.__all__, *methods]
        if not re.search(rf"`(bench\.)?{name}\b", page)
    ] == []
    assert all(getattr(irs_testbed, name) for name in irs_testbed.__all__)
