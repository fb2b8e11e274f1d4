"""Determines what each column of a table holds, from the labels in its header."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from ccs_hw.formats.channel_lists.numbers import HZ, MHZ, UNITS, parse
from ccs_hw.formats.channel_lists.rows import ListRow, Notes

_FREQUENCY = r"(?:fre[qck]u?[a-z]*?|frq|qrg|czestotliwosc|taajuus|частота|频率|頻率|周波数)"
_EXACT = r"(?:freqs?|frequenc(?:y|ies|es?|ia)|frequen(?:za?|zen|tie)|frecuencia|frekven(?:s|ce)"
_EXACT += r"|frq|qrg|czestotliwosc|taajuus|частота|频率|頻率|周波数)"
_RECEIVED = r"(?:rx|receive|receiver|output|out|downlink|dl|center|centre|carrier|rf)"
_OTHER_QUANTITY = re.compile(
    "tone|ctcss|dcs|^pl|offset|shift|step|error|unit|range|width|deviation|rate|frequencyband$"
    "|start|stop|^(low|high|min|max|end|upper)|(low|high|min|max|end|lower|upper)$"
)
_TRANSMITTED = re.compile("tx|transmit|input|uplink")
_RX = re.compile(f"{_EXACT}?(?:rx|receiver?){_EXACT}?[0-9]?")
_TX = re.compile(f"{_EXACT}?(?:tx|transmit(?:ter)?){_EXACT}?[0-9]?")
_RADIO_MEMORY_LABELS = {"channelname", "channelnumber", "chname", "operatingmode"}
_CONTROL_CHANNELS = re.compile("controlchannel(?:s|list)")
_SOME_NAME = re.compile(".*name|site|system|relais|transmitter")
_BETWEEN_FREQUENCIES = re.compile(r" ?[;/] ?|, |(?<=\.\d{4}),|,(?=\d+\.|\d{7})")
_ROLES = {  # the label patterns of each role, best first
    "name": (
        "(channel|chan|ch|station|bookmark|memory)?name|alphatag|alpha|label|title"
        "|nom|nombre|nome|naam|namn|navn|nazwa|nazev|bezeichnung|название|имя|名称",
        "station|sender|callsign|call",
        "description|desc|beschreibung|descripcion|service",
        "(site|sys|system|repeater)name|repeater",
        "comments?|notes?|remarks?",
        "channel|chan|ch|kanal|canal",
    ),
    "width": (
        "(channel|chan|ch|filter|if|rx|signal)?((band)?width|bw)|bandbreite|breite|полоса",
        ".*bandwidth.*|width.*|(channel)?spacing|anchodebanda|largeur(debande)?|带宽",
    ),
    "mode": ("(rx|operating)?mode|modulation|mod|demod|detectortype|modus|modo|режим",),
    "prior": ("prior|priors|priorweight|priorprobability",),
    "threshold": (
        "((snr|level)?(threshold|thresh)(snr|level)?|minsnr)(db|dbfs|dbm)?|th(db|dbfs|dbm)",
    ),
    "skip": ("(scan)?skip(ped)?|lock(ed)?out|avoid|disabled?|ignored?|excluded?",),
    "enable": ("enabled?|active|aktiv|scan|included?",),
    "status": ("status",),
    "unit": ("(freq|frequency)?units?|einheit",),
}
_ROW_FIELDS = ("name", "width", "mode", "prior", "threshold")
_YES = {"1", "10", "y", "yes", "true", "t", "x", "on", "ja", "wahr", "oui", "vrai", "si", "✓", "✔"}
_NO = {"0", "00", "n", "no", "false", "f", "off", "nein", "falsch", "non", "faux", "falso"}
_OUT = {"skip", "skipped", "disable", "disabled", "inactive", "lockout", "lo", "avoid"}
_IN = {"", "enable", "enabled", "active", "scan", "p", "pscan", "priority", "select", "none"}
_EXCLUDING = {"skip": _OUT | _YES | {"s"}, "enable": _OUT | _NO, "status": _OUT | {"off"}}
_INCLUDING = {"skip": _IN | _NO, "enable": _IN | _YES}
_TOTAL = re.compile(r"(?:grand |sub)?(?:totals?|sum|summe|gesamt|итого):?", re.IGNORECASE)
_HINT = re.compile(f"hz|гц|{_FREQUENCY}|{_RECEIVED}|\\bf\\b|control.?channel")
_STATED_UNIT = re.compile(
    rf"(?:^|{_EXACT}|units?|values)(?:\W|_|are|in|units?){{0,12}}([kmg]?hz)\b"
)


@dataclass(frozen=True)
class TableHeader:
    """The columns of a table, and the units that their labels give."""

    size: int
    frequency: int
    columns: dict[str, list[int]]
    unit_hz: float | None
    width_unit_hz: float | None
    certain: bool
    """The line cannot be a title, or a row that happens to mention a frequency."""
    is_explicit: bool
    """The frequency column is labelled as such, and not merely with a unit."""
    threshold_label: str
    open_ended: bool
    """Each row ends in any number of frequencies, as in RadioReference's list of sites."""
    listed: bool
    """One cell holds any number of frequencies, as in OP25's list of control channels."""
    scan_list: bool
    """The column that enables a row is a radio's `Scan`."""
    remarks: list[tuple[str, str]]
    """Warnings about the choice of frequency column, each with the label that it concerns."""

    def cell(self, cells: Sequence[str], role: str) -> str:
        for index in self.columns.get(role, ()):
            if index < len(cells) and cells[index]:
                return cells[index]
        return ""

    def rows(self, line: int, cells: Sequence[str], notes: Notes) -> list[ListRow]:
        """Convert one line's cells to a row for each frequency, or to none if it is disabled."""
        unscanned = False
        for role, words in _EXCLUDING.items():
            if role in self.columns and (mark := self.cell(cells, role)):
                if _normalise(mark) in words and role == "enable" and self.scan_list:
                    unscanned = True
                elif _normalise(mark) in words:
                    notes.skipped += 1
                    return []
                elif role in _INCLUDING and _normalise(mark) not in _INCLUDING[role]:
                    notes.add(line, mark, f"is not yes or no in the {role} column; the row is kept")
        name, width, mode, prior, threshold = [
            self.cell(cells, role) if role in self.columns else "" for role in _ROW_FIELDS
        ]
        if is_total(line, name, notes):
            return []
        texts = cells[self.frequency : self.frequency + 1]
        if self.open_ended or self.listed:
            tail = ";".join(cells[self.frequency :] if self.open_ended else texts)
            texts = [part for part in _BETWEEN_FREQUENCIES.split(tail) if part]
        texts = texts or [""]
        # A column called Unit may also hold fire and police units.
        if "unit" in self.columns and (unit := self.cell(cells, "unit").lower()) in UNITS:
            texts = [text + unit if text[-1:].isdigit() else text for text in texts]
        fields = name, width, mode, prior, unscanned
        return [ListRow(line, text, *fields, threshold=threshold) for text in texts]


