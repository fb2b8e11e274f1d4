"""Made-up calls and bursts: python make_calls.py FOLDER"""

import sys
from pathlib import Path

import numpy as np
from scipy import signal

FS = 250_000


def clock(seconds, fs=FS):
    return np.arange(round(seconds * fs)) / fs


def tone(hz, seconds):
    return np.sin(2 * np.pi * hz * clock(seconds))


def fm(deviation_hz, fs=FS):
    return np.exp(2j * np.pi * np.cumsum(deviation_hz) / fs)


def db(power):
    return 10 * np.log10(power)


def voice(seconds, seed, emphasised=False):
    """Syllables of a buzz from 0.3 to 3 kHz, with pauses of 50 to 200 ms. Its peak is 1."""
    rng, t = np.random.default_rng(seed), clock(seconds, 8000)
    phase = 2 * np.pi * np.cumsum(120 + 20 * np.sin(2 * np.pi * 0.9 * t + seed)) / 8000
    buzz = sum(
        np.sin(k * phase + rng.uniform(0, 6))
        * k ** (0 if emphasised else -1)
        * (1 + 0.7 * np.sin(2 * np.pi * rng.uniform(1, 4) * t + k))
        for k in range(3, 23)
    )
    envelope, at = np.zeros(len(t)), 0
    while at < len(t):
        n = int(rng.uniform(0.2, 0.45) * 8000)
        envelope[at : at + n] = signal.windows.tukey(n, 0.4)[: len(t) - at] * rng.uniform(0.6, 1)
        at += n + int(rng.uniform(0.05, 0.2) * 8000)
    sound = signal.resample_poly(buzz * envelope, FS // 1000, 8)
    return sound / abs(sound).max()


class Recording:
    def __init__(self, seconds, seed=1, fs=FS, sigma=0.01):
        rng, n = np.random.default_rng(seed), round(seconds * fs)
        self.fs, self.sigma = fs, sigma
        self.x = (rng.normal(size=n) + 1j * rng.normal(size=n)) * sigma / 2**0.5

    def add(self, x, at_s, offset_hz, snr_db, ramp_s=0.002):
        """The SNR is in 12.5 kHz."""
        x, k = np.array(x, complex), int(ramp_s * self.fs)
        ramp = np.sin(np.linspace(0, np.pi / 2, k)) ** 2
        x[:k] *= ramp
        x[-k:] *= ramp[::-1]
        x *= np.exp(2j * np.pi * offset_hz * np.arange(len(x)) / self.fs)
        i = round(at_s * self.fs)
        self.x[i : i + len(x)] += x * self.sigma * (12500 / self.fs * 10 ** (snr_db / 10)) ** 0.5
        return self

    def save(self, path):
        v = np.c_[self.x.real, self.x.imag].ravel()
        if path.suffix == ".cu8":
            np.clip(np.round(v * 127.5 + 127.5), 0, 255).astype("u1").tofile(path)
        else:
            np.clip(np.round(v * 32767), -32767, 32767).astype("<i2").tofile(path)


def apt(seconds, seed):
    """Two lines a second, each of two syncs and two pictures, on a 2400 Hz subcarrier."""
    rng = np.random.default_rng(seed)
    a, b = (signal.lfilter([0.03], [1, -0.97], rng.normal(size=909)) * 1.5 + m for m in (0.45, 0.7))
    sync_a = np.r_[np.zeros(4), np.tile([1, 1, 0, 0], 7), np.zeros(54)]
    sync_b = np.r_[np.zeros(4), np.tile([1, 1, 1, 0, 0], 7), np.ones(47)]
    wedge, parts = np.full(45, 0.5), []
    for _ in range(2 * seconds):
        parts += [sync_a, a + 0.03 * rng.normal(size=909), wedge]
        parts += [sync_b, b + 0.03 * rng.normal(size=909), wedge]
    pixels = np.clip(np.concatenate(parts), 0, 1)[(clock(seconds) * 4160).astype(int)]
    return (0.13 + 0.87 * pixels) * tone(2400, seconds)


def recordings(out):
    page = np.r_[0 * clock(0.3), 3300 * tone(1122.5, 1), 3300 * tone(1395, 3), 0 * clock(0.5)]
    page = np.r_[page, 4000 * voice(3, 1, True)]
    Recording(9).add(fm(page), 0.5, 25e3, 30).save(out / "page_154.09M_250k.cs16")

    Recording(9).add(fm(17e3 * apt(8, 1) - 25 * clock(8)), 0.5, 40e3, 28).save(
        out / "apt_137.06M_250k.cs16"
    )

    air, smooth = Recording(4), np.hanning(60) / np.hanning(60).sum()
    for k in range(50):
        symbols = np.random.default_rng(k).choice([-1944, -648, 648, 1944], 134)
        slot = np.convolve(symbols[(clock(0.0275) * 4800).astype(int)], smooth, "same")
        air.add(fm(slot), 0.5 + 0.06 * k, 50e3, 30, 0.0005)
    air.save(out / "dmr_446M_250k.cs16")

    Recording(6).add(2 * signal.hilbert(voice(5, 3)), 0.5, 50e3, 25).save(
        out / "ssb_14.2M_250k.cs16"
    )

    air = Recording(5).add(fm(2500 * voice(3, 6, True)), 0.5, -68750 + 400, 45)
    air.add(fm(2500 * voice(3, 7, True)), 1.2, -56250 - 400, 20).save(out / "pmr_446.1M_250k.cs16")
    rows = "".join(f"PMR{k + 1},{446.00625 + 0.0125 * k:.5f},12.5\n" for k in range(16))
    (out / "pmr.csv").write_text("name,frequency (MHz),width (kHz)\n" + rows)

    rng, t = np.random.default_rng(5), clock(6)
    paths = (
        np.exp(2j * np.pi * (8 * np.cos(rng.uniform(0, 6.28)) * t + rng.uniform()))
        for _ in range(16)
    )
    Recording(7).add(fm(2500 * voice(6, 8)) * sum(paths) / 4, 0.5, 25e3, 12).save(
        out / "fading_145M_250k.cs16"
    )

    air = Recording(4, sigma=0.03).add(fm(2500 * voice(3, 1)), 0.5, 150, 25)
    air.x += 0.03 + 0.02j
    air.save(out / "dc_141.4M_250k.cu8")

    call = 2500 * voice(3, 1, True) + 500 * tone(173.8, 3)
    Recording(4).add(fm(call), 0.5, 25e3, 30).save(out / "ctcss_155M_250k.cs16")

    # Two tones that were equal before 6 dB an octave of pre-emphasis.
    call = 500 * tone(500, 3) + 2000 * tone(2000, 3)
    Recording(4).add(fm(call), 0.5, 25e3, 30).save(out / "emph_155M_250k.cs16")

    # 400 Hz, and 10 kHz at half its size, before 75 us of pre-emphasis.
    fs, t = 1_000_000, clock(1.5, 1_000_000)
    mpx = 6750 * np.sin(2 * np.pi * 19e3 * t)
    for hz, size in ((400, 12e3), (10e3, 6e3)):
        mpx += size * np.hypot(1, 2 * np.pi * hz * 75e-6) * np.sin(2 * np.pi * hz * t)
    Recording(2, fs=fs).add(fm(mpx, fs), 0.25, 200e3, 45).save(out / "wfm75_98M_1000k.cs16")

    air = Recording(8).add(fm(2500 * voice(3, 1)), 4, 25e3, 30)
    for k in range(6):
        air.add(fm(0 * clock(0.08)), 0.4 + 0.5 * k, 25e3, 20)
    air.save(out / "clicks_155M_250k.cs16")

    air = Recording(4).add(1 + 0.8 * voice(3, 4), 0.5, -45e3, 30)
    air.add(fm(2000 * voice(3, 5)), 0.5, 35e3, 30).save(out / "mixed_27.1M_250k.cs16")
    (out / "mixed.csv").write_text("name,frequency (MHz),mode\nCB 8,27.055,AM\nCB 15,27.135,NFM\n")


def emitters(count, burst_s, each_per_s, seconds=10, seed=0, fs=FS):
    """Carriers that send bursts at random, independently. Returns the air and the bursts' count."""
    air, rng, bursts = Recording(seconds, seed, fs, sigma=0.04), np.random.default_rng(seed), 0
    for offset_hz in np.linspace(-0.338, 0.352, count) * fs:
        at_s = rng.exponential(1 / each_per_s)
        while at_s + burst_s < seconds:
            air.add(
                np.ones(round(burst_s * fs)),
                at_s,
                offset_hz,
                10 * np.log10(2 * fs / 12500),
                burst_s / 8,
            )
            at_s += burst_s + 0.04 + rng.exponential(max(1 / each_per_s - 0.04 - burst_s, 0.01))
            bursts += 1
    return air, bursts


def bursts(out):
    emitters(16, 0.005, 6)[0].save(out / "sixteen_433.92M_250k.cu8")

    air = Recording(5, sigma=0.04)
    for offset_hz, times_s in (
        (-84.5e3, 0.2 + 0.45 * np.arange(10)),
        (88e3, (0.3, 0.8, 1.3, 1.7, 2.001, 2.6, 3.1, 3.5, 4.0, 4.6)),
    ):
        for at_s in times_s:
            air.add(np.ones(5000), at_s, offset_hz, 16, 0.0025)
    air.save(out / "two_433.92M_250k.cu8")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for make in (recordings, bursts):
        make(folder)
