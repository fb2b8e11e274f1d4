import pytest

from ccs_drivers.errors import ReceiverFault
from ccs_drivers.radio.native_device import usb_index


@pytest.mark.parametrize(("name", "index"), [("0", 0), ("002", 2), ("00000001", 1)])
def test_up_to_three_digits_are_an_index_and_anything_else_is_a_serial(name, index):
    assert usb_index(f"rtlsdr:{name}", name, [False, True, False], "dongle") == index


@pytest.mark.parametrize(
    ("name", "matches", "message"),
    [
        ("abcd", [True, True], "the serial of 2 HackRFs; give hackrf:INDEX"),
        ("2", [False, False], "there is no hackrf:2: USB has hackrf:0, hackrf:1"),
        ("0", [], "USB has no HackRF"),
    ],
)
def test_a_name_that_fits_no_radio_or_several_is_a_fault(name, matches, message):
    with pytest.raises(ReceiverFault, match=message):
        usb_index(f"hackrf:{name}", name, matches, "HackRF")
