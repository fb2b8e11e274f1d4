"""Bindings to the C interface of SoapySDR 0.8. Version 0.7 has an incompatible `setupStream`."""

import ctypes as ct
from functools import cache
from typing import Any

from ccs_drivers.errors import ReceiverFault
from ccs_drivers.radio.native import load_library

DIRECTION_RX = 1
TIMEOUT, OVERFLOW = -1, -4
HAS_TIME = 1 << 2

_PTR, _STR, _INT, _SIZE = ct.c_void_p, ct.c_char_p, ct.c_int, ct.c_size_t


class SoapyRange(ct.Structure):
    _fields_ = (("minimum", ct.c_double), ("maximum", ct.c_double), ("step", ct.c_double))


class Kwargs(ct.Structure):
    _fields_ = (("size", _SIZE), ("keys", ct.POINTER(_STR)), ("vals", ct.POINTER(_STR)))


class ArgInfo(ct.Structure):
    _fields_ = (
        *((name, _STR) for name in ("key", "value", "name", "description", "units")),
        ("type", _INT),
        ("range", SoapyRange),
        ("option_count", _SIZE),
        ("options", _PTR),
        ("option_names", _PTR),
    )


_CHANNEL = (_PTR, _INT, _SIZE)
_RANGES = (ct.POINTER(SoapyRange), *_CHANNEL, ct.POINTER(_SIZE))
_DEVICE_CALLS: dict[str, tuple[Any, ...]] = {
    "lastStatus": (_INT,),
    "lastError": (_STR,),
    "makeStrArgs": (_PTR, _STR),
    "unmake": (_INT, _PTR),
    "getHardwareKey": (_PTR, _PTR),
    "getHardwareInfo": (Kwargs, _PTR),
    "getFrequencyRange": _RANGES,
    "getSampleRateRange": _RANGES,
    "getBandwidthRange": _RANGES,
    "getGainRange": (SoapyRange, *_CHANNEL),
    "listAntennas": (ct.POINTER(_STR), *_CHANNEL, ct.POINTER(_SIZE)),
    "setAntenna": (_INT, *_CHANNEL, _STR),
    "getSettingInfo": (ct.POINTER(ArgInfo), _PTR, ct.POINTER(_SIZE)),
    "writeSetting": (_INT, _PTR, _STR, _STR),
    "hasGainMode": (ct.c_bool, *_CHANNEL),
    "setGainMode": (_INT, *_CHANNEL, ct.c_bool),
    "hasDCOffsetMode": (ct.c_bool, *_CHANNEL),
    "setDCOffsetMode": (_INT, *_CHANNEL, ct.c_bool),
    "setGain": (_INT, *_CHANNEL, ct.c_double),
    "setGainElement": (_INT, *_CHANNEL, _STR, ct.c_double),
    "setFrequency": (_INT, *_CHANNEL, ct.c_double, _PTR),
    "setSampleRate": (_INT, *_CHANNEL, ct.c_double),
    "getSampleRate": (ct.c_double, *_CHANNEL),
    "setBandwidth": (_INT, *_CHANNEL, ct.c_double),
    "getBandwidth": (ct.c_double, *_CHANNEL),
    "setupStream": (_PTR, _PTR, _INT, _STR, _PTR, _SIZE, ct.POINTER(Kwargs)),
    "closeStream": (_INT, _PTR, _PTR),
    "getStreamMTU": (_SIZE, _PTR, _PTR),
    "getNumDirectAccessBuffers": (_SIZE, _PTR, _PTR),
    "getDirectAccessBufferAddrs": (_INT, _PTR, _PTR, _SIZE, _PTR),
    "activateStream": (_INT, _PTR, _PTR, _INT, ct.c_longlong, _SIZE),
    "deactivateStream": (_INT, _PTR, _PTR, _INT, ct.c_longlong),
    "readStream": (_INT, _PTR, _PTR, _PTR, _SIZE, _PTR, _PTR, ct.c_long),
}
_CALLS: dict[str, tuple[Any, ...]] = {
    **{f"SoapySDRDevice_{name}": types for name, types in _DEVICE_CALLS.items()},
    "SoapySDR_getABIVersion": (_STR,),
    "SoapySDR_free": (None, _PTR),
    "SoapySDRStrings_clear": (None, _PTR, _SIZE),
    "SoapySDRArgInfoList_clear": (None, _PTR, _SIZE),
    "SoapySDRKwargs_fromString": (Kwargs, _STR),
    "SoapySDRKwargs_clear": (None, ct.POINTER(Kwargs)),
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


class SoapyHandle:
    """A SoapySDR device and its first receive channel. Library exceptions become `OSError`."""

    def __init__(self, arguments: str) -> None:
        self._library = soapysdr()
        self.pointer: int = self._call("makeStrArgs", arguments.encode())

    def device(self, name: str, *arguments: object) -> Any:
        return self._call(name, self.pointer, *arguments)

    def channel(self, name: str, *arguments: object) -> Any:
        return self.device(name, DIRECTION_RX, 0, *arguments)

    def ranges(self, name: str) -> list[tuple[float, float]]:
        found = self.channel(name, ct.byref(count := ct.c_size_t()))
        ranges = sorted((found[n].minimum, found[n].maximum) for n in range(count.value))
        self._library.SoapySDR_free(found)
        return ranges

    def antennas(self) -> tuple[str, ...]:
        found = self.channel("listAntennas", ct.byref(count := ct.c_size_t()))
        names = tuple(found[n].decode(errors="replace") for n in range(count.value))
        self._library.SoapySDRStrings_clear(ct.byref(found), count)
        return names

    def setting_keys(self) -> list[str]:
        found = self.device("getSettingInfo", ct.byref(count := ct.c_size_t()))
        keys = [found[n].key.decode(errors="replace") for n in range(count.value)]
        self._library.SoapySDRArgInfoList_clear(found, count)
        return keys

    def hardware(self) -> tuple[str, dict[str, str]]:
        """Returns the hardware key and the hardware info."""
        text, info = self.device("getHardwareKey"), self.device("getHardwareInfo")
        name = ct.string_at(text).decode(errors="replace")
        details = {
            info.keys[n].decode(errors="replace"): info.vals[n].decode(errors="replace")
            for n in range(info.size)
        }
        self._library.SoapySDR_free(text)
        self._library.SoapySDRKwargs_clear(ct.byref(info))
        return name, details

    def set_up_stream(self, arguments: str) -> int:
        parsed = self._library.SoapySDRKwargs_fromString(arguments.encode())
        try:
            return int(self.device("setupStream", DIRECTION_RX, b"CF32", None, 0, ct.byref(parsed)))
        finally:
            self._library.SoapySDRKwargs_clear(ct.byref(parsed))

    def _call(self, name: str, *arguments: object) -> Any:
        result = getattr(self._library, f"SoapySDRDevice_{name}")(*arguments)
        if self._library.SoapySDRDevice_lastStatus():
            text = self._library.SoapySDRDevice_lastError().decode(errors="replace")
            raise OSError(" ".join(text.split()))
        return result
