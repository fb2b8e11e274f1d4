"""Code shared by all radio drivers. A new driver is a `Device` and a line in `uris.DRIVERS`."""
