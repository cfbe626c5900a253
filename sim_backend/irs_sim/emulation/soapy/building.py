"""Compiling module.cpp, once for each user, version of the source and machine."""

import hashlib
import os
import platform
import shutil
import subprocess
import tempfile
from pathlib import Path

from irs_drivers.errors import DeviceError
from irs_drivers.soapy.library import soapy_version

_SOURCE = Path(__file__).with_name("module.cpp")
_LONGEST_S = 300
_INSTALL = (
    "On Debian and Ubuntu: apt-get install --no-install-recommends g++ libsoapysdr-dev. Or use --simulate, which needs "
    "neither."
)


def built_module() -> Path:
    inputs = _SOURCE.read_bytes() + f"{soapy_version()} {platform.machine()} {platform.libc_ver()}".encode()
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "irs-testbed"
    module = cache / f"soapy-{hashlib.sha256(inputs).hexdigest()[:16]}.so"
    if not module.exists():
        try:
            cache.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=cache) as scratch:  # another process may be compiling it too
                _compile(Path(scratch) / module.name).replace(module)
        except OSError as error:
            raise DeviceError(
                f"Cannot build the emulated SoapySDR radio in {cache}: {error.strerror}. "
                "Set XDG_CACHE_HOME to a folder that you may write to."
            ) from None
    return module


def _compile(module: Path) -> Path:
    if not (compiler := next(filter(None, map(shutil.which, ("c++", "g++", "clang++"))), None)):
        raise DeviceError(f"Emulating a SoapySDR radio needs a C++ compiler, and there is none. {_INSTALL}")
    command = [compiler, "-std=c++17", "-shared", "-fPIC", str(_SOURCE), "-o", str(module), "-lSoapySDR"]
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=_LONGEST_S)
    except subprocess.TimeoutExpired:
        raise DeviceError(f"{compiler} took over {_LONGEST_S} s for the emulated SoapySDR radio. Try again.") from None
    if done.returncode:
        reason = next((line for line in done.stderr.splitlines() if "error" in line), done.stderr[-300:]).strip()
        raise DeviceError(f"Emulating a SoapySDR radio needs its headers, and compiling failed ({reason}). {_INSTALL}")
    return module
