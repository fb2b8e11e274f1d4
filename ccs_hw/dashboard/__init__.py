"""The web dashboard. It depends on a scan only through the scan's events."""

DEFAULT_PORT = 8556
