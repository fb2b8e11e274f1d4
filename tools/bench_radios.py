"""Compares scans on emulated Plutos: python tools/bench_radios.py [--repeats N]

The boards run in a separate process, with a real board's delays. The variants run alternately, and
each figure is a ratio of median times. Run it on a quiet machine.
"""

import argparse
import logging
import multiprocessing
import statistics
import time
from contextlib import contextmanager

import numpy as np
import scipy.fft

from ccs_drivers.emulator import Emulator, Scene, Signal, load_scene
from ccs_drivers.meter import EnergyMeter
from ccs_drivers.receiver import Tuning
from ccs_hw import IqBlock, ReceiverInfo, Settings, StartEvent, run_scan

NARROW = {
    "bands": "430M:470M:12.5k",
    "sample_rate_hz": "2.5M",
    "min_snr_db": 0,
    "noise_uncertainty_db": 0.5,
}
MIDDLING = {"bands": "400M:720M:200k"}
WHOLE_RANGE = {"bands": "325M:3800M:1M"}
CENTERS_HZ = [min(hz, 3_800_000_000) for hz in range(333_000_000, 3_808_000_000, 16_000_000)]


def narrow_scene(indexes, snr_db):
    return Scene(tuple(Signal(430e6 + (i + 0.5) * 12.5e3, 12.5e3, snr_db) for i in indexes))


def serve(scene, count, pipe):
    with Emulator(scene, count=count) as emulator:
        pipe.send(emulator.uris)
        while pipe.recv():
            pipe.send(max(board.counters.busy_s for board in emulator.boards))


