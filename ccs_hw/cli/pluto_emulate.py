"""`ccs-pluto emulate`: serves emulated radios until it is stopped."""

import math
import sys
from dataclasses import replace

from ccs_drivers.emulator import Board, Emulator, Scene, Signal, load_scene
from ccs_drivers.emulator.scene import MAX_BOARDS
from ccs_drivers.units import format_hz, format_seconds
from ccs_hw.cli.common import EXIT_ANSWERED
from ccs_hw.cli.signals import interruptible

MAX_PRINTED = 20


def emulate(path: str | None, count: int | None, *, dongles: bool) -> int:
    scene = load_scene(path)
    if dongles:
        boards = [*scene.boards, *[Board()] * (min(count or 1, MAX_BOARDS) - len(scene.boards))]
        scene = replace(scene, boards=tuple(replace(board, dongle=True) for board in boards))
    with interruptible() as stop, Emulator(scene, count=count) as emulator:
        print("\n".join(emulator.uris), flush=True)
        command = f"  ccs-scan --uri {' --uri '.join(emulator.uris)}"
        lines = [*_describe(scene), "Serving until Ctrl-C. In another terminal:", command]
        print("\n".join(lines), file=sys.stderr, flush=True)
        while not stop.wait(0.1):  # An endless wait would not notice a signal on Windows.
            pass
    return EXIT_ANSWERED


def _describe(scene: Scene) -> list[str]:
    if not scene.antenna or not scene.signals:
        return ["Nothing is on the air." if scene.antenna else "The antennas are off."]
    signals = sorted(scene.signals, key=lambda source: source.center_hz)
    more = [f"  and {len(signals) - MAX_PRINTED} more"] if len(signals) > MAX_PRINTED else []
    return ["On the air:", *map(_line, signals[:MAX_PRINTED]), *more]


def _line(source: Signal) -> str:
    parts = [f"{source.snr_db:g} dB in {format_hz(source.width_hz)}"]
    if source.carrier:
        parts.append("a carrier")
    if source.pulse_s and source.period_s:
        parts.append(
            f"for {format_seconds(source.pulse_s)} every {format_seconds(source.period_s)}"
        )
    if source.on_s:
        parts.append(f"from {format_seconds(source.on_s)}")
    if source.off_s < math.inf:
        parts.append(f"until {format_seconds(source.off_s)}")
    return f"  {format_hz(source.center_hz):>12}  {', '.join(parts)}"
