"""Drivers for RTL2832U dongles, on USB through librtlsdr or behind rtl_tcp."""
