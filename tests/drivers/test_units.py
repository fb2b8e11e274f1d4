import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccs_drivers import units
from ccs_drivers.errors import InputError

PARSERS = [getattr(units, f"parse_{kind}") for kind in ("hz", "seconds", "db", "number", "count")]


@pytest.mark.parametrize(
    ("parse", "texts", "value"),
    [
        (units.parse_hz, ["433.92M", "433.92 mhz", "433920k", ".43392G", "433.92e6"], 433_920_000),
        (units.parse_hz, ["2.048Msps", "2048 kS/s", 2.048e6], 2_048_000),
        (units.parse_seconds, ["90", "90s", "1.5m", "90000ms", "0.025h"], 90),
        (units.parse_db, ["-6", "−6 dB", -6], -6),
        (units.parse_count, ["1000", "1e3", 1000, 1000.0], 1000),
    ],
)
def test_quantities_are_read_as_people_type_them(parse, texts, value):
    assert [parse(text) for text in texts] == [value] * len(texts)


@pytest.mark.parametrize("parse", PARSERS)
@pytest.mark.parametrize("text", ["", "nan", "inf", "1e999", "1,5", "3 apples", "9" * 99, True])
def test_text_that_is_not_a_quantity_is_refused(parse, text):
    with pytest.raises(InputError, match="is not a"):
        parse(text)


def test_a_count_must_be_whole():
    with pytest.raises(InputError, match="whole number"):
        units.parse_count("2.5")


@given(st.integers(0, 10**11))
def test_a_printed_frequency_reads_back_to_the_hertz(hz):
    assert units.parse_hz(units.format_hz(hz)) == hz


@given(st.text() | st.text("0123456789.e-+ kMGHzsdB") | st.floats() | st.integers())
def test_any_input_gives_a_finite_value_or_our_own_error(value):
    for parse in PARSERS:
        try:
            assert math.isfinite(parse(value))
        except InputError as error:
            assert "\n" not in str(error)
