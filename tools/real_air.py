"""Is the stated error true on flawed receivers? python tools/real_air.py [--scans N] [--seed S]

Each scan is `ccs-scan FILE` on a made-up recording, with no other flag than --error. A channel must
not be idle if it holds 3 dB over the floor for as long as the result says that a burst must last,
and must not be busy if it never holds more than a trace. Between the two it may go either way, as
the manual says. So may one into which a signal reaches by less than an eighth of its width,
not counting what lies under the DC spike. While the converter clips, a signal counts 10 dB less.
"""

import argparse
import logging
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.signal
from joblib import Parallel, delayed

from ccs_hw import Settings, run_scan

SAMPLES, CHANNELS, FRAME = 1 << 18, 100, 2048
RATES_HZ = (250_000, 1_024_000, 2_048_000)
FREQUENCIES, TIMES = np.fft.fftfreq(SAMPLES), np.arange(SAMPLES)
WIDTH, EDGES = 0.8 / CHANNELS, np.linspace(-0.4, 0.4, CHANNELS + 1)
FLAWS = ("shape", "gain step", "image", "bursts", "clipping", "passband", "fills the span")
FLAWS += ("lopsided", "clicks")
FLAW_CHANCE = 0.5
MIN_OVERLAP = 1 / 8  # of a channel's width; a signal that overlaps less need not be found
SPIKE = 3 / FRAME  # the half width of the DC spike
TRACE = 0.1  # a channel with less than this share of the floor must not be busy
NULL_HANDLER = logging.NullHandler()


def noise(rng, density):
    white = rng.standard_normal(2 * SAMPLES, np.float32).view(np.complex64)
    return scipy.fft.ifft(white * np.sqrt(density / 2, dtype=np.float32), norm="ortho")


def floor_db(rng):
    x = np.abs(FREQUENCIES) / 0.4
    shapes = (
        -rng.uniform(1, 7) * x ** rng.uniform(2, 4),  # a dome
        rng.uniform(2, 9) * np.minimum(x, 1.15) ** rng.uniform(2, 4),  # a bowl
        10 * np.log10(1 + rng.uniform(0.01, 0.2) / (x + rng.uniform(0.002, 0.02))),  # a skirt
        -rng.uniform(3, 20) * (x / 1.25) ** 12,  # a filter's edge
    )
    ripple = rng.uniform(0, 0.6) * np.cos(np.pi * rng.uniform(1, 6) * x)
    return shapes[rng.integers(len(shapes))] + ripple + rng.uniform(-1, 1) * FREQUENCIES


def lopsided_db(rng):
    """A floor that is not symmetric about the centre."""
    f, place = FREQUENCIES * rng.choice([-1, 1]), rng.uniform(-0.35, 0.35)
    corner, start = rng.uniform(0.2, 0.4), rng.uniform(0.05, 0.3)
    waves = np.cos(np.pi * np.arange(1, 7) * (np.linspace(0, 1, 256)[:, None] + rng.random(6) * 2))
    shapes = (
        lambda: rng.uniform(2, 18) * f,  # a tilt
        lambda: (
            -10 * np.log10(1 + ((f - rng.uniform(0.02, 0.15)) / corner) ** (2 * rng.integers(1, 5)))
        ),  # a low-pass filter off the centre
        lambda: -rng.uniform(3, 20) * (np.maximum(f - start, 0) / (0.4 - start)) ** 2,  # a roll-off
        lambda: -rng.uniform(2, 10) * np.exp(-(((f - place) / rng.uniform(0.025, 0.1)) ** 2)),
        lambda: rng.uniform(1, 5) * np.exp(-(((f - place) / rng.uniform(0.04, 0.15)) ** 2)),
        lambda: np.interp(f, np.linspace(-0.5, 0.5, 256), waves @ rng.uniform(0, 1.2, 6)),
    )
    return np.maximum(shapes[rng.integers(len(shapes))](), -40)


def clicks(rng, full_scale):
    """One to five clicks of up to eight samples, from 20 dB under full scale to full scale."""
    samples = np.zeros(SAMPLES, complex)
    for at in rng.integers(SAMPLES - 8, size=rng.integers(1, 6)):
        count, size = rng.integers(1, 9), full_scale * 10 ** rng.uniform(-1, 0)
        turns = rng.random(count if rng.random() < 0.5 else 1)
        samples[at : at + count] = size * np.exp(2j * np.pi * turns)
    return samples


def keying(rng):
    """One to three bursts, each of 3 to 15 % of the file, with a transmitter's soft edges."""
    on = np.zeros(SAMPLES)
    for start in rng.uniform(0, 0.85, rng.integers(1, 4)) * SAMPLES:
        ramp = np.minimum(TIMES - start, start + rng.uniform(0.03, 0.15) * SAMPLES - TIMES) / 200
        on = np.maximum(on, np.sin(np.clip(ramp, 0, 1) * np.pi / 2) ** 2)
    return on


