"""SDR#'s frequencies.xml. `Frequency` is the one on the air, so `Shift` is not added."""

import re
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.sax import parseString

from ccs_drivers.errors import InputError
from ccs_hw.formats.channel_lists.numbers import HZ
from ccs_hw.formats.channel_lists.rows import Notes, Row, Section
from ccs_hw.formats.text import MAX_DEPTH

_FIELDS = ("frequency", "name", "filterbandwidth", "detectortype")


def read(text: str, notes: Notes) -> list[Section]:
    notes.check_count(text.count("<MemoryEntry"))
    # The text is decoded, so the declaration no longer holds; its line breaks still count.
    text = re.sub(r"<\?xml\s[^>]{0,200}>", lambda m: "\n" * m[0].count("\n"), text)
    handler = _Entries(notes)
    try:
        parseString(text.encode(errors="replace"), handler)
    except DefusedXmlException as error:
        raise InputError(
            f"{notes.path} declares XML entities, which can expand without limit; "
            "remove its DOCTYPE"
        ) from error
    except LookupError as error:
        raise InputError(f"{notes.path} declares an unknown encoding; save it as UTF-8") from error
    except SAXParseException as error:
        raise InputError(
            f"{notes.path}, line {error.getLineNumber()}: not valid XML ({error.getMessage()}); "
            "mend it or save it again"
        ) from error
    return [handler.section]


class _Entries(ContentHandler):
    def __init__(self, notes: Notes) -> None:
        super().__init__()
        self.notes, self.section = notes, Section(HZ, HZ)
        self.open: list[str] = []
        self.fields: dict[str, list[str]] = {}
        self.line = 0

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        tag = name.rpartition(":")[2].lower()
        if not self.open and tag != "arrayofmemoryentry":
            raise InputError(
                f"{self.notes.path} is XML or HTML that starts with <{name[:40]}>; "
                "give SDR#'s frequencies.xml, or a CSV table"
            )
        if len(self.open) == MAX_DEPTH:
            raise InputError(
                f"{self.notes.path} is nested more than the limit of {MAX_DEPTH} levels deep"
            )
        if len(self.open) == 1:
            self.fields = {key.lower(): [value] for key, value in attrs.items()}
        if len(self.open) == 1 or tag == "frequency":
            self.line = self._locator.getLineNumber()  # type: ignore[attr-defined]
        if len(self.open) == 2:
            self.fields[tag] = []
        self.open.append(tag)

    def characters(self, content: str) -> None:
        if len(self.open) > 2:
            self.fields[self.open[2]].append(content)

    def endElement(self, name: str) -> None:
        self.open.pop()
        if len(self.open) == 1:
            texts = ("".join(self.fields.get(key, ())).strip() for key in _FIELDS)
            self.section.rows.append(Row(self.line, *texts))
