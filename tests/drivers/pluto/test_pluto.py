"""The driver against emulated boards, through the real pyadi-iio and libiio."""

import os
import shutil
import subprocess
import sys
from contextlib import closing, contextmanager
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from ccs_drivers.emulator import Board, Emulator, Scene, Signal
from ccs_drivers.emulator.scene import OPTIONAL
from ccs_drivers.errors import InputError, ReceiverFault
from ccs_drivers.pluto import device, discovery, link
from ccs_drivers.radio.device import BadBlock
from ccs_drivers.radio.reader import BlockValidator
from ccs_drivers.radio.uris import find_uris
from tests.conftest import missing
from tests.drivers.harness import open_all, wait_until

pytestmark = pytest.mark.usefixtures("libiio")

TONE = Signal(903e6, 1e6, 40, carrier=True)


@pytest.fixture(autouse=True)
def usb(monkeypatch):
    """What is on USB, as far as any test here knows."""
    boards = {}
    monkeypatch.setattr(discovery, "usb_boards", lambda: boards)
    return boards


def emulate(*boards, count=None):
    return Emulator(Scene((TONE,), boards, time_scale=0), count=count)


@contextmanager
def opened(board=None, **options):
    with emulate(board or Board()) as emulator:
        (pluto,) = open_all(emulator.uris, **options)
        with closing(pluto):
            yield pluto, emulator.boards[0]


def sees_tone(pluto, center_hz):
    pluto.tune(center_hz, 0)
    return pluto.read(4096).samples.var() > 500


def tone_hz(pluto, center_hz, count=1 << 16):
    pluto.tune(center_hz, 0)
    peak = np.abs(np.fft.fft(pluto.read(count).samples)).argmax()
    return center_hz + np.fft.fftfreq(count, 1 / pluto.info.sample_rate_hz)[peak]


def test_it_sets_the_board_up_once_and_leaves_nothing_open():
    with opened() as (pluto, board):
        for n in range(20):
            sees_tone(pluto, 900e6 + n * 1e6)
        assert (board.gain_db, board.transmitting, board.open_buffers) == (40, False, 1)
        done = board.counters
        assert (done.lo_writes, done.blocks, done.buffers_opened) == (20, 20, 1)
        assert (done.bandwidth_writes, done.gain_writes) == (1, 1)
        pluto.close()
        assert board.open_buffers == 0
        wait_until(lambda: board.connections == 0)


@pytest.mark.parametrize("board", [Board(), Board(missing=OPTIONAL, first_device=5)])
@pytest.mark.parametrize("options", [{}, {"listen_s": 5, "sample_rate_hz": 4e6}])
def test_no_stale_sample_follows_a_retune(board, options):
    with opened(board, **options) as (pluto, _):
        assert [sees_tone(pluto, hz) for hz in (902e6, 950e6) * 4] == [True, False] * 4


def test_stale_samples_follow_a_retune_with_the_default_queue_depth(monkeypatch):
    monkeypatch.setattr(link.IioLink, "try_kernel_blocks", lambda *_: True)
    with opened() as (pluto, _):
        assert [sees_tone(pluto, hz) for hz in (902e6, 950e6)] == [True, True]


def test_samples_in_another_format_are_converted_by_libiio():
    with opened() as (pluto, _):
        sees_tone(pluto, 900e6)
        pluto.device.link._raw = False
        assert pluto.read(4096).samples.var() == pytest.approx(8000, rel=0.02)


@pytest.mark.parametrize(("ppm", "error_hz"), [(0, -22_500), (25, 0)])
def test_ppm_corrects_a_fast_clock(ppm, error_hz):
    with opened(Board(ppm=25), ppm=ppm) as (pluto, _):
        assert tone_hz(pluto, 900e6) - 903e6 == pytest.approx(error_hz, abs=400)


def test_attenuation_lowers_the_gain_and_the_gain_stays_legal_in_each_band():
    with opened() as (pluto, board):
        pluto.tune(900e6, pluto.info.max_attenuation_db)
        assert board.gain_db == 4
    with opened(Board(wide=True), gain_db=73) as (pluto, board):
        assert pluto.info.max_attenuation_db == 0
        for center_hz, gain_db in (1e9, 73), (2e9, 71), (5e9, 62), (1.3e9, 73):
            pluto.tune(center_hz, 0)
            assert board.gain_db == gain_db