@contextmanager
def boards(scene, count=1):
    """Yields the boards' URIs, and a function that returns the largest `busy_s` among them."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(
        target=serve, args=(scene, count, theirs)
    )
    process.start()

    def busy_s():
        ours.send(True)
        return ours.recv()

    try:
        yield ours.recv(), busy_s
    finally:
        ours.send(False)
        process.join()


def timed_scan(uris, **settings):
    result = run_scan(Settings(backend="pluto", uris=uris, publish="tcp://127.0.0.1:*", **settings))
    assert result.status in ("decided", "fewer"), result.warnings
    return result.seconds


def medians(repeats, *variants):
    times = [[variant() for variant in variants] for _ in range(repeats)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def show(what, slow_s, quick_s):
    print(f"{what:58} {slow_s * 1e3:8.2f} / {quick_s * 1e3:7.2f} ms = {slow_s / quick_s:.2f}")


def sweep_and_default(scene, repeats, **settings):
    with boards(scene) as (uris, _):
        return medians(
            repeats,
            lambda: timed_scan(uris, policy="sweep", **settings),
            lambda: timed_scan(uris, **settings),
        )


def against_sweep(repeats):
    rng = np.random.default_rng(1)
    undecidable = Scene(tuple(Signal(400.1e6 + 2e6 * i, 200e3, -1.5) for i in range(160)))
    for name, scene, settings in (
        ("narrow, 30 signals at 0 dB", narrow_scene(rng.choice(3200, 30), 0), NARROW),
        ("narrow, 30 signals at 10 dB", narrow_scene(rng.choice(3200, 30), 10), NARROW),
        ("narrow, half the channels at 5 dB", narrow_scene(range(0, 3200, 2), 5), NARROW),
        ("narrow, 1 in 16 where no test drifts", narrow_scene(range(0, 3200, 16), -4), NARROW),
        ("200 kHz, quiet", Scene(), MIDDLING),
        ("200 kHz, --targets 1 with none there", Scene(), MIDDLING | {"targets": 1}),
        ("200 kHz, 1 in 10 where no test drifts", undecidable, MIDDLING),
        ("the default scan", load_scene(), {}),
        ("325-3800 MHz", load_scene(), WHOLE_RANGE),
    ):
        many = repeats * (1 if settings is NARROW else 3 if settings else 10)
        show(f"sweep / default: {name}", *sweep_and_default(scene, many, **settings))
    places = np.linspace(80, 3120, 10).astype(int)
    times = [sweep_and_default(narrow_scene([i], 0), 1, targets=1, **NARROW) for i in places]
    show("sweep / default: narrow, --targets 1 at 0 dB, mean of 10", *np.mean(times, axis=0))


def confirming(repeats):
    narrow = narrow_scene(np.random.default_rng(1).choice(3200, 30), 10)
    for name, scene, settings in (
        ("the default scan", load_scene(), {}),
        ("325-3800 MHz", load_scene(), WHOLE_RANGE),
        ("narrow, 30 signals at 10 dB", narrow, NARROW),
    ):
        with boards(scene) as (uris, _):
            runs = [
                [run_scan(Settings(uris=uris, no_confirm=off, **settings)) for off in (False, True)]
                for _ in range(repeats)
            ]
        seconds, retunes = np.median([[(r.seconds, r.retunes) for r in run] for run in runs], 0).T
        show(f"default / --no-confirm: {name}", *seconds)
        print(f"    {retunes[0]:g} / {retunes[1]:g} retunes")


def usual_loop(uri):
    import adi

    sdr = adi.Pluto(uri)
    sdr.sample_rate = sdr.rx_rf_bandwidth = 20_000_000
    sdr.rx_buffer_size = 16384
    start = time.perf_counter()
    for center_hz in CENTERS_HZ:
        sdr.rx_lo = center_hz
        for _ in range(5):
            samples = sdr.rx()
        np.abs(np.fft.fft(samples))
    seconds = time.perf_counter() - start
    sdr.rx_destroy_buffer()
    return seconds


def bare_loop(uri):
    """Only tunes and fetches 8,192 fresh samples, without any detection."""
    import iio

    context = iio.Context(uri)
    phy, adc = context.find_device("ad9361-phy"), context.find_device("cf-ad9361-lpc")
    receiver, lo = phy.find_channel("voltage0").attrs, phy.find_channel("altvoltage0", True).attrs
    receiver["sampling_frequency"].value = receiver["rf_bandwidth"].value = "20000000"
    receiver["gain_control_mode"].value = "manual"
    for channel in adc.channels:
        channel.enabled = True
    adc.set_kernel_buffers_count(1)
    buffer = iio.Buffer(adc, 8192)
    start = time.perf_counter()
    for center_hz in CENTERS_HZ:
        lo["frequency"].value = str(center_hz)
        buffer.refill()
        buffer.read()
    seconds = time.perf_counter() - start
    del buffer  # before its context
    return seconds


def against_the_usual_loop(repeats):
    with boards(load_scene()) as (ours, _), boards(load_scene()) as (theirs, _):
        variants = (lambda: usual_loop(theirs[0]), lambda: timed_scan(ours, **WHOLE_RANGE))
        show("usual loop / default: 325-3800 MHz", *medians(repeats, *variants))


def against_the_bare_loop(repeats):
    with boards(load_scene()) as (ours, _), boards(load_scene()) as (theirs, _):
        variants = (lambda: timed_scan(ours, **WHOLE_RANGE), lambda: bare_loop(theirs[0]))
        show("default / bare libiio loop: 325-3800 MHz", *medians(2 * repeats, *variants))


def more_boards(repeats):
    longer = NARROW | {"bands": "400M:560M:12.5k"}
    for name, settings in (
        ("narrow", NARROW),
        ("narrow, 400-560 MHz", longer),
        ("325-3800 MHz", WHOLE_RANGE),
    ):
        with boards(load_scene(), 4) as (uris, _):
            variants = [lambda u=u, s=settings: timed_scan(u, **s) for u in (uris[:1], uris)]
            show(f"one board / four: {name}", *medians(repeats, *variants))


def overhead(repeats):
    for name, settings in (("narrow", NARROW), ("325-3800 MHz", WHOLE_RANGE)):
        with boards(load_scene()) as (uris, busy_s):
            times, before = [], []

            def mark(event, before=before, busy_s=busy_s):
                if isinstance(event, StartEvent):
                    before.append(busy_s())

            for _ in range(repeats):
                chosen = Settings(
                    backend="pluto", uris=uris, publish="tcp://127.0.0.1:*", **settings
                )
                times.append((run_scan(chosen, on_event=mark).seconds, busy_s() - before[-1]))
            show(f"scan / the radio's own time: {name}", *np.median(times, axis=0))


def against_the_bare_fft(repeats):
    def seconds(work):
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    for rate_hz, width_hz, count in (
        (20e6, 1e6, 8192),
        (2.5e6, 12.5e3, 27 * 4096),
        (20e6, 1e6, 1 << 18),
        (20e6, 1e6, 1 << 20),
    ):
        info = ReceiverInfo(
            name="", sample_rate_hz=rate_hz, span_hz=0.8 * rate_hz, reach_hz=(), full_scale=2047
        )
        edges_hz = np.arange(-0.4 * rate_hz, 0.4 * rate_hz + 1, width_hz)
        meter = EnergyMeter(info, Tuning(0.0, edges_hz[:-1], edges_hz[1:]))
        samples = np.random.default_rng(1).standard_normal(2 * count, np.float32).view(np.complex64)
        block, frames = IqBlock(samples, 0.0), samples.reshape(-1, meter.size)
        ours_s, bare_s = medians(
            50 * repeats,
            lambda m=meter, b=block: seconds(lambda: m.measure(b, split=False)),
            lambda f=frames: seconds(lambda: scipy.fft.fft(f)),
        )
        show(f"IQ to energy / bare FFT: {count} samples, frames of {meter.size}", ours_s, bare_s)


if __name__ == "__main__":
    parts = (
        against_sweep,
        confirming,
        against_the_usual_loop,
        against_the_bare_loop,
        more_boards,
        overhead,
        against_the_bare_fft,
    )
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--only", choices=[part.__name__ for part in parts])
    flags = parser.parse_args()
    logging.disable(logging.WARNING)
    for part in parts:
        if flags.only in (None, part.__name__):
            part(flags.repeats)
