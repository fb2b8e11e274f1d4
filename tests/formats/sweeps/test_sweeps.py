"""Sweep files as their programs write them, and as spreadsheets save them again."""

import gzip
import re
import time

import numpy as np
import pytest

from ccs_drivers.errors import InputError
from ccs_hw.formats.sweeps import is_sweep_file, open_survey, reader, source
from tests.formats.sweep_texts import LEVELS, MHZ, rows, trace


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path, warnings = tmp_path / "sweep.csv", []
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        survey = open_survey(path, warn=warnings.append, **options)
        times_s, level_db = map(np.concatenate, zip(*survey.read(), strict=True))
        return survey, times_s.tolist(), level_db, warnings

    return read


def centers_mhz(survey):
    return (survey.low_hz + survey.high_hz) / 2e6


def german(text):
    text = re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\3.\2.\1", text.replace(", ", ";").replace(".", ","))
    return re.sub(r";(4\d\d)(\d{3})(\d{3})", r";\1.\2.\3", text).replace("125000,00", "125.000,00")


def quoted(text):
    cells = (line.replace(".", ",").split(", ") for line in text.splitlines())
    return "".join(",".join(f'"{cell}"' for cell in row) + "\r\n" for row in cells)


@pytest.mark.parametrize(
    "resave",
    [
        str,
        german,
        quoted,
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace(", ", "\t").encode("utf-16"),
        lambda text: text.replace("2026-03-14, 09:30:", "3/14/2026,9:30:").replace(
            "5, 47", "5 AM,47"
        ),
        lambda text: text.replace("2026-03-14, ", "2026-03-14T"),
        lambda text: "\ufeffdate,time,low,high,step,n,dB\n\n" + text.replace("\n", ",,,\r\n"),
        lambda text: "".join(f"{n},{line}" for n, line in enumerate(text.splitlines(True))),
        lambda text: text.replace("470000000", "4.7E+08").rstrip(),
    ],
)
def test_rows_read_the_same_however_they_were_saved(read, resave):
    survey, times_s, level_db, warnings = read(resave(rows()))
    assert centers_mhz(survey) == pytest.approx(MHZ)
    assert level_db == pytest.approx(LEVELS, abs=1e-4)
    assert (times_s, warnings, survey.in_dbm) == ([0, 10, 20], [], False)
    assert time.localtime(survey.time)[:6] == (2026, 3, 14, 9, 30, 5)


def test_a_rounded_step_does_not_miscount_many_fine_bins(read):
    levels = np.random.default_rng(4).normal(-100, 2, (2, 8192)).round(2)
    survey, _, level_db, warnings = read(rows(levels, step_hz=2.384186, bins=8192))
    assert (level_db.shape, warnings) == (levels.shape, [])
    assert survey.high_hz[-1] - survey.low_hz[0] == pytest.approx(19_531, abs=1)


def test_interleaved_hackrf_rows_form_sweeps_whatever_their_timestamps(read):
    survey, _, level_db, _ = read(rows(bins=4, extra=0, period_s=0, order=[0, 2, 1, 3]))
    assert centers_mhz(survey) == pytest.approx(MHZ + 0.0625)
    assert level_db == pytest.approx(LEVELS, abs=1e-4)


def test_soapy_power_centres_its_first_bin_on_the_low_edge_and_keeps_utc(read):
    survey, *_ = read(re.sub(r"(-\d+\.\d\d)", r"\g<1>37", rows(extra=0)))
    assert (centers_mhz(survey)[0], survey.time) == (470, 1_773_480_605)


def test_linear_levels_become_decibels(read):
    text = re.sub(r"-\d+\.\d\d\b", lambda m: f"{10 ** (float(m[0]) / 10):.6e}", rows(extra=0))
    _, _, level_db, [warning] = read(text)
    assert level_db == pytest.approx(LEVELS, abs=1e-3) and "read as power" in warning


@pytest.mark.parametrize(
    "text",
    [
        trace("{hz}, {db} \r\n"),
        trace("{mhz:.6f},{db}\r\n"),
        trace("{mhz:.3f}\t{db}\r\n").replace(".", ","),
        trace("{mhz:.3f},{db}\r\n").replace(".", ","),
        "Model: X,\nStart Frequency: 0470.0 MHz,\nRBW: 15kHz,\n" + trace("{mhz:09.4f},{db},\n"),
        "Level (dBm);Frequency (kHz)\n" + trace("{db};{khz}\n"),
        "Receiver;X\nFrequency;RF level (%);RF level\n" + trace("{khz};17;{db} dBm\n"),
        trace("  {hz}   {db}\n", MHZ[::-1], LEVELS[0, ::-1]),
    ],
)
def test_a_trace_reads_the_same_from_every_program(read, text):
    survey, _, level_db, warnings = read(text)
    assert centers_mhz(survey) == pytest.approx(MHZ)
    assert level_db[0] == pytest.approx(LEVELS[0], abs=1e-4)
    assert (len(level_db), survey.in_dbm, warnings) == (1, True, [])


