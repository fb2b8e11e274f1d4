"""Lists of other programs, as their users save them, and files that only look like lists."""

import json
import random

import pytest

from ccs_drivers.errors import InputError
from ccs_hw.channel import Channel
from ccs_hw.formats.channel_lists import read_channels
from tests.conftest import CASES

DEFAULT_HZ = 11_000

FREQMAN = "f=89100000,m=WFM,bw=180k,d=Jazz,new\nf=119700000,m=AM,bw=DSB 9k,d=Tower\n"
AIRBAND = """# the roof
devices: (
  { centerfreq = 121.0; sample_rate = 2.4; channels: (
    { freq = 120.5; label = "Tower"; bandwidth = 8000; },
    { freq = 121500000; outputs: ({ type = "icecast"; port = 8000; name = "Guard"; }); }); },
  { mode = "scan"; channels: ({
    freqs = ( 156.8, "156300k" ); labels = ( "Calling", "Ships" ); modulation = "nfm"; }); });
"""
SDRTRUNK = """<playlist version="4">
<alias name="Fire"><id type="talkgroup" value="30101"/></alias>
<channel name="Control" enabled="false"><source_configuration>
  <frequency>852100000</frequency><frequency>852350000</frequency></source_configuration>
  <decode_configuration type="decodeConfigP25Phase1"/></channel>
<channel site="Yard"><decode_configuration type="decodeConfigNBFM" bandwidth="BW_7_5"/>
  <source_configuration frequency="160200000"/></channel>
</playlist>
"""
OP25 = (
    '"Sysname"\t"Control Channel List"\t"NAC"\t"Center Frequency"\n'
    '"County"\t"770.5,771.25625"\t"0x2b0"\t"771.0"\n"City"\t"852100000,852350000"\t"0"\t""\n'
)
OPENWEBRX = json.dumps(
    [
        {"name": "Packet", "frequency": 144800000, "modulation": "packet", "underlying": "nfm"},
        {"name": "Volmet", "frequency": 5505000, "modulation": "usb", "scannable": False},
    ],
    indent=1,
)
EIBI = (
    "kHz:75;Time(UTC):93;ITU:49;Station:201;Remarks:135;\n"
    "77.5;0000-2400;D;Clock;m;\n6070;0600-0700;D;Early;r;\n6070;1800-1900;D;Late;r;\n"
)
PROGRAMS = {
    FREQMAN: [(89.1e6, 180e3, "Jazz"), (119.7e6, 9e3, "Tower")],
    AIRBAND: [
        (120.5e6, 8e3, "Tower"),
        (121.5e6, 10e3, "Guard"),
        (156.3e6, 12.5e3, "Ships"),
        (156.8e6, 12.5e3, "Calling"),
    ],
    SDRTRUNK: [(160.2e6, 7500, "Yard"), (852.1e6, 12500, "Control"), (852.35e6, 12500, "Control")],
    OP25: [(hz, DEFAULT_HZ, "County") for hz in (770.5e6, 771_256_250)]
    + [(hz, DEFAULT_HZ, "City") for hz in (852.1e6, 852.35e6)],
    OPENWEBRX: [(5.505e6, 3e3, "Volmet"), (144.8e6, 12.5e3, "Packet")],
    EIBI: [(77.5e3, DEFAULT_HZ, "Clock"), (6.07e6, DEFAULT_HZ, "Early / Late")],
}
each_program = pytest.mark.parametrize("text", PROGRAMS, ids=lambda text: text[:12])


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path, warnings = tmp_path / "list", []
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        channels = read_channels(path, default_width_hz=DEFAULT_HZ, warn=warnings.append, **options)
        return channels, "\n".join(warnings)

    return run


def expected(text):
    return [Channel(*fields) for fields in PROGRAMS[text]]


def megahertz(channels):
    return [round(channel.center_hz / 1e6, 6) for channel in channels]


