"""The argument parser of ccs-scan. --help shows the usual flags, and --help-all shows them all."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from ccs_hw.cli import common, rtl_power_flags
from ccs_hw.setting_values import port, switch
from ccs_hw.settings import OPTIONS, Option

_OPENING = """\
Find busy or idle channels, with a stated chance of error and few retunes.

examples:
  ccs-scan g001_433.92M_250k.cu8              list the signals in a recording
  ccs-scan survey.csv                         search a sweep file, such as rtl_power's
  ccs-scan --uri emulator: --dashboard        try it with no radio, in a browser
  ccs-scan --backend rtlsdr -f 429.9875M:440.0125M:25k
                                              list the signals on the air now
  ccs-scan --backend pluto --baseline site.json
                                              find what is new since a --json result
  ccs-scan --backend pluto -f 470M:608M:200k --find idle --pick 8
                                              find clear channels for eight microphones
  ccs-scan --backend rtlsdr -f 433.0625M:434.7875M:25k --watch --save heard
                                              log a band, and save each transmission

Write frequencies as 433.92M or 12.5k, and durations as 200ms or 5m.
Defaults are in brackets."""

_CLOSING = """\
sweeps or raw IQ on a pipe:
  hackrf_sweep -f 2400:2500 | ccs-scan - --watch
  rtl_sdr -f 433.92M -s 250k - | ccs-scan - --format cu8 --center 433.92M --sample-rate 250k

as in rtl_power, -i and -e log rows until the time is up, and -1 writes one sweep. The
rows go to the last argument if it ends in .csv or .csv.gz, else to standard output:
  ccs-scan --backend rtlsdr -f 88M:108M:125k -i 10 -e 1h fm.csv

exit status: 0 answered, 1 a fault, 2 bad input, 3 no full answer, 130 interrupted"""

_USUAL = (
    "backend", "uris", "bands", "channels", "gain_db", "find", "pick", "min_snr_db", "baseline",
    "watch", "save", "json", "dashboard",
)  # fmt: skip


ALL_OPTIONS = OPTIONS | {
    "json": Option("json", "", switch, "print JSON; with --watch, a line per change", "output"),
    "dashboard": Option("dashboard", "", switch, "also serve the live web page", "output"),
    "dashboard_port": Option("dashboard-port", "PORT", port, "the port for --dashboard", "output"),
}


class _Help(argparse.Action):
    def __call__(self, *_: object) -> NoReturn:
        parser(all_flags=self.const).print_help()
        raise SystemExit(0)


def parser(*, all_flags: bool = True) -> common.Parser:
    """Builds the parser. Without `all_flags` it serves only to print the short help."""
    parser = common.Parser(
        prog="ccs-scan",
        usage="%(prog)s [FILE] [options] [ROWS.csv]",
        description=_OPENING,
        epilog=_CLOSING if all_flags else None,
        argument_default=argparse.SUPPRESS,
        add_help=False,
    )
    add = parser.add_argument
    add("words", nargs="*", metavar="FILE", help="a recording or a sweep file to search")
    add("-h", "--help", action=_Help, nargs=0, const=False, help="show the usual flags")
    add("--help-all", action=_Help, nargs=0, const=True, help="show every flag")
    add("--config", type=Path, metavar="FILE", help="read settings from YAML; flags override them")
    titles = {name: option.group for name, option in ALL_OPTIONS.items()}
    if not all_flags:
        titles = dict.fromkeys(_USUAL, "the usual flags; --help-all has the rest")
    groups = {title: parser.add_argument_group(title) for title in dict.fromkeys(titles.values())}
    for name, title in titles.items():
        option = ALL_OPTIONS[name]
        flags = [f"-{option.short}"] * bool(option.short) + [f"--{option.flag}"]
        options: dict[str, Any] = {"action": "store_true"}
        if option.metavar:
            action = "append" if option.repeats else rtl_power_flags.StoreSpelling
            options = {"action": action, "metavar": option.metavar}
            is_band = name in rtl_power_flags.BAND_SETTINGS
            options["type"] = common.flag_type(rtl_power_flags.BandArg if is_band else option.parse)
        text = option.help + ("; repeatable" if option.repeats else "")
        groups[title].add_argument(*flags, dest=name, help=text, **options)
    rtl_power_flags.add_unsupported_flags(parser)
    return parser
