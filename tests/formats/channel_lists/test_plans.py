"""Band plans, as channels and as names, and a list's thresholds."""

import json

import pytest

from ccs_hw import InputError, Settings, run_scan
from ccs_hw.band_plan import BandPlan
from ccs_hw.formats.channel_lists import read_channels
from tests.conftest import CASES
from tests.formats.sweep_texts import LEVELS, trace

RANGES = [
    (144, 146, "Two metres"),
    (144.4, 144.5, "Beacons"),
    (433.05, 434.79, "Short range"),
    (446, 446.2, "Handhelds"),
]
TV = [(470, 478, "TV 21"), (478, 486, "TV 22")]


@pytest.fixture
def read(tmp_path):
    def read(source, **options):
        path, warnings = source, []
        if isinstance(source, str):
            (path := tmp_path / "plan").write_text(source)
        return read_channels(path, default_width_hz=1e4, warn=warnings.append, **options), warnings

    return read


def ranges(channels):
    return sorted((one.low_hz / 1e6, one.high_hz / 1e6, one.name) for one in channels)


@pytest.mark.parametrize(
    ("name", "expected", "reported"),
    [
        ("gqrx-bandplan.csv", RANGES, []),
        ("sdrpp-bandplan.json", RANGES, ["'Mistyped'"]),
        ("sdrsharp-bandplan.xml", RANGES, ["'0 to 8300'"]),
        ("tv-ranges.csv", [*TV, (486, 494, "TV 23"), (494, 502, "TV 24")], []),
    ],
)
def test_each_programs_plan_gives_its_ranges(read, name, expected, reported):
    channels, warnings = read(CASES / "plans" / name)
    assert ranges(channels) == expected
    assert all(part in warning for part, warning in zip(reported, warnings, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "name,low,high\nTV 21,470,478\nTV 22,478,486",
        "Start (kHz);Stop (kHz);Band\n470.000;478.000;TV 21\n478.000;486.000;TV 22".replace(
            ".", " "
        ),
        "TV 21\t470,0\t478,0\nTV 22\t478,0\t486,0",
        "470,478 MHz,TV 21\n478,486 MHz,TV 22",
        "470000000, 478000000, WFM, 10, #80336699, TV 21\n478000000,486000000,AM,1,red,TV 22, UK",
    ],
)
def test_a_table_of_ranges_is_read_with_any_labels(read, text):
    channels, warnings = read(text)
    assert (ranges(channels), warnings) == (TV, [])


def test_ranges_that_share_a_centre_stay_two_and_a_sum_is_none(read):
    channels, [warning] = read("name,low,high\nAll,100,200\nMiddle,140,160\nTotal,240,360")
    assert ranges(channels) == [(100, 200, "All"), (140, 160, "Middle")] and "sum" in warning


def test_with_no_header_a_repeaters_pair_is_no_range_and_an_assumed_range_is_reported(read):
    channels, [warning] = read("Hill,146.34,146.94\nVale,146.16,146.76")
    assert [one.center_hz for one in channels] == [146.16e6, 146.34e6] and "header" in warning
    channels, [warning] = read("FM,87.5,108\nTwo,144,146")
    assert ranges(channels) == [(87.5, 108, "FM"), (144, 146, "Two")] and "edges" in warning
    channels, _ = read("Name,Frequency,Min,Max\nTower,118.1,3,9")
    assert [one.center_hz for one in channels] == [118.1e6]


def test_the_narrowest_range_names_a_signal(read, tmp_path):
    bands = [("All", 0, 3e11), ("TV 21", 470e6, 478e6), ("Talkback", 470.4e6, 470.6e6)]
    text = json.dumps({"bands": [{"name": n, "start": a, "end": b} for n, a, b in bands]})
    channels, warnings = read(text, as_plan=True)
    names = [BandPlan(channels).name_at(hz) for hz in (1e6, 470e6, 470.5e6, 478e6, 4e11)]
    assert (names, warnings) == (["All", "TV 21", "Talkback", "All", None], [])

    levels = LEVELS[0].copy()
    levels[[4, 12]] = -50
    (path := tmp_path / "trace.csv").write_text(trace("{hz},{db}\n", levels=levels))
    result = run_scan(Settings(recording=path, plan=tmp_path / "plan"))
    assert [one.name for one in result.signals] == ["Talkback", "TV 21"]


