"""A HackRF on USB, through libhackrf."""
