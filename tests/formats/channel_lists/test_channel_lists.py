import csv
import io
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccs_drivers.errors import InputError
from ccs_hw.channel import Channel
from ccs_hw.formats.channel_lists import read_channels
from ccs_hw.formats.text import MAX_TEXT_BYTES
from ccs_hw.limits import MAX_CHANNELS

DEFAULT_HZ = 11_000
PAIR = [(146_520_000, "Calling"), (446_006_250, "PMR 1")]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """The channels and warnings for a file's content."""
    path = tmp_path_factory.mktemp("lists") / "list.txt"

    def run(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        warnings = []
        channels = read_channels(path, default_width_hz=DEFAULT_HZ, warn=warnings.append, **options)
        return channels, [warning.removeprefix(str(path)) for warning in warnings]

    return run


def named(channels):
    return [(channel.center_hz, channel.name) for channel in channels]


def sdrsharp(*entries):
    body = "\n".join(f"<MemoryEntry>{entry}</MemoryEntry>" for entry in entries)
    return f'<?xml version="1.0"?>\n<ArrayOfMemoryEntry xmlns:xsi="x">\n{body}</ArrayOfMemoryEntry>'


@pytest.mark.parametrize(
    ("name", "count", "first", "last_hz"),
    [
        ("chirp_stock_eu_lpd_pmr.csv", 85, Channel(433.075e6, 25e3, "LPD 01"), 446_193_750),
        ("gqrx_tlhunter_bookmarks.csv", 1043, Channel(24.93e6, 3e3, "12m SSB Calling"), 1845e6),
        (
            "sdrpp_frequency_manager_config.json",
            29,
            Channel(145.23e6, 125e3, "[2M] K3IR Manheim"),
            927_587_500,
        ),
        ("trunk_recorder_channel.csv", 21, Channel(462.55e6, DEFAULT_HZ, "FRS 15"), 467_712_500),
    ],
)
def test_real_lists_are_read_whole(read, data, name, count, first, last_hz):
    channels, warnings = read((data / "channels" / name).read_bytes())
    assert (len(channels), channels[0], channels[-1].center_hz) == (count, first, last_hz)
    assert len(warnings) == name.startswith("trunk")


@pytest.mark.parametrize(
    "text",
    [
        "name,frequency\nCalling,146.52\nPMR 1,446.00625",
        " NAME , FREQUENCY \r\n\r\n Calling , 146.52 \r\n,\r\n PMR 1 , 446.00625 \r\n\x1a",
        "name,frequency\rCalling,146.52\rPMR 1,446.00625\r",
        "Name;Frequenz (MHz)\nCalling;146,520\nPMR 1;446,00625",
        "Name;Frequency [kHz]\nCalling;146.520\nPMR 1;446.006,25",
        "Название;Частота, Гц\nCalling;146 520 000\nPMR 1;446\xa0006\xa0250",
        'name,freq_khz\nCalling,"146,520"\nPMR 1,"446,006.25"',
        'name,frequency\nCalling,"146,520,000"\nPMR 1,"446,006,250"',
        'name,frequency\nCalling,"146,52"\nPMR 1,"446,00625"',
        "name,FrequencyHz\nCalling,1.4652E+08\nPMR 1,4.4600625e8",
        "name,frequency (kHz)\nCalling,146.52 MHz\nPMR 1,446006.25",
        "name,frequency\nCalling,146.52\nPMR 1,446006250",
        "name,frequency\nCalling,146520\nPMR 1,446006.25",
        'name,frequency\nCalling,="146.52"\nPMR 1,４４６.００６２５',
        "name,frequency,comment,mode\nCalling,146.52\nPMR 1,446.00625,a; b; 3",
        "Who\tMHz\nCalling\t146.52\nPMR 1\t446.00625",
        "Frequency list, March\n\nExported,2026-03-01\nname,frequency\nCalling,146.52\n"
        "PMR 1,446.00625",
        "Frequencies of the club,,\nid,name,frequency\n1,Calling,146.52\n2,PMR 1,446.00625",
        "sep=;\nname;frequency\n;kHz\nCalling;146520\nPMR 1;446006,25",
        "TX Freq,Tone Freq (Hz),RX Freq,Channel Name\n1,88.5,146.52,Calling\n1,67,446.00625,PMR 1",
        '"Frequency Output","Frequency Input",Description,"Alpha Tag"\n'
        '146.520000,0.00000,"Two, metres",Calling\n446.006250,0.00000,PMR 1,',
        "name,frequency\nCalling,146.52\n\nMHz,name\n446.00625,PMR 1",
        "| Name | MHz |\n|---|--:|\n| Calling | 146.52 |\n| PMR 1 | 446.00625 |",
        '```csv\nname,notes,frequency\nCalling,"two,\nlines",146.52\nPMR 1,,446.00625\n```',
        'notes,name,frequency\n"stray,Calling,146.52\n12",PMR 1,446.00625',
        "# frequency, name\n146.52, Calling\n446.00625, PMR 1",
        "name,frequency,unit\nCalling,0.14652,GHz\nPMR 1,446006.25,kHz",
        "146.52,MHz,Calling\n446006.25,kHz,PMR 1",
        "146.52,Calling\n446.00625,PMR 1",
        "146,52;Calling\n446,00625;PMR 1",
        "1,Calling,146.52\n2,PMR 1,446.00625",
        "Frequencies\n146.52\tCalling\n446.00625\tPMR 1",
        "# my list\n146.52 Calling\n446.00625M  # PMR 1",
        "146,52 Calling\n446,00625 PMR 1",
        "Calling: 146.52 MHz\nPMR 1 - 446.00625",
        "Calling (146.52)\nPMR 1 (446 006 250 Hz)",
        "name frequency\nCalling 146.52\nPMR 1 446.00625",
        "Frequency (MHz)   Name      Tone\n146.52            Calling   88.5\n"
        "446.00625         PMR 1     67.0",
        "# Tag name ; color\nA ; #c0c0c0\n\n# Frequency ; Name ; Modulation ; Bandwidth; Tags\n"
        "  146520000; Calling ; AM ; 10000; A,B\n  446006250; PMR 1 ; AM ; 10000; A",
        json.dumps(
            {"bookmarks": {"PMR 1": {"frequency": 446006250}, "Calling": {"frequency": 146.52e6}}}
        ),
        sdrsharp(
            "<Name>Calling</Name><Frequency>146520000</Frequency><Shift>-125000000</Shift>",
            "<Frequency> 446006250 </Frequency><Name>PMR 1</Name>",
        ),
    ],
)
def test_a_list_as_people_save_it_reads_like_a_clean_one(read, text):
    channels, warnings = read(text)
    assert (named(channels), warnings) == (PAIR, [])


@pytest.mark.parametrize(
    "text",
    [
        "146.52\n446.00625",
        "146,52\n446,00625",
        '"146,52"\n"446,00625"',
        "146.52,\n446.00625,",
        "Frequency\n146,520,000\n446,006,250",
        "Frequency (kHz),\n146520,\n446006.25,",
        "All frequencies in kHz\n146520\n446006.25",
        "146M52\n446.00625MHz",
        "146.52, 446.00625",
        "146.52 446.00625",
        "146.52,446.00625",
        "146.52 MHz, 446.00625 MHz",
    ],
)
def test_bare_frequencies_are_a_list(read, text):
    channels, warnings = read(text)
    assert (named(channels), warnings) == ([(hz, None) for hz, _ in PAIR], [])


@pytest.mark.parametrize(
    ("encoding", "name"),
    [(e, "Zürich 東京") for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")]
    + [("cp1252", "Größe Café"), ("cp1251", "Радио Маяк"), ("cp932", "東京タワー")]
    + [("cp949", "서울 방송"), ("cp1252", "Été à Ålesund")],
)
def test_names_survive_each_encoding(read, encoding, name):
    channels, warnings = read(f"name,frequency\n{name},146.52\n".encode(encoding))
    assert named(channels) == [(146.52e6, name)]
    assert len(warnings) == encoding.startswith("cp")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["Été à Ålesund", "ÄÖÜ", "20°", "✓", "½ λ", "«№1»"])
def test_unicode_is_never_mistaken_for_a_code_page_in_a_short_file(read, encoding, name):
    channels, warnings = read(f"146.52 {name}".encode(encoding))
    assert ([(c.center_hz, c.name) for c in channels], warnings) == ([(146.52e6, name)], [])


@pytest.mark.parametrize("name", ["Zürich", "Café", "São Paulo", "5 µV", "Bob’s"])
@pytest.mark.parametrize("delimiter", ",;\t|")
def test_a_guessed_code_page_never_changes_a_frequency(read, name, delimiter):
    text = f"name,frequency,width\n{name},146.52,25\nB,145.5,25".replace(",", delimiter)
    channels, [warning] = read(text.encode("cp1252"))
    assert [c.center_hz for c in channels] == [145.5e6, 146.52e6] and "not UTF-8" in warning


@pytest.mark.parametrize(
    "content",
    [
        "146.52 Łódź\n145.5 B".encode("utf-8-sig") + b"\xe9",
        "146.52 Łódź\n145.5 Bx".encode("utf-16")[:-1],
    ],
)
def test_a_damaged_unicode_file_is_refused_rather_than_read_in_a_code_page(read, content):
    with pytest.raises(InputError, match="is damaged"):
        read(content)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_a_tick_in_utf16_with_no_byte_order_mark_skips_its_row(read, encoding):
    channels, _ = read("name,frequency,skip\nA,146.52,\nB,145.5,✓".encode(encoding))
    assert named(channels) == [(146.52e6, "A")]


@pytest.mark.parametrize("encoding", ["iso-8859-1", "iso-8859-15", "windows-1252"])
def test_a_declared_encoding_gives_no_warning_even_if_another_fits_too(read, encoding):
    text = sdrsharp("<Name>Köln</Name><Frequency>99500000</Frequency>")
    channels, warnings = read(
        text.replace('"1.0"', f'"1.0" encoding="{encoding}"').encode(encoding)
    )
    assert (named(channels), warnings) == ([(99.5e6, "Köln")], [])


def test_xml_is_read_in_its_declared_encoding(read):
    text = sdrsharp("<Name>Łódź &amp; co</Name><Frequency>99500000</Frequency>")
    channels, _ = read(text.replace('"1.0"', '"1.0" encoding="windows-1250"').encode("cp1250"))
    assert named(channels) == [(99.5e6, "Łódź & co")]


def test_control_characters_are_removed_from_names(read):
    channels, _ = read("name,frequency\n\x1b[31mRed\x1b[0m\x07\xa0one,146.52")
    assert channels[0].name == "Red one"


def test_a_site_list_gives_every_frequency_of_a_row(read):
    channels, _ = read(
        "Site Dec,Description,Frequencies\n1,North,851.0125c,851.2875\n2,South,852.1"
    )
    assert named(channels) == [(851_012_500, "North"), (851_287_500, "North"), (852.1e6, "South")]


def test_width_comes_from_the_file_then_the_mode_then_the_default(read):
    channels, warnings = read("freq,bandwidth,mode\n100,150k,WFM\n101,,wfm\n102,0,NFM\n103,,what")
    assert [c.width_hz for c in channels] == [150e3, 200e3, 12.5e3, DEFAULT_HZ]
    assert not warnings


@pytest.mark.parametrize(
    ("label", "value"),
    [("width", v) for v in ("12500", "12,5", "12,500", "12.5K", "12k5", "0.0125", "Narrow")]
    + [("BW (kHz)", "12.500"), ("width_hz", "12.500"), ("Bandwidth MHz", "0,0125")],
)
def test_a_width_is_read_in_its_own_unit(read, label, value):
    assert read(f"frequency;{label}\n146.52;{value}") == ([Channel(146.52e6, 12.5e3)], [])


def test_rows_of_one_frequency_merge(read):
    channels, _ = read("name,freq,width,prior\nA,146.52,6k,1\nB,146520k,8k,3\nA,146.52,,\nC,99,,")
    assert channels == [Channel(99e6, DEFAULT_HZ, "C"), Channel(146.52e6, 8e3, "A / B", 3)]


def test_a_bad_prior_is_reported_and_its_channel_kept(read):
    channels, warnings = read("freq;prior\n100;0,25\n101;50%\n102;0\n103;-1\n104;high\n105;")
    assert [c.prior for c in channels] == [0.25, 0.5, 0, None, None, None]
    assert [w.split(":")[0] for w in warnings] == [", line 5", ", line 6"]


@pytest.mark.parametrize(
    ("label", "kept", "left"),
    [("Skip", "P", "S"), ("skip", "", "yes"), ("Enable", "", " False"), ("enabled", "1", "0")],
)
def test_marked_rows_are_left_out_and_counted(read, label, kept, left):
    channels, warnings = read(f"freq,{label}\n100,{kept}\n101,{left}\n102,{left}\n#103.5,{kept}")
    assert named(channels) == [(100e6, None)]
    assert warnings == [": left out 3 rows marked skip, disabled or commented out"]


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("name,freq\nA,146.52\nB,nan\nC,\nD,-5\nE,1e99\nF,#REF!", [3, 4, 5, 6, 7]),
        ("name,freq\nA,146.52\nB,145,5\nSmith, J,147.0\nCalling frequency,TBD", [3, 4, 5]),
        ("name,freq (MHz)\nA,146.52\nB,145500000\nC,144-146", [3, 4]),
        ("name,freq\n#REF!,146.52\nTotal,146.52", [3]),
        ("B,145.5\nname,freq\nA,146.52", [1]),
        ('name,notes,freq\nA,"x\ny",146.52\nB,,?', [4]),
        (
            "Updated 2026\n2 metre band\n146.52\n144.0 - 146.0 MHz\n12.05.2026\n70cm",
            [1, 2, 4, 5, 6],
        ),
        ("A,146.52\nB,unknown\nC", [2, 3]),
        (sdrsharp("<Frequency>146520000</Frequency>", "<Name>None</Name>"), [4]),
    ],
)
def test_a_row_that_cannot_be_read_is_reported_with_its_line(read, text, lines):
    channels, warnings = read(text)
    assert [c.center_hz for c in channels] == [146.52e6]
    assert sorted(int(w.split(":")[0].split()[-1]) for w in warnings) == lines


