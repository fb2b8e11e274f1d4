"""The default width of a channel whose list gives only its mode: the usual channel spacing."""

import functools
import re
import unicodedata

_WIDTHS_HZ = {
    500: "cw cwl cwu cwr ncw ncwr",
    3_000: "ssb usb lsb rtty rttyr",
    6_000: "nam amn dsb",
    6_250: "dv dstar nxdn nxdn48 dpmr",
    10_000: "am",
    12_500: "nfm fmn nbfm narrowfm fmnarrow narrow p25 p25e dmr dmre nxdn96 dn ysf c4fm",
    25_000: "fm wide tetra",
    200_000: "wfm wbfm bfm fmb widefm wfmmono wfmstereo wfmoirt gsm",
}
_BY_MODE = {mode: float(hz) for hz, modes in _WIDTHS_HZ.items() for mode in modes.split()}


@functools.lru_cache(maxsize=1024)
def width_hz(mode: str) -> float | None:
    return _BY_MODE.get(re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", mode).lower()))
