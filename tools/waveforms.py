"""Made-up modulations.

Each takes two random generators: `make` chooses the transmitter's design, and `rng` its data. The
width is a share of the sample rate.
"""

import numpy as np
from scipy import fft

MAX_SHIFT_HZ = 1e6  # between the tones of FSK


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def noise(rng, count):
    return rng.standard_normal(2 * count, np.float32).view(np.complex64) * np.float32(0.5**0.5)


def filtered(values, response):
    """`response` gives the gain at each frequency, as a share of the rate."""
    size = fft.next_fast_len(len(values))
    gains = response(fft.fftfreq(size).astype(np.float32)).astype(np.float32)
    return fft.ifft(fft.fft(values.astype(np.complex64), size) * gains)[: len(values)]


def lowpass(values, cutoff, order=2):
    return filtered(values, lambda f: np.exp(-(np.minimum(abs(f) / cutoff, 5) ** order)))


def slow_noise(rng, count, bandwidth):
    """Complex noise of power 1, for what changes far more slowly than the rate."""
    places = np.arange(count) * (8 * bandwidth)
    points = lowpass(noise(rng, int(places[-1]) + 64), 1 / 8, 4) / 0.43
    return np.interp(places, np.arange(len(points)), points).astype(np.complex64)


def held(symbols, count, baud):
    return np.resize(symbols, int(count * baud) + 1)[(np.arange(count) * baud).astype(int)]


def bits(rng, count, baud, code):
    """Random, Manchester or pulse-width bits; or a preamble and then data; or only a preamble."""
    data = rng.integers(0, 2, int(count * baud) + 2)
    if code == "manchester":
        data = np.c_[data, 1 - data].ravel()
    elif code == "width":
        data = np.c_[1 + 0 * data, data, 0 * data].ravel()
    elif code in ("preamble", "idle"):
        length = len(data) // 3 if code == "preamble" else len(data)
        data[:length] = np.arange(length) % 2
    return held(data[rng.integers(2) :], count, baud).astype(np.float32)


def turned(frequencies):
    cycles = np.cumsum(frequencies.real, dtype=float)
    phases = (2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32)
    return np.cos(phases) + 1j * np.sin(phases)


def sound(rng, count, top, rate_hz):
    """A tone, a picture on a subcarrier, noise, or syllables, up to the frequency `top`."""
    if (kind := rng.integers(5)) < 2:
        tone = turned(np.full(count, top * rng.uniform(0.2, 1))).real
        return (
            tone * abs(slow_noise(rng, count, top / log_uniform(rng, 5, 500))) / 1.5
            if kind
            else tone
        )
    values = filtered(
        noise(rng, count), lambda f: np.exp(-2 * np.log(abs(f) / top * 2.5 + 1e-9) ** 2)
    ).real
    values /= 2.5 * values.std() + 1e-12
    syllables = slow_noise(rng, count, log_uniform(rng, 1, 20) / rate_hz).real
    return values if kind == 2 else values * np.clip(2 * syllables + rng.uniform(0, 1.5), 0, 1)


def carrier(make, rng, count, width, rate_hz):
    return np.ones(count, np.complex64)


def ook(make, rng, count, width, rate_hz):
    baud = max(width / make.uniform(2, 12), 150 / rate_hz)
    keyed = bits(rng, count, baud, make.choice(["random", "manchester", "width", "preamble"]))
    if make.random() < 0.2:
        keyed = (np.arange(count) * baud / rng.uniform(3, 5) + rng.random()) % 1 < make.uniform(
            0.05, 0.5
        )
    keyed = np.maximum(keyed, make.choice([0, 0, 0, 0.03, 0.15]))
    wave = lowpass(keyed, baud * log_uniform(make, 1, 100))
    if make.random() < 0.3:  # a cheap oscillator, which each pulse pulls
        wave *= turned(lowpass(keyed, baud / 3) * make.normal(0, 2 * baud))
    return wave


def fsk(make, rng, count, width, rate_hz):
    index = log_uniform(make, 0.5, 4) if make.random() < 0.4 else log_uniform(make, 2, 600)
    shift = width * index / (index + 1)
    shift = min(shift, MAX_SHIFT_HZ / rate_hz) if index > 1.2 else shift
    baud = max(shift / index, 15 / rate_hz, 8 / count)
    if index > 2 and make.random() < 0.15:  # so slow that each symbol is a burst
        baud = max(min(baud, log_uniform(make, 1e-5, 3e-4)), 6 / count)
    levels = (
        bits(rng, count, baud, make.choice(["random", "random", "manchester", "preamble"])) - 0.5
    )
    if make.random() < 0.2:
        levels = held(rng.integers(0, 4, 9999), count, baud) / 3 - 0.5
    return turned(lowpass(levels, baud * log_uniform(make, 0.5, 20)) * shift)