def test_many_bad_rows_are_all_accounted_for_in_few_lines(read):
    _, warnings = read("name,freq\n" + "x,?\n" * 500 + "A,146.52\n" + "x,?\n")
    assert len(warnings) == 6
    assert "lines 7-501, 503" in warnings[-1]


@pytest.mark.parametrize(
    "text",
    [
        "146.52,12.5\n145.5,25",
        "146.52 12.5k 88.5",
        "name,freq,comment\nA,146.52\nB,145,500",
        "146.52\n2.412",
        "146,520,000",
        "name,freq,name,freq\nA,146.52,B,145.5",
        "146.52, 147.0, 148.0\n145.5, 149.0",
    ],
)
def test_numbers_that_are_passed_over_are_mentioned(read, text):
    channels, warnings = read(text)
    assert channels[-1].center_hz == 146.52e6
    assert warnings


@pytest.mark.parametrize("text", ["2.412\n2.437", "7100\n14074", "2412000", "146.52\n433920"])
def test_an_ambiguous_unit_is_refused_with_its_remedy(read, text):
    with pytest.raises(InputError, match=r"line 1.*ambiguous.*--frequency-unit"):
        read(text)


def test_the_unit_flag_ranks_after_the_value_and_the_header(read):
    assert named(read("2.412\n915M", unit_hz=1e9)[0]) == [(915e6, None), (2412e6, None)]
    assert named(read("name,kHz\nA,7100", unit_hz=1e6)[0]) == [(7.1e6, "A")]


