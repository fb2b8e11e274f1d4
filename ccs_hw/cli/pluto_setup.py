"""`ccs-pluto setup`. It writes files on this computer, and touches no board."""

import shlex
from pathlib import Path

from ccs_drivers.atomic_file import write_atomically
from ccs_drivers.errors import InputError
from ccs_drivers.pluto.network import Network, network_files
from ccs_drivers.radio.profile import config_folder
from ccs_hw.cli.common import ANSWERED, printable
from ccs_hw.formats.overwrite import FOLDER, Kind, Target, check_outputs

STEPS = """\
No board has been changed. The steps:

1. On Linux, once, so that USB needs no root; then log in again:
     sudo cp {rule} /etc/udev/rules.d/
     sudo udevadm control --reload-rules
     sudo usermod -aG plugdev $USER

2. Plug in one board at a time, as they all start at 192.168.2.1, and board 1 last. Open config.txt
   on its drive, replace the [NETWORK] section with the one below, save, and eject the drive.
{boards}

3. Optional, on each board, after ssh root@ADDRESS. For 70 to 6000 MHz, which is beyond what its
   chip is specified for:
     fw_setenv attr_name compatible
     fw_setenv attr_val ad9364
     fw_setenv compatible ad9364
   For its second CPU core:
     fw_setenv maxcpus
   And then:
     reboot

4. Plug them all in, and test them:
     export CCS_PLUTO_URIS={uris}
     ccs-pluto check"""


def _write(files: dict[Network, bytes], folder: Path) -> None:
    targets = [Target("--output", folder, FOLDER)]
    for network, data in files.items():
        kind = Kind("the same network settings", data.__eq__, may_be_stream=False)
        targets.append(Target("--output's file", network.path, kind))
    check_outputs(targets)
    try:
        for network, data in files.items():
            network.path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(network.path, [data])
    except OSError as error:
        raise InputError(
            f"cannot write in {folder}: {error.strerror}; give another --output"
        ) from error


def setup(count: int, folder: Path) -> int:
    networks = network_files(count, folder)
    _write(networks, folder)
    boards = (
        f"     board {number}  {network.uri}  {printable(str(network.path))}"
        for number, network in enumerate(networks, 1)
    )
    rule = shlex.quote(str(config_folder() / "53-adi-plutosdr-usb.rules"))
    uris = ",".join(network.uri for network in networks)
    print(STEPS.format(rule=rule, boards="\n".join(boards), uris=uris))
    return ANSWERED
