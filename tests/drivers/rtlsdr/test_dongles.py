"""Dongles on USB, behind rtl_tcp and through SoapySDR."""

import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from types import SimpleNamespace

import pytest

from ccs_drivers.emulator import Board, Emulator, Scene, Signal
from ccs_drivers.emulator import dongle as emulated_dongle
from ccs_drivers.errors import InputError, ReceiverFault
from ccs_drivers.radio import device, native
from ccs_drivers.radio.profile import load_profile
from ccs_drivers.radio.request import RadioRequest, common_rate
from ccs_drivers.radio.uris import find_uris
from ccs_drivers.rtlsdr import remote as client
from ccs_drivers.soapy.profiles import reported_profile
from ccs_hw import Settings, run_scan
from tests.drivers.harness import TONES_HZ, busy_mhz, open_all, strongest, wait_until

SOAPY = "soapy:driver=rtlsdr"
DONGLE = Board(dongle=True)
TONE = Signal(TONES_HZ[0], 1e6, 10, carrier=True)


def sees_tone(radio, center_hz):
    radio.tune(center_hz, 0)
    return strongest(radio.read(8192), 2.4e6) is not None


@contextmanager
def emulated(**options):
    with Emulator(Scene((TONE,), (DONGLE,))) as emulator:
        (radio,) = open_all(emulator.uris, **options)
        with closing(radio):
            yield radio, emulator.boards[0]


@pytest.mark.parametrize("route", ["--backend=rtlsdr", f"--uri={SOAPY}", "rtl_tcp"])
def test_each_route_gives_the_same_verdicts_and_prints_nothing_else(
    route, command, dongle_env, request
):
    route = f"--uri={request.getfixturevalue(route)}" if route == "rtl_tcp" else route
    bands = "-f", "430M:440M:100k", "-f", "1800M:1801M:1M"
    done = command("ccs-scan", route, *bands, "--json", "--publish", "off", env=dongle_env)
    verdicts = {c["center_hz"]: c["verdict"] for c in json.loads(done.stdout)["channels"]}
    odd = {hz: verdict for hz, verdict in verdicts.items() if verdict != "idle"}
    assert odd == {433.95e6: "busy", 437.35e6: "busy", 1800.5e6: "unknown"}
    assert all(line.startswith("warning: ") for line in done.stderr.splitlines())


@pytest.mark.parametrize(
    ("uri", "trouble", "remedy"),
    [
        ("rtlsdr:0", "permission", "53-rtl-sdr-usb.rules"),
        ("rtlsdr:0", "tv", "modprobe -r dvb_usb_rtl28xxu"),
        ("rtlsdr:0", "busy", "in use; close the other program"),
        ("rtlsdr:0", "unplug", "USB has no dongle"),
        (SOAPY, "permission", "53-rtl-sdr-usb.rules"),
        (SOAPY, "busy", "in use; close the other program"),
        (SOAPY, "unplug", "check that it is plugged in"),
    ],
)
def test_a_dongle_that_cannot_be_opened_gets_one_line_with_the_remedy(remote, uri, trouble, remedy):
    remote.trouble(trouble)
    with pytest.raises(ReceiverFault, match=remedy) as fault:
        remote.open(f"{uri},case={trouble}" if uri == SOAPY else uri)  # past Soapy's own cache
    assert "\n" not in str(fault.value)


@pytest.mark.parametrize(
    ("uri", "trouble", "listen_s", "message"),
    [
        ("rtlsdr:0", "unplug", 0, "gone from USB"),
        ("rtlsdr:0", "unplug", 1, "stream has ended"),
        ("rtlsdr:0", "hang", 0, "no answer"),
        ("rtlsdr:00000001", "repeat", 0, "the same buffer"),
        ("rtlsdr:0", "short", 0, "short buffers"),
        (SOAPY, "hang", 0, "no answer"),
    ],
)
def test_a_dongle_on_usb_fails_and_comes_back(remote, uri, trouble, listen_s, message):
    radio = remote.open(uri, listen_s=listen_s)
    assert sees_tone(radio, 433.5e6)
    remote.trouble(trouble)
    with pytest.raises(ReceiverFault, match=message):
        for _ in range(1000):
            radio.read(8192)
    if trouble == "unplug":
        with pytest.raises(ReceiverFault, match="not back on USB"):
            radio.reconnect()
    remote.trouble("")
    radio.reconnect()
    assert [sees_tone(radio, 431.6e6), sees_tone(radio, 433.5e6)] == [False, True]


