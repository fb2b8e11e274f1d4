"""Synthetic journals of a watched site."""

from ccs_hw.events.codec import encode
from tests.events.script import Script

FORMULA = "=1+1"


def site(began=1.8e9, run="r1"):
    """20 s of 100 channels. One is always busy, a new one for 2 s, and 8 s are not measured."""
    question = {"min_snr_db": 3.0, "busy_level_db": 2.4, "baseline": "monday.json"}
    script = Script(100, 100, "watch", run, began=began, question=question, backend="pluto")
    steady = script.signal([20, 21, 22], 20.0, "Tower", new=False, first_s=0.25, last_s=20.0)
    burst = script.signal([70], 28.0, FORMULA, new=True)
    script.tune()
    for step in range(48):
        script.at_s += 8 * (step == 24)
        levels = [20.0 * (20 <= n <= 22) + 28.0 * (n == 70 and 16 <= step < 24) for n in range(100)]
        script.look(heard_s=0.25, level_db=levels)
        if step == 0:
            for index in range(99):
                script.verdict(index, "busy" if 20 <= index <= 22 else "idle")
        if step == 23:
            script.transmission(burst, 2.0)
    script.alive(steady, image=[99])
    return script


def journal(script, folder):
    (path := folder / "site.jsonl").write_bytes(b"".join(encode(e) + b"\n" for e in script.events))
    return path
