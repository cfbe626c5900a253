"""A lab's own code, named in a bench file."""

import importlib
import importlib.util
from pathlib import Path

from irs_drivers.errors import InputError


def load_named(reference: str, what: str) -> object:
    """The object that "module:name" or "file.py:name" stands for. `what` names it in an error."""
    source, _, name = reference.rpartition(":")
    if not source:
        raise InputError(f'Cannot load {what} {reference}: expected "file.py:name" or "module:name".')
    try:
        spec = importlib.util.spec_from_file_location(Path(source).stem, source) if source.endswith(".py") else None
        module = importlib.util.module_from_spec(spec) if spec else importlib.import_module(source)
        if spec and spec.loader:
            spec.loader.exec_module(module)
        return getattr(module, name)
    except Exception as error:  # importing runs the lab's code, which may raise anything
        raise InputError(f"Cannot load {what} {reference}: {error}.") from error
