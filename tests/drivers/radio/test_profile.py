from types import SimpleNamespace

import pytest

from ccs_drivers.errors import InputError
from ccs_drivers.pluto import discovery
from ccs_drivers.pluto.device import pick_profile
from ccs_drivers.radio.profile import config_folder, load_profile


def edited(tmp_path, old, new):
    text = (config_folder() / "ad9363.yaml").read_text()
    assert old in text
    (path := tmp_path / "mine.yaml").write_text(text.replace(old, new))
    return load_profile(str(path))


def test_the_stock_profile_has_the_datasheet_limits():
    profile = load_profile("AD9363")
    assert (profile.lo_hz, profile.bandwidth_hz) == ((325e6, 3800e6), (200e3, 20e6))
    assert [profile.gains_db[profile.band(hz)][1] for hz in (1.3e9, 1.31e9, 4.1e9)] == [73, 71, 62]


@pytest.mark.parametrize(
    ("lo_hz", "model", "name"),
    [
        ((70e6, 6e9), "", "ad9364"),
        ((325e6, 3.8e9), "Z7010-AD9364", "ad9363"),
        ((400e6, 1e9), "", "ad9363"),
        (None, "ad9361", "ad9364"),
        (None, "", "ad9363"),
    ],
)
def test_a_profile_is_picked_by_range_and_then_by_model(lo_hz, model, name):
    assert pick_profile(lo_hz, model).name == name


def test_a_profile_applies_the_tuners_gaps_and_gain_steps():
    profile = load_profile("e4000")
    assert profile.reach_hz == ((52e6, 1100e6), (1250e6, 2200e6))
    assert [profile.reaches(hz) for hz in (1100e6, 1200e6, 2201e6)] == [True, False, False]
    assert [profile.gain_at(1e9, db) for db in (-9, 17, 39)] == [-1, 16.5, 42]
    assert load_profile("fc2580").gain_at(2e8, 30) == 0


def test_a_profile_loads_from_a_users_file(tmp_path):
    profile = edited(tmp_path, "usable_span: 0.8", "usable_span: 0.7")
    assert (profile.name, profile.usable_span) == ("mine", 0.7)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version: 1", "version: 2", "version '2' is not known"),
        ("usable_span", "usable", "nearest valid one is 'usable_span'"),
        ("usable_span: 0.8", "", "add usable_span, as in .*ad9363.yaml"),
        ("0.8", "80", "usable_span: 80 is out of range"),
        ("[325M, 3800M]", "[3800M, 325M]", "lo: write .lowest, highest"),
        ("[325M, 3800M]", "325M", "lo: write a list"),
        ("[1.3G, 4G]", "[1.3G]", "one more range of gains than edges"),
        ("version: 1", "kind: usrp", "kind: give one of pluto"),
        ("version: 1", "base: mine", "base: give one of ad9363"),
        ("version: 1", "antennas: [A, B]", "one of the antennas for each"),
        ("version: 1", "gain_stages: [{name: A, to: 4}]", "gain_stages #1: write each as"),
        ("version: 1", "gain_stages: [{name: A, from: 0, to: 4, step: 0}]", "0 is out of range"),
        ("version: 1", "gain_stages: [{name: A}, {name: A}]", "A must go on from"),
        ("version: 1", "lo_gaps: [[2G, 3G], [1G, 2.5G]]", "lo_gaps: give rising gaps"),
        ("40dB", "80dB", "default_gain: 80 is out of range; give -10 to 73"),
        ("rate: 20M", "rate: 70M", "default_sample_rate: 7e.07 is out of range"),
        ("[325M, 3800M]", "[325, 3800M]", "lo #1: 325 is out of range"),
        ("[325M, 3800M]", "[325M, 325M]", "lo: write .lowest, highest"),
        ("version: 1", "alias: 3dB", "alias: 3 is out of range"),
        ("version: 1", "retune: pray", "retune: give one of restart"),
        ("version: 1", "is_known: false", "unknown key 'is_known'"),
        ("version: 1", 'driver: "a\\0b"', "driver: .* has a control character"),
        ("40dB", "[40dB]", "default_gain: give a single value"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"mine\.yaml.*{message}"):
        edited(tmp_path, old, new)


def test_the_search_asks_for_usb_alone_and_keeps_only_plutos(libiio, monkeypatch):
    import iio

    asked = []
    texts = iter([b"0456:b673 (PlutoSDR), serial=10ab", b"0456:b672 (M2k), serial=77"])
    entries = (iio._ContextInfoPtr * 2)()

    def fill(scan, found):
        found._obj.contents = iio._ContextInfoPtr.from_buffer(entries)
        return 2

    stub = SimpleNamespace(
        _ContextInfoPtr=iio._ContextInfoPtr,
        _create_scan_context=lambda backend, flags: asked.append(backend),
        _get_context_info_list=fill,
        _context_info_get_description=lambda entry: next(texts),
        _context_info_get_uri=lambda entry: b"usb:1.4.5",
        _context_info_list_free=lambda found: None,
        _destroy_scan_context=lambda scan: None,
    )
    assert all(hasattr(iio, name) for name in vars(stub))
    monkeypatch.setattr(discovery, "load_libiio", lambda: stub)
    assert (discovery.usb_boards(), asked) == ({"usb:1.4.5": "10ab"}, [b"usb"])