def read_header(cells: Sequence[str]) -> TableHeader | None:
    """Parse a header. Return None unless a label names the frequency and no cell holds one."""
    if not _HINT.search(_fold(" ".join(cells))):
        return None
    if any((number := parse(cell)) and (number.point or number.value > 1e4) for cell in cells):
        return None
    labels, units = zip(*map(split_unit, cells), strict=True)
    columns = {role: found for role in _ROLES if (found := find_role(role, labels))}
    taken = {index for found in columns.values() for index in found if not units[index]}
    taken.update(columns.get("width", ()))
    ranks = [0 if i in taken else _rank(label, units[i]) for i, label in enumerate(labels)]
    if not (best := max(ranks)) or sum(map(bool, cells)) < 2:
        return None
    if best < 5 and any(map(parse, cells)):
        return None
    tied = [i for i, rank in enumerate(ranks) if rank == best]
    # A bare `Frequency` wins over `RX Frequency`, so that a user can choose by renaming.
    bare = [i for i in tied if labels[i] == "frequency" and _RX.fullmatch(labels[tied[0]])]
    frequency = (bare or tied)[0]
    if re.search(r"\w ?= ?\S|[{}]", cells[frequency]):  # a line of code, as in `rate_hz=1, mode`
        return None
    cause = "is a second frequency column, and is not read"
    remarks = [(cells[i], cause) for i in tied if i != frequency]
    tx = [cell for cell, label in zip(cells, labels, strict=True) if _TX.fullmatch(label)]
    paired = bool(tx and _RX.fullmatch(labels[frequency]))
    # A radio's memories use RX from its owner's viewpoint. Other tables may use the repeater's.
    if paired and not _RADIO_MEMORY_LABELS.intersection(labels):
        cause = "is the column taken, and may be a repeater's input; "
        cause += f"to take {tx[0][:60]!r} instead, rename that column to Frequency"
        remarks.append((cells[frequency], cause))
    columns = {role: [i for i in found if i != frequency] for role, found in columns.items()}
    known = sum(map(bool, columns.values()))
    others = [i for i, label in enumerate(labels) if label and not ranks[i] and i not in taken]
    others = [i for i in others if not _OTHER_QUANTITY.search(labels[i])]
    if not columns.get("name"):
        named = [i for i in others if _SOME_NAME.fullmatch(labels[i])]
        if named or len(others) == 1:
            columns["name"] = (named or others)[:1]
    unit_hz = units[frequency]
    width_unit_hz = units[columns["width"][0]] if "width" in columns else None
    if {"location", "duplex", "rtonefreq"} <= set(labels):  # CHIRP
        unit_hz = unit_hz or MHZ
    if cells[frequency].startswith("#") and {"modulation", "bandwidth", "tags"} <= set(labels):
        unit_hz, width_unit_hz = unit_hz or HZ, width_unit_hz or HZ  # Gqrx
    size = max(i for i, cell in enumerate(cells) if cell) + 1
    return TableHeader(
        size,
        frequency,
        {role: found if role == "name" else found[:1] for role, found in columns.items()},
        unit_hz,
        width_unit_hz,
        certain=best >= 4 or known >= 2 or paired,
        is_explicit=best >= 3,
        threshold_label="".join(labels[i] for i in columns.get("threshold", [])[:1]),
        open_ended=labels[frequency] == "frequencies" and frequency == size - 1,
        listed=bool(_CONTROL_CHANNELS.fullmatch(labels[frequency])),
        scan_list=[labels[i] for i in columns.get("enable", [])[:1]] == ["scan"],
        remarks=remarks,
    )


