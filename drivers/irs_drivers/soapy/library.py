"""libSoapySDR by ctypes, since its own Python module is not to be had with pip. The names are those of Device.h."""

import ctypes
import ctypes.util
import os
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from functools import cache
from typing import Any, NamedTuple

from irs_drivers.errors import DeviceError, LinkError
from irs_drivers.soapy.address import SoapyAddress

TX, RX = 0, 1
_FILE = "libSoapySDR.so.0.8"
_INSTALL = "Install SoapySDR 0.8 (Debian and Ubuntu: apt-get install --no-install-recommends libsoapysdr0.8)."
_PACKAGES = {"lime": "lms7"}  # where Debian's name for a module is not its driver's


class Span(NamedTuple):
    low: float
    high: float

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high

    def __str__(self) -> str:
        return f"{self.low:.10g} to {self.high:.10g}"


class _Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class _Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


class _Text(c_char_p):
    """A string that the caller must free. ctypes would copy a plain `c_char_p`, and forget where it was."""


_CHANNEL, _OUT = (c_int, c_size_t), c_void_p
_TEXTS, _RANGES = POINTER(c_char_p), POINTER(_Range)
_DEVICE_FUNCTIONS: dict[str, tuple[Any, ...]] = {  # the result, and then the arguments after the device
    "unmake": (c_int,),
    "getHardwareKey": (_Text,),
    "getHardwareInfo": (_Kwargs,),
    "getNumChannels": (c_size_t, c_int),
    "getFullDuplex": (c_bool, *_CHANNEL),
    "listAntennas": (_TEXTS, *_CHANNEL, _OUT),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "getAntenna": (_Text, *_CHANNEL),
    "hasGainMode": (c_bool, *_CHANNEL),
    "setGainMode": (c_int, *_CHANNEL, c_bool),
    "getGainMode": (c_bool, *_CHANNEL),
    "getGainRange": (_Range, *_CHANNEL),
    "setGain": (c_int, *_CHANNEL, c_double),
    "getGain": (c_double, *_CHANNEL),
    "getFrequencyRange": (_RANGES, *_CHANNEL, _OUT),
    "setFrequency": (c_int, *_CHANNEL, c_double, c_void_p),
    "getFrequency": (c_double, *_CHANNEL),
    "setSampleRate": (c_int, *_CHANNEL, c_double),
    "getSampleRate": (c_double, *_CHANNEL),
    "getBandwidthRange": (_RANGES, *_CHANNEL, _OUT),
    "setBandwidth": (c_int, *_CHANNEL, c_double),
    "getBandwidth": (c_double, *_CHANNEL),
    "listClockSources": (_TEXTS, _OUT),
    "setClockSource": (c_int, c_char_p),
    "getClockSource": (_Text,),
    "hasHardwareTime": (c_bool, c_char_p),
    "getHardwareTime": (c_longlong, c_char_p),
    "listSensors": (_TEXTS, _OUT),
    "readSensor": (_Text, c_char_p),
    "listChannelSensors": (_TEXTS, *_CHANNEL, _OUT),
    "readChannelSensor": (_Text, *_CHANNEL, c_char_p),
    "getNativeStreamFormat": (_Text, *_CHANNEL, _OUT),
    "setupStream": (c_void_p, c_int, c_char_p, c_void_p, c_size_t, c_void_p),
    "closeStream": (c_int, c_void_p),
    "getStreamMTU": (c_size_t, c_void_p),
    "activateStream": (c_int, c_void_p, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, c_void_p, c_int, c_longlong),
    "readStream": (c_int, c_void_p, c_void_p, c_size_t, _OUT, _OUT, c_long),
    "writeStream": (c_int, c_void_p, c_void_p, c_size_t, _OUT, c_longlong, c_long),
    "readStreamStatus": (c_int, c_void_p, _OUT, _OUT, _OUT, c_long),
}
_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "SoapySDR_getAPIVersion": (c_char_p,),
    "SoapySDR_loadModule": (_Text, c_char_p),
    "SoapySDR_loadModules": (None,),
    "SoapySDRDevice_makeStrArgs": (c_void_p, c_char_p),
    **{f"SoapySDRDevice_{name}": (result, c_void_p, *rest) for name, (result, *rest) in _DEVICE_FUNCTIONS.items()},
}
_INSTANT_FUNCTIONS: dict[str, tuple[Any, ...]] = {  # these keep Python's lock, which can take 5 ms to get back
    "SoapySDR_free": (None, c_void_p),
    "SoapySDRStrings_clear": (None, c_void_p, c_size_t),
    "SoapySDRKwargs_clear": (None, c_void_p),
    "SoapySDRDevice_lastStatus": (c_int,),
    "SoapySDRDevice_lastError": (c_char_p,),
}