@pytest.mark.parametrize("uri", ["rtlsdr:0", SOAPY])
def test_a_tuner_that_does_not_lock_gives_silence_and_a_warning(remote, uri):
    radio = remote.open(uri)
    remote.run("os.environ.update(FAKE_UNLOCK_HZ='1.5e9')")
    try:
        radio.tune(1.6e9, 0)
        assert not radio.read(4096).samples.any()
    finally:
        remote.run("os.environ.pop('FAKE_UNLOCK_HZ')")
    assert sees_tone(radio, 433.5e6)
    assert remote.run("warnings") == [
        f"{uri}: its tuner does not lock near 1600 MHz, so it is deaf there"
    ]


def test_the_first_five_milliseconds_after_a_tune_are_dropped(remote):
    radio = remote.open("rtlsdr:0")
    # The driver's clock stands still, since a delay before the read would count as settling.
    set_clock = "setattr(__import__('sys').modules['ccs_drivers.rtlsdr.local'], 'time', {})"
    remote.run(set_clock.format("stopped"), stopped=SimpleNamespace(monotonic=float))
    try:
        timed = "[held[0].tune(433.5e6), t(), held[0].read(256), t()][1::2]"
        tuned_s, read_s = remote.run(timed, t=time.monotonic)
    finally:
        remote.run(set_clock.format("__import__('time')"))
    assert read_s - tuned_s > 0.004 and sees_tone(radio, 433.5e6)


def test_any_other_soapy_radio_is_asked_for_its_limits(remote):
    module = "__import__('ccs_drivers.soapy.profiles').soapy.profiles"
    remote.run(f"held.update(names={module}.built_in_profiles)")
    remote.run(f"setattr({module}, 'built_in_profiles', list)")
    try:
        radio = remote.open(SOAPY)
    finally:
        remote.run(f"setattr({module}, 'built_in_profiles', held.pop('names'))")
    info = radio.info
    assert info.reach_hz == (pytest.approx((24e6, 1764e6), abs=1e3),)
    assert (info.sample_rate_hz, info.gain_db) == (3.2e6, 25)
    radio.tune(433.5e6, 0)
    assert strongest(radio.read(8192), 3.2e6) == pytest.approx(TONES_HZ[0], abs=900)


@pytest.mark.parametrize(
    ("rates_hz", "alone_hz", "with_dongle_hz"),
    [
        ([(n * 1e6, n * 1e6) for n in range(1, 21)], 10e6, 2e6),
        ([(2.5e6, 2.5e6), (10e6, 10e6)], 10e6, 2.5e6),
        ([(1e5, 65e6)], 10e6, 2.4e6),
        ([(12e6, 40e6)], 12e6, None),
    ],
)
def test_mixed_radios_get_a_rate_that_all_can_do(rates_hz, alone_hz, with_dongle_hz):
    ranges = {"getFrequencyRange": [(1e6, 6e9)], "getSampleRateRange": rates_hz}
    handle = SimpleNamespace(
        ranges=lambda name: ranges.get(name, []),
        channel=lambda name: SimpleNamespace(minimum=0, maximum=45, step=3),
    )

    def radio(profile):
        rate_hz = profile.default_sample_rate_hz
        return SimpleNamespace(uri=profile.name, profile=profile, default_rate_hz=lambda _: rate_hz)

    pair = [radio(reported_profile("", "other", handle)), radio(load_profile("r820t"))]
    assert common_rate(pair[:1], RadioRequest()) == alone_hz
    if with_dongle_hz:
        assert common_rate(pair, RadioRequest()) == with_dongle_hz
    else:
        with pytest.raises(InputError, match="share no sample rate"):
            common_rate(pair, RadioRequest())


def test_a_dongle_and_a_pluto_each_scan_within_their_own_reach(libiio):
    signals = tuple(Signal(mhz * 1e6, 100e3, 20) for mhz in (145.5, 433.5, 2410.5))
    bands = ["145M:146M:200k", "433M:434M:200k", "2410M:2411M:200k"]
    with Emulator(Scene(signals, (DONGLE, Board()))) as emulator:
        result = run_scan(Settings(backend="soapy", uris=emulator.uris, bands=bands))
    assert (result.status, busy_mhz(result)) == ("decided", [145.5, 433.5, 2410.5])


def test_a_dongle_backs_off_for_clipping_behind_an_upconverter(tmp_path):
    scene = "{signals: [{center: 132.1M, width: 50k, snr: 55dB}], boards: [{dongle: true}]}"
    (tmp_path / "hf.yaml").write_text(scene)
    uri = f"emulator:{tmp_path / 'hf.yaml'}"
    result = run_scan(Settings(uris=[uri], bands="7M:7.6M:200k", offset_hz="-125M"))
    assert busy_mhz(result) == [7.1]


