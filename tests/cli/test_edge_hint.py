"""The hint that a band's channels have their edges where its stations are."""

import numpy as np
import pytest

from ccs_hw import Settings, run_scan
from ccs_hw.cli.edge_hint import EdgeHint

CENTRED = "144.99375M:146.00625M:12.5k"


def hint(capsys, band, stations_mhz, watch=False):
    time_s, rng = np.arange(1 << 18) / 1.4e6, np.random.default_rng(1)
    samples = rng.standard_normal(2 * len(time_s)).view(complex)
    for mhz in stations_mhz:  # FM, 8 kHz wide
        phase = 2 * np.pi * (mhz - 145.4) * 1e6 * time_s + 40 * np.sin(200 * np.pi * time_s)
        samples += np.exp(1j * phase)
    tuned = {"center_hz": 145.4e6, "sample_rate_hz": 1.4e6}
    settings = Settings(recording=samples, bands=band, watch=watch, **tuned)
    result = run_scan(settings, on_event=EdgeHint(settings.bands))
    assert len(result.signals) == len(stations_mhz)
    return capsys.readouterr().err


@pytest.mark.parametrize("watch", [False, True])
@pytest.mark.parametrize("stations_mhz", [[145.5], [145.2, 145.5, 145.6125, 145.725]])
def test_stations_on_the_edges_get_one_hint_whose_band_centres_them(capsys, stations_mhz, watch):
    said = hint(capsys, "145M:146M:12.5k", stations_mhz, watch)
    assert said.count("\n") == 1 and said.rstrip().endswith(f"give -f {CENTRED}")
    assert not hint(capsys, CENTRED, stations_mhz, watch)


@pytest.mark.parametrize(
    ("band", "stations_mhz"),
    [
        ("145M:146M:12.5k", [145.20625, 145.5, 145.70625]),
        ("145M:146M:100k", [145.51]),
        ("145M:146M:2.5k", [145.5]),
        ("145M:146M", [145.5]),
    ],
)
def test_no_hint_for_a_minority_on_edges_or_for_channels_that_are_no_raster(
    capsys, band, stations_mhz
):
    assert not hint(capsys, band, stations_mhz)
