"""Every output of every command, against every kind of existing file and every way to fail."""

import argparse
import contextlib
import gzip
import json
import os
import resource
import shutil
import socket
import sqlite3
import threading
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

from ccs_drivers.emulator import Board, Emulator, Fault, load_scene
from ccs_hw import InputError, IqBlock, ReceiverInfo, Settings, VerdictEvent, run_scan
from ccs_hw.cli import dashboard, flags, pluto, scan, simulate
from ccs_hw.events.types import LookEvent
from ccs_hw.history.database import History
from tests.cli.harness import IQ, MAINS, PROMISES, pipe_of, samples, standard_input

SCAN = f"ccs-scan --publish off --channels 5 {IQ}"
RAW = "--format cf32 --center 100M --sample-rate 100k"


@dataclass(frozen=True)
class Output:
    """A command line that writes `path`, and what it does to each kind of file that is there.

    Every other kind must be refused, and an empty file may always be replaced.
    """

    line: str
    path: str
    replaces: str = ""
    keeps: str = ""
    extends: str = ""
    is_file: bool = True


def export(name, keeps):
    return Output(f"{SCAN} --export {name}:out.csv", "out.csv", keeps=keeps)


OUTPUTS = {
    "--csv": Output(f"{SCAN} --csv out.csv", "out.csv", "rows", "survey"),
    "--csv, compressed": Output(f"{SCAN} --csv out.csv.gz", "out.csv.gz", "rows", "survey"),
    "--csv, added to": Output(f"{SCAN} --append --csv out.csv", "out.csv", extends="rows survey"),
    "words": Output(f"{SCAN} out.csv", "out.csv", keeps="rows survey"),
    "--transmissions": Output(f"{SCAN} --transmissions out.csv", "out.csv", "transmissions"),
    "--transmissions, added to": Output(
        f"{SCAN} --append --transmissions out.csv", "out.csv", extends="transmissions"
    ),
    "--export, gqrx": export("gqrx", "bookmarks"),
    "--export, chirp": export("chirp", "memories"),
    "--export, wwb": export("wwb", "wwb"),
    "--export, wsm": export("wsm", "wsm"),
    "--annotate": Output(
        f"{SCAN} --annotate out.sigmf-meta", "out.sigmf-meta", "annotations", "edited"
    ),
    "--plot": Output(f"{SCAN} --plot out.svg", "out.svg", "plot", "photo drawing"),
    "--journal": Output(f"{SCAN} --journal out", "out"),
    "--journal, added to": Output(f"{SCAN} --append --journal out", "out", extends="journal"),
    "--record": Output(f"{SCAN} --record out", "out", is_file=False),
    "--save": Output(f"{SCAN} --save out", "out", is_file=False),
    "--publish": Output(f"{SCAN} --publish ipc://out", "out", is_file=False),
    "ccs-simulate --plot": Output(
        "ccs-simulate --policy ccs --trials 2 --jobs 1 --plot out.svg",
        "out.svg",
        "plot",
        "photo drawing",
    ),
    "ccs-dashboard --history": Output(
        "ccs-dashboard --journal run.jsonl --port 0 --keep 99999d --history out",
        "out",
        extends="history",
    ),
    "ccs-dashboard --make-keys": Output("ccs-dashboard --make-keys out", "out.key"),
    "ccs-dashboard --make-keys, secret": Output("ccs-dashboard --make-keys out", "out.key_secret"),
    "ccs-pluto --output": Output("ccs-pluto setup --output out", "out", is_file=False),
    "ccs-pluto --output, inside": Output("ccs-pluto setup --output .", "pluto1/config.txt"),
}
OF_SCANS = {name: one for name, one in OUTPUTS.items() if one.line.startswith(SCAN)}

NEVER_WRITTEN = {
    "ccs-scan": "--config --channels --plan --baseline --secret-key --allowed-keys --profile "
    "--recording --backend --policy --antenna --format --uri --mqtt --on-save",
    "ccs-simulate": "--policy --dask",
    "ccs-dashboard": "--journal --server-key --secret-key --connect --host",
    "ccs-pluto": "--profile --uri scene command",
}
"""The flags that take a path or free text, and write no file."""

