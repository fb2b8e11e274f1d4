"""A NumPy `.npy` array: complex samples in a row, or I and Q as two columns."""

import math
import warnings
from pathlib import Path

from numpy.lib import format as npy

from ccs_drivers.errors import InputError
from ccs_hw.formats.recordings.layout import Layout, Segment

MAGIC = npy.MAGIC_PREFIX

_VALUES = {"f4", "f8", "i1", "i2", "i4", "u1", "u2", "u4"}


def describe(path: Path) -> Layout:
    """Read the layout from the header alone, so that nothing is ever unpickled."""
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            old = npy.read_magic(file) == (1, 0)
            read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, by_column, dtype = read_header(file)
        except Exception as error:  # NumPy lets the errors of Python's own parser through
            cause = "the NumPy header is damaged or cut short; save the array again"
            raise InputError(f"{path}: {cause}") from error
        offset = file.tell()
    sides = [side for side in (shape[::-1] if by_column else shape) if side != 1]
    value = f"{dtype.str[0]}f{dtype.itemsize // 2}" if dtype.kind == "c" else dtype.str
    if value[1:] not in _VALUES or sides[1:] != ([] if dtype.kind == "c" else [2]):
        raise InputError(
            f"{path} holds {dtype.name} of shape {shape}, not one channel of IQ or a whole "
            "recording of QtTinySA; save a complex array of one dimension"
        )
    size, on_disk = math.prod(shape) * dtype.itemsize, path.stat().st_size - offset
    if on_disk > size:
        raise InputError(
            f"{path} has {on_disk - size} bytes after its array, as when several are saved to "
            "one file; join them and save once"
        )
    return Layout(path, value, None, (Segment(0, offset, on_disk, None),), truncated=on_disk < size)
