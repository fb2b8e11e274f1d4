"""The driver for a HackRF on USB, through libhackrf."""
