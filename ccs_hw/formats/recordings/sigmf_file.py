"""SigMF recordings: a pair of files, a non-conforming dataset, or an archive read in place."""

import re
import tarfile
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct, field

from ccs_drivers.errors import InputError
from ccs_drivers.source import Reference
from ccs_hw.formats.recordings import dates
from ccs_hw.formats.recordings.layout import Layout, Segment
from ccs_hw.formats.text import MAX_TEXT_BYTES, decode, parse_json, read_bytes

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"

_Index = Annotated[int, Meta(ge=0, lt=1 << 62)]
_core = "core:{}".format


class _Extension(Struct):
    name: str = ""
    version: str = ""


class _Global(Struct, rename=_core):
    datatype: str
    sample_rate: float | None = None
    num_channels: int = 1
    offset: _Index = 0
    trailing_bytes: _Index = 0
    dataset: str | None = None
    extensions: list[_Extension] | dict[str, Any] = []  # a mapping before SigMF 1.0


class _Capture(Struct, rename=_core):
    sample_start: _Index = 0
    header_bytes: _Index = 0
    frequency: float | None = None
    datetime: Any = None
    floor: Annotated[float, Meta(gt=0, lt=1e300)] | None = field(default=None, name="ccs:floor")
    rate_hz: float | None = field(default=None, name="sdrangel:sample_rate")


class _Annotation(Struct, rename=_core):
    sample_start: float = 0
    sample_count: float | None = None


class _Metadata(Struct):
    info: _Global = field(name="global")
    captures: list[_Capture] | None = None
    annotations: list[_Annotation] | None = None


@dataclass(frozen=True)
class Dataset:
    """A recording's metadata as it was written, and the location of its samples."""

    source: Path
    """The metadata file or the archive."""
    document: dict[str, Any]
    metadata: _Metadata
    path: Path
    offset_bytes: int
    size_bytes: int

    @property
    def first_index(self) -> int:
        """The index of the first sample. Writers differ on whether it includes `core:offset`."""
        offset, captures = self.metadata.info.offset, self.metadata.captures
        return offset if captures and min(c.sample_start for c in captures) >= offset else 0


def find(path: Path) -> Dataset | None:
    """Find the recording that a metadata, data, archive or base name refers to, if it is SigMF."""
    name = path.name.lower()
    if re.search(r"\.sigmf(-data)?\.(tar\.)?(gz|xz|zip|bz2|zst)$", name):
        raise InputError(f"{path} is compressed, so it cannot be read in place; unpack it first")
    if name.endswith(".sigmf-collection"):
        raise InputError(f"{path} is a collection; name the {META} file of one of its recordings")
    if name.endswith(META):
        return _pair(path)
    if name.endswith((ARCHIVE, f"{ARCHIVE}.tar")) and path.exists():
        return _archive(path)
    if name.endswith(DATA):
        meta = _sibling(path, META)
        return _pair(meta) if meta.exists() else None
    if name and not path.is_file():
        base = path.name.removesuffix(ARCHIVE).removesuffix(".sigmf-").removesuffix(".")
        for suffix, load in ((META, _pair), (ARCHIVE, _archive)):
            if (candidate := path.parent / (base + suffix)).is_file():
                return load(candidate)
    return None


