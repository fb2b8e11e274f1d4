"""SDRTrunk's playlists. `enabled` only means auto-start, so every channel is read."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from ccs_hw.formats.channel_lists.rows import ListRow, line_of

_MODES = {"p25phase1": "P25", "p25phase2": "P25"}
_MODES |= dict.fromkeys(("ltrnet", "ltrstandard", "mpt1327", "passport"), "NFM")


def rows(entry: Element) -> Iterator[ListRow]:
    for channel in entry.iter("channel"):
        names = (channel.get(key) for key in ("name", "site", "system"))
        name = next(filter(None, names), "")
        decoder = next(channel.iter("decode_configuration"), channel)
        mode = decoder.get("type", "").lower().removeprefix("decodeconfig")
        width = decoder.get("bandwidth", "").upper().removeprefix("BW_")  # BW_12_5 is 12.5 kHz
        rest = name, width and width.replace("_", ".") + "k", _MODES.get(mode, mode)
        source = next(channel.iter("source_configuration"), channel)
        for listed in (several := list(source.iter("frequency"))):
            yield ListRow(line_of(listed), listed.text or "", *rest)
        if not several:
            yield ListRow(line_of(source), source.get("frequency", ""), *rest)
