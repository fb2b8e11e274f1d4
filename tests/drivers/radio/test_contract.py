"""The contract of every driver. With $CCS_TEST_PLUTO_URI, the Pluto is that board."""

import os
from collections import defaultdict
from contextlib import ExitStack, closing, contextmanager
from itertools import pairwise

import numpy as np
import pytest

from ccs_drivers.emulator import Board, Emulator, Scene, Signal
from ccs_drivers.errors import InputError, ReceiverFault
from tests.drivers.harness import TONES_HZ, open_all, strongest

TONE_HZ = TONES_HZ[0]
NEAR_HZ, FAR_HZ = 433.5e6, 429.6e6
QUIET_HZ = 1.42e9  # kept clear for radio astronomy
OWN_BOARD = os.environ.get("CCS_TEST_PLUTO_URI")
EMULATED = {"pluto": Board(), "iiod 1": Board(iiod=1), "emulated dongle": Board(dongle=True)}
LOCAL = {
    "librtlsdr": ("remote", "rtlsdr:0"),
    "soapy": ("remote", "soapy:driver=rtlsdr"),
    "libhackrf": ("hackrf", "hackrf:0"),
    "soapy hackrf": ("hackrf", "soapy:driver=hackrf"),
    "soapy airspy": ("airspy", "soapy:driver=airspy"),
}
RATE_AND_SPAN_HZ = defaultdict(
    lambda: (2.4e6, 1.92e6),
    {"libhackrf": (5e6, 2.5e6), "soapy hackrf": (5e6, 2.5e6), "soapy airspy": (2.5e6, 2e6)},
)


@pytest.fixture(params=[*EMULATED, *LOCAL, "rtl_tcp"])
def kind(request):
    return request.param


@pytest.fixture
def opened(kind, request):
    @contextmanager
    def open_one(*, needs_tone=False, **options):
        options["sample_rate_hz"] = RATE_AND_SPAN_HZ[kind][0]
        with ExitStack() as stack:
            if kind in LOCAL:
                process, uri = LOCAL[kind]
                yield request.getfixturevalue(process).open(uri, **options)
                return
            if kind == "rtl_tcp":
                uri = request.getfixturevalue("rtl_tcp")
            else:
                request.getfixturevalue("libiio")
                scene = Scene((Signal(TONE_HZ, 1e6, 10, carrier=True),), (EMULATED[kind],))
                uri = stack.enter_context(Emulator(scene)).uris[0]
            if kind == "pluto" and OWN_BOARD and not needs_tone:
                uri = OWN_BOARD
            yield stack.enter_context(closing(open_all([uri], **options)[0]))

    return open_one


def tone(radio, center_hz):
    radio.tune(center_hz, 0)
    return strongest(radio.read(8192), radio.info.sample_rate_hz)


def test_it_describes_itself_reads_tunes_reconnects_and_closes(opened, kind):
    with opened() as radio:
        info = radio.info
        assert (info.sample_rate_hz, info.span_hz, info.live) == (*RATE_AND_SPAN_HZ[kind], True)
        assert info.max_attenuation_db >= 30 and info.clock_ppm >= (2 if "airspy" in kind else 20)
        assert info.simulated == (kind in EMULATED) or OWN_BOARD

        for count in 1, 1001, 70_000:
            radio.tune(QUIET_HZ, 0)
            block = radio.read(count)
            assert (block.samples.shape, block.samples.dtype) == ((count,), np.complex64)
            assert (block.center_hz, block.gapless) == (QUIET_HZ, False)
        assert 0 < block.samples.std() < info.full_scale / 10

        powers = []
        for attenuation_db in (-15, 5) * 2:
            radio.tune(QUIET_HZ, attenuation_db)
            powers.append(radio.read(2048).samples.var())
        assert min(powers[0::2]) > 10 * max(powers[1::2])

        (low_hz, high_hz), *_ = info.reach_hz
        for center_hz in low_hz, high_hz:
            radio.tune(center_hz, 0)
            assert radio.read(1024).samples.var() > 0
        for center_hz in low_hz - 1e3, high_hz + 1e3:
            with pytest.raises(InputError, match="cannot tune to"):
                radio.tune(center_hz, 0)

        radio.reconnect()
        radio.tune(QUIET_HZ, 0)
        assert radio.read(1024).samples.var() > 0
        radio.close()
        with pytest.raises(ReceiverFault, match="not connected"):
            radio.read(1024)


def test_a_tone_appears_at_its_true_frequency_and_never_after_a_retune(opened):
    offset_hz, ppm = 9.75e9, 100
    with opened(needs_tone=True, offset_hz=offset_hz, ppm=ppm) as radio:
        tones_hz = [tone(radio, offset_hz + hz) for hz in (NEAR_HZ, FAR_HZ) * 3]
        radio.tune(offset_hz + NEAR_HZ, 0)  # and no read
        assert tone(radio, offset_hz + FAR_HZ) is None
        assert radio.info.clock_ppm == 1 and radio.info.reach_hz[0][0] > offset_hz
    assert tones_hz[1::2] == [None] * 3
    # The clock is exact, so the correction shows as an error.
    assert tones_hz[0::2] == pytest.approx([offset_hz + TONE_HZ + NEAR_HZ * ppm / 1e6] * 3, abs=900)


def test_blocks_marked_gapless_are_phase_continuous_and_fresh_after_a_retune(opened):
    with opened(needs_tone=True, listen_s=5) as radio:
        radio.tune(NEAR_HZ, 0)
        blocks = [radio.read(30_001) for _ in range(8)]
        assert tone(radio, FAR_HZ) is None
    rate_hz = radio.info.sample_rate_hz
    joined = [(a.samples, b.samples) for a, b in pairwise(blocks) if b.gapless]
    assert joined and not blocks[0].gapless
    for before, after in joined:
        run = np.append(before[-2000:], after[:2000])
        turn = 2 * np.pi * (strongest(blocks[0], rate_hz) - NEAR_HZ) / rate_hz
        early, late = (run * np.exp(-1j * turn * np.arange(4000))).reshape(2, -1).mean(axis=1)
        assert abs(np.angle(late / early)) < 0.3
