"""The `irs_bench` fixture. Nothing heavy is imported until a test asks for it."""

import random
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from irs_testbed.control.bench import Bench

_REPEAT = pytest.StashKey[str]()


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("irs-testbed")
    modes = ("simulated", "emulated", "real")
    group.addoption("--irs-devices", choices=modes, default=modes[0], help="what the irs_bench fixture talks to")
    group.addoption("--irs-bench", metavar="BENCH", help="a bench file or shipped name, in place of the tests' own")
    group.addoption("--irs-seed", metavar="N", help="a number, or 'random', in place of the tests' own")
    parser.addini("irs_bench", "the bench of tests that name none", default="room")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "irs_bench(bench, overrides, seed): what the irs_bench fixture opens")


@pytest.fixture
def irs_bench(request: pytest.FixtureRequest) -> Iterator["Bench"]:
    """An open bench, silenced after the test. On real devices, a test that needs the simulator is skipped."""
    from irs_testbed.control.bench import Bench

    options, marker = request.config.option, request.node.get_closest_marker("irs_bench")
    asked: dict[str, Any] = (
        dict(zip(("bench", "overrides", "seed"), marker.args, strict=False), **marker.kwargs) if marker else {}
    )
    name = asked.pop("bench", None) or request.config.getini("irs_bench")
    if "mode" in asked or not isinstance(name, str | Path):
        pytest.fail(
            "The irs_bench marker takes a bench, overrides and a seed. --irs-devices sets the mode.", pytrace=False
        )
    name = options.irs_bench or (request.config.rootpath / name if (request.config.rootpath / name).is_file() else name)
    own_seed = asked.pop("seed", 0)
    seed = options.irs_seed or str(own_seed)
    if not (seed.isdecimal() or seed == "random"):
        raise pytest.UsageError(f"A seed is a whole number or 'random', not {seed!r}.")
    number = random.SystemRandom().randrange(10**6) if seed == "random" else int(seed)
    request.node.stash[_REPEAT] = (
        f"bench {name}, seed {number}. Repeat with --irs-seed={number} --irs-devices={options.irs_devices}"
    )
    real = options.irs_devices == "real"
    with Bench(name, seed=number, mode="configured" if real else options.irs_devices, **asked) as bench:
        if real and not bench.config.names_hardware:
            pytest.fail(f"--irs-devices=real, but {name} names no radio and no board. Give --irs-bench.", pytrace=False)
        yield bench


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: pytest.Item) -> Generator[None, None, None]:
    from irs_drivers.errors import NeedsSimulatorError

    try:
        return (yield)
    except NeedsSimulatorError as error:
        if _REPEAT not in item.stash:
            raise
        pytest.skip(str(error))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.failed and _REPEAT in item.stash:
        report.sections.append(("irs-testbed", item.stash[_REPEAT]))
    return report