@pytest.mark.parametrize(
    ("fault", "message"),
    [("unplug", "hung up|reset"), ("hang", "no answer"), ("repeat", "same buffer|does not mark")],
)
def test_a_remote_dongle_fails_and_comes_back(fault, message, monkeypatch):
    with emulated() as (radio, board):
        assert sees_tone(radio, 433.5e6)
        board.inject(fault)
        with monkeypatch.context() as patch, pytest.raises(ReceiverFault, match=message):
            patch.setattr(client, "CONNECT_TIMEOUT_S", 0.2)
            for _ in range(1000):
                radio.read(8192)
        board.clear()
        radio.reconnect()
        assert [sees_tone(radio, 431.6e6), sees_tone(radio, 433.5e6)] == [False, True]
        assert board.gain_db == 32.8


def test_the_emulator_queues_like_rtl_tcp_and_a_pause_is_a_known_gap(monkeypatch):
    with emulated() as (radio, board):
        assert sees_tone(radio, 433.5e6)
        blocks = board.counters.blocks
        radio.device._send((client.RtlTcpCommand.FREQUENCY, 431_600_000))  # with no mark
        wait_until(lambda: board.lo_hz == 431.6e6 and board.counters.blocks > blocks + 1)
        assert strongest(radio.read(8192), 2.4e6)  # stale
        later = SimpleNamespace(monotonic=lambda: time.monotonic() + 30)
        monkeypatch.setattr(device, "time", later)
        assert not radio.read(16384).gapless


def test_a_second_client_is_told_that_the_server_is_in_use(monkeypatch):
    with emulated() as (radio, board):
        monkeypatch.setattr(client, "GREETING_TIMEOUT_S", 0.3)
        with pytest.raises(ReceiverFault, match="is in use"):
            open_all([board.uri])
        assert sees_tone(radio, 433.5e6)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        (b"RTL0\0\0\0\0\0\0\0\0", "tuner that is not known"),
        (b"HTTP/1.1 400", "not an rtl_tcp server"),
    ],
)
def test_a_server_that_is_not_like_rtl_tcp_is_refused_and_gets_no_bias_tee(header, message):
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:

        def serve():
            with listener.accept()[0] as connection:
                connection.sendall(header)
                return connection.recv(40)

        sent = pool.submit(serve)
        with pytest.raises(ReceiverFault, match=message):
            open_all([f"rtltcp:127.0.0.1:{listener.getsockname()[1]}"])
    assert sent.result() == b""


@pytest.fixture
def executed(monkeypatch):
    """The commands that emulated dongles receive. They ignore those in `executed.lacks`."""
    execute, executed = (
        emulated_dongle.EmulatedDongle.execute,
        SimpleNamespace(commands=[], lacks=[]),
    )

    def spy(self, command, value):
        executed.commands.append((command, value))
        if command not in executed.lacks:
            execute(self, command, value)

    monkeypatch.setattr(emulated_dongle.EmulatedDongle, "execute", spy)
    return executed


def test_a_server_with_no_test_mode_is_flushed_by_the_clock_even_after_a_pause(
    executed, monkeypatch
):
    executed.lacks.append(client.RtlTcpCommand.TEST_MODE)
    monkeypatch.setattr(client, "CONNECT_TIMEOUT_S", 0.3)
    warnings = []
    with emulated(warn=warnings.append, sample_rate_hz=1e6) as (radio, _):
        seen = []
        for center_hz, pause_s in (433.7e6, 0.7), (431.6e6, 0), (433.7e6, 0):
            seen.append(sees_tone(radio, center_hz))
            time.sleep(pause_s)
    assert seen == [True, False, True]
    assert ["no test mode" in warning for warning in warnings] == [True]


@pytest.mark.parametrize(("asked", "lost"), [(False, False), (True, False), (True, True)])
def test_a_remote_bias_tee_is_on_only_when_asked_and_off_even_after_a_lost_connection(
    executed, asked, lost
):
    with emulated(bias_tee=asked) as (radio, _):
        assert sees_tone(radio, 433.5e6)
        if lost:
            radio.device.drop()
    assert [sent for sent in executed.commands if sent[0] in (10, 14)] == [(14, 1), (14, 0)] * asked


