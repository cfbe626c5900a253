"""A lab's own algorithms, which `[method]` names as "file.py:name" or "module:name"."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from irs_drivers.errors import InputError
from irs_drivers.loading import load_named
from irs_testbed.files.bench.schema import Config
from irs_testbed.files.bench.values import names_code
from irs_testbed.files.disk import reading

ROLES = {"estimator": "estimator", "optimizer": "optimizer", "refine": "refiner"}
"""For each key of `[method]` that may name one, the argument by which a script gives it."""


def named_algorithms(config: Config) -> dict[str, str]:
    """By key of `[method]`. Nothing is run."""
    return {key: name for key in ROLES if names_code(name := getattr(config.method, key))}


def own_algorithm(name: str, key: str) -> Callable[..., Any] | None:
    """The function that this value of a key of `[method]` stands for, or None for a built-in one. Its file is run."""
    if not names_code(name):
        return None
    if not callable(function := load_named(name, f"method.{key},")):
        raise InputError(f"method.{key} must name a function, and {name} is none.")
    return function


def algorithm_sources(config: Config) -> dict[str, bytes]:
    """By key of `[method]`, the code of each file that it names. A module is installed, and has none here."""
    sources = {}
    for key, name in named_algorithms(config).items():
        if (file := name.rpartition(":")[0]).endswith(".py"):
            with reading(file):
                sources[key] = Path(file).read_bytes()
    return sources
