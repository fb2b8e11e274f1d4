"""`ccs-pluto clock`."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime

from ccs_drivers.radio.clock import measure_clock
from ccs_drivers.radio.clock_file import CLOCKS, ClockCalibration, store_clock
from ccs_drivers.radio.opening import in_parallel
from ccs_drivers.radio.request import Request
from ccs_drivers.radio.uris import find_uris
from ccs_hw.cli.common import ANSWERED, FAULT, printable, warn
from ccs_hw.cli.pluto_boards import finish, opened


def clock(uris: Sequence[str], request: Request, reference_hz: float) -> int:
    CLOCKS.read()  # a file that cannot take the result should fail first
    faults: list[str] = []
    found = find_uris(uris)
    with opened(found, replace(request, ppm=0.0)) as radios:
        results = in_parallel(lambda one: (one, measure_clock(one, reference_hz)), radios, faults)
    for radio, ppm in results:
        device, now = radio.device, datetime.now(UTC).isoformat(timespec="seconds")
        earlier = {clock.serial: clock.ppm for clock in CLOCKS.read()}.get(device.serial or "")
        is_plausible = abs(ppm) <= radio.profile.clock_ppm
        if not (device.serial and device.serial_is_unique):
            fate = f"it has no serial of its own to store that by, so give -p {device.uri}={ppm:g}"
        elif not is_plausible and earlier is not None and abs(earlier) <= radio.profile.clock_ppm:
            # A mistyped reference is likelier than a crystal that has left its tolerance.
            fate = (
                f"the stored {earlier:+.2f} ppm is kept; to use this, give -p {device.uri}={ppm:g}"
            )
        else:
            store_clock(ClockCalibration(device.serial, ppm, reference_hz, now))
            fate = f"stored for serial {device.serial} in {CLOCKS.path}"
            fate += "" if earlier is None else f", in place of {earlier:+.2f} ppm"
        print(printable(f"{device.uri}: {ppm:+.2f} ppm; {fate}"))
        if not is_plausible:
            warn(
                f"{device.uri}: that is beyond its crystal's {radio.profile.clock_ppm:g} ppm; "
                "check the reference's frequency"
            )
    return finish(faults) or (FAULT if len(radios) < len(found) else ANSWERED)
