"""Opens several radios in parallel, and leaves none open if that fails."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing, suppress
from itertools import combinations
from typing import TypeVar

from ccs_drivers.errors import InputError, ReceiverFault, Warn
from ccs_drivers.radio.clock_file import stored_ppm
from ccs_drivers.radio.device import Device
from ccs_drivers.radio.gain import gain_warnings, limit_attenuation_for_dither
from ccs_drivers.radio.request import RadioRequest, choose_settings, common_rate, port_named
from ccs_drivers.radio.source import Radio
from ccs_drivers.radio.uris import ExpandedUris, driver_for, find_uris

A = TypeVar("A")
B = TypeVar("B")


def open_radios(
    uris: Sequence[str],
    request: RadioRequest,
    warn: Warn,
    *,
    count: int | None = None,
    backend: str = "pluto",
) -> list[Radio]:
    """Opens up to `count` of the radios at `uris`, or of those that the backend discovers.

    A radio that fails to open is left out with a warning. If all fail, raises `ReceiverFault`.
    """
    with closing(ExpandedUris(find_uris(uris, backend), count)) as expanded:
        opener = _Opener(expanded.origins, request, warn)
        try:
            radios = opener.open(len(expanded.origins) if count is None else count)
        except BaseException:
            in_parallel(lambda device: device.close(), opener.devices, [])
            raise
        for radio in radios:
            radio.after_close = expanded.hold()
    return radios


def in_parallel(work: Callable[[A], B], items: Sequence[A], faults: list[str]) -> list[B]:
    """Returns the results of the successful calls in order, and appends the others to `faults`."""
    pool = ThreadPoolExecutor(max(1, len(items)), "radio")
    futures = [pool.submit(work, item) for item in items]
    wait(futures)  # Ctrl-C inside a join would let Python exit under a running thread, and abort
    pool.shutdown()
    results = []
    for future in futures:
        if not isinstance(error := future.exception(), ReceiverFault):
            results.append(future.result())
        elif str(error) not in faults:
            faults.append(str(error))
    return results


class _Opener:
    def __init__(self, origins: dict[str, str], request: RadioRequest, warn: Warn) -> None:
        self._origins, self._request, self._warn = origins, request, warn
        self._rate_hz = 0.0
        self.devices: list[Device] = []

    def open(self, count: int) -> list[Radio]:
        waiting = list(self._origins)
        if not 1 <= count <= len(waiting):
            raise InputError(
                f"{count} receivers were asked for, but the radios are {', '.join(waiting)}; "
                f"ask for 1 to {len(waiting)}, or add radios"
            )
        radios: list[Radio] = []
        faults: list[str] = []
        while waiting and (wanted := count - len(radios)):  # a spare replaces a radio that fails
            connected = in_parallel(self._connect, waiting[:wanted], faults)
            del waiting[:wanted]
            self._refuse_duplicates()
            if connected and not radios:
                self._rate_hz = common_rate(connected, self._request)
            if len(self.devices) == len(self._origins):
                for message in self._unmatched_settings():
                    raise InputError(message)
            radios += in_parallel(self._start, connected, faults)
        if not radios:
            raise ReceiverFault(". ".join(faults))
        for fault in faults:
            self._warn(f"{fault}. Going on without it")
        for message in self._unmatched_settings():  # they may be for a radio that is not open
            self._warn(message)
        return radios

    def _connect(self, uri: str) -> Device:
        device = driver_for(uri).connect(uri, self._request.profile)
        self.devices.append(device)
        return device

    def _start(self, device: Device) -> Radio:
        request = self._request
        named = [ppm for name, ppm in request.ppm_of.items() if self._is_named(device, name)]
        ppm = named[-1] if named else request.ppm
        if ppm is None:
            ppm = stored_ppm(device, self._warn)
        radio = Radio(device, choose_settings(device, request, self._rate_hz, ppm), self._warn)
        if not device.profile.is_known:
            self._warn(
                f"{device.uri} is untested: it has no profile, so it runs with cautious "
                "defaults; see --profile"
            )
        gain_is_trusted = request.gain_db is None and device.profile.kind != "soapy"
        for warning in gain_warnings(radio, request.scanned_hz, measure=not gain_is_trusted):
            self._warn(warning)
        limit_attenuation_for_dither(radio, request.scanned_hz)
        return radio

    def _is_named(self, device: Device, name: str) -> bool:
        return name.lower() == (device.serial or "").lower() or self._is_at(device.uri, name)

    def _is_at(self, uri: str, name: str) -> bool:
        with suppress(InputError):
            if driver_for(name).address(name) == driver_for(uri).address(uri):
                return True
        return name == self._origins.get(uri)

    def _unmatched_settings(self) -> list[str]:
        """Returns a message for each setting that applies to none of the radios."""
        devices, profile = self.devices, self._request.profile
        labels = (d.uri + (f" (serial {d.serial})" if d.serial else "") for d in devices)
        known = ", ".join(sorted(labels))
        messages = [
            f"--ppm names {name[:80]!r}, which is none of these radios; name one of {known}"
            for name in self._request.ppm_of
            if not any(self._is_named(device, name) for device in devices)
            and not any(self._is_at(uri, name) for uri in self._origins)
        ]
        if profile and all(device.profile.kind != profile.kind for device in devices):
            messages.append(
                f"profile {profile.name} is for a radio of kind {profile.kind}, "
                "and none of these is one; give another, or none"
            )
        antenna = self._request.antenna
        if antenna is not None and not any(port_named(device, antenna) for device in devices):
            ports = ", ".join(dict.fromkeys(port for d in devices for port in d.antennas))
            remedy = f"give one of {ports}" if ports else "there is only one, so leave it out"
            messages.append(f"--antenna {antenna[:80]!r} is no port of {known}; {remedy}")
        if self._request.bias_tee and not any(device.has_bias_tee for device in devices):
            messages.append(
                f"--bias-tee: none is known on {known}; leave it out, and power the antenna "
                "from outside"
            )
        return messages

    def _refuse_duplicates(self) -> None:
        """Two connections to one radio would each retune the other."""
        for first, second in combinations(self.devices, 2):
            if first.identity == second.identity:
                raise InputError(
                    f"{first.uri} and {second.uri} are the same radio "
                    f"({first.identity}); name it once"
                )
