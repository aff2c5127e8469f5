"""How many numbers some columns of a Parquet or Arrow file decode to, from its metadata alone."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

PARQUET_MAGIC, FILE_MAGIC, STREAM_MAGIC = b"PAR1", b"ARROW1", b"\xff\xff\xff\xff"


def parquet_numbers(metadata: Any, schema: Any, used: list[int]) -> int:
    """A row group has a chunk for each leaf of the schema, depth first."""
    owners = [i for i, e in enumerate(schema.types) for k in nested_types(e) if not k.num_fields]
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = (g.column(leaf) for g in groups for leaf, owner in enumerate(owners) if owner in used)
    numbers = sum(max(chunk.num_values, chunk.total_uncompressed_size // 8) for chunk in chunks)
    return max(numbers, metadata.num_rows * len(used))


def ipc_numbers(path: Path, schema: Any, used: list[int]) -> int:
    """pyarrow shows a batch's sizes only once it has inflated it, so the headers are read here.

    A batch lists a node for each array and then the arrays' buffers, both depth first.
    Dictionaries are decoded whoever uses them.
    """
    numbers, columns = 0, [list(nested_types(field.type)) for field in schema]
    for message, body in _messages(path):
        batch = _Table(message.metadata).table(2)
        if message.type == "dictionary":
            numbers += sum(_buffer_bytes(batch.table(1), body)) // 8
        elif message.type == "record batch":
            lengths = (abs(length) for length, _ in batch.structs(1, "qq"))
            buffers, variadic = _buffer_bytes(batch, body), batch.structs(4, "q")
            for index, kinds in enumerate(columns):
                values = max(islice(lengths, len(kinds)))
                size = sum(islice(buffers, sum(_buffer_count(kind, variadic) for kind in kinds)))
                numbers += max(values, size // 8) if index in used else 0
    return numbers


def _buffer_count(kind: Any, variadic: list[tuple[int, ...]]) -> int:
    """Of an array of this type. That of a view varies, and is the next of `variadic`."""
    from pyarrow import types

    no_bitmap = types.is_null(kind) or types.is_union(kind) or types.is_run_end_encoded(kind)
    return kind.num_buffers - no_bitmap + (variadic.pop(0)[0] if str(kind).endswith("_view") else 0)


def nested_types(kind: Any) -> Iterator[Any]:
    """The type and those within it, depth first. An extension counts as what stores it."""
    yield (kind := getattr(kind, "storage_type", kind))
    for index in range(kind.num_fields):
        yield from nested_types(kind.field(index).type)


def _messages(path: Path) -> list[tuple[Any, Any]]:
    """Each message with its body. The file is mapped, so a body is read only where it is looked at.

    A stream has its messages in a row, and a file lists their places in its footer.
    """
    from pyarrow import ipc, py_buffer

    data = py_buffer(np.memmap(path, mode="r"))
    if data[: len(FILE_MAGIC)] != FILE_MAGIC:
        return [(message, message.body) for message in ipc.MessageReader.open_stream(data)]
    end = len(data) - len(FILE_MAGIC) - 4
    footer = _Table(data, end - struct.unpack_from("<i", data, end)[0])
    blocks = footer.structs(2, "qi4xq") + footer.structs(3, "qi4xq")
    return [(ipc.read_message(data[start:]), data[start + size :]) for start, size, _ in blocks]


def _buffer_bytes(batch: _Table, body: Any) -> Iterator[int]:
    """A compressed buffer starts with its full length."""
    for start, length in batch.structs(2, "qq"):
        is_compressed = length and batch.place(3)
        yield max(abs(length), struct.unpack_from("<q", body, start)[0] if is_compressed else 0)


class _Table:
    """A FlatBuffers table, whose fields go by their places in Arrow's Message.fbs and File.fbs."""

    def __init__(self, data: Any, pointer: int = 0) -> None:
        self._data = data
        self._start = pointer + self._read("I", pointer)
        self._index = self._start - self._read("i", self._start)

    def place(self, field: int) -> int:
        """Where a field lies, or 0 if it was left out."""
        entry = 4 + 2 * field
        offset = entry < self._read("H", self._index) and self._read("H", self._index + entry)
        return offset and self._start + offset

    def table(self, field: int) -> _Table:
        return _Table(self._data, self.place(field))

    def structs(self, field: int, codes: str) -> list[tuple[int, ...]]:
        if not (place := self.place(field)):
            return []
        start = place + self._read("I", place)
        length = self._read("I", start) * struct.calcsize(f"<{codes}")
        return list(struct.iter_unpack(f"<{codes}", self._data[start + 4 : start + 4 + length]))

    def _read(self, code: str, place: int) -> int:
        return struct.unpack_from(f"<{code}", self._data, place)[0]
