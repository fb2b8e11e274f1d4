"""`ccs-pluto setup`: writes a subnet for each board, since all ship with the same address."""

import shlex
from pathlib import Path
from string import Template

from ccs_drivers.atomic_file import write_atomically
from ccs_drivers.errors import InputError
from ccs_drivers.radio.profile import config_folder
from ccs_hw.cli.common import EXIT_ANSWERED, printable
from ccs_hw.formats.overwrite import FOLDER, Kind, Target, check_outputs

MAX_SUBNETS = 253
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


def _write(files: dict[Path, bytes], folder: Path) -> None:
    targets = [Target("--output", folder, FOLDER)]
    for path, data in files.items():
        kind = Kind("the same network settings", data.__eq__, may_be_stream=False)
        targets.append(Target("--output's file", path, kind))
    check_outputs(targets)
    try:
        for path, data in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, [data])
    except OSError as error:
        message = f"cannot write in {folder}: {error.strerror}; give another --output"
        raise InputError(message) from error


def setup(count: int, folder: Path) -> int:
    if not 1 <= count <= MAX_SUBNETS:
        raise InputError(f"cannot set up {count} boards; give a count of 1 to {MAX_SUBNETS}")
    template = Template((config_folder() / "network.txt").read_text())
    files, uris, rows = {}, [], []
    for number in range(1, count + 1):
        name, subnet = f"pluto{number}", f"192.168.{number + 1}"  # board 1 keeps its address
        path, text = folder / name / "config.txt", template.substitute(hostname=name, subnet=subnet)
        files[path] = text.replace("\n", "\r\n").encode()  # as in the board's own file
        uris.append(f"ip:{subnet}.1")
        rows.append(f"     board {number}  {uris[-1]}  {printable(str(path))}")
    _write(files, folder)
    rule = shlex.quote(str(config_folder() / "53-adi-plutosdr-usb.rules"))
    print(STEPS.format(rule=rule, boards="\n".join(rows), uris=",".join(uris)))
    return EXIT_ANSWERED
