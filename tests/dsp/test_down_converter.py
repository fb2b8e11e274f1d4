import numpy as np
import pytest

from ccs_dsp.down_converter import FilterBand, IqSegment, down_converted

RATE_HZ, BAND = 1e6, FilterBand(20e3, 5e3, 30e3)


def heard(offset_hz, cuts=()):
    samples = np.exp(2j * np.pi * offset_hz / RATE_HZ * np.arange(50_000)).astype(np.complex64)
    pieces = [
        IqSegment(part, 100e6, RATE_HZ, first / RATE_HZ, joins=first > 0)
        for first, part in zip((0, *cuts), np.split(samples, cuts), strict=True)
    ]
    out = list(down_converted(pieces, 100.123456e6, BAND))
    return np.concatenate([piece.samples for piece in out]), out[0].rate_hz


@pytest.mark.parametrize("cuts", [(), (1, 30, 1000, 33_333)])
def test_a_tone_keeps_its_size_and_phase_however_the_samples_come(cuts):
    samples, rate_hz = heard(123_456 + 9e3, cuts)
    assert (rate_hz, len(samples)) == (40e3, 2000)
    wanted = np.exp(2j * np.pi * 9e3 / rate_hz * np.arange(2000))
    assert abs(samples - wanted)[50:-50].max() < 0.003


@pytest.mark.parametrize("apart_hz", [-15e3, 15e3, 40e3, 200e3])
def test_a_neighbour_is_60_db_down(apart_hz):
    assert abs(heard(123_456 + apart_hz)[0][50:-50]).max() < 1.2e-3
