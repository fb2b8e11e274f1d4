"""Made-up events, and a way to play them to an output."""

import numpy as np

from ccs_hw.channel import Channel
from ccs_hw.events import types
from ccs_hw.formats.exports.rtl_power import RtlPowerWriter

CHANNELS = [Channel(99.9e6, 100e3, "A"), Channel(100e6, 100e3), Channel(100.3e6, 25e3, "C")]
STAMP = {"run": "r", "seq": 0, "time": 1_800_000_000.0}
IQ = np.random.default_rng(2).normal(size=4000).astype("<f4").view("<c8")


def start(kind="auto", channels=CHANNELS):
    question = types.Question(kind=kind, count=None, find="busy", error=1e-3, threshold=9)
    return types.StartEvent(
        **STAMP,
        backend="",
        policy="",
        question=question,
        channels=channels,
        windows=[],
        receivers=[],
    )


def look(at_s, levels, heard_s=0.001):
    return types.LookEvent(
        **STAMP,
        receiver=0,
        window=0,
        at_s=at_s,
        heard_s=heard_s,
        channels=list(levels),
        llr=[0] * len(levels),
        level_db=list(levels.values()),
        floor_db=-50,
    )


def busy(index, name=None):
    channel = CHANNELS[index]
    return types.ChannelResult(
        index=index,
        name=name or channel.name,
        center_hz=channel.center_hz,
        width_hz=channel.width_hz,
        verdict="busy",
        snr_db=12.5,
        llr=20,
        looks=1,
    )


def stop(*found):
    counts = {"error_bound": 1e-3, "looks": 1, "retunes": 1, "seconds": 1, "truth": None}
    channels = [busy(index) for index in range(3)]
    result = types.Result(
        status="decided", policy="", find="busy", found=list(found), channels=channels, **counts
    )
    return types.StopEvent(**STAMP, result=result)


def play(sink, *events):
    with sink:
        for event in events:
            sink(event)


def sweep(path, *events):
    warnings = []
    play(RtlPowerWriter(path, warn=warnings.append), *events)
    return [line.split(", ") for line in path.read_text().splitlines()], warnings
