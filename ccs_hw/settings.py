"""Every setting of a scan, in one table that the flags, the YAML keys and the API all come from."""

import dataclasses
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol

from ccs_drivers.errors import InputError
from ccs_drivers.units import (
    Level,
    format_hz,
    parse_bytes,
    parse_count,
    parse_db,
    parse_hz,
    parse_level,
    parse_number,
    parse_seconds,
)
from ccs_hw.channel import Channel
from ccs_hw.limits import MAX_CHANNELS, MAX_RECEIVERS

if TYPE_CHECKING:
    from ccs_hw.events.result import Result

Parse = Callable[[Any], Any]
BACKENDS = ("sim", "pluto", "replay", "rtlsdr", "soapy", "hackrf")
RADIOS = ("pluto", "rtlsdr", "soapy", "hackrf")
_SCHEMES = {"rtlsdr": "rtlsdr", "rtltcp": "rtlsdr", "soapy": "soapy", "hackrf": "hackrf"}
"""The backend that a URI implies. Any other is a Pluto's."""
CLEAR_S = 0.25
"""How long a radio listens to a channel before it offers it for use. Beacons and the idle slots of
a time-shared link come every 100 ms or so, and this hears two of them."""


@dataclass(frozen=True)
class Band:
    """A range of frequencies, and optionally the width of its channels."""

    low_hz: float
    high_hz: float
    width_hz: float | None = None

    def __post_init__(self) -> None:
        if not -1e12 <= self.low_hz < self.high_hz <= 1e12:
            raise InputError(
                f"{self.low_hz:g} to {self.high_hz:g} Hz is no range: LOW must be below HIGH, "
                "and both within 1 THz"
            )
        if self.width_hz is not None and not 0 < self.width_hz <= self.high_hz - self.low_hz:
            raise InputError(
                f"the channel width, {self.width_hz:g} Hz, must be above 0 and at most the "
                f"band's {format_hz(self.high_hz - self.low_hz)}"
            )


class Samples(Protocol):
    def __array__(self) -> Any: ...


@dataclass(frozen=True, eq=False, repr=False)
class _Array:
    """Unlike the array that it holds, it can be compared, hashed and tested for truth."""

    array: Any

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        array = self.array.__array__()
        return array.astype(dtype or array.dtype, copy=bool(copy))


@dataclass(frozen=True)
class Export:
    format: str
    path: Path


@dataclass(frozen=True)
class Option:
    """A setting's long flag, which is also its YAML key."""

    flag: str
    metavar: str
    """Empty for a switch."""
    parse: Parse
    help: str
    group: str
    short: str = ""
    repeats: bool = False
    gather: Parse = tuple

    def convert(self, value: Any) -> Any:
        """The typed value, from text or from Python."""
        if not self.repeats:
            return self.parse(value)
        return self.gather(map(self.parse, value if isinstance(value, list | tuple) else [value]))


def _option(default: Any, *args: Any, **keywords: Any) -> Any:
    option = Option(*args, **keywords)
    # A broker's URL may hold a password, which is refused only later.
    return field(default=default, repr=option.flag != "mqtt", metadata={"option": option})


def _within(parse: Parse, low: float, high: float = math.inf) -> Parse:
    def checked(value: Any) -> Any:
        if low <= (number := parse(value)) <= high:
            return number
        limits = f"at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
        raise InputError(f"{value} is out of range; it must be {limits}")

    return checked


def _one_of(*words: str) -> Parse:
    def checked(value: Any) -> str:
        if (word := str(value).lower()) in words:
            return word
        raise InputError(f"{value!r} is not one of {', '.join(words)}")

    return checked


def switch(value: Any) -> bool:
    return _one_of("true", "yes", "on", "false", "no", "off")(value) in ("true", "yes", "on")


def _path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or value == "" or "\0" in str(value):
        raise InputError(f"{value!r} is not a path")
    return Path(os.path.expanduser(value))  # noqa: PTH111  (Path's own raises on an unknown user)


def _recording(value: Any) -> Path | Samples:
    if isinstance(value, list | tuple | bytes | bytearray):
        raise InputError(f"a {type(value).__name__} is neither a path nor a NumPy array")
    if hasattr(value, "__array__") and not isinstance(value, str):
        return value if isinstance(value, _Array) else _Array(value)
    return _path(value)


def _baseline(value: Any) -> "Path | Result":
    from ccs_hw.events.result import Result

    return value if isinstance(value, Result) else _path(value)


