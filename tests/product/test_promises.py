"""A program written against a release keeps working, and what was stored with one still opens."""

import hashlib
import inspect
from contextlib import chdir
from dataclasses import is_dataclass

import pytest

import irs_testbed
from irs_testbed import maths
from support.common import ROOT
from support.interface import describe

RELEASES = sorted((ROOT / "tests/product/released").iterdir())
SAMPLES = {
    "v1": "9fb59c78b04e1fed213f0b8066e8092d1552e73555fb827d41b44896668631c9",
    "survey-v1": "9ca552a42bafcd690248f6019dcda52b920c310e710f380dfb633c6a943613eb",
    "0.2.0": "94777161dbe3a6a59448c87d6cc3ca1a54d3f2a6ca0c9aae86a61632a43aabd6",
    "0.3.0": "e98e58f31dd6bc32a790af98cb97e8dc9f368739704088e279404f0a3e3a5678",
}


@pytest.fixture(scope="module")
def interface(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("interface")):
        return set(describe())


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_no_released_name_argument_flag_or_key_has_gone(release, interface):
    then, now = set(release.read_text().splitlines()), interface
    assert len(then) > 1000
    assert sorted(line for line in then - now if not line.startswith("required")) == []
    callable_then = {line.split()[1] for line in then if line.startswith(("name", "flag"))}
    assert sorted(line for line in now - then if line.startswith("required") and line.split()[1] in callable_then) == []


@pytest.mark.parametrize("sample", SAMPLES)
def test_the_samples_are_as_they_were_released(sample):
    folder, digest = ROOT / "tests/samples" / sample, hashlib.sha256()
    for name in sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()):
        digest.update(name.encode() + (folder / name).read_bytes())
    assert digest.hexdigest() == SAMPLES[sample]


def public_things():
    for module in (irs_testbed, maths):
        for name in module.__all__:
            yield name, (item := getattr(module, name))
            for member, value in vars(item).items() if inspect.isclass(item) else ():
                if not member.startswith("_") and (inspect.isroutine(value) or isinstance(value, property)):
                    yield f"{name}.{member}", getattr(item, member)


def test_every_public_class_and_function_has_a_docstring():
    def made_up(name, item):
        return is_dataclass(item) and item.__doc__.startswith(f"{name}(")

    assert [name for name, item in public_things() if not item.__doc__ or made_up(name, item)] == []


def test_help_explains_every_argument_of_a_bench():
    methods = [each for name, each in vars(irs_testbed.Bench).items() if inspect.isfunction(each) and name[0] != "_"]
    for each in (irs_testbed.Bench, irs_testbed.replay, *methods):
        names = set(inspect.signature(each).parameters) - {"self"}
        assert [name for name in names if f"{name}:" not in each.__doc__] == [], each
