"""Small recordings, each the simplest form of one fault: python make_recordings.py FOLDER"""

import json
import struct
import sys
import wave
from pathlib import Path

import numpy as np

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)
rng = np.random.default_rng(1)


def noise(n):
    return rng.standard_normal(2 * n).view(complex) / 2**0.5


def shaped(n, gain_db):
    """Noise whose density is gain_db(f), with f from -0.5 to 0.5 of the rate."""
    return np.fft.ifft(np.fft.fft(noise(n)) * 10 ** (gain_db(np.fft.fftfreq(n)) / 20))


def band(n, center, width, snr_db):
    return shaped(n, lambda f: np.where(abs(f - center) < width / 2, snr_db, -300))


def tone(n, f):
    return np.exp(2j * np.pi * f * np.arange(n))


def save(name, x):
    if name.endswith(".cu8"):
        np.clip(np.round(x.view(float) + 127.5), 0, 255).astype("u1").tofile(folder / name)
    else:
        x.astype("c8").tofile(folder / name)


n = 1 << 17
t = np.arange(n) / 250e3
bursts = sum((t > start) & (t < start + 0.01) for start in (0.045, 0.16, 0.315))
save("clipped_433.92M_250k.cu8", 6 * noise(n) + 140 * bursts * tone(n, 0.124))
save("late_433.92M_250k.cu8", 6 * noise(n) + 5 * ((t > 0.29) & (t < 0.48)) * tone(n, 0.124))
save("railed_100M_2048k.cu8", 52 * noise(3 * n) + 26 * tone(3 * n, 0.148))
save("edge_433.92M_250k.cf32", noise(n) + 3 * tone(n, -0.428))
rippled = shaped(n, lambda f: 0.5 * np.cos(8 * np.pi * f) - 4 * (2 * f) ** 12)
save("step_433.92M_250k.cf32", rippled * np.where(t < 0.077, 2.24, 1))
save("weak_433.92M_250k.cf32", noise(n) + band(n, 0.175, 0.05, 3) * ((t > 0.2) & (t < 0.22)))

n = 1 << 18
save(
    "bowl_100M_2048k.cf32",
    shaped(n, lambda f: np.interp(abs(f), [0.2, 0.3, 0.4, 0.5], [0, 3, 9, 12])),
)
save("skirt_100M_2048k.cf32", shaped(n, lambda f: 10 * np.log10(1 + 0.08 / (abs(f) + 0.001))))
save("dome_100M_2048k.cf32", shaped(n, lambda f: -4.5 * (f / 0.4) ** 2))
station = shaped(n, lambda f: 25 - 25 * (f / 0.05) ** 2)
save("station_100M_2048k.cf32", noise(n) + station)
save("pair_100M_2048k.cf32", noise(n) + band(n, -0.32, 0.12, 8) + band(n, 0.32, 0.12, 8))
source = band(n, -0.156, 0.01, 43)
save("image_100M_2048k.cf32", noise(n) + source + 10 ** (-32 / 20) * source.conj())

n = 1_536_000
t = np.arange(n) / 19.2e6
save("tdd_1890M_19200k.cf32", noise(n) + band(n, 0, 0.94, 14) * (t % 5e-3 < 3.5e-3))

n = 5_000_000
t = np.arange(n) / 250e3
x = noise(n)
for k, (on_s, period_s) in enumerate(
    [(2e-3, 0.02), (5e-3, 0.5), (0.02, 0.2), (1, 4), (0.0275, 0.06)]
):
    keyed = np.convolve(t % period_s < on_s, np.hanning(51) / 25, "same")
    x += 1.8 * keyed * tone(n, -0.246 + 0.1 * k)
save("duty_433.92M_250k.cf32", x)

n = 200_000
x = noise(n) + tone(n, 0.1)
save("L1_4MHz_cf32.iq", x)
np.save(folder / "rx.npy", x)
fsk = np.exp(0.1j * np.cumsum(np.repeat(rng.choice([-3, -1, 1, 3], n // 10), 10)))
with wave.open(str(folder / "voice IQ.wav"), "wb") as file:
    file.setparams((2, 2, 48000, 0, "NONE", ""))
    file.writeframes((9000 * fsk + 4 * noise(n)).view(float).astype("<i2").tobytes())


def counts(x, scale=300):
    return (scale * x).view(float).astype("<i2").tobytes()


def save_wav(name, rate, x):
    with wave.open(str(folder / name), "wb") as file:
        file.setparams((2, 2, rate, 0, "NONE", ""))
        file.writeframes(counts(x))


def save_sigmf(name, captures):
    """Each capture is its samples and its own keys."""
    starts = np.cumsum([0, *(len(x) for x, _ in captures)]).tolist()
    meta = {
        "global": {"core:datatype": "ci16_le", "core:sample_rate": 250e3, "core:version": "1.0.0"},
        "captures": [
            {"core:sample_start": at, **keys}
            for at, (_, keys) in zip(starts, captures, strict=False)
        ],
        "annotations": [],
    }
    (folder / f"{name}.sigmf-meta").write_text(json.dumps(meta))
    (folder / f"{name}.sigmf-data").write_bytes(b"".join(counts(x) for x, _ in captures))


def carrier(n, f):
    return noise(n) + 0.7 * tone(n, f)


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body


save_sigmf(
    "nudged",
    [
        (noise(250_000), {"core:frequency": 145e6}),
        (carrier(500_000, 0.2), {"core:frequency": 145.001e6}),
    ],
)
save_sigmf(
    "two_rates",
    [
        (noise(100_000), {"core:frequency": 145e6, "sdrangel:sample_rate": 250e3}),
        (carrier(200_000, 0.102), {"core:frequency": 433e6, "sdrangel:sample_rate": 500e3}),
    ],
)
save_wav("contest_40m.wav", 192_000, carrier(192_000, 0.1))
for name in ("gate_433p92M_250k.cs16", "2026-01-01_12-00-00_250000SPS_145000000Hz.s16"):
    (folder / name).write_bytes(counts(carrier(100_000, 0.204)))
twelve = (
    (30 * noise(200_000) + 2600 * tone(200_000, 0.124)).view(float).clip(-2048, 2047).view(complex)
)
(folder / "twelve_bits_433.92M_250k.cs16").write_bytes(counts(twelve, 1))
data = counts(carrier(240_000, 0.171))
body = b"WAVE" + chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 12_000, 48_000, 4, 16))
body += b"".join(
    chunk(b"kiwi", bytes(10)) + chunk(b"data", data[i : i + 2048])
    for i in range(0, len(data), 2048)
)
(folder / "chunked_7100kHz_iq.wav").write_bytes(chunk(b"RIFF", body))
