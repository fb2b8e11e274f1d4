"""SDRTrunk's playlists. `enabled` only means auto-start, so every channel is read."""

from collections.abc import Iterator

from ccs_hw.formats.channel_lists.rows import Element, ListRow

_MODES = {"p25phase1": "P25", "p25phase2": "P25"}
_MODES |= dict.fromkeys(("ltrnet", "ltrstandard", "mpt1327", "passport"), "NFM")


def rows(entry: Element) -> Iterator[ListRow]:
    for channel in entry.find("channel"):
        names = (channel.attributes.get(key) for key in ("name", "site", "system"))
        name = next(filter(None, names), "")
        decoder = next(channel.find("decode_configuration"), channel).attributes
        mode = decoder.get("type", "").lower().removeprefix("decodeconfig")
        width = decoder.get("bandwidth", "").upper().removeprefix("BW_")  # BW_12_5 is 12.5 kHz
        rest = name, width and width.replace("_", ".") + "k", _MODES.get(mode, mode)
        source = next(channel.find("source_configuration"), channel)
        for listed in (several := list(source.find("frequency"))):
            yield ListRow(listed.line, listed.text, *rest)
        if not several:
            yield ListRow(source.line, source.attributes.get("frequency", ""), *rest)
