"""Signal processing on arrays. It does no I/O, and imports nothing from the rest of the project."""
