"""The arrays in a MATLAB -v4, -v6 or -v7 file. SciPy's reader is not used: damage can make it crash.

From -v6 on, a file is a series of elements, each of which is a tag, with its type and size, and then its content. A
variable is an element of the type "matrix", perhaps inside a compressed one. Its content is further elements: its
flags, its shape, its name, and then its values.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.storage.traces.binary import c_string
from ocdma_bench.storage.traces.checks import check_unpacked, damaged

Variable = NDArray[Any] | str
"""A variable is an array of real numbers, or else words for what it is instead."""
COMPLEX = "complex"
MAX_DEPTH = 8
"""Structures and cells are followed to this depth."""

_HEADER_BYTES = 128
_TAG_BYTES = 8
_VERSION_4_HEADER = struct.Struct("<5I")
_VERSION_4_TYPES = ("<f8", "<f4", "<i4", "<i2", "<u2", "u1")

# These are the types of elements.
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX = 14
_COMPRESSED = 15

# These are the classes of variables, which are the low byte of their flags.
_CELL = 1
_STRUCTURE = 2
_TEXT = 4
_SPARSE = 5
_NUMBER_CLASSES = range(6, 16)
_LAST_CLASS_WITH_A_SHAPE = 16
_COMPLEX_FLAG = 0x800


class _Element(NamedTuple):
    type: int
    content: memoryview


def read_variables(data: bytes) -> dict[str, Variable]:
    """Return the variables by name, with "structure.field" for a field and "cell{2}" for an entry, and without text."""
    if not data.startswith(b"MATLAB"):
        return dict(_version_4_variables(data))
    order = "<" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
    variables: dict[str, Variable] = {}
    unpacked_bytes = 0
    for element in _elements(memoryview(data)[_HEADER_BYTES:], order):
        if element.type == _COMPRESSED:
            # The tag within is unpacked first, so that its size can be refused before the memory is taken.
            tag = zlib.decompressobj().decompress(element.content[:4096], _TAG_BYTES)
            _, size = struct.unpack(f"{order}II", tag)
            unpacked_bytes += size
            check_unpacked(unpacked_bytes, len(data))
            element = _unpacked(element.content, size, order)
        if element.type == _MATRIX:
            variables.update(_variables_in(element.content, order))
    return variables


def _unpacked(packed: memoryview, size: int, order: str) -> _Element:
    """Return the element inside a compressed one, whose content has so many bytes."""
    inflater = zlib.decompressobj()
    data = inflater.decompress(packed, size + 2 * _TAG_BYTES)  # This leaves room for its tag and its padding.
    element = next(_elements(memoryview(data), order))
    if not inflater.eof:
        raise damaged("a compressed variable does not end")
    return element


def _version_4_variables(data: bytes) -> Iterator[tuple[str, Variable]]:
    """Yield the variables of a -v4 file, which PicoScope writes. Each is a header, a name, and then the values."""
    at = 0
    while at < len(data):
        kind, rows, columns, is_complex, name_bytes = _VERSION_4_HEADER.unpack_from(data, at)
        number_type, text_or_sparse = divmod(kind, 10)
        dtype = np.dtype(_VERSION_4_TYPES[number_type])
        name_start = at + _VERSION_4_HEADER.size
        values_start = name_start + name_bytes
        name = c_string(data[name_start:values_start])
        at = values_start + rows * columns * dtype.itemsize * (2 if is_complex else 1)
        if at > len(data):
            raise damaged("a variable runs past its end")
        if is_complex:
            yield name, COMPLEX
        elif not text_or_sparse:
            values = np.frombuffer(data, dtype, rows * columns, values_start)
            yield name, values.reshape((rows, columns), order="F").copy(order="K")


def _elements(data: memoryview, order: str) -> Iterator[_Element]:
    """Yield the elements that follow each other in `data`. `order` is the file's byte order, as `struct` writes it."""
    at = 0
    while at < len(data):
        element_type, size = struct.unpack_from(f"{order}II", data, at)
        start = at + _TAG_BYTES
        if element_type >> 16:  # An element of up to four bytes has its type and its size in half a tag.
            size = element_type >> 16
            element_type &= 0xFFFF
            start = at + _TAG_BYTES // 2
        end = start + size
        if not element_type or end > len(data):
            raise damaged("a variable runs past its end")
        yield _Element(element_type, data[start:end])
        padding = 0 if element_type == _COMPRESSED else (at - end) % _TAG_BYTES
        at = end + padding


def _variables_in(matrix: memoryview, order: str, name: str = "", depth: int = 0) -> Iterator[tuple[str, Variable]]:
    """Yield the variable that a matrix element holds, or those within it. Only a nested one is given its `name`."""
    elements = list(_elements(matrix, order))
    if len(elements) < 4:
        return
    flags_part, shape_part, name_part, *value_parts = (element.content for element in elements)
    (flags,) = struct.unpack_from(f"{order}I", flags_part)
    variable_class = flags & 0xFF
    if variable_class > _LAST_CLASS_WITH_A_SHAPE:  # An object of a class such as table has its name a place earlier.
        name_part = shape_part
    name = name or c_string(name_part)

    if variable_class not in (_CELL, _STRUCTURE, _TEXT, *_NUMBER_CLASSES) or depth > MAX_DEPTH:
        yield name, "a sparse matrix" if variable_class == _SPARSE else "an object"
    elif not name or variable_class == _TEXT:  # MATLAB's own data have no name.
        return
    elif variable_class == _CELL:
        for number, entry in enumerate(value_parts, 1):
            yield from _variables_in(entry, order, f"{name}{{{number}}}", depth + 1)
    elif variable_class == _STRUCTURE:
        for field_name, value in _fields(value_parts, order, name):
            yield from _variables_in(value, order, field_name, depth + 1)
    elif flags & _COMPLEX_FLAG:
        yield name, COMPLEX
    else:
        shape = np.frombuffer(shape_part, f"{order}i4").tolist()
        values = np.frombuffer(value_parts[0], order + _NUMBER_TYPES[elements[3].type])
        yield name, values.reshape(shape, order="F").copy(order="K")


def _fields(parts: list[memoryview], order: str, name: str) -> Iterator[tuple[str, memoryview]]:
    """Yield the full name and the matrix element of each field of the structure, or array of structures, `name`."""
    width_part, names_part, *values = parts
    (width,) = struct.unpack(f"{order}i", width_part)
    fields = [c_string(names_part[at : at + width]) for at in range(0, len(names_part), width or 1)]
    is_an_array = len(values) > len(fields)
    for position, value in enumerate(values):
        index, field = divmod(position, len(fields))
        owner = f"{name}{{{index + 1}}}" if is_an_array else name
        yield f"{owner}.{fields[field]}", value