REPEATERS = {145.025: "RPT-A", 434.7: "RPT-B"}
SHORT_RANGE = {round(433.05 + 0.025 * step, 3): "Short range" for step in range(70)}
EXPECTED = {
    "freqman.TXT": ({98.1: "Music one", 118.125: "Tower"}, ""),
    "freqman-range.TXT": ({145.5: "Calling"} | SHORT_RANGE, ""),
    "airband-multi.conf": ({119.5: "Tower", 120.225: "Approach"}, ""),
    "airband-scan.conf": ({118.25: "Tower", 121.7: "Ground", 127.35: "Approach"}, ""),
    "sdrtrunk.xml": ({453.25: "Works", 851.0125: "Control"}, ""),
    "op25-trunk.tsv": ({851.0125: "Town", 852.3375: "Town"}, ""),
    "openwebrx.json": ({446.00625: "Walkie 1", 446.01875: "Walkie 2"}, ""),
    "eibi.csv": ({5.9: "Radio One", 9.4: "Radio Two", 15.1: "Radio Three"}, ""),
    "opengd77.csv": ({145.5: "Alpha", 433.5: "Bravo"}, ""),
    "site-name.csv": ({443.3125: "Hilltop", 443.8125: "Harbour"}, "'Rx Frequency' is the column"),
    "repeaters-txrx.csv": (REPEATERS, "to take 'tx' instead"),
    "repeaters-tx1.csv": (REPEATERS, "to take 'tx1' instead"),
    "scan-zero.csv": ({145.625: "Alpha", 433.1: "Bravo"}, "Scan column"),
    "airband-833.csv": ({118.025: "Tower", 132.8: "Radar"}, "8.33 kHz channel name"),
    "prior-thousands.csv": ({868.3: "Gate", 1296.2: "Harbour"}, ""),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_each_small_case_gives_its_channels(read, name):
    channels, said = read((CASES / "lists" / name).read_bytes())
    names, message = EXPECTED[name]
    assert dict(zip(megahertz(channels), (c.name for c in channels), strict=True)) == names
    assert message in said if message else not said
    assert name != "freqman.TXT" or channels[0].width_hz == 200e3
    assert name != "prior-thousands.csv" or [c.prior for c in channels] == [2.5, 1500]


@each_program
@pytest.mark.parametrize(
    "save",
    [
        str,
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("\n\n" + text).replace("\n", "\r\r").encode("utf-8-sig"),
    ],
)
def test_a_programs_list_is_read_however_it_is_saved(read, text, save):
    assert read(save(text)) == (expected(text), "")


@each_program
def test_capitals_change_only_the_names(read, text):
    channels, _ = read(text.upper().replace("FALSE", "false"))
    assert [(c.center_hz, c.width_hz) for c in channels] == [row[:2] for row in PROGRAMS[text]]


@each_program
def test_a_title_is_passed_over_or_its_line_is_named(read, text):
    if text in (AIRBAND, SDRTRUNK, OPENWEBRX):
        with pytest.raises(InputError, match=r"line 1: .*not valid"):
            read("My list\n" + text)
    else:
        assert read("My list\n" + text)[0] == expected(text)


@pytest.mark.parametrize(
    ("text", "old", "new"),
    [(OP25, "\t", ","), (OP25, "\t", ";"), (EIBI, ";", ","), (EIBI, ";", "\t")],
)
def test_another_separator_reads_the_same(read, text, old, new):
    assert read(text.replace(old, new)) == (expected(text), "")


def test_freqman_entries_inherit_and_a_relay_has_two_frequencies(read):
    channels, said = read(
        "f=27185000;m=NFM;bw=8k5;d=A\nr=145600000,t=145000000,d=B\nl=146000000,t=147000000\n"
        "#f=148000000,d=Old\nf=149000000,m=AM\nf=150000000,m=AM,bw=USB+3k"
    )
    assert [(c.center_hz / 1e6, c.width_hz, c.name) for c in channels] == [
        (27.185, 8500, "A"),
        (145, 8500, "B (TX)"),
        (145.6, 8500, "B"),
        (146, 8500, None),
        (149, 10e3, None),
        (150, 3e3, None),
    ]
    assert "left out 1 row" in said


@pytest.mark.parametrize(
    ("line", "centers", "width_hz"),
    [
        ("a=118000000,b=118025000,s=8.33kHz", [118, 118.008333, 118.016667, 118.025], 8333),
        ("a=118000000,b=118010000,s=5kHz", [118, 118.005, 118.01], 5e3),
        ("a=88000000,b=88400000,m=WFM,bw=200k", [88, 88.2, 88.4], 200e3),
        ("a=2401000000,b=2423000000,d=WLAN", [2412], 22e6),
    ],
)
def test_a_freqman_range_goes_by_its_step_or_filter_or_is_one_channel(
    read, line, centers, width_hz
):
    channels, said = read(line)
    assert (megahertz(channels), channels[0].width_hz) == (centers, width_hz)
    assert ("has no step" in said) == (len(centers) == 1)


def test_airband_leaves_out_what_is_disabled_or_included(read):
    channels, said = read(AIRBAND.replace("mode =", "disable = true; mode =") + '@include "more"')
    assert megahertz(channels) == [120.5, 121.5]
    assert "left out 2 rows" in said
    assert "line 8: '@include \"more\"' is not followed" in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a=434000000,b=433000000,d=Backwards", "is not a range"),
        ("a=1000000,b=6000000000,s=0.1kHz", "2,000,000 rows"),
        ("f=145.5,d=Megahertz", "in Hz is not between"),
        (AIRBAND.replace("120.5", "120,5"), "line 4: .* is not valid"),
        (AIRBAND[:-4], "line 7: .* open bracket"),
        ("devices: " + "(" * 5000, "open bracket"),
        ("devices: ({ centerfreq = 120.0; });", "no device with channels"),
        ('<playlist><alias><id value="30101"/></alias></playlist>', "holds no channels"),
    ],
    ids=lambda value: value[:24],
)
def test_a_programs_broken_list_is_refused_with_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("rx", "tx"), [("rx", "tx"), ("RX1", "TX1"), ("Rx Freq", "Tx Freq"), ("rxMHz", "txMHz")]
)
@pytest.mark.parametrize("step", [1, -1])
def test_a_repeaters_other_column_is_chosen_by_renaming_it(read, rx, tx, step):
    rows = [["Repeater", rx, tx, "Tone"], ["Hill", "145.0125", "145.6125", "77"]]
    text = "\n".join(",".join(row[::step]) for row in rows)
    channels, said = read(text)
    assert channels == [Channel(145_012_500, DEFAULT_HZ, "Hill")]
    assert f"{rx!r} is the column taken" in said
    assert f"to take {tx!r} instead, rename that column to Frequency" in said
    assert read(text.replace(tx, "Frequency"))[0] == [Channel(145_612_500, DEFAULT_HZ, "Hill")]


