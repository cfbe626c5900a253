import pytest

from support.common import need
from support.lab import open_lab


@pytest.fixture(autouse=True)
def libiio():
    need("iio")


@pytest.fixture
def lab():
    with open_lab() as opened:
        yield opened
