"""How many numbers some columns of a Parquet or Arrow file decode to, from its metadata alone."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO, Any

PARQUET_MAGIC, FILE_MAGIC, STREAM_MAGIC = b"PAR1", b"ARROW1", b"\xff\xff\xff\xff"
_DICTIONARY, _BATCH = 2, 3  # kinds of message


def parquet_numbers(metadata: Any, schema: Any, used: list[int]) -> int:
    """A row group has a chunk for each leaf of the schema, depth first."""
    owners = [i for i, field in enumerate(schema) for k in _nested(field.type) if not k.num_fields]
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = (g.column(leaf) for g in groups for leaf, owner in enumerate(owners) if owner in used)
    numbers = sum(max(chunk.num_values, chunk.total_uncompressed_size // 8) for chunk in chunks)
    return max(numbers, metadata.num_rows * len(used))


def ipc_numbers(path: Path, schema: Any, used: list[int]) -> int:
    """pyarrow shows a batch's sizes only once it has inflated it, so the headers are read here.

    A batch lists a node for each array and then the arrays' buffers, both depth first.
    Dictionaries are decoded whoever uses them.
    """
    numbers, columns = 0, [list(_nested(field.type)) for field in schema]
    with path.open("rb") as file:
        for message, body in _messages(file):
            if (sort := message.number(1, "B")) == _DICTIONARY:
                numbers += sum(_buffer_bytes(file, message.table(2).table(1), body)) // 8
            if sort != _BATCH:
                continue
            batch = message.table(2)
            lengths = (abs(length) for length, _ in batch.structs(1, "qq"))
            buffers, variadic = iter(_buffer_bytes(file, batch, body)), batch.structs(4, "q")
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


def plain_type(kind: Any) -> Any:
    return getattr(kind, "storage_type", kind)


def _nested(kind: Any) -> Iterator[Any]:
    yield (kind := plain_type(kind))
    for index in range(kind.num_fields):
        yield from _nested(kind.field(index).type)


def _messages(file: IO[bytes]) -> Iterator[tuple[_Table, int]]:
    """Each message's header, and where its body starts."""
    if file.read(len(FILE_MAGIC)) == FILE_MAGIC:
        file.seek(-4 - len(FILE_MAGIC), 2)
        length = _integer(file, 4)
        file.seek(-4 - length, 1)
        footer = _Table(file.read(length))
        for start, header_bytes, _ in footer.structs(2, "qi4xq") + footer.structs(3, "qi4xq"):
            if message := _message_at(file, start):
                yield message, start + header_bytes
        return
    start = 0
    while message := _message_at(file, start):
        yield message, (body := file.tell())
        start = body + abs(message.number(3, "q"))


def _message_at(file: IO[bytes], start: int) -> _Table | None:
    file.seek(start)
    length = _integer(file, 4)
    length = _integer(file, 4) if length == -1 else length
    return _Table(file.read(length)) if length > 0 else None


def _buffer_bytes(file: IO[bytes], batch: _Table, body: int) -> list[int]:
    """A compressed buffer starts with its full length."""
    sizes = []
    for start, length in batch.structs(2, "qq"):
        if length and batch.place(3):
            file.seek(body + start)
            length = max(length, _integer(file, 8))
        sizes.append(abs(length))
    return sizes


def _integer(file: IO[bytes], size: int) -> int:
    return int.from_bytes(file.read(size), "little", signed=True)


class _Table:
    """A FlatBuffers table, whose fields go by their places in Arrow's Message.fbs and File.fbs."""

    def __init__(self, data: bytes, pointer: int = 0) -> None:
        self._data = data
        self._start = pointer + self._read("I", pointer)
        self._index = self._start - self._read("i", self._start)

    def place(self, field: int) -> int:
        """Where a field lies, or 0 if it was left out."""
        entry = 4 + 2 * field
        offset = entry < self._read("H", self._index) and self._read("H", self._index + entry)
        return offset and self._start + offset

    def number(self, field: int, code: str) -> int:
        return self._read(code, place) if (place := self.place(field)) else 0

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
