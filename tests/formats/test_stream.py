import os
import threading

from ccs_hw.events.outage import Outage
from ccs_hw.formats import stream


def test_a_reader_that_stalls_part_way_through_the_backlog_is_left_no_cut_line(monkeypatch):
    monkeypatch.setattr(stream, "LINGER_S", 0.2)
    monkeypatch.setattr(stream, "STOPPING", stopping := threading.Event())
    reader, descriptor = os.pipe()
    warnings = []
    writer = stream.NonBlockingWriter(descriptor, Outage("a", warnings.append), blocking=False)
    for number in range(5000):
        writer.write(b"%100d\n" % number)
    text = os.read(reader, 20_000)
    stopping.set()
    writer.close()
    os.close(descriptor)
    with os.fdopen(reader, "rb") as file:
        text += file.read()
    assert text == b"".join(b"%100d\n" % number for number in range(text.count(b"\n")))
    assert "last lines are dropped" in warnings[0]
