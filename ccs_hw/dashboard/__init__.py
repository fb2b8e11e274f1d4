"""The subscriber's web page. It knows a scan only by its events."""

DEFAULT_PORT = 8556