def is_total(line: int, name: str, notes: Notes) -> bool:
    """Whether a row is a spreadsheet's sum, which is then reported."""
    if match := _TOTAL.fullmatch(name):
        notes.add(line, name, "is a spreadsheet's sum; the row is left out")
    return bool(match)


def has_label(cells: Sequence[str]) -> bool:
    """Whether any cell is a known column label."""
    labels = [split_unit(cell)[0] for cell in cells]
    return any(find_role(role, labels) for role in _ROLES) or any(map(_HINT.search, labels))


def stated_unit(text: str) -> float | None:
    """Return the unit in `MHz` or `All frequencies in MHz`, but not that in `800 MHz`."""
    match = _STATED_UNIT.search(_fold(text))
    return UNITS[match[1]] if match else None


def find_role(role: str, labels: Sequence[str]) -> list[int]:
    """Return the columns whose labels fit the role, the best first."""
    return [i for kind in _ROLES[role] for i, x in enumerate(labels) if re.fullmatch(kind, x)]


def _rank(label: str, unit_hz: float | None) -> int:
    """Score how surely a label names the receive frequency, from 0 to 6."""
    if _OTHER_QUANTITY.search(label):
        return 0
    if _CONTROL_CHANNELS.fullmatch(label):  # OP25's `Center Frequency` is the dongle's
        return 6 if label.endswith("list") else 4
    if re.fullmatch(f"(?:{_RECEIVED}|channel|ch)?{_EXACT}{_RECEIVED}?", label):
        return 5
    if unit_hz and re.fullmatch(f"{_RECEIVED}|f|fc|channel|", label):
        return 4
    if re.fullmatch("(rx|receive|output|downlink)[0-9]?|center|centre", label):
        return 3
    if unit_hz or label == "f" or re.search(_FREQUENCY, label):
        return 1 if _TRANSMITTED.search(label) else 2
    return 0


def split_unit(cell: str) -> tuple[str, float | None]:
    """Split a header cell into its normalised label and its unit, if it has one."""
    text = re.sub(r"\b([kmg]) hz", r"\1hz", _fold(cell[:200]))
    text = re.sub(r":[0-9]+$", "", text)  # EiBi gives each column's width, as in Station:201
    match = re.search(r"(?:\bin )?(?<![a-z0-9])(?<![0-9] )([kmg]?hz)(?![a-z])", text)
    if match := match or re.search(r"(?<=[a-z])([kmg]?hz)\W*$", text):
        return _normalise(text[: match.start()] + text[match.end() :]), UNITS[match[1]]
    return _normalise(text), None


def _fold(text: str) -> str:
    """Return the text in lower case, without accents, and with Russian units in Latin letters."""
    text = text.lower()
    if text.isascii():
        return text
    for russian, unit in (("кгц", "khz"), ("мгц", "mhz"), ("ггц", "ghz"), ("гц", "hz")):
        text = text.replace(russian, unit)
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def _normalise(text: str) -> str:
    return re.sub(r"[^\w✓✔]|_", "", _fold(text))
