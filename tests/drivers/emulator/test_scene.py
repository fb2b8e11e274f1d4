import pytest

from ccs_drivers.emulator import Board, Fault, Scene, Signal, Spur, load_scene
from ccs_drivers.errors import InputError

EVERYTHING = """
version: 1
antenna: off
tilt: -1dB
steps: [-2, 3dB]
drift: 2
drift_period: 5m
time_scale: 0
seed: 7
signals:
  - {center: 433.92M, width: 25k, snr: 12dB, carrier: yes, on: 1s, off: 1m}
  - {center: 1.09G, width: 2MHz, snr: 30, pulse: 0.5ms, period: 150ms}
boards:
  - serial: 0123
    wide: true
    gain_offset: -3dB
    ppm: 12.5
    link_rate: 5.3M
    missing: [fastlock]
    spurs: [{center: -2M, width: 10k, snr: 9, follows_lo: true}]
    faults: [{kind: late, on: 2s, delay: 100ms}]
"""


def load(tmp_path, text):
    (path := tmp_path / "scene.yaml").write_text(text)
    return load_scene(path)


def test_every_kind_of_value_is_read_in_its_unit(tmp_path):
    board = Board(
        serial="0123",
        wide=True,
        gain_offset_db=-3,
        ppm=12.5,
        link_rate_hz=5.3e6,
        missing=("fastlock",),
        spurs=(Spur(-2e6, 10e3, 9, follows_lo=True),),
        faults=(Fault("late", on_s=2, delay_s=0.1),),
    )
    signals = (
        Signal(433.92e6, 25e3, 12, carrier=True, on_s=1, off_s=60),
        Signal(1.09e9, 2e6, 30, pulse_s=0.5e-3, period_s=0.15),
    )
    assert load(tmp_path, EVERYTHING) == Scene(signals, (board,), False, -1, (-2, 3), 2, 300, 0, 7)


def test_the_built_in_signals_sit_inside_channels_and_hold_still_for_a_minute():
    signals = load_scene().signals
    assert all(860e6 < s.center_hz < 960e6 and s.center_hz % 1e6 == 0.5e6 for s in signals)
    assert all(s.width_hz <= 600e3 and 10 <= s.snr_db <= 30 for s in signals)
    assert sorted(s.on_s for s in signals) == [0, 0, 0, 0, 0, 90, 120]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("version: 2", "version '2' is not known"),
        ("signal: []", "nearest valid one is 'signals'"),
        ("signals: 3", "signals: write a list"),
        ("signals: [3]", "signals #1: write it as `key: value`"),
        ("signals: [{center: 1G}]", "add width and snr"),
        ("signals: [{center: 1G, width: -1, snr: 3}]", "width is -1"),
        ("signals: [{center: 433.92, width: 1k, snr: 3}]", "center is 433.92"),
        ("signals: [{center: 1G, width: 1k, snr: loud}]", "snr: 'loud' is not a level"),
        ("signals: [{center: 1G, width: 1k, snr: 3, pulse: 1ms}]", "pulse and period go together"),
        ("signals: [{center: 1G, width: 1k, snr: 3, on: 2, off: 1}]", "on is 2 s and off is 1 s"),
        ("steps: [1]", "steps must be two levels"),
        ("antenna: maybe", "'maybe' is not true or false"),
        ("seed: [1]", "give a single value"),
        ("boards: [{serial: <b>}]", "serial is '<b>'"),
        ("boards: [{missing: [fastlok]}]", "nearest valid one is 'fastlock'"),
        ("boards: [{faults: [{kind: fire}]}]", "'fire' is not a fault"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"scene\.yaml.*{message}"):
        load(tmp_path, text)
