"""Lengths, counts and periods, as ccs-scan prints them."""

import io
import sys

import pytest
from msgspec import convert
from msgspec.structs import replace

from ccs_hw import Settings
from ccs_hw.cli.common import run_command
from ccs_hw.cli.report import Printer
from ccs_hw.cli.streams import standard_streams
from ccs_hw.events.result import Transmission
from tests.events.script import Script


def report(script, result, settings):
    printer = Printer(settings, as_json=False)
    for event in script.events:
        printer(event)
    printer.close(result)


@pytest.mark.parametrize(("encoding", "sign"), [("utf-8", "≥"), ("cp1252", ">"), ("ascii", ">")])
def test_a_watch_marks_a_lower_bound_in_any_encoding(tmp_path, monkeypatch, encoding, sign):
    script, settings = Script(kind="watch"), Settings(watch=True)
    for whole in (False, True, None):
        script.transmission(script.signal([0]), 0.042, whole)

    def watch():
        with standard_streams(settings, rows_on_stdout=False):
            report(script, script.stop().result, settings)

    with (path := tmp_path / "out").open("w", encoding=encoding) as file:
        monkeypatch.setattr(sys, "stdout", file)
        monkeypatch.setattr(sys, "stderr", io.StringIO())
        run_command(watch)
    lengths = [line.partition("was busy for ")[2] for line in path.read_text(encoding).splitlines()]
    assert [*filter(None, lengths)] == [f"{sign} 42 ms", "42 ms", "42 ms"]


def test_the_table_of_transmissions_marks_a_lower_bound(capsys):
    script = Script()
    signal = script.signal([0])
    events = [script.transmission(signal, 0.042, whole) for whole in (False, True, None)]
    sent = [convert(event, Transmission, from_attributes=True) for event in events]
    report(script, replace(script.stop(signals=[signal]).result, transmissions=sent), Settings())
    rows = capsys.readouterr().out.partition("3 transmissions:")[2].splitlines()[3:6]
    assert [row.partition(" s  ")[2][:7] for row in rows] == ["≥ 42 ms", "  42 ms", "  42 ms"]


@pytest.mark.parametrize("kind", ["auto", "watch"])
@pytest.mark.parametrize(
    ("fields", "titles", "cells"),
    [
        ({"count": 12, "period_s": 30.02}, "count  period", "   12    30 s"),
        ({"count": 12}, "count", "   12"),
        ({}, ("evidence", "last busy"), ("9.5", "at 0 ms")),
    ],
)
def test_count_and_period_have_columns_only_if_known(capsys, kind, fields, titles, cells):
    script = Script(kind=kind)
    report(script, script.stop(signals=[script.signal([0], **fields)]).result, Settings())
    first, second = capsys.readouterr().out.partition("  channel  ")[2].splitlines()[:2]
    assert first.endswith(titles) and second.endswith(cells)
