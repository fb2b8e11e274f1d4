"""A network of its own for each board, as they all ship with one address."""

from dataclasses import dataclass
from pathlib import Path
from string import Template

from ccs_drivers.errors import InputError
from ccs_drivers.radio.profile import config_folder

MAX_BOARDS = 253


@dataclass(frozen=True)
class Network:
    uri: str
    path: Path


def network_files(count: int, folder: Path) -> dict[Network, bytes]:
    """Each board's network and its file. The first keeps the address that it came with."""
    if not 1 <= count <= MAX_BOARDS:
        raise InputError(f"cannot set up {count} boards; give a count of 1 to {MAX_BOARDS}")
    template = Template((config_folder() / "network.txt").read_text())
    files = {}
    for number in range(1, count + 1):
        name, subnet = f"pluto{number}", f"192.168.{number + 1}"
        text = template.substitute(hostname=name, subnet=subnet)
        network = Network(f"ip:{subnet}.1", folder / name / "config.txt")
        files[network] = text.replace("\n", "\r\n").encode()  # as in the board's own file
    return files
