"""The elements of a Level 5 MAT-file, checked before SciPy reads them.

SciPy trusts their type codes and dimensions, so one damaged byte can crash the interpreter.
"""

import struct
import zlib
from collections.abc import Iterator
from math import prod
from typing import BinaryIO

from plom_dist.errors import PlomError
from plom_dist.tables import limits
from plom_dist.tables.source import peek, size_of

INT8, INT32, UINT32, DOUBLE, MATRIX, COMPRESSED = 1, 5, 6, 9, 14, 15
DOUBLE_CLASS = 6
_VALUE_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _LAST_PLAIN_CLASS = 1, 2, 3, 5, 15
_COMPLEX = 0x800
_HEADER_BYTES = 128


def _require(condition: bool) -> None:
    if not condition:
        raise PlomError("The MATLAB file is truncated or damaged: a variable is not whole.")


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and content of each element. One of up to 4 bytes may share its tag."""
    position = 0
    while position + 8 <= len(data):
        code, length = struct.unpack_from(order + "II", data, position)
        if code >> 16:
            yield code & 0xFFFF, data[position + 4 : position + 4 + (code >> 16)]
            length = 0
        else:
            _require(position + 8 + length <= len(data))
            yield code, data[position + 8 : position + 8 + length]
        position += 8 + length + -length % 8


def _check_array(data: memoryview, order: str) -> None:
    parts = list(_elements(data, order))
    if not parts:
        return
    arrays = [content for code, content in parts if code == MATRIX]
    _require(all(code == MATRIX or code in _VALUE_TYPES for code, _ in parts) and len(parts) > 2)
    (flags,) = struct.unpack_from(order + "I", parts[0][1])
    kind, dimensions = flags & 0xFF, parts[1][1]
    if kind <= _LAST_PLAIN_CLASS:
        shape = struct.unpack_from(f"{order}{len(dimensions) // 4}I", dimensions)
        if kind in (_CELL, _STRUCT, _OBJECT):
            _require(prod(shape) <= max(1, len(arrays)))
        else:  # flags, dimensions, name and values; a sparse matrix has two indices as well
            count = 4 + 2 * (kind == _SPARSE) + bool(flags & _COMPLEX)
            _require(not arrays and len(parts) >= count)
    for array in arrays:
        _check_array(array, order)


def _variables(file: BinaryIO, order: str) -> Iterator[tuple[int, int, int | None]]:
    """Where each variable's content starts, its length, and its unpacked length if it is packed."""
    size, position = size_of(file), _HEADER_BYTES
    while position < size:
        _require(position + 8 <= size)
        file.seek(position)
        code, length = struct.unpack(order + "II", file.read(8))
        _require(position + 8 + length <= size and code in (MATRIX, COMPRESSED))
        unpacked = None
        if code == COMPRESSED:
            tag = zlib.decompressobj().decompress(file.read(min(length, 4096)), 8)
            unpacked = struct.unpack(order + "II", tag)[1]
        yield position + 8, length, unpacked
        position += 8 + length


def check_elements(file: BinaryIO) -> None:
    """Refuse a file that is too large once unpacked, or whose elements do not fit together."""
    limits.check_bytes(size_of(file))
    order = {b"IM": "<", b"MI": ">"}.get(peek(file, _HEADER_BYTES)[126:])
    if order is None:  # Level 4, which SciPy reads in plain Python
        return
    variables = list(_variables(file, order))
    limits.check_bytes(sum(unpacked or length for _, length, unpacked in variables))
    for start, length, unpacked in variables:
        file.seek(start)
        content = memoryview(file.read(length))
        if unpacked is not None:
            content = memoryview(zlib.decompressobj().decompress(content, 8 + unpacked))[8:]
        _check_array(content, order)
    file.seek(0)
