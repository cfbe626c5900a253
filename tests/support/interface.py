"""The public interface as lines of text, read through that interface alone so that any release can describe itself.

To list a new release, run this file in an empty folder and keep its output in tests/product/released/.
"""

import dataclasses
import inspect
import json
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from typing import get_args

import numpy as np
from click.testing import CliRunner
from pydantic import BaseModel

import irs_testbed
from irs_testbed import maths
from irs_testbed.cli import main

COMMANDS = (
    "run room --out run",
    "replay run",
    "report run",
    "estimate run/captures/000000.sigmf-meta",
    "steer room --user 3,-1,1.2",
    "push room pattern.csv",
    "init",
    "doctor room",
    "calibrate pluto-single --splitter",
    "safe room",
    "keys lab",
    "sweep paper --jobs 1 --out sweep",
    "sweep office --vary sim.user_position_m=[3,-9,1] --jobs 1 --out failed",
    "run two-users --set method.probes=8 --set method.avoid_m=[[3.4,0.8,1.5]]",
    "run horn --set method.probes=4",
    "estimate run/captures/000000.sigmf-meta --combine",
    "scan horn --azimuth 0:40:20 --read-parked --out scan",
    "run pluto-single --set method.refine=sounding",
    "link pluto-single --modulation qpsk --bits 1000 --out link",
    "survey horn --user 0.4,-0.25,0.7 --set surface.rows=8 --set surface.columns=8",
    "reproduce --quick --jobs 1 --out figures",
)
DATA = ("changes", "versions")
"""Objects whose keys depend on what was measured, or on what is installed."""


def python_names():
    for module in (irs_testbed, maths):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            yield f"name {path}"
            if inspect.isclass(item) and issubclass(item, Exception):
                yield from (f"name {path} is a {base.__name__}" for base in item.__mro__[1:-2])
                continue
            yield from arguments(path, item)
            if inspect.isclass(item):
                fields = [field.name for field in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
                for member in sorted(each for each in {*dir(item), *fields} if not each.startswith("_")):
                    yield f"name {path}.{member}"
                    if callable(method := getattr(item, member, None)):
                        yield from arguments(f"{path}.{member}", method)


def attributes(bench):
    """Those that only an open bench has."""
    return [f"name irs_testbed.Bench.{name}" for name in sorted(vars(bench)) if not name.startswith("_")]


def arguments(path, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"argument {path} {each.name}"
            if each.kind != each.KEYWORD_ONLY:
                yield f"argument {path} {each.name} at {place}"
            if each.default is each.empty:
                yield f"required {path} {each.name}"


def flags():
    for name, command in {"irs-testbed": main, **main.commands}.items():
        for each in command.params:
            yield from (f"flag {name} {flag}" for flag in (*each.opts, *each.secondary_opts))
            yield from (f"choice {name} {each.opts[0]} {choice}" for choice in getattr(each.type, "choices", ()))
            if each.required:
                yield f"required {name} {each.opts[0]}"


def pytest_names():
    def shown(option):
        return subprocess.run([sys.executable, "-m", "pytest", option], capture_output=True, text=True).stdout

    found = re.findall(r"^ *((?:--|@pytest\.mark\.)?irs[-_]\w+)[ =(]", shown("--help") + shown("--markers"), re.M)
    yield from (f"pytest {name}" for name in found)
    yield from (f"pytest fixture {name}" for name in re.findall(r"^irs_\w+(?= )", shown("--fixtures"), re.M))


def keys_in(entry, prefix=""):
    for key, value in entry.items():
        yield prefix + key
        for each in value if isinstance(value, list) else [value]:
            if isinstance(each, dict) and key not in DATA:
                yield from keys_in(each, f"{prefix}{key}.")


@contextmanager
def serving(*arguments):
    """The line that a server prints as it starts."""
    command = [sys.executable, "-m", "irs_testbed", *arguments, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield json.loads(process.stdout.readline())
        finally:
            process.terminate()


def json_keys():
    np.savetxt("pattern.csv", np.zeros((16, 16)), "%d", ",")
    for command in COMMANDS:
        result = CliRunner().invoke(main, [*command.split(), "--json"], catch_exceptions=False)
        for line in result.stdout.splitlines():
            yield from (f"json {command.split()[0]} {key}" for key in keys_in(json.loads(line)))
    with (
        serving("emulate", "pluto-single", "--set", "surface.protocol=framed") as emulated,
        serving("agent", emulated["boards"][0], "--protocol", "framed", "--bind", "tcp://127.0.0.1:0") as agent,
    ):
        yield from (f"json emulate {key}" for key in keys_in(emulated))
        yield from (f"json agent {key}" for key in keys_in(agent))


def stored_keys():
    """In the files that `json_keys` leaves behind."""
    for table in (Path("sweep/results.csv"), Path("scan/scan.csv"), Path("link/link.csv")):
        yield from (f"column {table.parent} {name}" for name in table.read_text().splitlines()[0].split(","))
    yield from (f"stored scan.json {key}" for key in keys_in(json.loads(Path("scan/scan.json").read_text())))


def sections_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for each in get_args(annotation):
        yield from sections_in(each)


def bench_keys(section, prefix=""):
    """From the types, so that the sections which a bench may leave out are there too."""
    for key, field in section.model_fields.items():
        yield f"key {prefix}{key}"
        for inner in sections_in(field.annotation):
            yield from bench_keys(inner, f"{prefix}{key}.")


def describe():
    with irs_testbed.Bench("room") as bench:
        lines = [*python_names(), *attributes(bench), *bench_keys(type(bench.config))]
    return list(dict.fromkeys([*lines, *flags(), *pytest_names(), *json_keys(), *stored_keys()]))


if __name__ == "__main__":
    print("\n".join(describe()))
