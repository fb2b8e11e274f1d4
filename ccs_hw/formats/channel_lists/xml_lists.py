"""Reads XML lists. The root element identifies the program, whose reader parses each child."""

import re
from collections.abc import Callable, Iterable
from xml.etree.ElementTree import Element, TreeBuilder
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.sax import parseString

from ccs_drivers.errors import InputError
from ccs_hw.formats.channel_lists import sdrsharp, sdrtrunk
from ccs_hw.formats.channel_lists.numbers import HZ
from ccs_hw.formats.channel_lists.rows import LINE, ListRow, Notes, Section
from ccs_hw.formats.text import MAX_NESTING

XML_PATTERN = r"^\s*+<([?!]|[\w:]++(\s++[\w:]++=|\s*+/?>\s*+(<|$)))|(Memory|Range)Entry>|<playlist"

_READERS: dict[str, Callable[[Element], Iterable[ListRow]]] = {
    "arrayofmemoryentry": sdrsharp.rows,
    "arrayofrangeentry": sdrsharp.ranges,
    "playlist": sdrtrunk.rows,
}


def read_xml(text: str, notes: Notes) -> list[Section]:
    notes.check_count(text.count("<MemoryEntry") + text.count("<channel "))
    # The text is already decoded, so drop the declaration, but keep its line breaks.
    text = re.sub(r"<\?xml\s[^>]{0,200}>", lambda m: "\n" * m[0].count("\n"), text)
    handler = _Entries(notes)
    try:
        parseString(text.encode(errors="replace"), handler)
    except DefusedXmlException as error:
        cause = "declares XML entities, which can expand without limit; remove its DOCTYPE"
        raise InputError(f"{notes.path} {cause}") from error
    except LookupError as error:
        raise InputError(f"{notes.path} declares an unknown encoding; save it as UTF-8") from error
    except SAXParseException as error:
        cause = f"not valid XML ({error.getMessage()}); mend it or save it again"
        raise InputError(f"{notes.path}, line {error.getLineNumber()}: {cause}") from error
    return [handler.section]


class _Entries(ContentHandler):
    """Converts the root's children to rows, and holds only one of them in memory at a time.

    Names are put in lower case, without their prefixes, and texts are stripped.
    """

    def __init__(self, notes: Notes) -> None:
        super().__init__()
        self.notes, self.section = notes, Section(HZ, HZ)
        self.tree, self.open = TreeBuilder(), list[Element]()

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        if not self.open and _local(name) not in _READERS:
            raise InputError(
                f"{self.notes.path} is XML or HTML that starts with <{name[:40]}>; "
                "give SDR#'s frequencies.xml or BandPlan.xml, an SDRTrunk playlist or a CSV table"
            )
        if len(self.open) == MAX_NESTING:
            limit = f"the limit of {MAX_NESTING} levels deep"
            raise InputError(f"{self.notes.path} is nested more than {limit}")
        line = self._locator.getLineNumber()  # type: ignore[attr-defined]
        attributes = {_local(key): value.strip() for key, value in attrs.items()}
        self.open.append(self.tree.start(_local(name), attributes | {LINE: str(line)}))

    def characters(self, content: str) -> None:
        self.tree.data(content)

    def endElement(self, name: str) -> None:
        element = self.tree.end(self.open.pop().tag)
        element.text = element.text and element.text.strip()
        if len(self.open) == 1:
            self.section.rows += _READERS[self.open[0].tag](element)
            self.open[0].remove(element)


def _local(name: str) -> str:
    return name.rpartition(":")[2].lower()
