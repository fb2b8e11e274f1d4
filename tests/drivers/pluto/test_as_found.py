"""Boards that other programs have used or are using, or that have a wrong clock or gain."""

import gc
import threading
from contextlib import closing, contextmanager

import pytest

from ccs_drivers.emulator import Board, Emulator, Scene, Signal
from ccs_drivers.emulator.scene import LEFT
from ccs_drivers.errors import InputError, ReceiverFault
from ccs_drivers.pluto import state
from ccs_drivers.radio.clock_file import CLOCKS
from ccs_hw import Settings, VerdictEvent, run_scan
from ccs_hw.api.radios import open_radios
from tests.drivers.harness import busy_mhz, open_all, strongest, wait_until

pytestmark = pytest.mark.usefixtures("libiio")

TONE = Signal(903e6, 1e6, 40, carrier=True)
# As users have it on disk. Never edit this: a new format gets a new version and a new fixture.
CLOCKS_VERSION_1 = """{"version": 1, "clocks": [
  {"serial": "a", "ppm": 23.0, "reference_hz": 466230000, "measured": "2026-01-05T10:00:00+00:00"}
]}"""


def emulate(*boards, signals=(TONE,), **scene):
    return Emulator(Scene(signals, boards or (Board(),), time_scale=0, **scene))


@contextmanager
def other_program(uri):
    import adi

    sdr = adi.Pluto(uri)
    try:
        yield sdr
    finally:
        sdr.rx_destroy_buffer()


@contextmanager
def shared(**options):
    with (
        emulate() as emulator,
        other_program(emulator.uris[0]) as sdr,
        closing(open_all(emulator.uris, **options)[0]) as pluto,
    ):
        yield pluto, sdr


@pytest.mark.parametrize(
    "board",
    [*(Board(left=(name,)) for name in LEFT), Board(left=LEFT), Board(rate_needs_tx=True)],
    ids=[*LEFT, "all", "rate_needs_tx"],
)
def test_what_another_program_left_is_undone(board):
    warnings = []
    with emulate(board) as emulator:
        for _ in range(2):  # the second finds what the first left
            with closing(open_all(emulator.uris, warn=warnings.append)[0]) as pluto:
                pluto.tune(900e6)
                block = pluto.read(16384)
            assert strongest(block, 20e6) == pytest.approx(903e6, abs=1e3)
            assert abs(block.samples.mean()) < 10 and not emulator.boards[0].transmitting
            assert block.samples.real.var() / block.samples.imag.var() < 1.05
    assert ["-p 100.00" in warning for warning in warnings] == [True] * (
        "clock_changed" in board.left
    )


@pytest.mark.parametrize("iiod", [0, 1])
def test_a_board_in_use_is_refused_and_nothing_on_it_changes(iiod):
    with emulate(Board(iiod=iiod)) as emulator, other_program(emulator.uris[0]) as sdr:
        sdr.rx()
        radio = emulator.boards[0]._hardware.radio
        before = dict(radio.values), radio.kernel_blocks
        with pytest.raises(ReceiverFault, match="another program is using it"):
            open_all(emulator.uris)
        assert (radio.values, radio.kernel_blocks) == before


def power_down(sdr):
    sdr._set_iio_attr("altvoltage0", "powerdown", True, 1)


CHANGES = {
    "frequency": lambda sdr: setattr(sdr, "rx_lo", 950_000_000),
    "gain": lambda sdr: setattr(sdr, "rx_hardwaregain_chan0", 10),
    "agc": lambda sdr: setattr(sdr, "gain_control_mode_chan0", "slow_attack"),
    "rate": lambda sdr: setattr(sdr, "sample_rate", 10_000_000),
    "powerdown": power_down,
    "stream": lambda sdr: (setattr(sdr, "rx_lo", 950_000_000), sdr.rx()),
}


@pytest.mark.parametrize("then", [{}, {"center_hz": 900e6, "attenuation_db": 1}])
@pytest.mark.parametrize("what", CHANGES)
def test_no_block_of_a_watch_shows_what_another_program_did(what, then):
    warnings = []
    with shared(watch=True, warn=warnings.append) as (pluto, sdr):
        pluto.tune(900e6)
        pluto.read(8192)
        CHANGES[what](sdr)
        if then:
            pluto.tune(**then)
        blocks = [pluto.read(8192) for _ in range(2)]
    for block in blocks:
        assert strongest(block, 20e6) == pytest.approx(903e6, abs=3e3)
        assert 6000 < block.samples.var() < 8500
    overwritten = what == "gain" and bool(then)
    assert ["another program changed" in warning for warning in warnings] == [True][overwritten:]


def test_a_quick_scan_notices_a_change_of_gain_at_the_first_block(monkeypatch):
    monkeypatch.setattr(state, "QUICK_EVERY_S", 1e9)
    warnings = []
    with shared(warn=warnings.append) as (pluto, sdr):
        for n in range(6):
            if n == 3:
                sdr.rx_hardwaregain_chan0 = 30
            pluto.tune(500e6 + n * 16e6)
            assert pluto.read(8192).samples.var() == pytest.approx(14.5, rel=0.1)
    assert ["changed its gain" in warning for warning in warnings] == [True]


def test_a_program_that_keeps_changing_the_settings_is_a_fault(monkeypatch):
    with shared(watch=True) as (pluto, sdr):
        pluto.tune(900e6)
        refill = pluto.device.link.refill
        monkeypatch.setattr(
            pluto.device.link, "refill", lambda: [CHANGES["gain"](sdr), refill()][1]
        )
        with pytest.raises(ReceiverFault, match="another program again and again"):
            pluto.read(8192)