def _band(value: Any) -> Band:
    if isinstance(value, Band):
        return value
    if len(parts := str(value).split(":")) not in (2, 3):
        raise InputError(f"{value!r} is not LOW:HIGH or LOW:HIGH:WIDTH, such as 430M:440M:25k")
    return Band(*map(parse_hz, parts))


def _channels(value: Any) -> int | Path | tuple[Channel, ...]:
    if isinstance(value, list | tuple) and all(isinstance(item, Channel) for item in value):
        return tuple(value)
    if isinstance(value, Path) or not re.fullmatch(r"[-+]?[0-9.]+(e[0-9]+)?", str(value)):
        return _path(value)
    count: int = _within(parse_count, 1, MAX_CHANNELS)(value)
    return count


def _export(value: Any) -> Export:
    if isinstance(value, Export):
        return value
    name, _, path = str(value).partition(":")
    if not path:
        raise InputError(f"{value!r} is not FORMAT:FILE, such as gqrx:bookmarks.csv")
    return Export(_one_of("gqrx", "chirp", "wwb", "wsm")(name), _path(path))


def _once_each(values: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(values))


def _targets(value: Any) -> int | None:
    return None if str(value).lower() == "auto" else int(_within(parse_count, 1)(value))


def _chance(value: Any) -> float:
    if not 1e-250 <= (chance := parse_number(value)) < 1:
        raise InputError(f"{value} is not a chance above 0 and below 1, such as 0.001")
    return chance


def _unit(value: Any) -> str:
    return str(_one_of("hz", "khz", "mhz", "ghz")(value))


def _clock(value: Any) -> float | str:
    radio, _, number = str(value).rpartition("=")
    ppm = float(_within(parse_number, -1000, 1000)(number))
    return f"{radio}={ppm!r}" if radio else ppm


def _clocks(values: Iterable[float | str]) -> float | tuple[float | str, ...] | None:
    """Numbers alone are one number, the last."""
    clocks = tuple(values)
    named = any(isinstance(clock, str) for clock in clocks)
    return clocks if named else float(clocks[-1]) if clocks else None


_seconds = _within(parse_seconds, 0, 10**9)
_some_seconds = _within(parse_seconds, 0.001, 10**9)
_hertz = _within(parse_hz, 1, 10**12)
_distance = _within(parse_hz, 0, 10**12)
_scale = _within(parse_number, 1e-9, 10**9)