def test_other_units_are_not_dbm(read):
    assert not read(trace("{hz},{db}\n", levels=LEVELS[0] + 107))[0].in_dbm


def test_rounded_frequencies_leave_no_holes_but_a_missing_stretch_does(read):
    mhz = np.delete(600 + 60 / 112 * np.arange(20), [8, 9, 10, 11])
    survey, *_ = read(trace("{mhz:.3f}\t{db}\n", mhz))
    assert np.flatnonzero(survey.low_hz[1:] != survey.high_hz[:-1]).tolist() == [7]


def test_an_ambiguous_unit_is_asked_for(read):
    with pytest.raises(InputError, match="Hz or kHz; give --frequency-unit"):
        read(trace("{khz},{db}\n"))
    assert centers_mhz(read(trace("{khz},{db}\n"), unit_hz=1e3)[0]) == pytest.approx(MHZ)


def test_many_sweeps_of_rf_explorer_and_of_rtl_power_fftw(read):
    explorer = "RF Explorer CSV data file: v005\nStart Frequency: 470MHZ\nSteps per entry: 16\n"
    explorer += "\t".join(["Sweep\tDate\tTime\tMilliseconds", *map("{:08.3f}".format, MHZ)]) + "\n"
    fftw = ""
    for n, sweep in enumerate(LEVELS):
        explorer += (
            "\t".join([f"{n}\t5/23/2022\t17:04:0{n}\t.{25 * n:02}0", *map(str, sweep)]) + "\n"
        )
        fftw += f"# Acquisition start: 2026-03-14 09:30:0{1.25 * n:.3f}\n#\n"
        fftw += "# frequency [Hz] power spectral density [dB/Hz]\n"
        fftw += trace("{hz}.0 {db}\n", levels=sweep) + "\n\n"
    for text, in_dbm in (explorer, True), (fftw, False):
        survey, times_s, level_db, warnings = read(text)
        assert level_db == pytest.approx(LEVELS, abs=1e-4)
        assert (times_s, survey.in_dbm, warnings) == ([0, 1.25, 2.5], in_dbm, [])


def test_a_missing_level_is_nan_and_damaged_lines_are_reported(read):
    text = rows().splitlines(True)
    text[1] = (
        text[1].replace(f"{LEVELS[0, 9]:.2f}", "-1.#J").replace(f"{LEVELS[0, 10]:.2f}", "-inf")
    )
    text[2] = text[2][:80] + text[3]
    del text[3]
    _, _, level_db, warnings = read("".join(text) + text[0][: text[0].rindex(",")][:-5])
    assert np.argwhere(np.isnan(level_db)).tolist() == [[0, 9], [0, 10]] and len(level_db) == 2
    assert [re.search(r"line \d", warning)[0] for warning in warnings] == ["line 3", "line 6"]


def test_a_gzip_that_was_never_closed_gives_what_it_holds(read):
    levels = np.random.default_rng(2).normal(-100, 2, (600, 16)).round(2)
    _, _, level_db, warnings = read(gzip.compress(rows(levels).encode())[:-3000])
    assert level_db[:400] == pytest.approx(levels[:400], abs=1e-4) and "cut short" in warnings[0]


@pytest.mark.parametrize("marks", [",.", ".,"])
def test_the_mark_that_the_levels_do_not_use_separates_thousands(read, marks):
    text = "kHz;dBm\n" + trace("{khz:,};{db:.2f}\n").translate(str.maketrans(",.", marks))
    assert centers_mhz(read(text)[0]) == pytest.approx(MHZ)


