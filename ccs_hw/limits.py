"""Maximum sizes. Larger input is refused before any memory is allocated for it."""

MAX_CHANNELS = 2_000_000
MAX_RECEIVERS = 4096