# fmt: off
@dataclass(frozen=True, kw_only=True)
class Settings:
    """What to scan and how. A value may also be the text that its flag takes, such as "30s"."""

    backend: Literal["sim", "pluto", "replay", "rtlsdr", "soapy", "hackrf"] | None = _option(
        None, "backend", "NAME", _one_of(*BACKENDS),
        "sim, pluto, rtlsdr, hackrf, soapy or replay (as FILE or --uri implies, else sim)", "band")
    channels: int | Path | Sequence[Channel] | None = _option(
        None, "channels", "N|FILE", _channels,
        "N equal channels across the band, or a channel list (100)", "band")
    bands: Sequence[Band] = _option(
        (), "band", "LOW:HIGH[:WIDTH]", _band,
        "the range, as in rtl_power (860M:960M; replay: the usable span)", "band", "f", True)
    ignore: Sequence[Band] = _option(
        (), "ignore", "LOW:HIGH", _band, "skip the channels that overlap it", "band", repeats=True)
    channel_width_hz: float = _option(
        12.5e3, "channel-width", "WIDTH", _hertz,
        "for list rows with no width or mode (12.5k)", "band")
    frequency_unit: str | None = _option(
        None, "frequency-unit", "UNIT", _unit,
        "Hz, kHz, MHz or GHz, for a list or a trace that does not say", "band")
    plan: Path | None = _option(
        None, "plan", "FILE", _path, "a band plan, which names the signals in its ranges", "band")

    targets: int | None = _option(
        None, "targets", "L|auto", _targets,
        "how many targets there are, if known (auto)", "question")
    first: int | None = _option(
        None, "first", "N", _within(parse_count, 1), "stop at the first N targets", "question")
    find: Literal["busy", "idle"] = _option(
        "busy", "find", "busy|idle", _one_of("busy", "idle"), "what a target is (busy)", "question")
    error: float = _option(
        0.001, "error", "P", _chance,
        "the accepted chance that the answer holds any mistake (0.001)", "question")
    min_snr_db: float = _option(
        3.0, "min-snr", "DB", _within(parse_db, -30, 90),
        "the weakest signal that matters, over the noise in its channel (3)", "question")
    threshold: Level | None = _option(
        None, "threshold", "LEVEL", parse_level,
        "what is weaker, such as -60dBFS or -95dBm, does not count as busy", "question")
    noise_uncertainty_db: float = _option(
        1.0, "noise-uncertainty", "DB", _within(parse_db, 0, 20),
        "how far off the noise floor may be, either way (1)", "question")
    listen_s: float | None = _option(
        None, "listen", "DURATION", _seconds,
        "idle means this much quiet; a burst in it means busy (0; 250ms to pick free channels; "
        "all of a recording)", "question")
    confirm: bool | None = _option(
        None, "confirm", "", switch,
        "check finds from another tuning on any radio (on one that has spurious responses)",
        "question")
    no_confirm: bool = _option(
        False, "no-confirm", "", switch,
        "do not check finds from another tuning, so the radio's own ghosts are listed", "question")
    baseline: "Path | Result | None" = _option(
        None, "baseline", "FILE", _baseline,
        "an earlier --json result or sweep file; targets are only what is new since", "question")
    rise_db: float = _option(
        6.0, "rise", "DB", _within(parse_db, 1, 90),
        "how much stronger than in the baseline counts as new (6)", "question")

    pick: int | None = _option(
        None, "pick", "N", _within(parse_count, 1, 500),
        "with --find idle: N channels that can be used together", "picks")
    pick_spacing_hz: float = _option(
        350e3, "pick-spacing", "WIDTH", _hertz, "from a pick to the next (350k)", "picks")
    pick_guard_hz: float = _option(
        350e3, "pick-guard", "WIDTH", _distance, "to a channel that is not free (350k)", "picks")
    pick_im3_hz: float = _option(
        100e3, "pick-im3", "WIDTH", _distance, "to a product 2a-b of the others (100k)", "picks")
    pick_im3_triple_hz: float = _option(
        50e3, "pick-im3-triple", "WIDTH", _distance, "to a+b-c (50k)", "picks")
    pick_im5_hz: float = _option(
        50e3, "pick-im5", "WIDTH", _distance, "to 3a-2b and 4a-3b (50k)", "picks")
    pick_step_hz: float | None = _option(
        None, "pick-step", "WIDTH", _hertz,
        "picks are multiples of this (25k; from a list, its own centres)", "picks")

    policy: str = _option(
        "ccs-plus", "policy", "NAME", str,
        "ccs-plus, ccs, dgf, dbs, chernoff, sluggish or sweep (ccs-plus)", "search")
    receivers: int | None = _option(
        None, "receivers", "K", _within(parse_count, 1, MAX_RECEIVERS),
        "how many to use (sim 4, replay 1, radios all)", "search")
    timeout_s: float | None = _option(
        None, "timeout", "DURATION", _some_seconds, "end with what is known by then",
        "search", "e")
    retune_cost_s: float = _option(
        0.0, "retune-cost", "DURATION", _seconds,
        "what a retune costs beyond its own time (0)", "search")
    seed: int | None = _option(
        None, "seed", "S", _within(parse_count, 0),
        "makes a simulation, and a random policy, repeatable", "search")

    watch: bool = _option(
        False, "watch", "", switch, "keep scanning and report each change", "watch")
    false_change_s: float = _option(
        86400.0, "false-change-every", "DURATION", _some_seconds,
        "the accepted mean time between false changes in the whole band (1d)", "watch")
    revisit_s: float | None = _option(
        None, "revisit", "DURATION", _some_seconds,
        "return to every window within this time (worked out from the band)", "watch")

    show: Literal["signals", "channels"] = _option(
        "signals", "show", "signals|channels", _one_of("signals", "channels"),
        "what the terminal lists (signals)", "output")
    csv: Path | None = _option(
        None, "csv", "FILE", _path,
        "write rtl_power rows; - is standard output, and a .gz name is compressed", "output")
    interval_s: float | None = _option(
        None, "interval", "DURATION", _some_seconds,
        "in a watch, write a sweep of --csv rows no more often than this", "output", "i")
    annotate: Path | None = _option(
        None, "annotate", "FILE", _path, "write SigMF annotations of a replay", "output")
    record: Path | None = _option(
        None, "record", "DIR", _path, "keep a SigMF capture of each find", "output")
    save: Path | None = _option(
        None, "save", "DIR", _path, "keep each transmission whole", "output")
    save_as: Sequence[Literal["iq", "cu8", "fm", "am"]] = _option(
        ("iq",), "save-as", "iq|cu8|fm|am", _one_of("iq", "cu8", "fm", "am"),
        "as SigMF, for rtl_433, or as sound in a WAV (iq)", "output", "", True, _once_each)
    save_limit: int = _option(
        10**10, "save-limit", "SIZE", _within(parse_bytes, 1),
        "the most that --save holds in its folder; then its oldest go (10GB)", "output")
    on_save: str | None = _option(
        None, "on-save", "COMMAND", str,
        "run for each saved file, with its path as the last argument, and no shell", "output")
    transmissions: Path | None = _option(
        None, "transmissions", "FILE", _path, "write a CSV row for each transmission", "output")
    export: Sequence[Export] = _option(
        (), "export", "FORMAT:FILE", _export,
        "gqrx or chirp for the finds, wwb or wsm for the levels", "output", repeats=True)
    journal: Path | None = _option(
        None, "journal", "FILE", _path, "write every event, as JSON Lines", "output")
    per_signal: bool = _option(
        False, "per-signal", "", switch,
        "--record and --annotate write one for each signal, not each channel", "output")
    append: bool = _option(
        False, "append", "", switch, "add to --csv, --transmissions and --journal", "output")
    plot: Path | None = _option(
        None, "plot", "FILE", _path, "draw the result, as PNG, SVG or PDF", "output")
    mqtt: str | None = _option(
        None, "mqtt", "URL", str,
        "publish to mqtt[s]://[USER@]HOST[:PORT]/TOPIC; password: $CCS_MQTT_PASSWORD", "output")
    publish: str = _option(
        "off", "publish", "ENDPOINT|off", str,
        "the ZeroMQ log (tcp://127.0.0.1:5556)", "output")
    """An endpoint, "off", or "default" for the usual one if it is free, as `ccs-scan` has it."""
    wait_for_subscriber: bool = _option(
        False, "wait-for-subscriber", "", switch, "start only once someone listens", "output")
    secret_key: Path | None = _option(
        None, "secret-key", "FILE", _path, "encrypt the log with this CURVE key", "output")
    allowed_keys: Path | None = _option(
        None, "allowed-keys", "DIR", _path,
        "admit only subscribers whose public key is in this folder", "output")

    sigma_f: float = _option(
        1.0, "sigma-f", "SCALE", _scale, "the Rayleigh scale of an idle channel (1)", "sim")
    sigma_g: float = _option(
        2.0, "sigma-g", "SCALE", _scale, "the Rayleigh scale of a busy channel (2)", "sim")
    plant: int | None = _option(
        None, "plant", "N", _within(parse_count, 0),
        "targets to place at random (L, or 3; with --pick, all but 3)", "sim")
    churn_s: float = _option(
        10.0, "churn", "DURATION", _seconds,
        "in a watch, targets come and go about this often; 0 for never (10s)", "sim")

    uris: Sequence[str] = _option(
        (), "uri", "URI", str,
        "a radio: ip:HOST, usb:N, rtlsdr:INDEX, rtltcp:HOST[:PORT], hackrf:INDEX, "
        "soapy:driver=NAME or emulator:[SCENE] ($CCS_PLUTO_URIS, else all on USB)",
        "radios", repeats=True)
    profile: str | None = _option(
        None, "profile", "NAME|FILE", str, "the radio's limits (from what it reports)", "radios")
    sample_rate_hz: float | None = _option(
        None, "sample-rate", "RATE", _hertz,
        "(Pluto 20M, dongle 2.4M); also for a recording that does not say", "radios and replay")
    gain_db: float | None = _option(
        None, "gain", "DB", parse_db,
        "a fixed gain (the profile's, and less where that clips)", "radios", "g")
    antenna: str | None = _option(
        None, "antenna", "NAME", str, "the radio's port (by band, where it has several)", "radios")
    bias_tee: bool = _option(
        False, "bias-tee", "", switch, "power on the antenna while the scan runs", "radios", "T")
    ppm: float | Sequence[float | str] | None = _option(
        None, "ppm", "PPM|RADIO=PPM", _clock,
        "the clock's error, for all or for one URI or serial (as stored, else 0)",
        "radios", "p", True, _clocks)
    offset_hz: float = _option(
        0.0, "offset", "FREQUENCY", _within(parse_hz, -10**12, 10**12),
        "with a converter: the frequency on the air less the one at the radio (0)",
        "radios and replay")
    dbm_offset_db: float | None = _option(
        None, "dbm-offset", "DB", _within(parse_db, -300, 300),
        "what 0 dBFS is at the antenna, in dBm, at the scan's gain", "radios and replay")

    recording: Path | Samples | None = _option(
        None, "recording", "FILE", _recording,
        "SigMF, WAV, raw IQ, a sweep file, or - for standard input; or just FILE", "replay")
    center_hz: float | None = _option(
        None, "center", "FREQUENCY", _within(parse_hz, 0, 10**12),
        "where the file does not say", "replay")
    format: str | None = _option(
        None, "format", "NAME", str,
        "cu8, cs8, cs16 or cf32, where the file does not say", "replay")
    window_hz: float | None = _option(
        None, "window", "WIDTH", _hertz, "what one tuning hears (the whole span)", "replay")
    # fmt: on

    def __post_init__(self) -> None:
        for name, option in self.changed():
            try:
                object.__setattr__(self, name, option.convert(getattr(self, name)))
            except InputError as error:
                raise InputError(f"--{option.flag}: {error}") from None
        if self.backend is None and (self.recording or self.uris):
            scheme = self.uris[0].partition(":")[0].lower() if self.uris else ""
            implied = "replay" if self.recording else _SCHEMES.get(scheme, "pluto")
            object.__setattr__(self, "backend", implied)
        for wrong, remedy in self._conflicts():
            if wrong:
                raise InputError(remedy)

    @property
    def backend_name(self) -> str:
        return self.backend or "sim"

    @property
    def may_confirm(self) -> bool:
        """Finds may be checked from another tuning, unless either switch says that they are not."""
        return not self.no_confirm and self.confirm is not False

    @property
    def clear_s(self) -> float:
        """How long a radio must have heard a channel to offer it for use."""
        return CLEAR_S if self.listen_s is None else self.listen_s

    @property
    def radio_listen_s(self) -> float:
        """How long a radio listens to a window before it calls anything there idle."""
        counts_free = self.find == "idle" and (self.first or self.targets) and not self.baseline
        is_offered = (self.pick or counts_free) and not self.watch
        return self.clear_s if is_offered else self.listen_s or 0.0

    @property
    def unit_hz(self) -> float | None:
        """That of `frequency_unit`."""
        return parse_hz(f"1{self.frequency_unit}") if self.frequency_unit else None

    def changed(self) -> Iterator[tuple[str, Option]]:
        """The settings that are not at their defaults."""
        for item in dataclasses.fields(self):
            value = getattr(self, item.name)
            if value is not None and (item.default is None or value != item.default):
                yield item.name, item.metadata["option"]

    def unused(self) -> Iterator[str]:
        """The flags that are set, but mean nothing to this backend or question."""
        for _, option in self.changed():
            words = option.group.split()
            backends = set(BACKENDS) & {*words, *(RADIOS if "radios" in words else ())}
            if (
                (backends and self.backend_name not in backends)
                or (option.flag in ("false-change-every", "revisit", "churn") and not self.watch)
                or (option.flag in ("save-as", "save-limit", "on-save") and not self.save)
                or (option.group == "picks" and not self.pick)
                or (option.flag == "rise" and not self.baseline)
                or (option.flag in ("confirm", "no-confirm") and self.backend not in RADIOS)
                or (option.flag in ("min-snr", "noise-uncertainty") and self.backend_name == "sim")
            ):
                yield option.flag

    def _conflicts(self) -> Iterator[tuple[object, str]]:
        yield self.targets and self.first, "--targets and --first ask different questions; give one"
        yield self.pick and self.find != "idle", "--pick chooses free channels; add --find idle"
        yield (
            self.pick and (self.targets or self.first),
            "--pick stops when it has a set, so it takes neither --targets nor --first",
        )
        yield (
            self.watch and (self.targets or self.first),
            "--watch follows every channel, so it takes neither --targets nor --first",
        )
        yield (
            self.watch and self.policy not in ("ccs-plus", "sweep"),
            f"--policy {self.policy} ends at an answer; --watch takes ccs-plus or sweep",
        )
        yield (
            isinstance(self.channels, int) and self.bands and all(b.width_hz for b in self.bands),
            "--channels N and a WIDTH in --band both set the channels; give one",
        )
        yield (
            (self.wait_for_subscriber or self.secret_key) and self.publish.lower() == "off",
            "--wait-for-subscriber and --secret-key need the log, but --publish is off",
        )
        yield self.allowed_keys and not self.secret_key, "--allowed-keys needs --secret-key"
        yield self.uris and self.recording, "a recording and --uri are two sources; give one"
        yield (
            self.uris and self.backend not in RADIOS,
            f"--uri names a radio, so it cannot go with --backend {self.backend}",
        )
        yield self.recording and self.backend != "replay", "--recording needs --backend replay"
        yield self.annotate and self.backend != "replay", "--annotate needs --backend replay"
        yield self.backend == "replay" and not self.recording, "--backend replay needs --recording"


OPTIONS: dict[str, Option] = {f.name: f.metadata["option"] for f in dataclasses.fields(Settings)}
