"""SDR#'s frequencies.xml and BandPlan.xml. `Frequency` is on the air, so `Shift` is not added."""

from ccs_hw.formats.channel_lists.rows import Element, Row

_FIELDS = ("frequency", "name", "filterbandwidth", "detectortype")


def rows(entry: Element) -> list[Row]:
    fields = entry.attributes | {child.tag: child.text for child in entry.children}
    frequency, name, width, mode = (fields.get(key, "") for key in _FIELDS)
    return [Row(next(entry.find("frequency"), entry).line, frequency, name, width, mode)]


def ranges(entry: Element) -> list[Row]:
    """Its `step` is that of a dial, and no channel's width."""
    low, high = (entry.attributes.get(key, "") for key in ("minfrequency", "maxfrequency"))
    return [Row(entry.line, low, entry.text, high=high)]
