"""Linear algebra on one thread. On matrices this small it is faster, and its last bits are repeatable."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _pools() -> Any:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    return _pools().limit(limits=1, user_api="blas")
