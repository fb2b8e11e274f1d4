import numpy as np
import pytest

from ccs_dsp.down_converter import FilterBand, IqSegment, down_converted

RATE_HZ, BAND = 1e6, FilterBand(20e3, 5e3, 30e3)


def converted_tone(offset_hz, cuts=()):
    samples = np.exp(2j * np.pi * offset_hz / RATE_HZ * np.arange(50_000)).astype(np.complex64)
    segments = [
        IqSegment(part, 100e6, RATE_HZ, first / RATE_HZ, gapless=first > 0)
        for first, part in zip((0, *cuts), np.split(samples, cuts), strict=True)
    ]
    out = list(down_converted(segments, 100.123456e6, BAND))
    return np.concatenate([segment.samples for segment in out]), out[0].rate_hz


@pytest.mark.parametrize("cuts", [(), (1, 30, 1000, 33_333)])
def test_a_tone_keeps_its_amplitude_and_phase_however_the_input_is_split(cuts):
    samples, rate_hz = converted_tone(123_456 + 9e3, cuts)
    assert (rate_hz, len(samples)) == (40e3, 2000)
    wanted = np.exp(2j * np.pi * 9e3 / rate_hz * np.arange(2000))
    assert abs(samples - wanted)[50:-50].max() < 0.003


@pytest.mark.parametrize("apart_hz", [-15e3, 15e3, 40e3, 200e3])
def test_a_neighbour_is_60_db_down(apart_hz):
    assert abs(converted_tone(123_456 + apart_hz)[0][50:-50]).max() < 1.2e-3