@pytest.mark.parametrize("uri", ["rtlsdr:0", SOAPY])
def test_a_bias_tee_on_usb_is_switched_on_and_off(remote, uri, tmp_path):
    remote.set(POWER_LOG=(log := tmp_path / "power"))
    radio = remote.open(uri, bias_tee=True)
    assert sees_tone(radio, 433.5e6) and log.read_text().endswith("1")
    radio.close()
    assert log.read_text().endswith("10")


def test_a_library_that_returns_minus_one_for_no_lock_costs_only_those_channels(remote):
    library = "__import__('importlib').import_module('ccs_drivers.rtlsdr.library').librtlsdr()"
    remote.run(f"held.update(original={library}.rtlsdr_set_center_freq)")
    fork = "lambda handle, hz: -1 if hz > 436e6 else held['original'](handle, hz)"
    remote.run(f"setattr({library}, 'rtlsdr_set_center_freq', {fork})")
    try:
        result = remote.scan(uris=["rtlsdr:0"], bands=["433M:435M:200k", "439M:440M:200k"])
    finally:
        remote.run(f"setattr({library}, 'rtlsdr_set_center_freq', held.pop('original'))")
    unknown = [c.center_hz for c in result.channels if c.verdict == "unknown"]
    assert (busy_mhz(result), len(unknown), min(unknown)) == ([433.9], 5, 439.1e6)


@pytest.mark.parametrize(
    ("platform", "name"),
    [
        ("linux", "librtlsdr.so.0"),
        ("darwin", "/opt/homebrew/lib/librtlsdr.2.dylib"),
        ("win32", "rtlsdr.dll"),
    ],
)
def test_a_library_is_sought_under_each_systems_names(platform, name):
    assert name in native.library_names("rtlsdr", ("2", "0"), platform)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample_rate_hz": 500e3}, "225.001 kHz to 300 kHz, 900.001 kHz to 3.2 MHz"),
        ({"gain_db": 60}, "no gain of 60 dB; give 0 to 49.6"),
        ({"profile": "ad9363"}, "for a radio of kind pluto"),
        ({"offset_hz": -2e9}, "reaches nothing"),
    ],
)
def test_a_setting_that_a_dongle_lacks_is_refused(options, message):
    with pytest.raises(InputError, match=message), emulated(**options):
        pass


def test_a_gain_is_the_nearest_step_and_a_rate_that_loses_samples_is_never_gapless():
    warnings = []
    with emulated(gain_db=50, sample_rate_hz=2.8e6, listen_s=1, warn=warnings.append) as opened:
        radio, board = opened
        radio.tune(433.5e6, 0)
        assert not any(radio.read(8192).gapless for _ in range(3))
        assert radio.info.gain_db == board.gain_db == 49.6
    assert ["drops samples" in warning for warning in warnings] == [True]


@pytest.mark.parametrize(
    "uri",
    [
        "rtlsdr:",
        "rtlsdr:a b",
        "rtltcp:",
        "rtltcp:a:0",
        "soapy:",
        "soapy:serial=1",
        "soapy:driver=",
        "hackrf:x",
    ],
)
def test_a_uri_that_is_wrong_or_would_start_a_search_is_refused(uri):
    with pytest.raises(InputError, match="is not"):
        find_uris([uri])


def test_uris_are_named_once_and_soapy_keeps_its_commas_in_the_environment(monkeypatch):
    with pytest.raises(InputError, match="named twice"):
        find_uris(["rtltcp:pi", "rtltcp:PI:1234"])
    with pytest.raises(InputError, match="needs its radio named"):
        find_uris([], "soapy")
    monkeypatch.setenv("CCS_PLUTO_URIS", "soapy:driver=a,serial=1,emulator:")
    assert find_uris([]) == ["soapy:driver=a,serial=1", "emulator:"]


@pytest.mark.parametrize(
    ("uri", "package"),
    [("rtlsdr:0", "rtl-sdr"), ("hackrf:0", "libhackrf0"), (SOAPY, "libsoapysdr0.8")],
)
def test_without_its_library_a_radio_is_left_out_and_the_others_work(uri, package, monkeypatch):
    def absent(name):
        raise OSError(name)

    warnings = []
    native.c_stderr.mark()
    monkeypatch.setattr(native.ctypes, "CDLL", absent)
    monkeypatch.setattr("ctypes.util.find_library", lambda name: None)
    with Emulator(Scene(boards=(DONGLE,))) as emulator:
        (radio,) = open_all([uri, *emulator.uris], warn=warnings.append)
        radio.close()
    assert [f"apt install {package}" in warning for warning in warnings] == [True]
