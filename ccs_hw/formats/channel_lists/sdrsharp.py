"""SDR#'s frequencies.xml and BandPlan.xml. `Frequency` is the RF one, so `Shift` is not added."""

from ccs_hw.formats.channel_lists.rows import Element, ListRow

_FIELDS = ("frequency", "name", "filterbandwidth", "detectortype")


def rows(entry: Element) -> list[ListRow]:
    fields = entry.attributes | {child.tag: child.text for child in entry.children}
    frequency, name, width, mode = (fields.get(key, "") for key in _FIELDS)
    return [ListRow(next(entry.find("frequency"), entry).line, frequency, name, width, mode)]


def ranges(entry: Element) -> list[ListRow]:
    """Read a band plan's entry. Its `step` is a tuning step, not a channel width."""
    low, high = (entry.attributes.get(key, "") for key in ("minfrequency", "maxfrequency"))
    return [ListRow(entry.line, low, entry.text, high=high)]
