"""The system's SoapySDR 0.8, through its C interface. 0.7 sets a stream up with other arguments."""

import ctypes
from ctypes import (
    POINTER,
    c_bool,
    c_char_p,
    c_double,
    c_int,
    c_long,
    c_longlong,
    c_size_t,
    c_void_p,
)
from functools import cache
from typing import Any

from ccs_drivers.errors import ReceiverFault
from ccs_drivers.radio.native import load_library

RX = 1
TIMEOUT, OVERFLOW = -1, -4
HAS_TIME = 1 << 2


class Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("vals", POINTER(c_char_p)))


class ArgInfo(ctypes.Structure):
    _fields_ = (
        *((name, c_char_p) for name in ("key", "value", "name", "description", "units")),
        ("type", c_int),
        ("range", Range),
        ("option_count", c_size_t),
        ("options", c_void_p),
        ("option_names", c_void_p),
    )


_CHANNEL = (c_void_p, c_int, c_size_t)
_RANGES = (POINTER(Range), *_CHANNEL, POINTER(c_size_t))
_DEVICE_CALLS: dict[str, tuple[Any, ...]] = {
    "lastStatus": (c_int,),
    "lastError": (c_char_p,),
    "makeStrArgs": (c_void_p, c_char_p),
    "unmake": (c_int, c_void_p),
    "getHardwareKey": (c_void_p, c_void_p),
    "getHardwareInfo": (Kwargs, c_void_p),
    "getFrequencyRange": _RANGES,
    "getSampleRateRange": _RANGES,
    "getBandwidthRange": _RANGES,
    "getGainRange": (Range, *_CHANNEL),
    "listAntennas": (POINTER(c_char_p), *_CHANNEL, POINTER(c_size_t)),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "getSettingInfo": (POINTER(ArgInfo), c_void_p, POINTER(c_size_t)),
    "writeSetting": (c_int, c_void_p, c_char_p, c_char_p),
    "hasGainMode": (c_bool, *_CHANNEL),
    "setGainMode": (c_int, *_CHANNEL, c_bool),
    "hasDCOffsetMode": (c_bool, *_CHANNEL),
    "setDCOffsetMode": (c_int, *_CHANNEL, c_bool),
    "setGain": (c_int, *_CHANNEL, c_double),
    "setGainElement": (c_int, *_CHANNEL, c_char_p, c_double),
    "setFrequency": (c_int, *_CHANNEL, c_double, c_void_p),
    "setSampleRate": (c_int, *_CHANNEL, c_double),
    "getSampleRate": (c_double, *_CHANNEL),
    "setBandwidth": (c_int, *_CHANNEL, c_double),
    "getBandwidth": (c_double, *_CHANNEL),
    "setupStream": (c_void_p, c_void_p, c_int, c_char_p, c_void_p, c_size_t, POINTER(Kwargs)),
    "closeStream": (c_int, c_void_p, c_void_p),
    "getStreamMTU": (c_size_t, c_void_p, c_void_p),
    "getNumDirectAccessBuffers": (c_size_t, c_void_p, c_void_p),
    "getDirectAccessBufferAddrs": (c_int, c_void_p, c_void_p, c_size_t, c_void_p),
    "activateStream": (c_int, c_void_p, c_void_p, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, c_void_p, c_void_p, c_int, c_longlong),
    "readStream": (c_int, c_void_p, c_void_p, c_void_p, c_size_t, c_void_p, c_void_p, c_long),
}
_CALLS: dict[str, tuple[Any, ...]] = {
    **{f"SoapySDRDevice_{name}": types for name, types in _DEVICE_CALLS.items()},
    "SoapySDR_getABIVersion": (c_char_p,),
    "SoapySDR_free": (None, c_void_p),
    "SoapySDRStrings_clear": (None, c_void_p, c_size_t),
    "SoapySDRArgInfoList_clear": (None, c_void_p, c_size_t),
    "SoapySDRKwargs_fromString": (Kwargs, c_char_p),
    "SoapySDRKwargs_clear": (None, POINTER(Kwargs)),
}


@cache
def soapysdr() -> Any:
    missing = (
        "a soapy: URI needs SoapySDR 0.8, which cannot be loaded; install it and the radio's "
        "module (Debian, Ubuntu: sudo apt install libsoapysdr0.8 soapysdr-module-NAME)"
    )
    library = load_library("SoapySDR", ("0.8",), _CALLS, missing)
    if not library.SoapySDR_getABIVersion().startswith(b"0.8"):
        raise ReceiverFault(missing)
    return library


class Handle:
    """One device's first receiving channel. What the library throws is raised as `OSError`."""

    def __init__(self, arguments: str) -> None:
        self._library = soapysdr()
        self.pointer: int = self._call("makeStrArgs", arguments.encode())

    def device(self, name: str, *arguments: object) -> Any:
        return self._call(name, self.pointer, *arguments)

    def channel(self, name: str, *arguments: object) -> Any:
        return self.device(name, RX, 0, *arguments)

    def ranges(self, name: str) -> list[tuple[float, float]]:
        count = c_size_t()
        found = self.channel(name, ctypes.byref(count))
        ranges = sorted((found[n].minimum, found[n].maximum) for n in range(count.value))
        self._library.SoapySDR_free(found)
        return ranges

    def antennas(self) -> tuple[str, ...]:
        count = c_size_t()
        found = self.channel("listAntennas", ctypes.byref(count))
        names = tuple(found[n].decode(errors="replace") for n in range(count.value))
        self._library.SoapySDRStrings_clear(ctypes.byref(found), count)
        return names

    def setting_keys(self) -> list[str]:
        count = c_size_t()
        found = self.device("getSettingInfo", ctypes.byref(count))
        keys = [found[n].key.decode(errors="replace") for n in range(count.value)]
        self._library.SoapySDRArgInfoList_clear(found, count)
        return keys

    def hardware(self) -> tuple[str, dict[str, str]]:
        """Its name, and what else it tells."""
        text, info = self.device("getHardwareKey"), self.device("getHardwareInfo")
        name = ctypes.string_at(text).decode(errors="replace")
        facts = {
            info.keys[n].decode(errors="replace"): info.vals[n].decode(errors="replace")
            for n in range(info.size)
        }
        self._library.SoapySDR_free(text)
        self._library.SoapySDRKwargs_clear(ctypes.byref(info))
        return name, facts

    def set_up_stream(self, arguments: str) -> int:
        parsed = self._library.SoapySDRKwargs_fromString(arguments.encode())
        try:
            return int(self.device("setupStream", RX, b"CF32", None, 0, ctypes.byref(parsed)))
        finally:
            self._library.SoapySDRKwargs_clear(ctypes.byref(parsed))

    def _call(self, name: str, *arguments: object) -> Any:
        result = getattr(self._library, f"SoapySDRDevice_{name}")(*arguments)
        if self._library.SoapySDRDevice_lastStatus():
            text = self._library.SoapySDRDevice_lastError().decode(errors="replace")
            raise OSError(" ".join(text.split()))
        return result
