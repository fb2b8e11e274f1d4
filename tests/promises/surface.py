"""What programs may rely on, as one fact a line. A release is pinned by

python tests/promises/surface.py > tests/promises/VERSION/surface.txt
"""

import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import msgspec

import ccs_hw
from ccs_drivers import emulator

COMMANDS = ("ccs-scan", "ccs-simulate", "ccs-dashboard", "ccs-pluto")


def flags(*argv):
    program = Path(sys.executable).with_name(argv[0])
    text = subprocess.check_output([program, *argv[1:], "--help"], text=True)
    if "--help-all" in text:
        text = subprocess.check_output([program, *argv[1:], "--help-all"], text=True)
    for option in re.findall(r"^  (-\S.*?)(?:  |$)", text, re.MULTILINE):
        spellings = [spelling.split() for spelling in option.split(", ")]
        value = " VALUE" * (len(spellings[-1]) > 1)
        for flag, *_ in spellings:
            yield f"{' '.join(argv)} {flag}{value}"
    if argv == ("ccs-pluto",):
        for command in re.findall(r"^    (\w+)(?:  |$)", text, re.MULTILINE):
            yield from flags(*argv, command)


def parameters(name, function):
    found = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, p in enumerate(found):
        if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD):
            yield f"{name}({p.name}) is at {position}"
        if p.kind in (p.KEYWORD_ONLY, p.POSITIONAL_OR_KEYWORD):
            yield f"{name}({p.name}) is a keyword"
            if p.default is p.empty:
                yield f"{name}({p.name}) is required"
            else:
                yield f"{name}({p.name}) defaults to {p.default!r}"


def members(name, value):
    yield name
    if not inspect.isclass(value):
        yield from parameters(name, value)
        return
    for base in value.__mro__[1:]:
        if base.__name__ in ccs_hw.__all__ or base in (Exception, ValueError, tuple):
            yield f"{name} is a {base.__name__}"
    if not issubclass(value, Exception) and not getattr(value, "_is_protocol", False):
        yield from parameters(name, value)
    if issubclass(value, msgspec.Struct):
        yield f"{name} has the type {value.__struct_config__.tag} in JSON"
        yield from (f"{name} has {f.encode_name} in JSON" for f in msgspec.structs.fields(value))
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    for member in {*dir(value), *(field.name for field in fields)}:
        if member in ("__enter__", "__exit__") or member[0] != "_":
            yield f"{name}.{member}"
            if inspect.isfunction(method := getattr(value, member, None)) and member[0] != "_":
                yield from parameters(f"{name}.{member}", method)


def reached():
    """The objects that programs are handed, by the way to them."""
    seen = {}

    class Spy:
        phase = "exploration"

        def __init__(self, search, rng):
            seen.update({"Search": search, "Search.model": search.model})

        def choose(self, free):
            search = seen["Search"]
            resting = filter(search.is_resting, free)
            return [ccs_hw.Move(r, w, "") for r, w in zip(resting, search.vacant(), strict=False)]

    events = []
    ccs_hw.run_scan(ccs_hw.Settings(channels=4, seed=1), policy=Spy, on_event=events.append)
    seen["StartEvent.question"], seen["StartEvent.windows"] = (
        events[0].question,
        events[0].windows[0],
    )
    with emulator.Emulator(emulator.Scene()) as served:
        seen["Emulator"], seen["EmulatedBoard"] = served, served.boards[0]
        seen["EmulatedBoard.counters"] = served.boards[0].counters
    return seen


def surface():
    facts = {fact for command in COMMANDS for fact in flags(command)}
    for package in (ccs_hw, emulator):
        for name in package.__all__:
            facts.update(members(name, getattr(package, name)))
    for name, value in reached().items():
        facts.update(f"{name}.{member}" for member in dir(value) if member[0] != "_")
    return facts


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
