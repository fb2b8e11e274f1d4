import io
import sys

import numpy as np
import pytest
from matplotlib.image import imread

from ccs_hw import Channel, InputError, Settings, stream_scan
from ccs_hw.events.columns import edges
from ccs_hw.formats.pictures.figure import draw
from ccs_hw.formats.pictures.panels import panels_of
from ccs_hw.formats.pictures.picture import MAX_PICTURE_ROWS, MAX_PICTURE_SIGNALS
from ccs_hw.formats.pictures.plot import Plotter
from tests.events.script import Script
from tests.formats.figures import words


def plot(path, events):
    with Plotter(path, warn=pytest.fail) as plotter:
        for event in events:
            plotter(event)
    return plotter.picture


@pytest.mark.parametrize(("name", "magic"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF")])
def test_a_scan_is_drawn_in_the_format_of_the_suffix(tmp_path, name, magic):
    plot(tmp_path / name, stream_scan(Settings(channels=20, seed=1, publish="off")))
    data = (tmp_path / name).read_bytes()
    assert data.startswith(magic)
    if name.endswith("PNG"):
        pixels = (imread(io.BytesIO(data))[:, :, :3] * 255).round()
        assert (pixels == [0xF0, 0xA0, 0x20]).all(axis=2).sum() > 1000


def test_a_bad_name_and_a_missing_library_are_refused_at_once(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"end it in \.png, \.svg or \.pdf"):
        Plotter(tmp_path / "a.doc", warn=pytest.fail)
    with pytest.raises(InputError, match="create"):
        Plotter(tmp_path / "absent" / "a.png", warn=pytest.fail)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match=r"pip install 'ccs-hw\[plot\]'"):
        Plotter(tmp_path / "a.png", warn=pytest.fail)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("backend", ["sim", "pluto"])
def test_signals_reasons_and_a_simulation_are_named(tmp_path, backend):
    question = {"baseline": "monday.json", "busy_level_db": 2.0}
    script = Script(100, 100, "watch", backend=backend, question=question)
    script.look(heard_s=10)
    script.transmission(script.signal([10], name="$5 \\x $\0"))
    script.stop([50, 51], [script.signal([50, 51], new=True)], {70: "clipped"})
    plot(tmp_path / "a.svg", script.events)
    said = words(tmp_path / "a.svg")
    assert {"$5 \\x $", "new 900.05050", "unknown (clipped)", "threshold", "not heard"} <= {*said}
    [title] = [line for line in said if "2 signals, 1 transmission, 1 new against monday" in line]
    assert title.startswith("SIMULATED") == (backend == "sim")


def test_a_gap_is_not_painted_with_the_signal_before_it(tmp_path):
    script = Script(kind="watch")
    script.look(heard_s=2, level_db=20.0)
    script.at_s += 12
    script.look(heard_s=2, level_db=0.0)
    result = script.stop().result
    picture = plot(tmp_path / "a.svg", script.events)
    levels = draw(picture, result).axes[1].images[-1].get_array().filled(np.nan)
    seconds = [np.sum(cells) * picture.step_s for cells in (levels[:, 0] == 20, levels[:, 0] == 0)]
    assert (seconds, len(levels) * picture.step_s) == ([2, 2], 16)
    assert np.isnan(levels[:, -1]).all()  # nobody went to the second window


def test_months_need_no_more_memory_and_keep_a_short_burst(tmp_path):
    script = Script(1200, 2, "watch")
    for hour in range(1200):
        script.at_s = 3600.0 * hour
        script.look(heard_s=1 / 16, level_db=30.0 if hour == 777 else 0.0)
        script.transmission(script.signal([hour]))
    picture = plot(tmp_path / "a.png", script.events)
    assert len(picture.rows) <= MAX_PICTURE_ROWS and len(picture.passed) == MAX_PICTURE_SIGNALS
    loud = [slot for slot, row in picture.rows.items() if row[0] == 80]
    assert loud == [777 * 3600 // picture.step_s]


def test_a_sparse_list_gets_a_panel_for_each_band():
    centers_hz = [27.185e6, 27.205e6, 433.92e6, 1.8e9]
    panels = panels_of(edges([Channel(hz, 10e3) for hz in centers_hz]))
    assert [sum(p[0, 0] < hz < p[1, -1] for hz in centers_hz) for p in panels] == [2, 1, 1]