USERS_FILES = {
    "survey": b"2026-01-01, 10:00:00, 88000000, 90000000, 1000000.00, 9, -20.11, -9.52, -9.52\n",
    "thermometer": b"2026-01-01, 10:00:00, 21.5\n2026-01-01, 10:01:00, 21.6\n",
    "bookmarks": b"# Tag name ; color\nMine ; #c0c0c0\n\n145500000; Call; Narrow FM; 10000; Mine\n",
    "memories": b"\xef\xbb\xbfLocation,Name,Frequency,Duplex,Mode\r\n0,Call,145.500000,,FM\r\n",
    "wwb": b"470.000,-103.7\r\n470.025,-99.0\r\n",
    "wsm": b"Receiver;EM 2050\r\nFrequency;RF level (%);RF level\r\n470000;3;-103\r\n",
    "list": b"name,frequency\nCall,145.5M\n",
    "widths": b"145.5,25\n145.525,25\n",
    "settings": b"version: 1\nband: 88M:108M\n",
    "notes": "Käufe\r\n".encode("utf-16"),
    "byte": b"x",
    "recording": np.random.default_rng(1).integers(100, 156, 9000, np.uint8).tobytes(),
    "silence": bytes(4096),
    "archive": gzip.compress(b"my notes\n"),
    "photo": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
    "drawing": b'<?xml version="1.0"?>\n<svg xmlns="http://www.w3.org/2000/svg"/>',
    "metadata": (PROMISES / "0.1.0/433.900000MHz.sigmf-meta").read_bytes(),
    "others": (PROMISES / "0.1.0/annotations.sigmf-meta").read_bytes(),
    "result": (PROMISES / "0.1.0/result_sim.json").read_bytes(),
    "journal": (PROMISES / "0.1.0/scan.jsonl").read_bytes(),
    "history": gzip.decompress((PROMISES / "45b98fd/history.db.gz").read_bytes()),
    "key": b'metadata\ncurve\n    public-key = "mine"\n',
}
OUR_FILES = {"rows": "csv", "transmissions": "transmissions", "annotations": "annotate"}
KINDS = [*USERS_FILES, *OUR_FILES, "plot", "edited", "database", "empty"]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The content of a file of each kind. Ours are of other channels than the tests scan."""
    folder = tmp_path_factory.mktemp("kinds")
    samples().tofile(folder / IQ)
    outputs = {field: folder / kind for kind, field in OUR_FILES.items()}
    run_scan(Settings(recording=folder / IQ, channels=3, plot=folder / "plot.svg", **outputs))
    with contextlib.closing(sqlite3.connect(folder / "database")) as database:
        database.execute("CREATE TABLE mine (x)")
    made = {path.stem: path.read_bytes() for path in folder.iterdir()}
    made["transmissions"] += b",,1.0,1.0,1,1,1.0,1.0,earlier,\n"
    edited = json.loads(made["annotations"])
    edited["annotations"].append({"core:sample_start": 9, "core:label": "my doorbell"})
    return USERS_FILES | made | {"edited": json.dumps(edited).encode(), "empty": b""}


def tree():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def place(path, content):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_bytes(content)


@contextlib.contextmanager
def files_limited_to(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def may_name_a_file(action):
    """Tests whether the flag accepts a path, rather than trusting its name or help."""
    if action.nargs == 0 or action.help == argparse.SUPPRESS:
        return False
    for text in "a/b.csv", "gqrx:a/b.csv":
        with contextlib.suppress(argparse.ArgumentTypeError):
            (action.type or str)(text)
            return True
    return "NAME" in (action.metavar or "")


def actions_of(parser):
    for action in parser._actions:
        yield action
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from actions_of(command)


@pytest.mark.parametrize("command", MAINS)
def test_the_table_has_every_flag_that_may_write_a_file(command):
    makers = flags.parser, simulate._parser, dashboard._parser, pluto._parser
    actions = filter(may_name_a_file, actions_of(dict(zip(MAINS, makers, strict=True))[command]()))
    found = {(action.option_strings or [action.dest])[-1] for action in actions}
    names = (name for name, output in OUTPUTS.items() if output.line.startswith(command))
    covered = {name.partition(",")[0].split()[-1] for name in names}
    assert found - set(NEVER_WRITTEN[command].split()) == covered


@pytest.mark.parametrize("name", OUTPUTS)
def test_an_output_against_each_kind_of_file(run, files, name, tmp_path):
    output, clean = OUTPUTS[name], tree()
    for kind in KINDS:
        for path in tree().keys() - clean.keys():
            Path(path).unlink()
        place(output.path, old := files[kind])
        before = tree()
        status, said = run(output.line)
        after = tree()
        new, beside = after.pop(output.path), [after[p] for p in after if ".old1" in p]
        assert after.items() >= clean.items(), kind
        if kind in output.replaces.split() or (kind == "empty" and output.is_file):
            assert (status, new != old, beside) == (0, True, []), (kind, said)
        elif kind in output.keeps.split():
            assert (status, new != old, beside) == (0, True, [old]), (kind, said)
            assert "the old file is kept as out.old1." in said
        elif kind == "silence" and "--append" in output.line:  # all that a power cut left of a log
            assert (status, b"\0" in new) == (0, False), said
        elif kind in output.extends.split():
            assert (status, new != old, beside) == (0, True, []), (kind, said)
            assert kind == "history" or new.startswith(old)
        else:
            assert (status, said.count("error: "), tree()) == (2, 1, before), (kind, said)


@pytest.mark.parametrize("name", [name for name in OUTPUTS if OUTPUTS[name].is_file])
def test_a_folder_is_refused_as_an_output_file(run, name):
    place(f"{OUTPUTS[name].path.partition('/')[0]}/x", b"")
    Path(OUTPUTS[name].path).mkdir(exist_ok=True)
    status, said = run(OUTPUTS[name].line)
    assert status == 2 and "is a folder" in said


INPUTS = {
    "recording": (IQ, IQ),
    "samples": ("b.sigmf-meta", "b.sigmf-data"),
    "metadata": ("b.sigmf-data", "b.sigmf-meta"),
    "notes": ("c.C16", "c.TXT"),
    "sweeps": ("week.csv", "week.csv"),
    "baseline": (f"{IQ} --baseline week.csv", "week.csv"),
    "list": (f"{IQ} --channels list.csv", "list.csv"),
    "plan": (f"{IQ} --plan list.csv", "list.csv"),
    "settings": (f"{IQ} --config site.yaml", "site.yaml"),
    "scene": ("--uri emulator:site.yaml", "site.yaml"),
    "profile": ("--uri emulator: --profile site.yaml", "site.yaml"),
    "secret": (f"{IQ} --secret-key keys/a.key_secret", "keys/a.key_secret"),
    "guest": (f"{IQ} --secret-key keys/a.key_secret --allowed-keys keys", "keys/a.key"),
}
"""The arguments of a scan, and a file that it reads."""


@pytest.mark.parametrize(("line", "path"), INPUTS.values(), ids=INPUTS)
def test_no_output_is_an_input_under_any_name(run, line, path):
    shutil.copy(PROMISES / "0.1.0/433.900000MHz.sigmf-meta", "b.sigmf-meta")
    shutil.copy(IQ, "b.sigmf-data")
    (samples().view("f4") * 9000).astype("<i2").tofile("c.C16")
    place("c.TXT", b"center_frequency=100000000\nsample_rate=100000\n")
    levels = ", ".join(f"{db:.2f}" for db in np.random.default_rng(1).normal(-30, 0.3, 40))
    place(
        "week.csv", f"2026-01-01, 10:00:00, 99000000, 101000000, 50000.00, 9, {levels}\n".encode()
    )
    place("list.csv", b"name,frequency,width\na,100M,10k\n")
    place("site.yaml", b"")
    run("ccs-dashboard --make-keys keys/a")
    Path("soft").symlink_to(path)
    Path("hard").hardlink_to(path)
    before = tree()
    outputs = ["--csv ", "--transmissions ", "--export wwb:", "--append --journal ", "--plot "]
    outputs += ["--annotate ", "--record ", "--save "] * (
        line.split()[0] not in ("--uri", "week.csv")
    )
    for output, name in zip(outputs, [path, "soft", "hard"] * 3, strict=False):
        status, said = run(f"ccs-scan {line} --publish tcp://127.0.0.1:* {output}{name}")
        assert (status, "is also an input" in said, tree()) == (2, True, before), (output, said)


def test_the_file_on_standard_input_is_an_input(run, files):
    place("out.csv", files["rows"])
    with standard_input(os.open("out.csv", os.O_RDONLY)):
        status, said = run(f"ccs-scan --publish off - {RAW} --csv out.csv")
    assert (status, "standard input" in said, tree()["out.csv"]) == (2, True, files["rows"])


def test_a_history_is_not_the_journal_that_it_reads(run):
    assert "is also an input" in run("ccs-dashboard --journal run.jsonl --history run.jsonl")[1]


def test_a_pattern_after_an_output_flag_does_not_overwrite_its_first_match(run, files):
    shutil.copy(IQ, "0_100M_100k.cf32")
    before = tree()
    assert run(f"ccs-scan --publish off --transmissions 0_100M_100k.cf32 {IQ}")[0] == 2
    assert tree() == before
    run(f"ccs-scan --publish off {IQ} --csv b.csv")
    place("a.csv", files["rows"])
    assert run("ccs-scan --publish off --csv a.csv b.csv")[0] == 0
    assert tree()["a.old1.csv"] == files["rows"]


def test_annotations_of_a_recording_with_the_same_name_in_another_folder_are_not_replaced(run):
    place(f"monday/{IQ}", Path(IQ).read_bytes())
    assert run(f"ccs-scan --publish off monday/{IQ} --annotate monday/a.sigmf-meta")[0] == 0
    before = tree()
    assert (run(f"{SCAN} --annotate monday/a.sigmf-meta")[0], tree()) == (2, before)


@pytest.mark.parametrize("name", [name for name in OF_SCANS if name not in ("words", "--journal")])
def test_a_run_that_is_repeated_leaves_no_copies(run, name):
    assert [run(OF_SCANS[name].line)[0] for _ in range(2)] == [0, 0]
    copies = [path for path in tree() if ".old" in path]
    assert not copies or name == "--export, wsm"  # which holds the time of day


def test_a_full_folder_keeps_the_file_that_is_being_read(run):
    run(f"{SCAN} --save out")
    saved = {path: data for path, data in tree().items() if ".sigmf" in path}
    limit = sum(map(len, saved.values())) * 3 // 2
    run(f"ccs-scan --publish off {max(saved)} --channels 5 --save out --save-limit {limit}")
    assert tree().items() > saved.items()
    assert len([path for path in tree() if ".sigmf" in path]) > len(saved)


def test_bookmarks_that_are_saved_during_the_scan_are_kept(tmp_path, files):
    path = tmp_path / "out.csv"
    settings = Settings(recording=samples(), center_hz=1e8, sample_rate_hz=1e5, csv=path)
    run_scan(settings, on_event=lambda e: e.seq or path.write_bytes(files["bookmarks"]))
    assert (tmp_path / "out.old1.csv").read_bytes() == files["bookmarks"]


@pytest.mark.parametrize("site", ["uri: 'emulator:'", "backend: sim", "interval: 1s\ntimeout: 0.1"])
def test_a_survey_after_a_settings_file_is_kept(run, libiio, files, site):
    place("site.yaml", f"band: 900M:904M:1M\npublish: off\n{site}".encode())
    place("week.csv", files["rows"])
    status, said = run("ccs-scan --config site.yaml week.csv")
    assert (status, tree()["week.old1.csv"]) == (0, files["rows"]) and "week.old1.csv" in said


@pytest.mark.parametrize("kind", ["rows", "survey"])
@pytest.mark.parametrize(
    "words",
    [
        "--journal j --append week.csv",
        "--journal j --append --csv week.csv",
        "--journal j --append --backend sim week.csv",
        "--journal j --append --backend sim --csv week.csv",
        "--append -1 week.csv",
    ],
)
def test_simulated_rows_are_not_added_to_a_survey(run, files, words, kind):
    place("week.csv", files[kind])
    band = "88M:90M:1M" if kind == "survey" else "99.96M:100.04M:20k"
    status, said = run(f"ccs-scan --publish off -f {band} {words}")
    assert tree()["week.csv"] == files[kind]
    if words == "--journal j --append week.csv":
        assert (status, b'"recording":"week.csv"' in tree()["j"]) == (0, True), said
    else:
        assert status == 2 and "a simulation is not added" in said


@pytest.mark.parametrize("more", ["", "--plant 4", "--find idle", "--first 1", "--channels 1"])
def test_a_simulation_adds_to_its_own_rows(run, more):
    for seed in range(5):
        line = f"ccs-scan --publish off --channels 4 {more} --seed {seed} --append --csv {seed}"
        assert [run(line)[0], run(line)[0], tree()[str(seed)].count(b"\n")] == [0, 0, 2]


def earlier_outputs(files, *, append):
    """Writes a file of each kind, the logs with truncated ends, and returns their flags."""
    torn = b"2026" * append
    for kind in "rows", "transmissions", "journal":
        place(kind, files[kind] + torn)
    for kind in "bookmarks", "memories", "wwb", "wsm", "annotations":
        place(kind, files[kind])
    place("plot.svg", files["plot"])
    exports = ["gqrx:bookmarks", "chirp:memories", "wwb:wwb", "wsm:wsm"]
    words = "--publish off --transmissions transmissions --plot plot.svg"
    words += "".join(f" --export {one}" for one in exports)
    return words + (" --append --journal journal --csv rows" if append else " --csv rows")


@contextlib.contextmanager
def emulated(*faults):
    with Emulator(replace(load_scene(), boards=(Board(faults=faults),))) as emulator:
        yield emulator


@pytest.mark.parametrize("append", [False, True], ids=["replacing", "adding"])
class TestAScanThatFailsOrHearsNothing:
    @pytest.fixture(autouse=True)
    def leaves_every_file_as_it_was(self, run, files, append):
        self.words = earlier_outputs(files, append=append)
        before = tree()
        yield
        assert tree() == before

    @pytest.mark.parametrize("watch", ["", "--watch"])
    @pytest.mark.parametrize("data", [b"", b"RIFF\0\0\0\0WAVE", bytes(60_000)], ids=len)
    def test_on_a_pipe(self, run, data, watch):
        with pipe_of(data):
            status, said = run(f"ccs-scan - {RAW} {watch} {self.words} --save heard")
        assert (status, "error: " in said) == (2, True) or "nothing was heard" in said

    @pytest.mark.parametrize("fault", ["unplug", "repeat"])
    def test_on_a_radio(self, run, libiio, fault):
        with emulated(*[Fault(fault)] * (fault != "unplug")) as emulator:
            if fault == "unplug":
                emulator.boards[0].inject(fault)
            assert run(f"ccs-scan --uri {emulator.uris[0]} --watch {self.words}")[0] == 1

    @pytest.mark.parametrize("wrong", ["--targets 9", "--on-save nothing --save .", "--mqtt x"])
    def test_by_a_refusal(self, run, wrong):
        assert run(f"{SCAN} {self.words} --annotate annotations {wrong}")[0] == 2

    def test_by_a_refusal_of_a_simulation(self, run):
        assert run(f"ccs-scan {self.words} --watch --record finds")[0] == 2

    def test_by_ctrl_c_before_any_look(self, run, monkeypatch):
        (stop := threading.Event()).set()
        monkeypatch.setattr(scan, "interruptible", lambda: contextlib.nullcontext(stop))
        status, said = run(f"{SCAN} {self.words} --annotate annotations")
        assert status == 130 and "nothing was heard" in said


@pytest.mark.parametrize("name", OF_SCANS)
def test_each_output_of_a_scan_that_is_stopped_at_once_is_unchanged(run, monkeypatch, name):
    assert run(OF_SCANS[name].line)[0] == 0
    before = tree()
    (stop := threading.Event()).set()
    monkeypatch.setattr(scan, "interruptible", lambda: contextlib.nullcontext(stop))
    assert (run(OF_SCANS[name].line)[0], tree()) == (2 if name == "--journal" else 130, before)


class Failing:
    """A radio that gives a few looks, and then fails for good."""

    info = ReceiverInfo(name="mine", sample_rate_hz=2e6, span_hz=1.6e6, reach_hz=((24e6, 1.7e9),))

    def __init__(self):
        self.rng, self.reads = np.random.default_rng(1), 0

    def tune(self, center_hz, attenuation_db):
        self.center_hz = center_hz

    def read(self, count):
        self.reads += 1
        if self.reads > 12:
            raise OSError("the cable came out")
        return IqBlock(self.rng.standard_normal(2 * count, np.float32).view("c8"), self.center_hz)

    def reconnect(self): ...
    def close(self): ...


@pytest.mark.parametrize("append", [False, True])
def test_a_scan_that_fails_half_way_writes_only_files_that_are_new(run, files, append):
    earlier_outputs(files, append=append)
    before = tree()
    exports = ["gqrx:bookmarks", "wwb:new"]
    settings = Settings(bands="100M:200M:1M", csv="rows", append=append, export=exports)
    assert run_scan(settings, receivers=[Failing()]).status == "failed"
    after = tree()
    assert after.pop("new") and after == before


@pytest.mark.parametrize("source", [IQ, "rows"])
def test_an_error_half_way_through_a_file_replaces_nothing(run, files, source, caplog):
    def fail(event):
        if isinstance(event, VerdictEvent) and errors:
            raise errors.pop()

    errors = [InputError("the disk has gone")]
    earlier_outputs(files, append=False)
    before = tree()
    outputs = {"transmissions": "transmissions", "export": "wwb:wwb", "plot": "plot.svg"}
    with pytest.raises(InputError, match="has gone"):
        run_scan(Settings(recording=source, listen_s=0, **outputs), on_event=fail)
    assert tree() == before and "wwb is left as it was" in caplog.text


@pytest.mark.parametrize("fails", [False, True])
def test_a_log_that_has_begun_drops_the_earlier_one_only_if_the_scan_ends_well(run, files, fails):
    def follow(event):
        if fails and isinstance(event, LookEvent) and event.at_s > 1.5:
            raise InputError("the disk has gone")

    place("rows.csv", files["rows"])
    np.tile(samples(), 5).tofile(IQ)
    with contextlib.suppress(InputError):
        settings = Settings(recording=IQ, channels=5, watch=True, csv="rows.csv", interval_s=1)
        run_scan(settings, on_event=follow)
    assert tree()["rows.csv"] != files["rows"]
    assert tree().get("rows.old1.csv") == (files["rows"] if fails else None)


@pytest.mark.parametrize("name", OUTPUTS)
def test_a_full_disk_leaves_no_partial_file(run, files, name, monkeypatch):
    output = OUTPUTS[name]
    for kind in f"{output.replaces} {output.keeps} {output.extends}".split()[:1]:
        place(output.path, files[kind])
    before, said = tree(), []
    monkeypatch.setattr("ccs_hw.cli.common.say", said.append)  # the capture is a file too
    with open(os.devnull, "w") as nowhere, contextlib.redirect_stdout(nowhere):  # noqa: PTH123, SIM117
        with files_limited_to(100 if "keys" in name else 30):
            run(output.line)
    # SQLite's index of its log is scratch, and is made again at each start.
    assert {path: data for path, data in tree().items() if data and "-shm" not in path} == before
    assert name == "--publish" or any("cannot" in line for line in said), said


def test_a_dashboard_that_cannot_start_removes_nothing(run, files):
    place("site.db", files["history"])
    with History(Path("site.db")):  # the first opening adds the tables that a release lacked
        pass
    before = tree()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for wrong in f"--port {taken.getsockname()[1]}", "--connect roof", "--journal absent":
            assert run(f"ccs-dashboard --history site.db --keep 0.001s {wrong}")[0] == 2
    assert tree() == before


def count_rows(path):
    with contextlib.closing(sqlite3.connect(path)) as db:
        tables = "transmissions", "waterfall"
        return [db.execute(f"SELECT count(*) FROM {table}").fetchone()[0] for table in tables]


@pytest.mark.parametrize("keep", ["6M", "6m", "6mo", "6months"])
def test_a_keep_that_may_mean_months_is_refused(run, files, keep):
    place("site.db", files["history"])
    status, said = run(f"ccs-dashboard --history site.db --keep {keep}")
    assert (status, tree()["site.db"]) == (2, files["history"])
    assert "180d for months, or 6min for minutes" in said


def test_a_shorter_keep_says_how_many_rows_it_removes(run, files, monkeypatch):
    place("site.db", files["history"])
    transmissions, rows = count_rows("site.db")
    monkeypatch.setattr("ccs_hw.history.database.time.time", lambda: 4e9)
    line = "ccs-dashboard --connect ipc://nobody --port 0 --history site.db --keep"
    assert run(f"{line} 99999d") == (0, "")
    status, said = run(f"{line} 6min")
    assert (status, count_rows("site.db")) == (0, [0, 0]) and transmissions and rows
    assert f"{transmissions:,} transmission(s) and {rows:,} of the waterfall" in said
