"""The scheduling stage: which receiver measures which window, how it is tuned, and for how long."""