def test_a_scan_column_counts_once_any_row_is_on(read):
    channels, said = read("Freq,Scan\n145.5,0\n145.6,1\n145.7,no")
    assert (megahertz(channels), "left out 2 rows" in said) == ([145.6], True)
    assert megahertz(read("Freq,Scan\n145.5,0\n145.7,no\nEnd,")[0]) == [145.5, 145.7]


@pytest.mark.parametrize(
    ("text", "centers", "renamed"),
    [
        ("118.005\n118.010\n118.015\n136.990", [118, 118.008333, 118.016667, 136.991667], True),
        (
            "118.0\n118.0083\n121.5\n117.955\n137.005",
            [117.955, 118, 118.0083, 121.5, 137.005],
            False,
        ),
        ("120.01\n120.02\n120.03", [120.01, 120.02, 120.03], False),
        ("freq,mode\n136.11,USB", [136.11], False),
    ],
)
def test_only_airband_names_become_other_frequencies(read, text, centers, renamed):
    channels, said = read(text)
    assert (megahertz(channels), "8.33 kHz channel name" in said) == (centers, renamed)
    assert not renamed or {c.width_hz for c in channels} == {8330}


@pytest.mark.parametrize(
    ("rows", "priors"),
    [
        ("100;1,500\n101;2.5", [1500, 2.5]),
        ("100;1.500\n101;2,5", [1500, 2.5]),
        ("100.5;1,500\n101.5;0,25", [1.5, 0.25]),
        ("100,5;1.500", [1500]),
        ("100.125;1,500", [1500]),
        ("100.5;1.500", [1.5]),
        ("100;1,500\n101;2,000,000", [1500, 2e6]),
    ],
)
def test_a_priors_mark_is_settled_by_its_column_then_the_frequencies(read, rows, priors):
    channels, said = read("freq;prior\n" + rows)
    assert ([c.prior for c in channels], said) == (priors, "")


