"""The `ccs-pluto` argument parser. Commands are imported late, to keep `--help` fast."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from ccs_drivers.errors import InputError
from ccs_drivers.units import parse_count, parse_db, parse_hz
from ccs_hw.cli.common import Parser, flag_type, run_command

EXAMPLES = """\
examples:
  ccs-pluto list                        the boards on USB, by serial
  ccs-pluto check --uri ip:192.168.2.1  test one, and say what to fix
  ccs-pluto calibrate -f 400M:960M      measure floors and spurs, with the antennas off
  ccs-pluto clock --reference 915.5M    measure each clock against a known carrier
  ccs-pluto setup --count 4             addresses and steps for four boards
  ccs-pluto emulate --count 3           emulate three boards, and print their URIs
  ccs-pluto emulate --dongles           an RTL-SDR dongle behind rtl_tcp instead
  ccs-pluto emulate scene.yaml          a board that receives your own scene
"""


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(lambda: _run(_parser().parse_args(argv)))


def _run(args: argparse.Namespace) -> int:
    if args.command == "emulate":
        from ccs_hw.cli.pluto_emulate import emulate

        return emulate(args.scene, args.count, dongles=args.dongles)
    if args.command == "setup":
        from ccs_hw.cli.pluto_setup import setup

        return setup(args.count, args.output)

    from ccs_drivers.radio.profile import load_profile
    from ccs_drivers.radio.request import RadioRequest
    from ccs_hw.cli import pluto_boards

    if args.command == "list":
        return pluto_boards.list_boards(args.uri)
    profile = None if args.profile is None else load_profile(args.profile)
    request = RadioRequest(profile, args.sample_rate, args.gain)
    if args.command == "clock":
        return pluto_boards.clock(args.uri, request, args.reference)
    if args.command == "check":
        return pluto_boards.check(args.uri, request, args.band)
    return pluto_boards.calibrate(args.uri, request, args.band, ask=not args.yes)


def _parse_band(text: str) -> tuple[float, float]:
    parts = text.split(":")
    if len(parts) not in (2, 3):  # a scan's third part, the channel width, does no harm
        raise InputError(f"{text[:64]!r} is not LOW:HIGH, such as 860M:960M")
    low, high, *_ = map(parse_hz, parts)
    if not 0 < low < high:
        raise InputError(f"{text[:64]!r} is not a range; give 0 < LOW < HIGH")
    return low, high


def _parse_reference(text: str) -> float:
    if (reference_hz := parse_hz(text)) < 1e5:
        raise InputError(f"{text[:64]!r} is not a carrier frequency; give one such as 466.23M")
    return reference_hz


def _parser() -> Parser:
    parser = Parser(
        prog="ccs-pluto",
        description="Set up, test, calibrate and emulate ADALM-Pluto radios.",
        epilog=EXAMPLES,
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> Parser:
        lines = [line for line in EXAMPLES.splitlines() if f"ccs-pluto {name}" in line]
        epilog = "\n".join(["examples:", *lines])
        return commands.add_parser(name, help=summary, description=summary, epilog=epilog)

    listing = command("list", "show the boards, by serial")
    check = command("check", "test each board, and print a report to attach to a bug")
    calibrate = command("calibrate", "measure and store each board's floor and spurs")
    clock = command("clock", "measure and store each radio's clock error")
    setup = command("setup", "write each board's network settings, and print the steps")
    emulate = command("emulate", "serve emulated boards on loopback until stopped")

    uri_help = "a board; repeatable (default: $CCS_PLUTO_URIS, else every Pluto on USB)"
    for sub in (listing, check, calibrate, clock):
        sub.add_argument("--uri", action="append", default=[], help=uri_help)
    for sub in (check, calibrate, clock):
        add = sub.add_argument
        add("-g", "--gain", type=flag_type(parse_db), metavar="DB", help="default: 40")
        add("--sample-rate", type=flag_type(parse_hz), metavar="RATE", help="default: 20M")
        add("--profile", metavar="NAME|FILE", help="ad9363, ad9364 or a file (default: detected)")
    band, band_help = flag_type(_parse_band), "default: the board's whole range"
    for sub in (check, calibrate):
        sub.add_argument("-f", "--band", type=band, metavar="LOW:HIGH", help=band_help)
    calibrate.add_argument("-y", "--yes", action="store_true", help="the antennas are off")
    clock.add_argument(
        "--reference",
        required=True,
        type=flag_type(_parse_reference),
        metavar="FREQUENCY",
        help="of a steady carrier that the radios receive",
    )

    count = flag_type(parse_count)
    setup.add_argument("--count", type=count, default=1, metavar="K", help="boards (default: 1)")
    setup.add_argument(
        "--output", type=Path, default="pluto-setup", metavar="DIR", help="default: %(default)s"
    )
    emulate.add_argument("scene", nargs="?", metavar="SCENE.yaml", help="default: a built-in one")
    count_help = "boards (default: as in the scene, else 1)"
    emulate.add_argument("--count", type=count, metavar="K", help=count_help)
    emulate.add_argument("--dongles", action="store_true", help="serve rtl_tcp, and not iiod")
    return parser
