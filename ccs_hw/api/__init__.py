"""Connects a scan to its sources and outputs.

The drivers' public names are imported here because `ccs_hw` can lazily export only its own modules.
"""

from ccs_drivers.errors import CcsError, InputError, OutOfSamples, ReceiverFault
from ccs_drivers.source import IqBlock, IqSource, ReceiverInfo

__all__ = [
    "CcsError", "InputError", "IqBlock", "IqSource", "OutOfSamples", "ReceiverFault", "ReceiverInfo"
]  # fmt: skip
