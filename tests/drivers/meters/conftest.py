import pytest

from support.analysers import MeterLab


@pytest.fixture
def lab():
    made = MeterLab()
    with made.stack:
        yield made
