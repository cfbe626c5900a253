"""The set-up of the README's two commands, and the versions that it installs."""

import importlib.util
import re
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from support.common import ROOT

PINS = (ROOT / "constraints.txt").read_text().splitlines()


@pytest.fixture
def environment():
    """tools/environment.py in a checkout of its own, where pip's commands are only noted in `installs`."""
    Path("tools").mkdir()
    for name in ("tools/environment.py", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, name)
    spec = importlib.util.spec_from_file_location("environment", "tools/environment.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))

    def call(*command):
        if "venv" in command:
            subprocess.run([*command, "--without-pip"], check=True)
            (next(Path(".venv").glob("lib/*/site-packages")) / "pip.py").touch()
        else:
            module.installs.append(list(map(str, command)))

    module.call, module.installs = call, []
    return module


def installs(environment, extra=""):
    environment.installs.clear()
    environment.install_project(extra)
    return environment.installs


def test_each_pin_is_a_name_and_a_version():
    assert PINS and [line for line in PINS if not re.fullmatch(r"[a-z0-9-]+==[\w.]+", line)] == []


def test_every_installed_dependency_has_a_pin(environment):
    seen, waiting = set(), [Requirement(each) for each in ("irs-testbed[dev]", *environment.build_requirements())]
    while waiting:
        wanted = waiting.pop()
        name = canonicalize_name(wanted.name)
        for extra in {"", *wanted.extras}:
            if (name, extra) not in seen:
                seen.add((name, extra))
                needs = map(Requirement, metadata.requires(name) or ())
                waiting += [each for each in needs if not each.marker or each.marker.evaluate({"extra": extra})]
    names = {name for name, _ in seen} - {"irs-testbed"}
    assert {"hatchling", "pydantic-core", "distributed"} <= names
    assert not names - {line.split("==")[0] for line in PINS}, "Run `python3 tools/pin.py`."


def test_the_pins_hold_for_the_dependencies_and_for_the_build(environment):
    dependencies, project = installs(environment, "dev")
    assert dependencies[dependencies.index("--constraint") + 1] == str(Path("constraints.txt").resolve())
    names = {re.match(r"[\w-]*", word)[0] for word in dependencies}
    assert {"hatchling", "editables", "numpy", "pytest", "dask"} <= names and "irs-testbed" not in names
    assert {"--no-build-isolation", "--no-deps"} <= set(project)


@pytest.mark.parametrize("name", ["constraints.txt", "pyproject.toml"])
def test_it_installs_again_only_after_a_change_and_keeps_what_the_user_added(environment, name):
    assert installs(environment) and not installs(environment)
    assert installs(environment, "dev") and not installs(environment, "dev") and not installs(environment)
    Path(".venv/added").touch()
    before = Path(name).read_text()
    Path(name).write_text(before + "\n")
    assert installs(environment)
    Path(name).write_text(before)
    assert installs(environment, "dev") and Path(".venv/added").exists()


def test_the_environment_of_another_python_is_replaced_whole(environment):
    installs(environment)
    Path(".venv/added").touch()
    environment.THIS_PYTHON = environment.THIS_PYTHON.replace(sys.version, "3.99.0")
    assert installs(environment) and not Path(".venv/added").exists()


def test_an_installation_that_failed_is_made_again_even_for_the_earlier_pins(environment, monkeypatch):
    installs(environment)
    Path("constraints.txt").write_text("numpy==0\n")
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(environment, "call", lambda *command: sys.exit(1))
        environment.install_project()
    shutil.copy(ROOT / "constraints.txt", ".")
    assert installs(environment)