@cache
def load_soapy() -> dict[str, Any]:
    """The library's functions, by name. No module is loaded yet."""
    try:
        library = _open_library()
        functions = {
            name: prototype(*types)((name, library))
            for prototype, table in ((ctypes.CFUNCTYPE, _FUNCTIONS), (ctypes.PYFUNCTYPE, _INSTANT_FUNCTIONS))
            for name, types in table.items()
        }
    except (OSError, AttributeError) as error:  # 0.7 lacks SoapySDR_free, and its setupStream takes other arguments
        raise DeviceError(f"Cannot load SoapySDR ({error}). {_INSTALL}") from None
    return functions


def _open_library() -> ctypes.CDLL:
    try:
        return ctypes.CDLL(_FILE)
    except OSError:
        return ctypes.CDLL(ctypes.util.find_library("SoapySDR") or _FILE)


def soapy_version() -> str:
    return load_soapy()["SoapySDR_getAPIVersion"]().decode()


def keywords(pairs: dict[str, str]) -> Any:
    """As a function's argument."""
    keys, values = ((c_char_p * len(pairs))(*map(str.encode, texts)) for texts in (pairs, pairs.values()))
    return byref(_Kwargs(len(pairs), keys, values))


class SoapyDevice:
    """An open device. Opening it again in this process, before `close`, gives the same one."""

    def __init__(self, address: SoapyAddress) -> None:
        self._library = load_soapy()
        self.given_up = False
        """Any thread may set it, so that work which is under way sends nothing more."""
        self._load_module(address.module)
        arguments = ",".join(f"{key}={value}" for key, value in address.arguments.items())
        try:
            self._handle = self._checked("makeStrArgs", arguments.encode())
        except LinkError as error:
            if "no match" not in str(error):
                raise
            package = f"soapysdr0.8-module-{_PACKAGES.get(address.driver, address.driver)}"
            raise DeviceError(
                f"SoapySDR has no driver {address.driver}. Check its spelling, and install its module "
                f"(Debian and Ubuntu: apt-get install --no-install-recommends {package})."
            ) from None

    def expect_wanted(self) -> None:
        if self.given_up:
            raise LinkError("the connection was given up")

    def call(self, function: str, *arguments: Any) -> Any:
        """Text goes in and comes out as `str`. Whatever the module throws becomes a `LinkError`."""
        self.expect_wanted()
        return self.call_anyway(function, *arguments)

    def call_anyway(self, function: str, *arguments: Any) -> Any:
        encoded = (each.encode() if isinstance(each, str) else each for each in arguments)
        result = self._checked(function, self._handle, *encoded)
        return self._taken(result) if isinstance(result, _Text) else result

    def names(self, function: str, *arguments: Any) -> list[str]:
        count = c_size_t()
        texts = self.call(function, *arguments, byref(count))
        names = [texts[n].decode(errors="replace") for n in range(count.value)]
        self._library["SoapySDRStrings_clear"](byref(texts), count)
        return names

    def spans(self, function: str, *arguments: Any) -> list[Span]:
        count = c_size_t()
        ranges = self.call(function, *arguments, byref(count))
        spans = [Span(ranges[n].minimum, ranges[n].maximum) for n in range(count.value)]
        self._library["SoapySDR_free"](ranges)
        return spans

    def gains_db(self, direction: int, channel: int) -> Span:
        gains = self.call("getGainRange", direction, channel)
        return Span(gains.minimum, gains.maximum)

    def hardware_info(self) -> dict[str, str]:
        pairs = self.call("getHardwareInfo")
        info = {pairs.keys[n].decode(): pairs.values[n].decode(errors="replace") for n in range(pairs.size)}
        self._library["SoapySDRKwargs_clear"](byref(pairs))
        return info

    def free(self, stream: int) -> None:
        """Like `close`, it works on a device that has failed or was given up."""
        self._library["SoapySDRDevice_closeStream"](self._handle, stream)

    def close(self) -> None:
        self.given_up = True
        self._library["SoapySDRDevice_unmake"](self._handle)

    def _load_module(self, path: str) -> None:
        """Once one module has been loaded by name, SoapySDR no longer loads the others by itself."""
        if not path:
            self._library["SoapySDR_loadModules"]()
            return
        complaint = self._taken(self._library["SoapySDR_loadModule"](os.fsencode(path)))
        if complaint and not complaint.endswith("already loaded"):
            raise DeviceError(f"its module cannot be loaded ({complaint}). Check `module` in its address.")

    def _checked(self, function: str, *arguments: Any) -> Any:
        result = self._library[f"SoapySDRDevice_{function}"](*arguments)
        if self._library["SoapySDRDevice_lastStatus"]():  # of this thread's last call
            raise LinkError(self._library["SoapySDRDevice_lastError"]().decode(errors="replace").strip())
        return result

    def _taken(self, text: _Text) -> str:
        value = (text.value or b"").decode(errors="replace")
        self._library["SoapySDR_free"](text)
        return value