def test_an_ambiguous_prior_is_reported(read):
    assert "'1,500' is read as 1.5" in read("freq;prior\n100;1,500")[1]


@pytest.mark.parametrize(
    "content",
    [
        "2026-01-05, 10:00:00, 88000000, 90000000, 1000000.00, 16, -31.2, -40.8\n" * 3,
        "# frequency [Hz] power [dB/Hz]\n1.4200e+09 -68.7\n1.4201e+09 -68.2",
        "sample_rate=500000\ncenter_frequency=433920000",
        "[receiver]\ndemod=3\n\n[input]\nfrequency=145500000\ngain=30",
        "frequency 433.92M\nsample_rate 250k\nprotocol 40",
        "radio:\n  center: 868.3\n  gain: 40",
        "rtl_fm -f 145.5M -s 12k | aplay",
        "Found 1 device(s):\nTuned to 100000000 Hz.\nSampling at 2048000 S/s.\nGain 28.0 dB",
        "Jan  5 10:00:01 pi scanner[812]: heard 145.500\nJan  5 10:00:09 pi cron[44]: done",
        "20260105 100001.250 [main] INFO started",
        '{"time": "10:00", "freq": 433.92}\n{"time": "10:01", "freq": 433.91}',
        '[{"frequency": 433920000, "power": -31.5}]',
        '<config version="2">\n<tuner frequency="145500000"/>\n</config>',
        "Dear Sam,\nThe rent is 450.50 this month.\nThanks",
        "We met on 145.5 MHz and talked for an hour.",
        "1767607200.251 433.92 on\n1767607201.733 433.92 off",
        "def main():\n    tune(145.5e6)\n    return {}",
        "30101\tFire\n30102\tPolice\n30103\tWorks",
        "101\tFire\n102\tPolice\n103\tWorks\n105\tParks\n107\tBuses",
        bytes(random.Random(1).choices(range(125, 131), k=4096)) + b"\n145.5\n",
    ],
    ids=lambda value: repr(value[:24]),
)
def test_what_is_not_a_list_is_refused(read, content):
    with pytest.raises(InputError, match=r"not a channel list|talkgroups|JSON|XML|not text"):
        read(content)


@pytest.mark.parametrize(
    "text",
    [
        "Boston Center: 128.75\nPort: 156.6",
        "tower = 128.75\nharbour = 156.6",
        "A = 128.75\nF = 156.6",
        "Air\n128.75 is the one that we use at the field, at 20 dB\n\nSea\nHarbour\n156.6",
        "Tower on 128.75\nHarbour on 156.6",
        "Frequency Name Heard\n128.75 Tower 10:00:00\n156.6 Port 11:00:00",
        "county: 128.75\npirate: 156.6",
        "Tower,128.75,the one that we use at the field\nSea,156.6,it is for the ships at the quay",
        "128.75, 156.6, 128.75, 156.6, 128.75, 156.6, 128.75",
        "128750 Tower\n156600 Harbour",
    ],
)
def test_a_free_form_list_is_still_read(read, text):
    assert megahertz(read(text)[0]) == [128.75, 156.6]


def test_hertz_above_a_gigahertz_are_no_unix_times(read):
    assert megahertz(read("1090000000.0 ADS-B\n1575420000.000 L1")[0]) == [1090, 1575.42]


def test_consecutive_whole_numbers_are_accepted_with_a_unit(read):
    channels, _ = read("30101 A\n30102 B\n30103 C", unit_hz=1e3)
    assert megahertz(channels) == [30.101, 30.102, 30.103]
