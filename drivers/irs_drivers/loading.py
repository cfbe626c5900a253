"""A lab's own code, named in a bench file."""

import importlib
from functools import cache
from pathlib import Path
from types import ModuleType

from irs_drivers.errors import InputError


def load_named(reference: str, what: str) -> object:
    """The object that "module:name" or "file.py:name" stands for. `what` names it in an error."""
    source, _, name = reference.rpartition(":")
    if not source:
        raise InputError(f'Cannot load {what} {reference}: expected "file.py:name" or "module:name".')
    try:
        path = Path(source)
        is_file = source.endswith(".py")
        return getattr(_run(path.resolve(), path.read_bytes()) if is_file else importlib.import_module(source), name)
    except Exception as error:  # importing runs the lab's code, which may raise anything
        raise InputError(f"Cannot load {what} {reference}: {error}.") from error


@cache
def _run(path: Path, code: bytes) -> ModuleType:
    """Once in a process, as an import would, unless the file is edited: it may open an instrument as it loads."""
    module = ModuleType(path.stem)
    module.__file__ = str(path)
    exec(compile(code, path, "exec"), vars(module))
    return module
