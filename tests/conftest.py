import faulthandler
import os
import signal
import sys

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers already fill the cores

_STDERR = pytest.StashKey[int]()


def pytest_configure(config):
    config.stash[_STDERR] = stderr = os.dup(sys.__stderr__.fileno())  # before a test's output is captured
    config.add_cleanup(lambda: os.close(stderr))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_teardown(item):
    """A failure cancels both time limits, and the clean-up after a failure is the likeliest to be stuck."""
    if (limit_s := float(item.config.getini("faulthandler_timeout"))) and not item.config.getoption("usepdb"):
        faulthandler.dump_traceback_later(limit_s, exit=True, file=item.config.stash[_STDERR])


@pytest.fixture
def usual_signals():
    """As in a terminal. `nohup` ignores SIGHUP, and a shell ignores SIGINT in what it runs in the background."""
    usual = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL, signal.SIGHUP: signal.SIG_DFL}
    before = {number: signal.signal(number, handler) for number, handler in usual.items()}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
