"""A Pluto as an `IqSource`."""

from dataclasses import replace

from ccs_drivers.errors import InputError, ReceiverFault
from ccs_drivers.pluto import discovery
from ccs_drivers.pluto.calibration import Calibration
from ccs_drivers.pluto.link import Link, within
from ccs_drivers.pluto.profile import Range
from ccs_drivers.pluto.reader import FULL_SCALE, QUEUE_SAMPLES, BlockReader, Inspector, StreamReader
from ccs_drivers.pluto.settings import LONG_BLOCK, Settings, apply_settings
from ccs_drivers.pluto.tuner import Tuner
from ccs_drivers.source import IqBlock, ReceiverInfo, Reference
from ccs_drivers.units import format_hz

SET_UP_S = 8.0


class PlutoSource:
    link: Link
    tuner: Tuner
    reader: BlockReader | StreamReader
    bandwidth_hz: float
    _center_hz: float | None

    def __init__(self, link: Link, settings: Settings) -> None:
        self.settings = settings
        self.serial = link.serial
        self._inspector = Inspector()
        self._calibration: Calibration | None = None
        self._reference: Reference | None = None
        self._closed = False
        self._start(link)
        profile, ratio = settings.profile, settings.clock_ratio
        self.info = ReceiverInfo(
            name=link.uri,
            sample_rate_hz=float(settings.sample_rate_hz),
            span_hz=profile.usable_span * min(settings.sample_rate_hz, self.bandwidth_hz),
            reach_hz=((settings.lo_hz[0] * ratio, settings.lo_hz[1] * ratio),),
            full_scale=FULL_SCALE,
            image_db=profile.image_db,
            gain_edges_hz=tuple(edge * ratio for edge in profile.gain_edges_hz),
            max_attenuation_db=settings.max_attenuation_db,
            max_block=LONG_BLOCK if settings.long_blocks else QUEUE_SAMPLES,
        )

    def use_calibration(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self.info = replace(self.info, calibrated=True)

    def centers_for(self, band_hz: Range | None) -> Range:
        """The range of all the centres that hear some of a band, or of all that there are."""
        (low, high), half_hz = self.settings.lo_hz, self.info.span_hz / 2
        if band_hz is None:
            return low, high
        if band_hz[1] < low or high < band_hz[0]:
            raise InputError(
                f"{self.info.name} reaches {format_hz(low)} to {format_hz(high)}; "
                "give a range within that"
            )
        return max(low, band_hz[0] - half_hz), min(high, band_hz[1] + half_hz)

    def tune(self, center_hz: float, attenuation_db: float = 0.0) -> None:
        low, high = self.settings.lo_hz
        lo_hz = round(center_hz / self.settings.clock_ratio)
        if not low <= lo_hz <= high:
            raise InputError(
                f"{self.info.name} cannot tune to {format_hz(center_hz)}; "
                f"it reaches {format_hz(low)} to {format_hz(high)}"
            )
        self._center_hz = None
        self.reader.flush()
        self.tuner.tune(lo_hz, attenuation_db)
        self._center_hz = center_hz
        calibration = None if attenuation_db else self._calibration
        self._reference = calibration.reference(lo_hz, self.info.image_db) if calibration else None

    def read(self, count: int) -> IqBlock:
        if self._center_hz is None:
            raise ReceiverFault(f"{self.info.name} is not tuned")
        samples, gapless = self.reader.read(count)
        return IqBlock(samples, self._center_hz, gapless=gapless, reference=self._reference)

    def reconnect(self) -> None:
        if self._closed:
            raise ReceiverFault(f"{self.info.name} has been closed")
        self.link.drop()
        uri = self.link.uri
        if uri.startswith("usb:") and self.serial:  # its address changes when it is replugged
            uris = {serial: uri for uri, serial in discovery.usb_boards().items()}
            if self.serial not in uris:
                raise ReceiverFault(f"board {self.serial} is not on USB; check its cable and power")
            uri = uris[self.serial]
        link = Link(uri)
        if link.serial != self.serial:
            link.drop()
            raise ReceiverFault(
                f"{uri} is now board {link.serial}, not {self.serial}; plug the first one back in"
            )
        self._start(link)

    def close(self) -> None:
        self._closed = True
        self.link.close()

    def _start(self, link: Link) -> None:
        self.link = link
        self._center_hz = None
        try:
            self.bandwidth_hz = within(SET_UP_S, lambda: apply_settings(link, self.settings))
            reader = StreamReader if self.settings.streaming else BlockReader
            self.reader = reader(link, self.settings.sample_rate_hz, self._inspector)
            self.tuner = Tuner(link, self.settings)
        except BaseException as error:
            link.drop()
            if isinstance(error, TimeoutError):
                raise ReceiverFault(f"{link.uri} answers too slowly; check its link") from None
            raise
