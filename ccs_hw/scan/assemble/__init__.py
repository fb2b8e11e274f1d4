"""Puts a scan together. This is the only place that asks what kind of scan it is."""

from typing import TYPE_CHECKING

from ccs_hw.scan.assemble.air import Air
from ccs_hw.scan.assemble.order import Order
from ccs_hw.settings import Settings

if TYPE_CHECKING:
    from ccs_hw.scan.assemble.common import Assembly
    from ccs_hw.scan.session import Session


def load_rooms(settings: Settings) -> "type[Assembly]":
    """They are slow to import, which can be done while the radios open."""
    if settings.watch:
        from ccs_hw.scan.assemble.watch import Watch

        return Watch
    from ccs_hw.scan.assemble.once import Once

    return Once


def assemble(order: Order, air: Air) -> "Session":
    return load_rooms(order.settings)(order, air).session()