@pytest.mark.parametrize(("centers", "recalls"), [(8, 16), (9, 0)])
def test_fastlock_serves_up_to_eight_centres_that_are_revisited(centers, recalls):
    with opened() as (pluto, board):
        for center_hz in [898e6 + 1e6 * n + 0.5e6 for n in range(centers)] * 5:
            assert tone_hz(pluto, center_hz, 2048) == pytest.approx(903e6, abs=1e4)
        assert board.counters.fastlock_recalls == recalls
        assert board.counters.fastlock_stores == recalls / 2


def test_fastlock_never_crosses_a_gain_edge():
    with opened() as (pluto, board):
        for center_hz in (1.2e9, 1.4e9) * 5:
            pluto.tune(center_hz, 0)
        assert board.counters.fastlock_recalls == 0


@pytest.mark.parametrize(
    ("board", "options", "reach_hz", "span_hz"),
    [
        (Board(wide=True), {"sample_rate_hz": 40e6}, (70e6, 6e9), 32e6),
        (Board(wide=True, missing=("available",)), {}, (70e6, 6e9), 16e6),
        (Board(wide=True, missing=OPTIONAL), {"sample_rate_hz": 1e6}, (325e6, 3.8e9), 0.8e6),
        (Board(), {"profile": "ad9364", "sample_rate_hz": 40e6}, (325e6, 3.8e9), 16e6),
    ],
)
def test_reach_and_span_follow_the_profile_and_the_board(board, options, reach_hz, span_hz):
    with opened(board, **options) as (pluto, _):
        assert (pluto.info.reach_hz, pluto.info.span_hz) == ((reach_hz,), span_hz)


@pytest.mark.parametrize(
    ("options", "rate_hz", "max_block"),
    [
        ({"listen_s": 0.2}, 20e6, 1 << 22),
        ({"listen_s": 0.3}, 4e6, 1 << 20),
        ({"listen_s": 0.3, "sample_rate_hz": 20e6}, 20e6, 1 << 22),
    ],
)
def test_listening_uses_one_long_buffer_or_a_rate_that_streams(options, rate_hz, max_block):
    with opened(**options) as (pluto, _):
        assert (pluto.info.sample_rate_hz, pluto.info.max_block) == (rate_hz, max_block)


def test_a_stream_is_called_gapless_until_the_queue_may_have_overrun(monkeypatch):
    now = SimpleNamespace(s=0.0)
    monkeypatch.setattr("ccs_drivers.radio.device.time", SimpleNamespace(monotonic=lambda: now.s))
    with opened(listen_s=5) as (pluto, _):
        pluto.tune(902e6, 0)
        assert [pluto.read(1 << 16).gapless for _ in range(3)] == [False, True, True]
        now.s += 1
        assert [pluto.read(1 << 16).gapless for _ in range(17)] == [True] * 15 + [False, True]


@pytest.mark.parametrize("link_rate_hz", [6.8e6, 1.5e6])
def test_a_carrier_keeps_its_phase_wherever_a_stream_is_called_gapless(link_rate_hz):
    scene = Scene((Signal(902.01234e6, 1e6, 40, True),), (Board(link_rate_hz=link_rate_hz),))
    with Emulator(scene) as emulator, closing(open_all(emulator.uris, listen_s=5)[0]) as pluto:
        pluto.tune(902e6, 0)
        blocks = [pluto.read(100_000) for _ in range(20)]
    for before, block in pairwise(blocks):
        run = np.append(before.samples[-1:] if block.gapless else [], block.samples)
        assert np.abs(np.diff(run)).max() < 30  # noise alone; the tone is 200 counts
    assert any(block.gapless for block in blocks)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("unplug", "check its cable"),
        ("hang", "no answer"),
        ("late", "no answer"),
        ("short", "short buffers"),
        ("repeat", "the same buffer"),
    ],
)
def test_a_fault_is_raised_and_the_board_comes_back(fault, message):
    with opened() as (pluto, board):
        assert sees_tone(pluto, 900e6)
        board.inject(fault, delay_s=60)
        with pytest.raises(ReceiverFault, match=f"{board.uri}.*{message}"):
            pluto.read(4096) if fault == "hang" else sees_tone(pluto, 950e6)
        wait_until(lambda: board.connections == board.open_buffers == 0)
        board.clear()
        pluto.reconnect()
        assert [sees_tone(pluto, 950e6), sees_tone(pluto, 900e6)] == [False, True]
        assert (board.gain_db, board.transmitting) == (40, False)


