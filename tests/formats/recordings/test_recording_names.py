from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccs_drivers.errors import InputError
from ccs_hw.formats.recordings import open_recording
from ccs_hw.formats.recordings.names import read_name


@pytest.mark.parametrize(
    ("name", "center_hz", "rate_hz"),
    [
        ("g001_868m_1000k.cu8", 868e6, 1e6),
        ("sensor_12_433M_250k.cu8", 433e6, 250e3),
        ("take_1_100M_2048k.cu8", 100e6, 2.048e6),
        ("2026-03-15_446MHz_2Msps.cs8", 446e6, 2e6),
        ("gate_433p92M_250k.cs16", 433.92e6, 250e3),
        ("rtlsdr_868.625M_2M4_b.cu8", 868.625e6, 2.4e6),
        ("x_433M92_2M048.cu8", 433.92e6, 2.048e6),
        ("x_915e6Hz_2e6sps.cf32", 915e6, 2e6),
        ("x_14.074M_48k.cs16", 14.074e6, 48e3),
        ("fs_4MHz_fc_1575.42MHz.cs16", 1575.42e6, 4e6),
        ("HackRF-2_44GHz-2_5MSps-2_5MHz.complex16s", 2.44e9, 2.5e6),
        ("x-f4.339200e+08-s2.000000e+06-t20260101120000.cfile", 433.92e6, 2e6),
        ("12-00-00_6000000SPS_1000000Hz.cs16", 1e6, 6e6),
        ("20260101T120000Z_77500_site_iq.wav", 77.5e3, None),
        ("HDSDR_20260101_120000Z_1000kHz_RF.wav", 1e6, None),
        ("baseband_1000000Hz_12-00-00_01-01-2026.wav", 1e6, None),
        # Beside a width, a distance, a baud rate or a count of samples a symbol.
        ("lora_868.1MHz_125kHz_1Msps.cf32", 868.1e6, 1e6),
        ("lora_bw125k_868.1M_1Msps.cf32", 868.1e6, 1e6),
        ("wifi_2437MHz_40MHz_wide_20Msps.cs16", 2437e6, 20e6),
        ("drone_100m_2.4GHz_20Msps.cs16", 2.4e9, 20e6),
        ("pager_466M_1.2k.cu8", 466e6, None),
        ("pmr_446.1M_12.5k.cu8", 446.1e6, None),
        ("qpsk_8sps_915MHz.cf32", 915e6, None),
        # No centre that is plainly one.
        ("L1_4MHz_cf32.iq", None, None),
        ("lte_10MHz_15.36Msps.cf32", None, 15.36e6),
        ("nr_100MHz_122.88Msps.cf32", None, 122.88e6),
        ("contest_40M_192k.cf32", None, 192e3),
        ("range_100m.cf32", None, None),
        ("mesh_913_5mhz_1msps.cu8", None, 1e6),
        ("fob_433_92MHz_2_4Msps.cu8", None, None),
        ("fm_88-108MHz.cs8", None, None),
        ("x_433,920kHz_48k.cs16", None, 48e3),
        ("2MHz_sr_433MHz.cs8", None, None),
        ("433.92MHz_freq_2MHz_rate.cs8", None, None),
    ],
)
def test_a_name_gives_only_what_it_plainly_says(name, center_hz, rate_hz):
    named = read_name(Path(name), None, None)
    assert (named.center_hz, named.rate_hz) == (center_hz, rate_hz)


@given(
    st.lists(st.sampled_from([*"0179.,_- peEkMGİ٣", "Hz", "sps", "fs", "e+", "000"]), max_size=30)
)
def test_any_name_gives_positive_values_or_none(parts):
    named = read_name(Path("x" + "".join(parts)), None, None)
    assert all(hz is None or hz > 0 for hz in (named.center_hz, named.rate_hz))


def opened(folder, name, **flags):
    np.random.default_rng(1).standard_normal(2000).astype("<f4").tofile(folder / name)
    lines = []
    return open_recording(folder / name, warn=lines.append, **flags), lines


def test_one_note_lists_the_values_read_from_the_name(tmp_path):
    name = "x_433.92M_250k.cf32"
    start = f"from the name {name}:"
    assert opened(tmp_path, name)[1] == [
        f"{start} centre 433.92 MHz, sample rate 250 kHz, format cf32"
    ]
    assert opened(tmp_path, name, center_hz=433.92e6, format="cf32")[1] == [
        f"{start} sample rate 250 kHz"
    ]
    assert opened(tmp_path, name, center_hz=433.92e6, sample_rate_hz=250e3)[1] == []


def test_a_low_value_is_a_centre_only_well_above_the_rate(tmp_path):
    for rate_hz in (4e6, 2e6):
        with pytest.raises(InputError, match=r"4MHz in its name.*give --center"):
            opened(tmp_path, "L1_4MHz.cf32", sample_rate_hz=rate_hz)
    assert opened(tmp_path, "L1_4MHz.cf32", sample_rate_hz=4e6, center_hz=1575.42e6)[1] == []
    recording, _ = opened(tmp_path, "wwv_10MHz.cf32", sample_rate_hz=48e3)
    assert recording.captures[0].center_hz == 10e6