def test_a_watch_warns_restores_the_board_and_reports_no_false_change(caplog):
    stop, changes = threading.Event(), []
    with emulate(signals=(Signal(433.55e6, 50e3, 20),)) as emulator:
        (board,) = emulator.boards

        def interfere():
            try:
                wait_until(lambda: changes)
                with other_program(board.uri) as sdr:
                    sdr.rx_lo = 950_000_000
                wait_until(lambda: "another program" in caplog.text)
                blocks = board.counters.blocks
                wait_until(lambda: board.counters.blocks > blocks + 20)
            finally:
                stop.set()

        def follow(event):
            if isinstance(event, VerdictEvent):
                changes.append(event)

        thread = threading.Thread(target=interfere)
        thread.start()
        settings = Settings(
            uris=[board.uri], watch=True, bands="433M:434M:100k", sample_rate_hz=3e6
        )
        result = run_scan(settings, on_event=follow, stop=stop)
        thread.join()
        assert abs(board.lo_hz - 433.5e6) < 2e6
    assert any("another program changed its frequency" in text for text in result.warnings)
    assert busy_mhz(result) == [433.55] and len(changes) <= 10


def test_signals_appear_at_the_right_frequencies_with_iiod_1():
    signals = tuple(Signal(mhz * 1e6, 600e3, 20) for mhz in (868.5, 915.5))
    with emulate(Board(iiod=1), signals=signals) as emulator:
        assert busy_mhz(run_scan(Settings(uris=emulator.uris))) == [868.5, 915.5]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([], [23, None]),
        (["0"], [0, 0]),
        (["b=-7"], [23, -7]),
        (["5", "FIRST=1.5"], [1.5, 5]),
        (["a=1", "A=2"], [2, None]),
    ],
)
def test_a_named_clock_error_overrides_the_common_one_which_overrides_the_stored(given, expected):
    CLOCKS.path.parent.mkdir(parents=True)
    CLOCKS.path.write_text(CLOCKS_VERSION_1)
    with emulate(Board(serial="a"), Board(serial="b")) as emulator:
        ppm = {"ppm": [text.replace("FIRST", emulator.uris[0]) for text in given]} if given else {}
        radios = open_radios(Settings(uris=emulator.uris, **ppm), [], pytest.fail)
        for radio, board, error in zip(radios, emulator.boards, expected, strict=True):
            with closing(radio):
                radio.tune(1e9, 0)
                assert board.lo_hz == pytest.approx(1e9 - 1e3 * (error or 0), abs=1)
                assert radio.info.clock_ppm == (25 if error is None else 1)


def test_a_clock_error_for_a_radio_that_is_not_there_is_refused_before_any_is_touched():
    with emulate(Board(serial="a")) as emulator:
        with pytest.raises(InputError, match=r"names 'b'.*\(serial a\)"):
            open_all(emulator.uris, ppm_of={"b": 3})
        assert emulator.boards[0].transmitting


@pytest.mark.parametrize(
    ("gain_db", "offset_db", "loud_db", "lost"),
    [(40, 0, 0, None), (20, 0, 0, 5), (0, 0, 0, 23), (40, -25, 0, 9), (15, 0, 72, 9)],
)
def test_a_gain_at_which_adc_noise_dominates_is_reported_with_its_loss(
    gain_db, offset_db, loud_db, lost
):
    warnings, signals = [], (Signal(902e6, 1e6, loud_db, carrier=True),)
    with emulate(Board(gain_offset_db=offset_db), signals=signals) as emulator:
        options = {"gain_db": gain_db, "scanned_hz": [900e6], "warn": warnings.append}
        open_all(emulator.uris, **options)[0].close()
    costs = [float(text.split(" costs ")[1].split()[0]) for text in warnings]
    assert costs == ([pytest.approx(lost, abs=2)] if lost else [])


@pytest.mark.parametrize(
    ("scanned_hz", "limit"),
    [
        ([900e6], None),
        ([900e6, 2.4e9], "at 2400 MHz the gain is only 71 dB"),
        ([5e9], "only 62 dB"),
    ],
)
def test_a_warning_on_gain_gives_the_limit_of_the_band_that_is_scanned(scanned_hz, limit):
    warnings = []
    with emulate(Board(wide=True)) as emulator:
        open_all(emulator.uris, gain_db=73, scanned_hz=scanned_hz, warn=warnings.append)[0].close()
        with pytest.raises(InputError, match="give -10 to 62 dB"):
            open_all(emulator.uris, gain_db=80, scanned_hz=[5e9])
    assert [limit in warning for warning in warnings] == [True] * bool(limit)


def test_emulator_uris_start_as_many_boards_as_are_asked_for_and_stop_them(monkeypatch):
    before = set(threading.enumerate())
    monkeypatch.setenv("CCS_PLUTO_URIS", "emulator:")
    radios = open_all(count=3)
    assert [radio.info.simulated for radio in radios] == [True] * 3
    radios[0].close()
    radios[1].tune(900e6)
    for radio in radios:
        radio.close()
    for options in {"uris": ["emulator:", "emulator:absent.yaml"]}, {"gain_db": 99}:
        with pytest.raises(InputError, match=r"absent\.yaml|no gain"):
            open_all(**options)
    wait_until(lambda: set(threading.enumerate()) <= before)


def test_libiio_prints_nothing_when_a_board_fails(capfd):
    with emulate() as emulator, closing(open_all(emulator.uris)[0]) as pluto:
        pluto.tune(900e6)
        pluto.read(4096)
        emulator.boards[0].inject("unplug")
        with pytest.raises(ReceiverFault):
            pluto.read(4096)
        gc.collect()
    assert capfd.readouterr() == ("", "")