def test_calls_that_libiio_would_wait_out_are_cut_short(monkeypatch):
    with opened() as (pluto, board):
        sees_tone(pluto, 900e6)
        board.inject("hang")
        monkeypatch.setattr(link, "TIMEOUT_S", 0.2)
        monkeypatch.setattr(link, "CONNECT_TIMEOUT_S", 0.2)
        with pytest.raises(ReceiverFault, match="cannot close a buffer: no answer"):
            pluto.read(8192)
        with pytest.raises(ReceiverFault, match="cannot connect: no answer"):
            pluto.reconnect()


def test_closing_a_hung_board_does_not_raise(monkeypatch):
    with opened() as (pluto, board):
        sees_tone(pluto, 900e6)
        board.inject("hang")
        monkeypatch.setattr(link, "TIMEOUT_S", 0.2)
        pluto.close()
        wait_until(lambda: board.open_buffers == 0)


def test_repeated_and_constant_blocks_are_bad_but_saturated_and_quiet_ones_are_not():
    random, validator = np.random.default_rng(0), BlockValidator(2047)

    def flaw(values):
        try:
            return validator.check(np.array(values, np.float32).view(np.complex64))
        except BadBlock as bad:
            return str(bad)

    cycle = [random.integers(-3, 3, 1024) for _ in range(4)]
    assert [bool(flaw(values)) for values in cycle * 2] == [False] * 4 + [True] * 4
    assert "constant" in flaw([5, 7] * 512)
    for values in [2047, 2047, -2048, -2048] * 256, [0] * 1000 + [1, 0]:
        assert [flaw(values), flaw(values)] == [None, None]


def test_a_usb_board_is_found_again_by_its_serial_and_no_other_is_accepted(usb):
    with emulate(Board(serial="a"), Board(serial="a"), Board(serial="b")) as emulator:
        (pluto,) = open_all(emulator.uris[:1])
        with closing(pluto):
            pluto.device.uri = "usb:1.2.5"  # as if; the stubbed search leads back to loopback
            with pytest.raises(ReceiverFault, match="board a is not on USB"):
                pluto.reconnect()
            usb[emulator.uris[2]] = "a"
            with pytest.raises(ReceiverFault, match="is now b, not a"):
                pluto.reconnect()
            usb[emulator.uris[1]] = usb.pop(emulator.uris[2])
            pluto.reconnect()
            assert sees_tone(pluto, 900e6) and emulator.boards[1].counters.blocks == 1


def test_boards_come_from_the_environment_before_usb(monkeypatch, usb):
    with pytest.raises(ReceiverFault, match="no Pluto was found on USB"):
        open_all()
    with emulate(count=3) as emulator:
        usb[emulator.uris[0]] = ""
        for expected in emulator.uris[:1], emulator.uris[1:]:
            plutos = open_all()
            assert [pluto.info.name for pluto in plutos] == expected
            for pluto in plutos:
                pluto.close()
            monkeypatch.setenv("CCS_PLUTO_URIS", ", ".join(emulator.uris[1:]) + ",")


def test_a_dead_board_is_named_and_a_spare_replaces_it():
    with emulate(count=3) as emulator:
        emulator.boards[0].inject("unplug")
        warnings = []
        (pluto,) = open_all(emulator.uris, count=1, warn=warnings.append)
        pluto.close()
        assert pluto.info.name == emulator.uris[1]
        assert [emulator.uris[0] in warning for warning in warnings] == [True]
        emulator.boards[1].inject("unplug")
        with pytest.raises(ReceiverFault, match=".*refused.*".join(emulator.uris[:2])):
            open_all(emulator.uris[:2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gain_db": 90}, "no gain of 90 dB; give -3 to 73"),
        ({"gain_db": float("nan")}, "no gain of nan"),
        ({"sample_rate_hz": 1e5}, "cannot sample at 0.1 MS/s"),
        ({"ppm": 5000}, "5000 ppm"),
        ({"count": 3}, "3 receivers were asked for"),
        ({"profile": "ad9999"}, "no profile 'ad9999'"),
    ],
)
def test_a_bad_setting_is_refused_and_nothing_stays_open(options, message):
    with emulate(count=2) as emulator:
        with pytest.raises(InputError, match=message):
            open_all(emulator.uris, **options)
        wait_until(lambda: not any(board.connections for board in emulator.boards))


