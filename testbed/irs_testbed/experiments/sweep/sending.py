"""A lab's own algorithms travel with each point of a sweep, since a worker may be on another machine."""

import atexit
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

from irs_testbed.files.bench import Config
from irs_testbed.files.bench.algorithms import algorithm_sources, named_algorithms, own_algorithm


def sources_to_send(config: Config) -> dict[str, bytes]:
    """Each algorithm is loaded once here, so that a mistake shows before anything runs."""
    for key, name in named_algorithms(config).items():
        own_algorithm(name, key)
    return algorithm_sources(config)


def with_sources(config: Config, sources: Mapping[str, bytes]) -> Config:
    """The bench, naming files that hold this very code: the lab's own, unless they are elsewhere or were edited."""
    names = {}
    for key, code in sources.items():
        file, _, function = getattr(config.method, key).rpartition(":")
        names[key] = f"{file if _holds(Path(file), code) else _copy_of(code)}:{function}"
    return config.model_copy(update={"method": config.method.model_copy(update=names)}) if names else config


def _holds(path: Path, code: bytes) -> bool:
    with suppress(OSError):
        return path.read_bytes() == code
    return False


@cache
def _copy_of(code: bytes) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="irs-testbed-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    (path := folder / "algorithm.py").write_bytes(code)
    return path
