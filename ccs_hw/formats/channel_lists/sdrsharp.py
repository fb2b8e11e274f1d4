"""SDR#'s frequencies.xml and BandPlan.xml. `Frequency` is the RF one, so `Shift` is not added."""

from xml.etree.ElementTree import Element

from ccs_hw.formats.channel_lists.rows import ListRow, line_of

_FIELDS = ("frequency", "name", "filterbandwidth", "detectortype")


def rows(entry: Element) -> list[ListRow]:
    fields = entry.attrib | {child.tag: child.text or "" for child in entry}
    frequency, name, width, mode = (fields.get(key, "") for key in _FIELDS)
    return [ListRow(line_of(next(entry.iter("frequency"), entry)), frequency, name, width, mode)]


def ranges(entry: Element) -> list[ListRow]:
    """Read a band plan's entry. Its `step` is a tuning step, not a channel width."""
    low, high = (entry.get(key, "") for key in ("minfrequency", "maxfrequency"))
    return [ListRow(line_of(entry), low, entry.text or "", high=high)]