def test_a_filler_far_under_the_noise_is_no_level(read):
    levels = np.append(LEVELS[0, :13], [-140] * 3)
    _, _, level_db, warnings = read(trace("{mhz},{db}\n", levels=levels))
    assert np.isnan(level_db[0]).tolist() == (levels == -140).tolist() and "-140" in warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (trace("{hz:.2E},{db}\n"), "run one way"),
        (trace("433920000, {db} \n"), "run one way"),
        (re.sub(r"47\d{7}", "4.7E+08", rows()), "do not fit their levels"),
        (rows() + re.sub(r"47\d{7}", "4.7E+08", rows() * 2), "do not fit their levels"),
    ],
    ids=["rounded", "no span", "rounded rows", "most rows"],
)
def test_a_damaged_sweep_file_is_recognised_and_its_flaw_is_named(read, tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
    assert is_sweep_file(tmp_path / "sweep.csv")


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("text", [rows(), trace("{mhz:.3f},{db}\r\n")], ids=["rows", "trace"])
def test_utf16_with_no_byte_order_mark_is_named_as_the_flaw(read, tmp_path, text, encoding):
    with pytest.raises(InputError, match="no byte-order mark"):
        read(text.encode(encoding))
    assert is_sweep_file(tmp_path / "sweep.csv")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_chunk_may_end_inside_a_character(read, monkeypatch, encoding):
    text = trace("{mhz:.3f};{db}\xa0dBm\n") * 20
    _, _, whole_db, _ = read(text)
    monkeypatch.setattr(source, "CHUNK", 211)
    monkeypatch.setattr(source, "_READ_BYTES", 211)
    _, _, level_db, warnings = read(text.encode(encoding))
    assert (level_db.tolist(), warnings) == (whole_db.tolist(), [])


def test_levels_that_lost_their_decimal_marks_are_refused(read):
    with pytest.raises(InputError, match="not decibels"):
        read(trace("{hz};{db:.3f}\n").replace(".", ""))


@pytest.mark.parametrize(
    ("days", "is_dated"), [(("01/02/2026", "02/02/2026"), False), (("31/01/26", "01/02/26"), True)]
)
def test_a_day_passes_whichever_number_is_the_month(read, days, is_dated):
    survey, times_s, *_ = read("".join(rows(LEVELS[:1]).replace("2026-03-14", d) for d in days))
    assert (times_s, survey.time is not None) == ([0, 86400], is_dated)


def test_times_never_decrease_when_the_clock_is_put_back(read):
    _, times_s, _, [warning] = read(rows() + rows())
    assert times_s == sorted(set(times_s)) and "earlier than the sweep before" in warning


def test_a_large_file_comes_in_bounded_batches_and_other_settings_are_named(read, monkeypatch):
    monkeypatch.setattr(source, "CHUNK", 1024)
    monkeypatch.setattr(reader, "BATCH_LEVELS", 160)
    levels = np.random.default_rng(3).normal(-100, 2, (203, 16)).round(2)
    text = rows(levels, bins=4)
    survey, times_s, level_db, warnings = read(text + rows(step_hz=250e3))
    assert level_db == pytest.approx(levels, abs=1e-4)
    assert times_s == [10 * n for n in range(203)]
    assert "other settings" in warnings[0] and "3 more" in warnings[-1]
    assert survey.count > 8 and len(survey.low_hz) == 16


def test_runs_over_other_ranges_share_one_grid(read):
    survey, _, level_db, _ = read(rows(LEVELS[:1]) + rows(LEVELS[1:2], low_hz=471e6))
    assert centers_mhz(survey) == pytest.approx(470 + 0.125 * np.arange(24))
    assert level_db[1, 8:] == pytest.approx(LEVELS[1], abs=1e-4)


@pytest.mark.parametrize(
    "content",
    [
        b"",
        np.random.default_rng(1).bytes(5000),
        "frequency,prior\n" + trace("{mhz},{db}\n", levels=-LEVELS[0]),
        trace("{mhz},12.5\n"),
        trace("Tower,{mhz},{db}\n"),
    ],
    ids=["empty", "samples", "priors", "widths", "names"],
)
def test_lists_and_samples_are_no_sweeps(tmp_path, content):
    (path := tmp_path / "a.csv").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    assert not is_sweep_file(path)


@pytest.mark.parametrize("crop", [0, 0.1, 0.2, 0.25, 0.28, 0.3])
@pytest.mark.parametrize("tail", ["", "# a comment, which takes the slower way\n"])
def test_a_cropped_rows_levels_are_centred_on_its_middle(read, crop, tail):
    size, step_hz, center_hz, tone = 128, 20_000, 433_000_000, 17
    cut, half_hz = int(size * crop / 2), int(size * (1 - crop)) * step_hz // 2
    levels = np.random.default_rng(1).normal(-30, 1, size)
    levels[size // 2 + tone] = 0
    kept = [f"{db:.2f}" for db in levels[cut : size - cut]]
    head = f"2026-03-01, 12:00:00, {center_hz - half_hz}, {center_hz + half_hz}, {step_hz}.00, 8, "
    survey, _, level_db, _ = read(head + ", ".join([*kept, kept[-1]]) + "\n" + tail)
    assert centers_mhz(survey)[level_db.argmax()] * 1e6 == pytest.approx(
        center_hz + tone * step_hz, abs=1
    )