def test_a_thousands_mark_is_distinguished_from_a_decimal_one_by_its_column(read):
    for text in ('freq,x\n433.92,\n"1,296",', "freq;x\n433,92;\n1.296;"):
        assert [c.center_hz for c in read(text)[0]] == [433.92e6, 1296e6]
    assert read('freq,width (kHz)\n1090.5,"2,000"')[0] == [Channel(1090.5e6, 2e6)]


def test_sdrpp_keeps_every_list_and_repeated_name(read):
    text = """{"lists": {"a": {"bookmarks": {"X": {"frequency": 1e8, "bandwidth": 0.0, "mode": 1},
        "X": {"frequency": 2e8, "bandwidth": 8330.125}, "Y": 5}}, "b": {"bookmarks": null}}}"""
    channels, warnings = read(text)
    assert channels == [Channel(1e8, 200e3, "X"), Channel(2e8, 8330.125, "X")]
    assert "bookmark 'Y'" in warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no channels"),
        ("name,frequency\n", "holds no channels"),
        ("name,frequency\nA,soon", "line 2: 'soon' is not a frequency"),
        ("name,frequency,skip\nA,146.52,S", "every row is marked skip"),
        ("date,temp\n2026-01-01,31.5", "no frequency column"),
        ("Buy 50 eggs.", "is not a frequency"),
        ("name,price\nA,146.52", "no frequency column"),
        ('name,frequency\nA,"1,296"', "decimals or thousands"),
        ("frequency,width\n2412.0,20", r"Width \(kHz\)"),
        (
            "name|frequency|width\n東京タワー|146.52|25\nポスト|400.5|25".encode("cp932"),
            "ambiguous",
        ),
        (b"PK\x03\x04", "save the sheet as CSV"),
        (bytes(range(256)) * 4, "not text"),
        ('{"a": 1}', "no SDR"),
        ('{"lists": \n{', "line 2: not valid JSON"),
        ('// saved today\n{"bookmarks": {}}', "line 1: not valid JSON"),
        (f'<?xml version="1.0" {" " * 200} encoding="hex"?><a/>', "unknown encoding"),
        ("<html><body>", "starts with <html>"),
        (sdrsharp("<Name>A & B</Name>"), "line 3: not valid XML"),
        ('{"lists":' + "[" * 100_000, "32 levels"),
        (sdrsharp("<a>" * 100), "32 levels"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><ArrayOfMemoryEntry/>', "entities"),
        ("1\n" * (MAX_CHANNELS + 20_000), "2,000,000 rows"),
        ("1," * 100_000, "line longer"),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_an_unusable_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_missing_or_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    for name, message in (("huge", "256 MiB"), ("missing", "No such file"), (".", "directory")):
        with pytest.raises(InputError, match=message):
            read_channels(tmp_path / name, default_width_hz=1, warn=print)


@given(
    rows=st.dictionaries(
        st.integers(30_000, 990_000)
        .filter(lambda khz: not 118_000 < khz < 137_000)  # the airband has names
        .map(lambda khz: khz * 1000),
        st.from_regex(r'[A-Z][a-zé0-9,;|"\'.]{0,6}( [a-z0-9,;]{1,4})?', fullmatch=True),
        min_size=1,
    ),
    delimiter=st.sampled_from(",;\t|"),
    point=st.sampled_from(".,"),
    unit=st.sampled_from([1, 1e3, 1e6]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    step=st.sampled_from([1, -1]),
)
def test_any_saved_table_reads_back(read, rows, delimiter, point, unit, quoting, step):
    table = [["Name", "Frequency"]]
    table += [[name, f"{hz / unit:.12g}".replace(".", point)] for hz, name in rows.items()]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows(row[::step] for row in table)
    assert named(read(text.getvalue())[0]) == sorted(rows.items())


NUMBERS = ["146.52", "1,296", "446006250", "MHz", "sep="]
LABELS = ["name", "frequency", "Frequencies", "width", "prior", "skip", "unit", "name,freq,width\n"]
FRAGMENTS = st.sampled_from([*',;|\t\n\n "#.-e0k²٣%\0', *NUMBERS, *LABELS])
JSON = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["lists", "bookmarks", "frequency", "bandwidth"]), inner)
    ),
)
XML = st.lists(st.sampled_from(["<Frequency>1e8</Frequency>", "<Name/>", "<a>", "</a>", "&#0;"]))


@settings(max_examples=500)
@given(
    st.binary()
    | st.lists(FRAGMENTS, max_size=40).map("".join)
    | JSON.map(json.dumps)
    | XML.map(lambda parts: sdrsharp("".join(parts)))
)
def test_any_input_gives_channels_or_our_own_error(read, content):
    try:
        channels, _ = read(content)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert all(0 <= c.low_hz < c.high_hz < 1e12 and (c.prior or 0) >= 0 for c in channels)
        assert [c.center_hz for c in channels] == sorted({c.center_hz for c in channels})