def test_one_board_named_twice_is_refused():
    boards = Board(serial="x"), Board(serial="x"), Board(missing=("hw_serial",))
    with emulate(*boards) as emulator:
        first, second, nameless = emulator.uris
        alias = nameless.replace("127.0.0.1", "127.1")
        for uris in [first, first], [first, second], [nameless, alias]:
            with pytest.raises(InputError, match=r"twice|the same radio"):
                open_all(uris)
        assert all(board.transmitting for board in emulator.boards)  # none was touched


@pytest.mark.parametrize("uri", ["", "ip:", "ip::30431", "192.168.2.1", "ip:a:99999", "ip:é"])
def test_a_uri_that_is_wrong_or_would_start_a_search_is_refused(uri):
    with pytest.raises(InputError, match="is not a radio's URI"):
        find_uris([uri])


def test_a_board_that_is_too_slow_to_set_up_is_a_fault(monkeypatch):
    monkeypatch.setattr(device, "SET_UP_TIMEOUT_S", 0.05)
    with emulate() as emulator:
        emulator.boards[0].inject("late", delay_s=0.05)
        with pytest.raises(ReceiverFault, match="answers too slowly"):
            open_all(emulator.uris)


def test_open_boards_survive_the_collector_and_the_exit():
    script = """
import gc, sys
from ccs_drivers.radio.opening import RadioRequest, open_radios
for _ in range(3):
    pluto = None
    gc.collect()
    (pluto,) = open_radios(sys.argv[1:], RadioRequest(), print)
    pluto.tune(9e8, 0), pluto.read(4096)
    pluto.cycle = pluto
"""
    with emulate() as emulator:
        done = subprocess.run([sys.executable, "-c", script, *emulator.uris], capture_output=True)
        assert (done.returncode, done.stderr) == (0, b"")
        wait_until(lambda: emulator.boards[0].open_buffers == 0)


def open_with(preamble, **environment):
    script = f"""
import sys
from ccs_drivers.pluto import discovery
from ccs_drivers.radio.opening import RadioRequest, open_radios
{preamble}
open_radios(sys.argv[1:], RadioRequest(), print)[0].close()
"""
    with emulate() as emulator:
        argv = [sys.executable, "-c", script, *emulator.uris]
        return subprocess.run(argv, capture_output=True, text=True, env=os.environ | environment)


@pytest.fixture
def libiio1(tmp_path):
    """A folder with its two libraries: neither has all of the calls of 0.x."""
    if not shutil.which("cc"):
        missing("a C compiler is not installed (Debian: gcc)")
    for name, call in ("libiio.so.1", "iio_create_context"), ("libiio.so.0", "iio_buffer_refill"):
        argv = ["cc", "-shared", "-x", "c", "-", "-o", tmp_path / name]
        subprocess.run(argv, input=f"void {call}(void) {{}}", text=True, check=True)
    return str(tmp_path)


NEWEST = "import ctypes.util; ctypes.util.find_library = lambda name: f'lib{name}.so.1'"


def test_libiio_0_is_used_though_libiio_1_is_found_first(libiio1):
    done = open_with(NEWEST, LD_LIBRARY_PATH=libiio1)
    assert (done.returncode, done.stderr) == (0, "")


def test_with_libiio_1_alone_the_message_says_why_it_will_not_do(libiio1):
    stderr = open_with(f"{NEWEST}; discovery.SYSTEM_FOLDERS = ()", LD_LIBRARY_PATH=libiio1).stderr
    assert "ReceiverFault: the Pluto backend needs libiio 0.x, and neither libiio 1" in stderr
    assert "apt install libiio0" in stderr


def test_without_pylibiio_the_package_imports_and_says_what_to_install():
    assert "pip install 'pylibiio<1'" in open_with("sys.modules['iio'] = None").stderr
