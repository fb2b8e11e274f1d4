"""The exceptions of the whole project. A message names the value, the cause and the remedy."""

from collections.abc import Callable

Warn = Callable[[str], None]
"""Receives a one-line message about something that does not stop the work."""


class CcsError(Exception):
    """Anything that this project raises on purpose."""


class InputError(CcsError, ValueError):
    """A setting or a file cannot be used. The commands exit with 2."""


class ReceiverFault(CcsError):
    """A receiver cannot be reached, or its samples cannot be trusted. The commands exit with 1."""


class OutOfSamples(CcsError):
    """A recording holds nothing more at this tuning."""