@pytest.mark.parametrize(
    ("label", "cell", "expected", "doubt"),
    [
        ("Threshold (dB)", "12,5", (12.5, "dB"), None),
        ("threshold_dBm", "−95", (-95, "dBm"), None),
        ("Threshold", "-60 dBFS", (-60, "dBFS"), None),
        ("TH (dB)", "-60", (-60, "dBFS"), None),
        ("Min SNR", "-2", (-2, "dB"), None),
        ("Threshold", "", (None, "dB"), None),
        ("Threshold", "-60", (-60, "dBFS"), "read as dBFS"),
        ("Threshold", "loud", (None, "dB"), "is not a threshold"),
    ],
)
def test_a_threshold_is_an_snr_or_a_level(read, label, cell, expected, doubt):
    [channel], warnings = read(f"Frequency;{label}\n144.5;{cell}\n144.5;")
    assert (channel.threshold_db, channel.threshold_unit) == expected
    assert [doubt in warning for warning in warnings] == [True] * bool(doubt)


def test_a_lists_thresholds_decide_a_real_recording(data):
    recording = data / "iq" / "rtl_nfm_144.47M_280k.cu8"
    listed = CASES / "plans" / "thresholds.csv"
    result = run_scan(Settings(recording=recording, channels=listed))
    verdicts = {one.name: one.verdict for one in result.channels}
    assert verdicts == {"Far": "idle", "Below": "idle", "Wanted": "busy", "Above": "busy"}


def spots(channels):
    return [(one.center_hz / 1e6, one.width_hz, one.name) for one in channels]


def test_qttinysas_markers_and_beacons_are_channels(read, made):
    channels, warnings = read(made("surveys") / "markers.csv")
    assert spots(channels) == [(306 + 8 * n, 1e4, str(n)) for n in range(30, 34)]
    channels, more = read(made("surveys") / "beacons.csv")
    assert spots(channels) == [(432.42, 1e4, "One"), (432.445, 9e4, "Band"), (432.46, 1e4, "Two")]
    assert warnings == more == []


@pytest.mark.parametrize("stop", ["", "0", "198000"])
@pytest.mark.parametrize(
    "form",
    [
        "name,start,stop\nLW,198000,{}\nTwo,144000000,146000000\n",
        "198000,{},AM,1000,#ff000000,LW\n144000000,146000000,FM,12500,#ff000000,Two\n",
        '[{{"name": "LW", "start": 198000, "end": "{}"}},'
        ' {{"name": "Two", "start": 144e6, "end": 146e6}}]',
        '<ArrayOfRangeEntry><RangeEntry minFrequency="198000" maxFrequency="{}">LW</RangeEntry>'
        '<RangeEntry minFrequency="144000000" maxFrequency="146000000">Two</RangeEntry>'
        "</ArrayOfRangeEntry>",
        "a=198000,b={},d=LW\na=144000000,b=146000000,d=Two\n",
    ],
)
def test_a_stop_that_is_empty_0_or_the_start_means_one_frequency_in_any_list(read, form, stop):
    assert spots(read(form.format(stop))[0]) == [(0.198, 1e4, "LW"), (145, 2e6, "Two")]


@pytest.mark.parametrize(
    "plan",
    [
        {"bands": [{"lo": 144.0, "hi": 146.0, "label": "Two"}]},
        {"bands": [{"name": "Two", "start": 144, "end": 146}]},
        [{"name": "Two", "lower_bound": 144000000, "upper_bound": 146000000, "tags": ["ham"]}],
        {"allocations": [{"service": "Two", "startFreq_kHz": 144000, "stopFreq_kHz": 146000}]},
        {"unit": "GHz", "ranges": [{"band": "Two", "from": 0.144, "to": 0.146}]},
        {"Two": {"low": "144 MHz", "high": "146 MHz"}},
        [{"title": "Two", "range": {"min": 144, "max": 146}}],
        [{"name": "Two", "start": 144, "stop": 146, "watts": {"min": 1, "max": 50}}],
    ],
)
def test_a_plan_in_json_may_name_its_keys_as_a_table_names_its_columns(read, plan):
    channels, warnings = read(json.dumps(plan))
    assert (ranges(channels), warnings) == ([(144, 146, "Two")], [])


def test_json_that_only_has_a_start_is_no_plan(read):
    with pytest.raises(InputError, match="and no bands"):
        read('{"jobs": [{"name": "backup", "start": 1200}]}')
