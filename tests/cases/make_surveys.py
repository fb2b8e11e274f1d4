"""Made-up surveys and lists in other programs' forms: python make_surveys.py FOLDER"""

import struct
import sys
from pathlib import Path

import numpy as np


def db(power):
    return 10 * np.log10(power)


def sweeps(out):
    rng = np.random.default_rng(3)
    # A column for each of 40 sweeps. 607.5 MHz is always on, and 610.6 MHz from the eleventh.
    power = rng.gamma(8, 1 / 8, (40, 321))
    power[:, 60] += 1e3
    power[10:, 184] += 1e3
    table = np.vstack([np.linspace(606e6, 614e6, 321), db(power) - 105]).T
    np.savetxt(out / "qttinysa.csv", table, delimiter=",", fmt="%.2f")

    # As QtTinySA records them: frequencies in the first row, times in the first column.
    np.save(out / "qttinysa.npy", np.c_[np.r_[0, 1.78e9 + np.arange(40)], table.T])

    # A first row of filler, then two true ones with a signal at 402 MHz.
    with (out / "powers.csv").open("w") as file:
        for second in range(3):
            levels = 27.5 + rng.normal(0, 0.2, 601)
            levels[200] += 15
            if second == 0:
                levels[:], levels[300] = -100, -439.5
            head = f"Sun 01 Mar 2026 12:00:0{second}.000000 UTC, 400000000, 406000000, 10000, 601,"
            file.write(head + "".join(f" {x:.1f}," for x in levels) + "\n")

    # One FSK sonde at 402.5 MHz, and a wider one at 401.3 MHz.
    with (out / "sondes.csv").open("w") as file:
        for low in (400_400_000, 401_948_800):
            hz, power = low + 800 * np.arange(1936), 1
            for center, shift, width in ((402.5e6, 2.2e3, 1.6e3), (401.3e6, 4.8e3, 2.4e3)):
                power = power + 30 * sum(
                    np.exp(-(((hz - center + s) / width) ** 2)) for s in (shift, -shift)
                )
            levels = db(power * rng.gamma(400, 1 / 400, 1936)) - 40
            head = f"2026-03-01, 12:00:00, {low}, {low + 1548800}, 800.00, 400, "
            file.write(head + ", ".join(f"{x:.2f}" for x in np.r_[levels, levels[-1]]) + "\n")

    # 2 MHz at 2437 MHz, as text and as binary records.
    with (out / "hackrf.csv").open("w") as text, (out / "hackrf.bin").open("wb") as binary:
        for second in range(20):
            for low in (
                (base + d) * 10**6 for base in range(2400, 2480, 20) for d in (0, 10, 5, 15)
            ):
                is_on = abs(low + 1e5 * np.arange(50) - 2437e6) < 1e6
                levels, high = db(rng.exponential(1, 50) * (1 + 1e3 * is_on)) - 75, low + 5_000_000
                head = f"2026-03-01, 12:00:{second:02d}.000000, {low}, {high}, 100000.00, 200, "
                text.write(head + ", ".join(f"{x:.2f}" for x in levels) + "\n")
                binary.write(struct.pack("<IQQ", 216, low, high) + levels.astype("<f4").tobytes())


def plans(out):
    head = "name,preset,startF,stopF,value,colour\n"
    (out / "markers.csv").write_text(
        head + "".join(f"{n},marker,{306 + 8 * n},,TRUE,red\n" for n in range(30, 34))
    )
    (out / "beacons.csv").write_text(
        head + "Band,test,432400000,432490000,True,red\n"
        "One,test,432420000,0,True,red\nTwo,test,432460000,0,True,red\n"
    )
    (out / "lohi.json").write_text(
        '{"name": "Test", "bands": [{"lo": 2430.0, "hi": 2445.0, "label": "Alpha"}]}\n'
    )


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for make in (sweeps, plans):
        make(folder)