def narrow_fsk(make, rng, count, width, rate_hz):
    """As from pagers and radiosondes: both tones lie in one channel of 12.5 or 25 kHz."""
    shift = min(make.uniform(2.4e3, 10.5e3) / rate_hz, 0.25)
    baud = shift / log_uniform(make, 1, 12)
    levels = bits(rng, count, baud, make.choice(["random", "manchester", "manchester"])) - 0.5
    return turned(lowpass(levels, baud * log_uniform(make, 0.7, 10)) * shift)


def psk(make, rng, count, width, rate_hz):
    order = make.choice([2, 4, 8])
    symbols = np.exp(
        2j
        * np.pi
        * rng.integers(0, order, make.choice([9999, 9999, 9999, make.integers(4, 33)]))
        / order
    )
    if make.random() < 0.5:  # square pulses, with sidelobes as far as a filter lets them
        return lowpass(held(symbols, count, width / 2), width * log_uniform(make, 0.5, 8), 8)
    return lowpass(held(symbols, count, width / 1.3), width / 2, make.uniform(3, 12))


def flat(make, rng, count, width, rate_hz):
    """As OFDM: perhaps with shoulders, a notch at its centre, and null symbols."""
    shoulder = make.choice([0, log_uniform(make, 0.003, 0.1)])
    notch = width * make.uniform(0.002, 0.012) * (make.random() < 0.2)
    values = filtered(
        noise(rng, count),
        lambda f: (
            ((abs(f) < width / 2) & (abs(f) >= notch)) + shoulder * np.exp(-3 * (f / width) ** 2)
        ),
    )
    if notch or make.random() < 0.3:
        values *= (
            1
            + rng.uniform(0.05, 0.3) * slow_noise(rng, count, log_uniform(rng, 3, 100) / count).real
        )
    if make.random() < 0.4:
        values *= (np.arange(count) / log_uniform(rng, 1e4, 2e5) + rng.random()) % 1 > make.uniform(
            0.01, 0.3
        )
    return values


def packets(make, rng, count, width, rate_hz):
    """As ADS-B or Wi-Fi: packets far shorter than a pause, from stations near and far."""
    slot = min(log_uniform(make, 100, 5000), 0.002 * rate_hz + 50)
    levels = 10 ** (rng.normal(0, make.uniform(0, 8), 9999) / 20) * (
        rng.random(9999) < make.uniform(0.2, 0.7)
    )
    wave = make.choice([ook, flat, psk])(make, rng, count, width, rate_hz)
    return wave * held(levels, count, 1 / slot).astype(np.float32)


def scheduled(make, rng, count, width, rate_hz):
    """As LTE: sub-bands that are loaded or not, over reference tones that are always on."""
    bands, slot, spacing = (
        make.integers(2, 5),
        log_uniform(make, 1e3, 2e4),
        width / make.uniform(20, 100),
    )
    values = filtered(
        noise(rng, count), lambda f: (abs(f) < width / 2) * (0.1 + (f / spacing % 1 < 0.2))
    )
    values *= log_uniform(make, 0.15, 1)
    for low in width * (np.arange(bands) / bands - 0.5):
        load = held(rng.random(999) < rng.uniform(0.1, 0.9), count, 1 / slot)
        values += load * filtered(
            noise(rng, count), lambda f, low=low: (f > low) & (f < low + width / bands)
        )
    return values


def am(make, rng, count, width, rate_hz):
    return (1 + rng.uniform(0.3, 1) * sound(rng, count, width / 2, rate_hz)).astype(np.complex64)


def ssb(make, rng, count, width, rate_hz):
    return filtered(sound(rng, count, width, rate_hz) + 1e-3 * noise(rng, count), lambda f: f > 0)


def fm(make, rng, count, width, rate_hz):
    """One sound, or two or three in turn, as a pager sends tones and then a voice."""
    top, turns = width / make.uniform(3, 12), rng.choice([1, 1, 2, 3])
    sounds = [
        sound(rng, count // turns + 1, top, rate_hz) * (rng.random() < 0.85) for _ in range(turns)
    ]
    return turned(np.concatenate(sounds)[:count] * (width / 2 - top))


def chirp(make, rng, count, width, rate_hz):
    per_sample = max(width / log_uniform(make, 30, 4000), 2 / count)
    ramp = np.arange(count) * per_sample + held(
        rng.random(9999) * make.integers(2), count, per_sample
    )
    return turned(((ramp + rng.random()) % 1 - 0.5) * width)


KINDS = (
    carrier, ook, ook, ook, fsk, fsk, fsk, fsk, fsk, narrow_fsk, narrow_fsk, psk, psk, psk,
    flat, flat, flat, packets, scheduled, scheduled, am, ssb, fm, fm, fm, chirp,
)  # fmt: skip