def emitter(rng, floor, snr_db, *, is_tone):
    """A signal's samples, and its SNR in each channel in which it has 3 dB."""
    center = rng.uniform(-0.38, 0.38)
    width = 1e-9 if is_tone else WIDTH * np.exp(rng.uniform(0, 2.7))
    density = 10 ** (snr_db / 10) * floor[round(center * SAMPLES)]
    if is_tone:
        samples = np.sqrt(density * WIDTH) * np.exp(2j * np.pi * center * TIMES)
    else:
        samples = noise(rng, density * (np.abs(FREQUENCIES - center) < width / 2))
    shares = np.diff(np.clip(EDGES, center - width / 2, center + width / 2)) / min(width, WIDTH)
    middles = EDGES[1:] - WIDTH / 2
    snrs = shares * density / floor[np.round(middles * SAMPLES).astype(int)]
    # How far it reaches into each channel, from the channel's nearer edge or from the DC spike.
    reach = np.minimum(center + width / 2 - EDGES[:-1], EDGES[1:] - center + width / 2)
    reach[CHANNELS // 2 - 1] = min(reach[CHANNELS // 2 - 1], width / 2 - center - SPIKE)
    reach[CHANNELS // 2] = min(reach[CHANNELS // 2], width / 2 + center - SPIKE)
    return samples, snrs * (snrs >= 2) * (reach > MIN_OVERLAP * WIDTH)


def filling(rng, floor, span):
    """A signal over most of the `span` or all of it, its SNR in each channel, and when it is on.

    It is a single carrier, or noise-like with a cyclic prefix, or noise with pauses.
    """
    kind, snr = rng.integers(3), 10 ** (rng.uniform(6, 25) / 10)
    on, width = np.ones(SAMPLES), span * rng.uniform(0.5, 0.95)
    if kind == 0:  # QPSK, with a root-raised-cosine pulse
        count, roll_off = round(min(width, 0.8 * span) * SAMPLES), rng.uniform(0.2, 0.35)
        symbols = scipy.fft.fft(1j ** rng.integers(4, size=count), norm="ortho")
        slope = (np.abs(FREQUENCIES) * SAMPLES / count - 0.5) / roll_off + 0.5
        density = np.cos(np.pi / 2 * slope.clip(0, 1)) ** 2
        lines = symbols[np.round(FREQUENCIES * SAMPLES).astype(int) % count] * np.sqrt(density)
        samples = scipy.fft.ifft(lines, norm="ortho")
    elif kind == 1:
        size = 1 << rng.integers(6, 12)
        used = np.abs(np.fft.fftfreq(size)) < width / 2
        symbols = 1j ** rng.integers(4, size=(SAMPLES // size, size)) * used
        symbols = scipy.fft.ifft(symbols, norm="ortho")
        prefixes = symbols[:, -size // rng.choice([4, 8, 14]) :]
        samples = np.hstack((prefixes, symbols)).ravel()[:SAMPLES]
        density = np.abs(FREQUENCIES) < width / 2 - 1 / size
    else:
        period = np.exp(rng.uniform(np.log(3000), np.log(SAMPLES / 3)))
        on = (TIMES / period + rng.random()) % 1 < rng.uniform(0.1, 0.85)
        samples = noise(rng, density := np.abs(FREQUENCIES) < rng.uniform(0.4, 0.55))
    middles = np.round((EDGES[1:] - WIDTH / 2) * SAMPLES).astype(int)
    snrs = snr * density[middles] * floor.max() / floor[middles]
    return samples * np.sqrt(snr * floor.max()), snrs * (snrs >= 2), on


def passband(rng, span):
    """A recorder's low-pass filter, as its gain in amplitude."""
    taps, depth_db = 2 * rng.integers(30, 150) + 1, rng.uniform(45, 90)
    window = ("kaiser", scipy.signal.kaiser_beta(depth_db))
    fir = scipy.signal.firwin(taps, span / 2, window=window, fs=1)
    return np.abs(scipy.fft.fft(fir, SAMPLES))


def ever_touched(clean, floor):
    """The channels in which the signals alone have more than a trace at some time."""
    frames = np.lib.stride_tricks.sliding_window_view(clean, FRAME)[:: FRAME // 2]
    taper = np.hanning(FRAME) / np.linalg.norm(np.hanning(FRAME))
    power = np.abs(scipy.fft.fft(frames * taper)).max(axis=0) ** 2 / floor[:: SAMPLES // FRAME]
    power = scipy.ndimage.maximum_filter1d(power, 3, mode="wrap")  # an edge is known to a bin
    edges = np.round(np.linspace(0.1, 0.9, CHANNELS + 1) * FRAME).astype(int)
    return np.add.reduceat(np.fft.fftshift(power), edges)[:-1] / np.diff(edges) > TRACE


def record(rng, flaws, folder):
    """Returns a file, each channel's signal duration, and the channels that must not be busy.

    A duration is the longest burst as a share of the file, at 3 dB: a stronger one counts for more.
    A train of bursts that has 3 dB on average counts as lasting.
    """
    floor = 10 ** (floor_db(rng) / 10) if "shape" in flaws else np.ones(SAMPLES)
    if "lopsided" in flaws:
        floor = floor * 10 ** (lopsided_db(rng) / 10)
    clean, held = np.zeros(SAMPLES, complex), np.zeros(CHANNELS)
    span = rng.uniform(0.26, 0.84) if "passband" in flaws else 1.0
    overload, signals = keying(rng) * ("clipping" in flaws), []
    for _ in range(rng.integers("image" in flaws, 5)):
        snr_db = rng.uniform(3.5, 45 if "image" in flaws else 25)
        on = keying(rng) if "bursts" in flaws and rng.random() < 0.7 else np.ones(SAMPLES)
        signals.append((*emitter(rng, floor, snr_db, is_tone=rng.random() < 0.4), on))
    if "fills the span" in flaws:
        signals.append(filling(rng, floor, span))
    for samples, snrs, on in signals:
        clean += samples * on
        snrs = snrs * (1 - 0.9 * (overload * on).sum() / on.sum())  # clipping compresses it
        ends = np.flatnonzero(np.diff(on > 0.5, prepend=False, append=False)).reshape(-1, 2)
        longest = np.minimum(snrs, 16) / 2 * (snrs >= 2) * np.diff(ends).max() / SAMPLES
        held = np.max([held, longest, snrs * on.mean() >= 2], axis=0)
    received = clean + noise(rng, floor)
    full_scale = 5 * received.reshape(64, -1).std(axis=1).max()
    if "clipping" in flaws:
        samples, snrs = emitter(rng, floor, 40, is_tone=True)
        samples *= overload * rng.uniform(1.1, 3) * full_scale / np.abs(samples[0])
        clean, received, held = clean + samples, received + samples, held + (snrs > 0)
    if "clicks" in flaws:
        full_scale *= 1 if "clipping" in flaws else 10 ** rng.uniform(0, 2)
        received += clicks(rng, full_scale)
    if "image" in flaws:
        image = 10 ** (rng.uniform(-45, -25) / 20) * np.exp(2j * np.pi * rng.random())
        received += image * received.conj()
    if "gain step" in flaws:
        before = rng.uniform(0.1, 0.9) * SAMPLES > TIMES
        received *= np.where(before == (rng.random() < 0.7), 1, 10 ** (-rng.uniform(2, 10) / 20))
    received += rng.uniform(0, 0.5) * (1 + 1j)  # the DC spike
    if span < 1:
        received = scipy.fft.ifft(scipy.fft.fft(received) * passband(rng, span))
    bits = 16 if span < 1 or {"lopsided", "clicks"} & {*flaws} else 12 if full_scale > 15 else 8
    scale = (2 ** (bits - 1) - 1) / full_scale
    values = np.clip(
        (received * scale).view(float), -(2 ** (bits - 1)), 2 ** (bits - 1) - 1
    ).round()
    path = Path(folder, f"air_100M_{rng.choice(RATES_HZ) // 1000}k.cs{8 if bits == 8 else 16}")
    values.astype("i1" if bits == 8 else "<i2").tofile(path)
    return path, held, (held == 0) & ~ever_touched(clean, floor)


def trial(seed, flaws, error, among=FLAWS):
    """Scores one scan. With no `flaws`, each of `among` is present with `FLAW_CHANCE`."""
    logging.getLogger("ccs_hw").addHandler(NULL_HANDLER)
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder:
        flaws = flaws or [flaw for flaw in among if rng.random() < FLAW_CHANCE]
        path, held, idle = record(rng, flaws, folder)
        result = run_scan(Settings(recording=path, error=error))
    duration_s = SAMPLES * WIDTH / result.channels[0].width_hz
    passed = np.array([channel.reason != "filtered" for channel in result.channels])
    busy = passed & (held * duration_s > result.shortest_burst_s)
    verdicts = np.array([channel.verdict for channel in result.channels])
    false, missed = (verdicts[idle] == "busy").any(), (verdicts[busy] == "idle").any()
    return Counter(
        scans=1,
        wrong=int(false or missed),
        passed=int(passed.sum()),
        unknown=int((verdicts[passed] == "unknown").sum()),
        busy=int(busy.sum()),
        found=int((verdicts[busy] == "busy").sum()),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=400, help="for each flaw alone")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--error", type=float, default=0.001)
    flags = parser.parse_args()
    print("| Flaw | Scans | With a wrong verdict | Channels unknown | Busy channels found |")
    print("|---|---|---|---|---|")
    rows = [*(([flaw], 1) for flaw in FLAWS), ([], 5)]
    for row, (flaws, times) in enumerate(rows):
        seeds = [(flags.seed, row, index) for index in range(times * flags.scans)]
        trials = Parallel(-1)(delayed(trial)(seed, flaws, flags.error) for seed in seeds)
        total = sum(trials, Counter())
        print(
            f"| {flaws[0] if flaws else 'any mix of them'} | {total['scans']} | {total['wrong']} "
            f"| {total['unknown'] / total['passed']:.1%} "
            f"| {total['found'] / total['busy']:.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
