"""Every setting of a scan, in one table that the flags, the YAML keys and the API all come from."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ccs_drivers.errors import InputError
from ccs_drivers.units import Level, parse_bytes, parse_count, parse_db, parse_hz, parse_level
from ccs_hw import setting_values as parse
from ccs_hw.channel import Channel
from ccs_hw.limits import MAX_RECEIVERS
from ccs_hw.setting_values import Band, Export, Parse, Samples, one_of, switch, within

if TYPE_CHECKING:
    from ccs_hw.events.result import Result

__all__ = ["OPTIONS", "RADIOS", "Band", "Export", "Option", "Samples", "Settings"]

RADIOS = ("pluto", "rtlsdr", "soapy", "hackrf")
_BACKENDS = ("sim", "pluto", "replay", "rtlsdr", "soapy", "hackrf")
_BACKEND_OF_SCHEME = {"rtlsdr": "rtlsdr", "rtltcp": "rtlsdr", "soapy": "soapy", "hackrf": "hackrf"}
"""The backend that a URI implies. Any other scheme means a Pluto."""
_DEFAULT_CLEAR_S = 0.25
"""How long a radio listens to a channel before it offers it for use. Beacons and the idle slots of
a time-shared link come every 100 ms or so, and this time covers two of them."""


@dataclass(frozen=True)
class Option:
    """How a setting appears on the command line. The long flag is also its YAML key."""

    flag: str
    metavar: str
    """Empty for a switch."""
    parse: Parse
    help: str
    """It ends with the default, in brackets."""
    group: str
    """Its heading in the help. If that names backends, only those use the setting."""
    short: str = ""
    repeats: bool = False
    gather: Parse = tuple
    """Combines the values of a flag that repeats."""

    def convert(self, value: Any) -> Any:
        """Returns the typed value, given text or a Python object."""
        if not self.repeats:
            return self.parse(value)
        return self.gather(map(self.parse, value if isinstance(value, list | tuple) else [value]))


def _option(default: Any, *args: Any, **keywords: Any) -> Any:
    option = Option(*args, **keywords)
    # An MQTT URL stays out of the repr: it may hold a password, which is only refused later.
    return field(default=default, repr=option.flag != "mqtt", metadata={"option": option})


# fmt: off
@dataclass(frozen=True, kw_only=True)
class Settings:
    """What to scan and how. A value may also be the text that its flag takes, such as "30s"."""

    backend: Literal["sim", "pluto", "replay", "rtlsdr", "soapy", "hackrf"] | None = _option(
        None, "backend", "NAME", one_of(*_BACKENDS),
        "sim, pluto, rtlsdr, hackrf, soapy or replay (as FILE or --uri implies, else sim)", "band")
    channels: int | Path | Sequence[Channel] | None = _option(
        None, "channels", "N|FILE", parse.channels,
        "N equal channels across the band, or a channel list (100)", "band")
    bands: Sequence[Band] = _option((), "band", "LOW:HIGH[:WIDTH]", parse.band,
        "the range to scan, as in rtl_power (860M:960M, or a recording's usable span)", "band",
        short="f", repeats=True)
    ignore: Sequence[Band] = _option((), "ignore", "LOW:HIGH", parse.band,
        "skip the channels that overlap this range", "band", repeats=True)
    channel_width_hz: float = _option(12.5e3, "channel-width", "WIDTH", parse.positive_hz,
        "the width of a listed channel that has no width or mode (12.5k)", "band")
    frequency_unit: str | None = _option(
        None, "frequency-unit", "UNIT", one_of("hz", "khz", "mhz", "ghz"),
        "Hz, kHz, MHz or GHz, for a list or a trace that gives no unit", "band")
    plan: Path | None = _option(None, "plan", "FILE", parse.path,
        "a band plan, which names the signals in its ranges", "band")

    targets: int | None = _option(None, "targets", "L|auto", parse.targets,
        "how many targets there are, if known (auto)", "question")
    first: int | None = _option(None, "first", "N", within(parse_count, 1),
        "stop at the first N targets", "question")
    find: Literal["busy", "idle"] = _option("busy", "find", "busy|idle", one_of("busy", "idle"),
        "whether the targets are the busy channels or the idle ones (busy)", "question")
    error: float = _option(0.001, "error", "P", parse.probability,
        "the accepted chance of any mistake in the answer (0.001)", "question")
    min_snr_db: float = _option(3.0, "min-snr", "DB", within(parse_db, -30, 90),
        "the SNR, in its channel, of the weakest signal that matters (3)", "question")
    threshold: Level | None = _option(None, "threshold", "LEVEL", parse_level,
        "signals below this level, such as -60dBFS or -95dBm, do not count as busy", "question")
    noise_uncertainty_db: float = _option(1.0, "noise-uncertainty", "DB", within(parse_db, 0, 20),
        "the possible error in the noise floor, either way (1)", "question")
    listen_s: float | None = _option(None, "listen", "DURATION", parse.duration,
        "call a channel idle only after this long with no burst (0, but 250ms to pick free "
        "channels, and the whole of a recording)", "question")
    confirm: bool | None = _option(None, "confirm", "", switch,
        "check finds from another tuning on any radio (only on radios known for spurious "
        "responses)", "question")
    no_confirm: bool = _option(False, "no-confirm", "", switch,
        "do not check finds from another tuning, so spurious responses are listed", "question")
    baseline: "Path | Result | None" = _option(None, "baseline", "FILE", parse.baseline,
        "report only what is new since this --json result or sweep file", "question")
    rise_db: float = _option(6.0, "rise", "DB", within(parse_db, 1, 90),
        "the rise over the baseline that counts as new (6)", "question")

    pick: int | None = _option(None, "pick", "N", within(parse_count, 1, 500),
        "with --find idle, choose N channels that can be used together", "picks")
    pick_spacing_hz: float = _option(350e3, "pick-spacing", "WIDTH", parse.positive_hz,
        "the minimum distance between picks (350k)", "picks")
    pick_guard_hz: float = _option(350e3, "pick-guard", "WIDTH", parse.nonnegative_hz,
        "the minimum distance from a channel that is not free (350k)", "picks")
    pick_im3_hz: float = _option(100e3, "pick-im3", "WIDTH", parse.nonnegative_hz,
        "the minimum distance from an intermodulation product 2a-b of other picks (100k)", "picks")
    pick_im3_triple_hz: float = _option(50e3, "pick-im3-triple", "WIDTH", parse.nonnegative_hz,
        "the minimum distance from a product a+b-c (50k)", "picks")
    pick_im5_hz: float = _option(50e3, "pick-im5", "WIDTH", parse.nonnegative_hz,
        "the minimum distance from the products 3a-2b and 4a-3b (50k)", "picks")
    pick_step_hz: float | None = _option(None, "pick-step", "WIDTH", parse.positive_hz,
        "picks are multiples of this (25k, or the centres in a channel list)", "picks")

    policy: str = _option("ccs-plus", "policy", "NAME", str,
        "ccs-plus, ccs, dgf, dbs, chernoff, sluggish or sweep (ccs-plus)", "search")
    receivers: int | None = _option(None, "receivers", "K", within(parse_count, 1, MAX_RECEIVERS),
        "how many receivers to use (4 in a simulation, 1 in a replay, else all)", "search")
    timeout_s: float | None = _option(None, "timeout", "DURATION", parse.positive_duration,
        "stop after this long, and report what is known", "search", short="e")
    retune_cost_s: float = _option(0.0, "retune-cost", "DURATION", parse.duration,
        "what a retune costs in addition to the time that it takes (0)", "search")
    seed: int | None = _option(None, "seed", "S", within(parse_count, 0),
        "make a simulation, and a random policy, repeatable", "search")

    watch: bool = _option(False, "watch", "", switch, "keep scanning and report changes", "watch")
    false_change_s: float = _option(
        86400.0, "false-change-every", "DURATION", parse.positive_duration,
        "the accepted mean time between false changes in the whole band (1d)", "watch")
    revisit_s: float | None = _option(None, "revisit", "DURATION", parse.positive_duration,
        "return to every window within this time (worked out from the band)", "watch")

    show: Literal["signals", "channels"] = _option(
        "signals", "show", "signals|channels", one_of("signals", "channels"),
        "what the terminal lists (signals)", "output")
    csv: Path | None = _option(None, "csv", "FILE", parse.path,
        "write rtl_power rows; - is standard output, and a .gz name is compressed", "output")
    interval_s: float | None = _option(None, "interval", "DURATION", parse.positive_duration,
        "in a watch, the minimum time between sweeps of --csv rows", "output", short="i")
    annotate: Path | None = _option(None, "annotate", "FILE", parse.path,
        "write SigMF annotations for the recording", "output")
    record: Path | None = _option(None, "record", "DIR", parse.path,
        "write a SigMF capture of each find", "output")
    save: Path | None = _option(None, "save", "DIR", parse.path, "save each transmission", "output")
    save_as: Sequence[Literal["iq", "cu8", "fm", "am"]] = _option(
        ("iq",), "save-as", "iq|cu8|fm|am", one_of("iq", "cu8", "fm", "am"),
        "save SigMF, IQ for rtl_433, or demodulated audio in a WAV file (iq)", "output",
        repeats=True, gather=parse.unique)
    save_limit: int = _option(10**10, "save-limit", "SIZE", within(parse_bytes, 1),
        "beyond this size, --save deletes its oldest files (10GB)", "output")
    on_save: str | None = _option(None, "on-save", "COMMAND", str,
        "run this, without a shell, with each saved file as its last argument", "output")
    transmissions: Path | None = _option(None, "transmissions", "FILE", parse.path,
        "write a CSV row for each transmission", "output")
    export: Sequence[Export] = _option((), "export", "FORMAT:FILE", parse.export,
        "write the finds as gqrx or chirp, or the levels as wwb or wsm", "output", repeats=True)
    journal: Path | None = _option(None, "journal", "FILE", parse.path,
        "write every event, as JSON Lines", "output")
    per_signal: bool = _option(False, "per-signal", "", switch,
        "make --record and --annotate work by signal, not by channel", "output")
    append: bool = _option(False, "append", "", switch,
        "add to existing --csv, --transmissions and --journal files", "output")
    plot: Path | None = _option(None, "plot", "FILE", parse.path,
        "draw the result, as PNG, SVG or PDF", "output")
    mqtt: str | None = _option(None, "mqtt", "URL", str,
        "publish to mqtt[s]://[USER@]HOST[:PORT]/TOPIC; password: $CCS_MQTT_PASSWORD", "output")
    publish: str = _option("off", "publish", "ENDPOINT|off", str,
        "where to publish the event log over ZeroMQ (tcp://127.0.0.1:5556)", "output")
    """An endpoint, "off", or "default" for the usual one if it is free, as in `ccs-scan`."""
    wait_for_subscriber: bool = _option(False, "wait-for-subscriber", "", switch,
        "start only once the event log has a subscriber", "output")
    secret_key: Path | None = _option(None, "secret-key", "FILE", parse.path,
        "encrypt the event log with this CURVE key", "output")
    allowed_keys: Path | None = _option(None, "allowed-keys", "DIR", parse.path,
        "admit only subscribers whose public key is in this folder", "output")

    sigma_f: float = _option(1.0, "sigma-f", "SCALE", parse.scale,
        "the Rayleigh scale of an idle channel (1)", "sim")
    sigma_g: float = _option(2.0, "sigma-g", "SCALE", parse.scale,
        "the Rayleigh scale of a busy channel (2)", "sim")
    plant: int | None = _option(None, "plant", "N", within(parse_count, 0),
        "how many targets to place at random (L, or 3; with --pick, all but 3)", "sim")
    churn_s: float = _option(10.0, "churn", "DURATION", parse.duration,
        "in a watch, targets come and go about this often; 0 for never (10s)", "sim")

    uris: Sequence[str] = _option((), "uri", "URI", str,
        "a radio: ip:HOST, usb:N, rtlsdr:INDEX, rtltcp:HOST[:PORT], hackrf:INDEX, "
        "soapy:driver=NAME or emulator:[SCENE] ($CCS_PLUTO_URIS, else all on USB)", "radios",
        repeats=True)
    profile: str | None = _option(None, "profile", "NAME|FILE", str,
        "a profile of the radio's limits (chosen from what the radio reports)", "radios")
    sample_rate_hz: float | None = _option(None, "sample-rate", "RATE", parse.positive_hz,
        "the radio's sample rate, or that of a recording that does not give it (20M on a Pluto, "
        "2.4M on an RTL-SDR)", "radios and replay")
    gain_db: float | None = _option(None, "gain", "DB", parse_db,
        "a fixed gain (the profile's, reduced where it clips)", "radios", short="g")
    antenna: str | None = _option(None, "antenna", "NAME", str,
        "the antenna port, on a radio that has several (chosen by band)", "radios")
    bias_tee: bool = _option(False, "bias-tee", "", switch,
        "supply power to the antenna during the scan", "radios", short="T")
    ppm: float | Sequence[float | str] | None = _option(
        None, "ppm", "PPM|RADIO=PPM", parse.clock_error,
        "the clock error of all radios, or of one by URI or serial (as stored, else 0)", "radios",
        short="p", repeats=True, gather=parse.clock_errors)
    offset_hz: float = _option(0.0, "offset", "FREQUENCY", within(parse_hz, -10**12, 10**12),
        "with a converter, the frequency at the antenna minus that at the radio (0)",
        "radios and replay")
    dbm_offset_db: float | None = _option(None, "dbm-offset", "DB", within(parse_db, -300, 300),
        "the level in dBm at the antenna that gives 0 dBFS at the scan's gain", "radios and replay")

    recording: Path | Samples | None = _option(None, "recording", "FILE", parse.recording,
        "SigMF, WAV, raw IQ, a sweep file, or - for standard input; same as FILE", "replay")
    center_hz: float | None = _option(None, "center", "FREQUENCY", within(parse_hz, 0, 10**12),
        "the recording's centre frequency, if the file does not give it", "replay")
    format: str | None = _option(None, "format", "NAME", str,
        "cu8, cs8, cs16 or cf32, if the file does not give its format", "replay")
    window_hz: float | None = _option(None, "window", "WIDTH", parse.positive_hz,
        "the bandwidth that one tuning covers (the whole span)", "replay")
    # fmt: on

    def __post_init__(self) -> None:
        for name, option in self.changed():
            try:
                object.__setattr__(self, name, option.convert(getattr(self, name)))
            except InputError as error:
                raise InputError(f"--{option.flag}: {error}") from None
        if self.backend is None and (self.recording or self.uris):
            scheme = self.uris[0].partition(":")[0].lower() if self.uris else ""
            implied = "replay" if self.recording else _BACKEND_OF_SCHEME.get(scheme, "pluto")
            object.__setattr__(self, "backend", implied)
        if conflict := self._conflict():
            raise InputError(conflict)

    @property
    def backend_name(self) -> str:
        return self.backend or "sim"

    @property
    def may_confirm(self) -> bool:
        """Whether finds may be checked from another tuning. Either switch can forbid it."""
        return not self.no_confirm and self.confirm in (None, True)

    @property
    def clear_s(self) -> float:
        """How long a radio must have measured a channel to offer it for use."""
        return _DEFAULT_CLEAR_S if self.listen_s is None else self.listen_s

    @property
    def radio_listen_s(self) -> float:
        """How long a radio listens to a window before it calls anything there idle."""
        counts_free = self.find == "idle" and (self.first or self.targets) and not self.baseline
        is_offered = (self.pick or counts_free) and not self.watch
        return self.clear_s if is_offered else self.listen_s or 0.0

    @property
    def unit_hz(self) -> float | None:
        """`frequency_unit` in hertz."""
        return parse_hz(f"1{self.frequency_unit}") if self.frequency_unit else None

    def changed(self) -> Iterator[tuple[str, Option]]:
        """Yields the name and option of each setting that is not at its default."""
        for item in dataclasses.fields(self):
            value = getattr(self, item.name)
            # A settings file often spells these out as 0 or false, which asks for nothing extra.
            default = 0 if item.name in ("listen_s", "confirm", "ppm") else item.default
            if value is not None and (default is None or value != default):
                yield item.name, item.metadata["option"]

    def unused(self) -> Iterator[str]:
        """Yields the flags that are set, but have no effect with this backend or question."""
        for _, option in self.changed():
            words = option.group.split()
            backends = set(_BACKENDS) & {*words, *(RADIOS if "radios" in words else ())}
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

    def _conflict(self) -> str | None:
        """Returns the error message for the first pair of settings that cannot go together."""
        if self.targets and self.first:
            return "--targets and --first ask different questions; give one"
        if self.pick and self.find != "idle":
            return "--pick chooses free channels; add --find idle"
        if self.pick and (self.targets or self.first):
            return "--pick stops when it has a set, so it takes neither --targets nor --first"
        if self.watch and (self.targets or self.first):
            return "--watch follows every channel, so it takes neither --targets nor --first"
        if self.watch and self.policy not in ("ccs-plus", "sweep"):
            return f"--policy {self.policy} ends at an answer; --watch takes ccs-plus or sweep"
        if isinstance(self.channels, int) and self.bands and all(b.width_hz for b in self.bands):
            return "--channels N and a WIDTH in --band both set the channels; give one"
        if (self.wait_for_subscriber or self.secret_key) and self.publish.lower() == "off":
            return "--wait-for-subscriber and --secret-key need the log, but --publish is off"
        if self.allowed_keys and not self.secret_key:
            return "--allowed-keys needs --secret-key"
        if self.uris and self.recording:
            return "a recording and --uri are two sources; give one"
        if self.uris and self.backend not in RADIOS:
            return f"--uri names a radio, so it cannot go with --backend {self.backend}"
        if self.backend == "replay":
            return None if self.recording else "--backend replay needs --recording"
        if self.recording or self.annotate:
            return f"--{'recording' if self.recording else 'annotate'} needs --backend replay"
        return None


OPTIONS: dict[str, Option] = {f.name: f.metadata["option"] for f in dataclasses.fields(Settings)}
