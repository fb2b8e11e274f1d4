"""Builds the SigMF metadata that we write, including the `ccs` extension."""

import json
import math
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ccs_drivers.units import format_hz
from ccs_hw.events.types import ChannelResult, Signal, Transmission, TransmissionEvent

Json = dict[str, Any]
Box = ChannelResult | Signal | Transmission | TransmissionEvent

EXTENSION = {"name": "ccs", "version": "1.2.0", "optional": True}
GENERATOR = "ccs-hw"


def datatype(dtype: str) -> str:
    kind = np.dtype(dtype)
    return f"c{kind.kind}{8 * kind.itemsize}" + {"<": "_le", ">": "_be", "|": ""}[kind.str[0]]


def dated(time: float | None) -> Json:
    """Return a capture's date field, given the Unix time of its first sample."""
    if time is None:
        return {}
    return {"core:datetime": f"{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M:%S.%f}Z"}


def document(dtype: str, sample_rate_hz: float, captures: list[Json]) -> Json:
    info = {
        "core:datatype": datatype(dtype),
        "core:sample_rate": float(sample_rate_hz),
        "core:version": "1.2.0",
        "core:extensions": [EXTENSION],
    }
    return {"global": info, "captures": captures, "annotations": []}


def annotation(channel: Box, start: int, count: int, verdict: str, snr_db: float | None) -> Json:
    fields = {
        "core:sample_start": start,
        "core:sample_count": count,
        "core:freq_lower_edge": channel.center_hz - channel.width_hz / 2,
        "core:freq_upper_edge": channel.center_hz + channel.width_hz / 2,
        "core:label": channel.name or format_hz(channel.center_hz),
        "core:generator": GENERATOR,
        "ccs:verdict": verdict,
    }
    if snr_db is not None and math.isfinite(snr_db):
        fields["ccs:snr_db"] = round(float(snr_db), 2)
    for key, level in ("ccs:level_dbfs", channel.level_dbfs), ("ccs:level_dbm", channel.level_dbm):
        if level is not None:
            fields[key] = level
    if isinstance(channel, Transmission | TransmissionEvent):
        fields["ccs:transmission"] = True
        if channel.whole is not None:
            fields["ccs:whole"] = channel.whole
    return fields


def encode(metadata: Json) -> bytes:
    return json.dumps(metadata, indent=2, allow_nan=False).encode() + b"\n"
