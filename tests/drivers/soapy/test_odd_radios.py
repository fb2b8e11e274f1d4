"""SoapySDR radios whose own reports are not enough to drive them correctly."""

import itertools
from contextlib import closing
from dataclasses import replace

import pytest

from ccs_drivers.errors import InputError
from ccs_drivers.radio.profile import load_profile
from ccs_drivers.soapy.stream import SoapyStream
from ccs_hw import Settings, run_scan
from tests.drivers import odd_radios as odd
from tests.drivers.harness import busy_mhz, open_all, strongest

BAND = "433.5M:434.5M:100k"


@pytest.fixture
def plug(monkeypatch):
    """Replaces SoapySDR, which is never loaded, with a mock."""

    def plug(kind, **values):
        vars(module := kind()).update(values)
        monkeypatch.setattr("ccs_drivers.soapy.device.SoapyHandle", lambda arguments: module)
        return module

    return plug


def scan(driver, bands=BAND, **settings):
    return run_scan(Settings(uris=[f"soapy:driver={driver}"], bands=bands, ppm=0, **settings))


@pytest.mark.parametrize(
    ("kind", "driver"), [(odd.Sdrplay, "sdrplay"), (odd.InvertedGain, "novel")]
)
def test_an_inverted_gain_is_still_lowered_for_a_strong_signal(plug, kind, driver):
    module = plug(kind, amplitude=1.5)
    result = scan(driver)
    assert (result.status, busy_mhz(result)) == ("decided", [433.95])
    assert module.gain_db() <= 18
    warned = [
        any(word in warning for warning in result.warnings) for word in ("untested", "reduction")
    ]
    assert warned == [driver == "novel"] * 2


def test_an_unknown_radio_is_called_untested_and_overloads_below_full_scale(plug):
    module = plug(odd.Module, amplitude=0.49)
    result = scan("novel")
    assert (busy_mhz(result), module.gain_db()) == ([433.95], 18)
    assert not any("reduction" in warning for warning in result.warnings)


def tone_on_hops(driver, **options):
    with closing(open_all([f"soapy:driver={driver}"], **options)[0]) as radio:
        seen = []
        for center_hz in (433.5e6, 500e6) * 2:
            radio.tune(center_hz)
            seen.append(strongest(radio.read(4096), 2e6) is not None)
    return seen


@pytest.mark.parametrize(
    ("kind", "driver", "profile"),
    [
        (odd.Bladerf, "bladerf", None),
        (odd.Queued, "remote", None),
        (odd.Queued, "uhd", None),
        (odd.Queued, "remote", "lime"),
    ],
)
def test_samples_that_outlast_a_stop_do_not_follow_a_retune(plug, kind, driver, profile):
    plug(kind)
    assert tone_on_hops(driver, profile=profile) == [True, False] * 2
    plug(kind)
    assert tone_on_hops("lime") != [True, False] * 2  # whose stop is trusted


@pytest.mark.parametrize("driver", ["sdrplay", "remote"])
def test_a_module_that_ignores_a_stop_is_started_once_and_is_closed(plug, driver, monkeypatch):
    monkeypatch.setattr("ccs_drivers.soapy.stream.DRAIN_TIMEOUT_S", 0.2)
    module = plug(odd.Sdrplay, values={"IFGR": 41, "RFGR": 0})
    assert tone_on_hops(driver) == [True, False] * 2
    assert not module.is_active


def test_an_unfilled_buffer_does_not_count_towards_the_time_to_settle(plug, monkeypatch):
    filled = itertools.chain([False] * 5, itertools.repeat(True))
    monkeypatch.setattr(
        "ccs_drivers.soapy.stream.RingSentinels.was_filled", lambda *_: next(filled)
    )
    module = plug(odd.Module)
    stream = SoapyStream(module, replace(load_profile("hackrf").quirks, stale_samples=0), 2e6)
    module.values |= {"SampleRate": 2e6, "Frequency": 1e8, "Gain": 30}
    samples = stream.read(1, stream.resume())
    assert module.made - len(samples) - 5 * odd.MTU == 0.03 * 2e6


@pytest.mark.parametrize(("lost", "is_whole"), [(0, True), (1020, False)])
def test_a_jump_in_the_time_stamps_is_a_gap(plug, lost, is_whole):
    module = plug(odd.Lime)
    with closing(open_all(["soapy:driver=lime"], sample_rate_hz=1.7e6)[0]) as radio:
        radio.tune(433.5e6)
        gapless = [radio.read(20_000).gapless for _ in range(3)]
        module.made += lost
        gapless += [radio.read(20_000).gapless for _ in range(2)]
    assert gapless == [False, True, True, is_whole, True]


@pytest.mark.parametrize("kind", [odd.Lime, odd.LimeMini])
def test_each_band_uses_its_own_port_unless_one_is_named(plug, kind):
    bands = [BAND, "2400M:2401M:100k"]
    plug(kind)
    assert busy_mhz(scan("lime", bands)) == [433.95, 2400.35]
    module = plug(kind)
    assert busy_mhz(scan("lime", bands, antenna="lnah")) == [2400.35]
    assert [call for call in module.calls if call[0] == "setAntenna"] == [("setAntenna", b"LNAH")]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"antenna": "RX2"}, "'RX2' is no port of .* give one of NONE, LNAH"),
        ({"bias_tee": True}, "--bias-tee: none is known on soapy:driver=lime"),
    ],
)
def test_a_port_or_bias_tee_that_it_lacks_is_refused(plug, settings, message):
    plug(odd.Lime)
    with pytest.raises(InputError, match=message):
        scan("lime", **settings)


@pytest.mark.parametrize(("asked", "written"), [(False, []), (True, [b"true", b"false"])])
def test_a_bias_tee_is_touched_only_when_asked_and_is_off_after_an_error(plug, asked, written):
    module = plug(odd.Sdrplay)
    with pytest.raises(InputError, match="more than the"):
        scan("sdrplay", bias_tee=asked, targets=11)
    assert [call[2] for call in module.calls if call[0] == "writeSetting"] == written


@pytest.mark.parametrize("more", ["", "full_scale: 1"])
def test_a_users_older_profile_inherits_its_drivers_quirks(plug, tmp_path, more):
    (path := tmp_path / "mine.yaml").write_text(
        "{kind: soapy, lo: [1M, 1G], sample_rate: [1M, 2M], bandwidth: [1M, 2M], usable_span: 0.7,"
        " default_sample_rate: 2M, default_gain: 30, gain_edges: [], gains: [[0, 50]], image: -30,"
        f" {more}}}"
    )
    plug(odd.Sdrplay, values={"IFGR": 41, "RFGR": 0})
    with closing(open_all(["soapy:driver=sdrplay"], profile=str(path))[0]) as radio:
        assert (radio.profile.name, radio.info.gain_db) == ("mine", 30)
        assert radio.profile.quirks.retune == "running"
        assert more or radio.profile.quirks == load_profile("sdrplay").quirks
