"""The public interface as lines of text, read through that interface alone so that any release can describe itself.

To list a new release, run this file in an empty folder and keep its output in tests/product/released/.
"""

import dataclasses
import inspect
import json
from pathlib import Path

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
)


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


def arguments(path, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"argument {path} {each.name}"
            if each.kind != each.KEYWORD_ONLY:
                yield f"argument {path} {each.name} at {place}"
            if each.default is each.empty:
                yield f"required {path} {each.name}"


def flags():
    for name, command in main.commands.items():
        for each in command.params:
            yield from (f"flag {name} {flag}" for flag in each.opts)
            if each.required:
                yield f"required {name} {each.opts[0]}"


def keys_in(entry, prefix=""):
    for key, value in entry.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from keys_in(value, f"{prefix}{key}.")


def json_keys():
    np.savetxt("pattern.csv", np.zeros((16, 16)), "%d", ",")
    for command in COMMANDS:
        result = CliRunner().invoke(main, [*command.split(), "--json"], catch_exceptions=False)
        yield from (f"json {command.split()[0]} {key}" for key in keys_in(json.loads(result.stdout.splitlines()[0])))
    yield from (f"column sweep {name}" for name in Path("sweep/results.csv").read_text().splitlines()[0].split(","))


def bench_keys(section, prefix=""):
    for key, value in section:
        yield f"key {prefix}{key}"
        if isinstance(value, BaseModel):
            yield from bench_keys(value, f"{prefix}{key}.")


def describe():
    with irs_testbed.Bench("room") as bench:
        return [*python_names(), *flags(), *json_keys(), *bench_keys(bench.config)]


if __name__ == "__main__":
    print("\n".join(describe()))
