"""Builds the IIO context XML, which describes a board to a client."""

from collections.abc import Iterable

from ccs_drivers.emulator.scene import Board
from ccs_drivers.emulator.transceiver import CLOCK_HZ

# libiio validates the document, and complains on standard error if there is no DTD.
_ELEMENTS = {
    "context": ("(context-attribute|device)*", "name description"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel|attribute|debug-attribute)*", "id name"),
    "channel": ("(scan-element|attribute)*", "id type"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name"),
    "debug-attribute": ("EMPTY", "name"),
}
_DTD = "".join(
    f"<!ELEMENT {element} {content}>"
    + "".join(f"<!ATTLIST {element} {name} CDATA #IMPLIED>" for name in names.split())
    for element, (content, names) in _ELEMENTS.items()
)


def device_ids(board: Board) -> list[str]:
    """Returns the ids of the transceiver, the transmit stream and the receive stream."""
    return [f"iio:device{board.first_device + n}" for n in range(3)]


def context_xml(board: Board, serial: str, keys: Iterable[str]) -> str:
    chip = "AD9364" if board.wide else "AD9363A"
    facts = {"hw_model": f"Emulated PlutoSDR ({chip})", "hw_serial": serial, "fw_version": "none"}
    facts["ad9361-phy,xo_correction"] = str(CLOCK_HZ)  # as at boot
    context = "".join(
        f'<context-attribute name="{name}" value="{value}"/>'
        for name, value in facts.items()
        if name not in board.missing
    )
    groups: dict[str, str] = {}
    for key in keys:
        channel, _, name = key.rpartition(" ")
        groups[channel] = groups.get(channel, "") + f'<attribute name="{name}"/>'
    phy = groups.pop("") + groups.pop("DEBUG").replace("<", "<debug-")
    phy += "".join(_channel(*key.split(), body=xml) for key, xml in groups.items())
    element = '<scan-element index="{}" format="le:S12/16&gt;&gt;0"/>'
    adc = "".join(_channel("input", f"voltage{n}", body=element.format(n)) for n in (0, 1))
    contents = {"ad9361-phy": phy, "cf-ad9361-dds-core-lpc": "", "cf-ad9361-lpc": adc}
    devices = "".join(
        f'<device id="{device}" name="{name}">{contents[name]}</device>'
        for device, name in zip(device_ids(board), contents, strict=True)
    )
    return (
        f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{_DTD}]>'
        f'<context name="network" description="ccs-hw emulator">{context}{devices}</context>'
    )


def _channel(direction: str, name: str, *, body: str) -> str:
    return f'<channel id="{name}" type="{direction.lower()}">{body}</channel>'
