"""Filler, further columns of levels, and files that only look like sweep files."""

import numpy as np
import pytest

from ccs_hw import InputError
from ccs_hw.formats.sweeps import is_sweep_file, reader, source
from tests.formats.sweep_texts import rows, trace
from tests.scan.sweep_harness import having, noise, search

HZ = np.linspace(606e6, 614e6, 321)


def decibels(shape, averaged=8, seed=1):
    return 10 * np.log10(noise(shape, averaged, seed)) - 105


@pytest.fixture
def write(tmp_path):
    def write(text, name="sweep.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def columns(*values, header="", delimiter=","):
    table = np.column_stack(values).tolist()
    return header + "".join(delimiter.join(f"{x:.2f}" for x in row) + "\n" for row in table)


@pytest.mark.parametrize("filler", [-999, -200, -100, 0, 27.5, 99])
@pytest.mark.parametrize(
    "where",
    [np.s_[0], np.s_[2], np.s_[:3], np.s_[-1, 70:], np.s_[0, :150], np.s_[1, 100:200]],
    ids=["first", "middle", "most", "tail", "head", "one row"],
)
def test_filler_is_no_level_wherever_it_lies(write, where, filler):
    level_db = np.random.default_rng(1).normal(27.5, 0.2, (5, 300))
    level_db[:, 120] += 15
    level_db[where] = filler
    result = search(write(rows(level_db, bins=100)))
    assert (result.found, len(having(result, "idle"))) == ([120], 299)
    assert result.channels[120].sweep_share == 1


def test_a_row_of_filler_may_have_another_value_at_its_centre(write):
    level_db = np.random.default_rng(1).normal(27.5, 0.2, (3, 600))
    level_db[:, 200] += 15
    level_db[0], level_db[0, 300] = -100, -139.5
    result = search(write(rows(level_db, bins=600)))
    assert (result.found, result.looks) == ([200], 2) and "filler" in result.warnings[0]


def test_filler_is_found_late_in_a_long_file(write, monkeypatch):
    monkeypatch.setattr(source, "CHUNK", 1024)
    monkeypatch.setattr(reader, "BATCH_LEVELS", 1000)
    level_db = decibels((60, 100), 100)
    level_db[41:47] = 0
    assert len(having(search(write(rows(level_db, bins=50))), "idle")) == 100


@pytest.mark.parametrize("filler", [-120, 0])
def test_the_unswept_end_of_a_trace_is_unknown(write, filler):
    level_db = decibels(321)
    level_db[200:] = filler
    result = search(write(columns(HZ, level_db)))
    assert (having(result, "idle"), result.found) == ([*range(200)], [])


def test_a_clamped_floor_and_a_clipped_signal_are_no_filler(write):
    level_db = np.maximum(decibels((6, 300)), -103).round()
    level_db[2, 130:170] = -60
    result = search(write(rows(level_db, bins=100)))
    assert (result.found, result.warnings) == ([*range(130, 170)], [])
    assert {one.looks for one in result.channels} == {6}


@pytest.mark.parametrize("count", [2, 40])
@pytest.mark.parametrize("header", ["", "Frequency (Hz);Sweep 1;Sweep 2\n"])
def test_each_column_of_levels_is_a_sweep(write, header, count):
    level_db = decibels((count, 321))
    level_db[:, 60] = level_db[count // 2 :, 184] = -75
    result = search(write(columns(HZ, *level_db, header=header, delimiter=";")))
    assert (result.found, result.looks, result.warnings) == ([60, 184], count, [])
    assert (result.channels[184].sweep_share, result.channels[184].level_dbm) == (0.5, -75)
    assert (result.transmissions, result.signals[0].first_s) == ([], None)  # it gives no times


def test_a_wide_table_may_number_its_rows(write):
    level_db = decibels((150, 321))
    level_db[-1, 184] = -75
    result = search(write(columns(np.arange(321), HZ, *level_db)))
    assert ([signal.center_hz for signal in result.signals], result.looks) == ([610.6e6], 150)


def holds():
    """A live trace, an average, a min hold and a max hold. Only the last holds the burst."""
    sweeps = decibels((200, 321), 1)
    sweeps[:, 60] = -60
    sweeps[100, 184] = -80
    return sweeps[-1], sweeps.mean(axis=0), sweeps.min(axis=0), sweeps.max(axis=0)


@pytest.mark.parametrize(
    "layout",
    [
        lambda *db: columns(HZ, *db),
        lambda *db: columns(HZ, *db, header="Freq,Clear Write,Average,Min Hold,Max Hold\n"),
        lambda *db: columns(*(column for one in db for column in (HZ, one))),
        lambda *db: (
            columns(HZ, *db, delimiter=" ")
            .replace(" ", ",")
            .replace(",-", " -")
            .replace("0.00 -", "0.00,-")
        ),
        lambda *db: "".join(columns(HZ, one, header="Trace\n") for one in db),
        lambda *db: columns(HZ, *db, 0 * HZ - 200, np.nan * HZ),
    ],
    ids=["bare", "titled", "pairs", "tinySA", "stacked", "unused"],
)
def test_traces_of_different_kinds_each_have_their_own_floor(write, layout):
    result = search(write(layout(*holds())))
    assert (result.found, len(having(result, "idle"))) == ([60, 184], 319)
    assert [signal.level_dbm for signal in result.signals][1] == pytest.approx(-80, abs=0.1)
    assert {(one.sweep_share, one.occupancy) for one in result.channels} == {(None, None)}


def test_a_max_hold_beside_many_sweeps_is_not_a_burst(write):
    level_db = decibels((30, 321), 1)
    level_db[3, 184] = -70
    assert search(write(columns(HZ, *level_db, level_db.max(axis=0)))).found == [184]


@pytest.mark.parametrize(
    "header", ["", "n,Hz,RBW,Level (%),Level (dBm),Phase (deg),Limit (dBm),MHz\n"]
)
def test_columns_that_are_not_levels_are_not_searched(write, header):
    rng, level_db = np.random.default_rng(1), decibels(321)
    level_db[60] = -75
    percent, phase = rng.uniform(0, 100, 321), rng.uniform(-180, 180, 321)
    limit = np.where(np.arange(321) // 50 == 3, -30, -60) if header else 0 * HZ - 60
    table = np.arange(321), HZ, 0 * HZ + 3e4, percent, level_db, phase, limit, HZ / 1e6
    result = search(write(columns(*table, header=header)))
    assert (result.found, result.looks, result.signals[0].level_dbm) == ([60], 1, -75)


@pytest.mark.parametrize("title", ["Trace 1", "Name,Scan", "Span: 8 MHz, RBW: 30 kHz"])
def test_a_title_is_not_taken_for_the_names_of_the_columns(write, title):
    assert search(write(columns(HZ, decibels(321), header=title + "\n"))).looks == 1


def test_traces_of_different_frequencies_side_by_side_are_refused(write):
    with pytest.raises(InputError, match="different frequencies"):
        search(write(columns(HZ, decibels(321), HZ + 8e6, decibels(321, seed=2))))


def test_a_trace_that_may_be_in_gigahertz_is_asked_about_unless_a_tinysa_wrote_it(write):
    low = np.linspace(2.4, 2.5, 101)
    with pytest.raises(InputError, match="MHz or GHz; give --frequency-unit"):
        search(write(trace("{mhz:.3f},{db:.2f}\n", low, decibels(101))))
    result = search(write(trace("{mhz:.6f},{db:.2f}\n", low, decibels(101))))
    assert result.channels[0].center_hz == 2.4e6


def test_bins_under_rows_that_were_left_out_are_not_idle(write, monkeypatch):
    monkeypatch.setattr(source, "CHUNK", 1024)
    text = rows(decibels((60, 64), 100)) + rows(decibels((1, 8)), low_hz=472e6, step_hz=250e3)
    result = search(write(text))
    assert having(result, "unknown") == [*range(15, 32)] and len(having(result, "idle")) == 47


HEADER = "start,end,start_s,duration_s,center_hz,width_hz,snr_db,level_dbfs,name,file,whole\n"
SENT = "".join(f",,{n:.6f},0.{n + 10}0000,433950000,29000,29.3,-44.{n},,\n" for n in range(12))


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (HEADER + SENT, "a list of transmissions"),
        ((HEADER + SENT).replace(",", ";"), "a list of transmissions"),
        (SENT, "a list of transmissions"),
        ("Location,Name,Frequency\n" + trace("1,,{mhz}\n"), "--channels"),
        ("# Tag name ; color\nbusy ; #f0a020\n", "--channels"),
        ('{"type":"start","v":1}\n', "a journal"),
        ('{\n  "status": "decided"}', "--baseline"),
        ('[\n  {\n    "policy": "ccs"}]', "ccs-simulate"),
    ],
    ids=["log", "resaved", "no header", "chirp", "gqrx", "journal", "result", "study"],
)
def test_our_other_outputs_are_named_and_refused(write, text, kind):
    path = write(text)
    assert not is_sweep_file(path)
    with pytest.raises(InputError, match=kind):
        search(path)


@pytest.mark.parametrize(
    "text",
    [
        "frequency,threshold_db\n" + trace("{mhz},{db}\n"),
        "frequency,width,squelch (dBm)\n" + trace("{mhz},12.5,{db}\n"),
        "center_hz,width_hz,snr_db,name,level_dbfs\n" + trace("{hz},12500,20,,{db}\n"),
    ],
    ids=["thresholds", "squelch", "signals"],
)
def test_a_list_with_decibels_in_it_is_no_trace(write, text):
    assert not is_sweep_file(write(text))
