"""Sizes beyond which input is refused before anything is allocated for it."""

MAX_CHANNELS = 2_000_000
MAX_RECEIVERS = 4096