def describe(dataset: Dataset) -> Layout:
    from sigmf.sigmffile import dtype_info

    source, metadata, info = dataset.source, dataset.metadata, dataset.metadata.info
    datatype = info.datatype.strip().lower()
    if not re.fullmatch(r"[cr](f32|f64|[iu](8|16|32))(_le|_be)?", datatype):
        cause = "is not a SigMF type, such as cf32_le, ci16_le or cu8"
        raise InputError(f"{source}: core:datatype {info.datatype[:40]!r} {cause}")
    if datatype.startswith("r"):
        raise InputError(f"{source} holds real-valued samples ({datatype}); a scan needs IQ")
    if info.num_channels != 1:
        remedy = "save one of them on its own"
        raise InputError(f"{source} interleaves {info.num_channels} channels; {remedy}")
    for extension in info.extensions if isinstance(info.extensions, list) else ():
        if extension.name == "ccs" and not extension.version.lstrip("v").startswith("1."):
            raise InputError(
                f"{source} has version {extension.version[:20]!r} of the ccs extension, "
                "and this program reads version 1; upgrade ccs-hw"
            )
    dtype = dtype_info(datatype)["component_dtype"]
    sample_bytes = 2 * dtype.itemsize
    on_disk = min(dataset.size_bytes, dataset.path.stat().st_size - dataset.offset_bytes)
    end = min(on_disk, dataset.size_bytes - info.trailing_bytes)
    truncated = on_disk < dataset.size_bytes

    captures = sorted(metadata.captures or [_Capture()], key=lambda c: c.sample_start)
    first = dataset.first_index
    rate_hz = captures[0].rate_hz or info.sample_rate
    segments, headers, center_hz = [], 0, None
    for capture, following in zip(captures, [*captures[1:], None], strict=True):
        headers += capture.header_bytes
        start = capture.sample_start - first
        offset = headers + start * sample_bytes
        size = end - offset
        if following:
            size = min(size, (following.sample_start - capture.sample_start) * sample_bytes)
        truncated |= offset >= end
        center_hz = center_hz if capture.frequency is None else capture.frequency
        reference = None if capture.floor is None else Reference(capture.floor)
        file_hz = capture.rate_hz or info.sample_rate
        place = start, dataset.offset_bytes + offset, max(size, 0)
        file_hz, time = None if file_hz == rate_hz else file_hz, dates.from_iso(capture.datetime)
        segments.append(Segment(*place, center_hz, reference, file_hz, time))
    last = first + (end - headers) // sample_bytes
    ends = (note.sample_start + (note.sample_count or 0) for note in metadata.annotations or ())
    truncated |= any(note_end > last + info.offset - first for note_end in ends)
    written = dataset.document["global"]
    by_sdrangel = any(key.startswith("sdrangel:") for key in written)
    bits = 24 if by_sdrangel and datatype.startswith("ci32") else None
    layout = Layout(dataset.path, dtype.str, rate_hz, tuple(segments), truncated, bits=bits)
    if written.get("core:recorder") == "ccs-hw" and _Extension("ccs", "1.0.0") in info.extensions:
        aside = "this early capture is in its radio's counts, so its levels are not true dBFS"
        return replace(layout, aside=aside)
    return layout


def _sibling(path: Path, suffix: str) -> Path:
    upper_case = path.with_suffix(suffix.upper())
    return upper_case if path.suffix.isupper() and upper_case.exists() else path.with_suffix(suffix)


def _parse(source: Path, data: bytes) -> tuple[dict[str, Any], _Metadata]:
    document = parse_json(source, decode(source, data)[0])
    try:
        return document, msgspec.convert(document, _Metadata, strict=False)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise InputError(f"{source} is not valid SigMF metadata: {error}; mend it") from error


def _pair(meta: Path) -> Dataset:
    document, metadata = _parse(meta, read_bytes(meta))
    path = _sibling(meta, DATA)
    if name := metadata.info.dataset:  # SigMF keeps a dataset in its metadata's folder
        named = meta.parent / re.split(r"[/\\]", name)[-1]
        path = named if named.is_file() or not path.is_file() else path
    if not path.is_file():
        raise InputError(f"{meta} has no samples: put {path.name!r} in the same folder")
    return Dataset(meta, document, metadata, path, 0, path.stat().st_size)


def _archive(path: Path) -> Dataset:
    members: dict[str, tarfile.TarInfo] = {}
    try:
        with tarfile.open(path, "r:") as archive:
            with suppress(tarfile.ReadError):  # in a truncated archive, the earlier members count
                for member in archive:
                    if member.isfile() and not Path(member.name).name.startswith("._"):  # macOS
                        members[member.name] = member
            metas = [member for name, member in members.items() if name.endswith(META)]
            if len(metas) != 1:
                remedy = "unpack it and name one" if metas else "if it is cut short, copy it again"
                raise InputError(f"{path} holds {len(metas)} {META} files; {remedy}")
            if metas[0].size > MAX_TEXT_BYTES or not (file := archive.extractfile(metas[0])):
                raise InputError(f"{path}: its metadata is larger than {MAX_TEXT_BYTES >> 20} MiB")
            document, metadata = _parse(path, file.read())
    except tarfile.TarError as error:
        raise InputError(
            f"{path} is not a plain tar archive ({error}); if it is compressed, unpack it first"
        ) from error
    name = metas[0].name
    data = members.get(name.removesuffix(META) + DATA)
    data = members.get(f"{name.rpartition('/')[0]}/{metadata.info.dataset}".lstrip("/"), data)
    if data is None or data.issparse():
        raise InputError(f"{path} holds no plain {DATA} file for {name!r}; unpack it and check")
    return Dataset(path, document, metadata, path, data.offset_data, data.size)
