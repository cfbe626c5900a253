import pytest

from support.common import need_soapy
from support.lab import open_lab
from support.soapy import SMALL


@pytest.fixture(autouse=True)
def library():
    need_soapy()


@pytest.fixture
def lab():
    with open_lab("b210", SMALL) as opened:
        yield opened
