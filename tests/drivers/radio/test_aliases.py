"""Aliases on a radio that has only an analogue filter."""

import pytest

from tests.drivers.harness import busy_mhz


@pytest.mark.parametrize("settings", [{}, {"watch": True, "timeout_s": 1.5}])
def test_the_alias_of_a_signal_outside_the_band_is_not_reported(hackrf, settings):
    hackrf.set(FAKE_AMPLITUDE=3000)
    result = hackrf.scan(
        uris=["hackrf:0"], bands="444M:454M:100k", sample_rate_hz="20M", **settings
    )
    assert busy_mhz(result) == []
    assert any("453.9 MHz to 454 MHz" in warning for warning in result.warnings)


def test_a_detection_whose_alias_source_is_measured_idle_costs_no_retune(hackrf):
    reasons = "[e.reason for e in stream_scan(Settings(**settings)) if hasattr(e, 'center_hz')]"
    for band, is_tried in ("400M:470M:1M", False), ("400M:440M:1M", True):
        tunes = hackrf.run(reasons, settings={"uris": ["hackrf:0"], "bands": band})
        assert any("spurious response" in str(reason) for reason in tunes) == is_tried
