"""JSON and JSON Lines."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from ioc_gym.data.formats.dialect import SNIFFED_CHARACTERS, detect_encoding
from ioc_gym.data.formats.lazy import Contents
from ioc_gym.data.formats.limits import MAX_TEXT_BYTES, Allowance, check_file_size
from ioc_gym.errors import InputError
from ioc_gym.problem.cost_record import FORMAT as COST_FORMAT

_DECODER = json.JSONDecoder()
_BLANK = re.compile(r"[\s\0\ufeff]*")
_OPENING = re.compile(r'[\[\s]*\{\s*"|\[\s*\[[\[\s]*([-+.\w]+\s*[,\]]|$)')
_SEQUEL = re.compile(r"[\s\0]*$|\s*\{|[ \t]*\n\s*\[")
_LZ4_TEXT = re.compile(r'"(new_)?obs":\s*"BCJNG')  # the mark of an LZ4 frame, in base 64
_ROW_LABEL = re.compile(r"-?\d+(\.\d+)?|\d{4}-\d\d-\d\dT.*")
# The room that Python's objects take, in numbers, for each mark that announces one.
_ROOM = {",": 1, "[": 2, ":": 1, "{": 4}
_CHARACTERS_A_NUMBER = 16
_REMEDY = "Pass a record a step or an episode, with observations and actions."


def looks_like_json(path: Path) -> bool:
    with _open(path) as file:
        head = file.read(2**16).lstrip()
    if not head.startswith(("[", "{")):
        return False
    try:
        end = _DECODER.raw_decode(head)[1]
    except RecursionError:
        return True
    except ValueError:  # The value is longer than the head, or damaged, or a table's first cell.
        return bool(_OPENING.match(head))
    return bool(_SEQUEL.match(head, end))


@contextlib.contextmanager
def read_json(path: Path) -> Iterator[Contents]:
    check_file_size(path, MAX_TEXT_BYTES)
    try:
        if _LZ4_TEXT.search(text := _affordable_text(path)):
            raise InputError(
                f"{path} has columns that RLlib compressed, which are pickles within. Write it "
                "again with output_compress_columns=[]."
            )
        values, notes = _decode(text, path)
        tree = values[0] if len(values) == 1 else values
        if isinstance(tree, dict) and tree.get("format") == COST_FORMAT:
            raise InputError(
                f"{path} is a cost that ioc-gym saved, and holds no demonstrations. Pass the file "
                "that it was fitted to."
            )
        yield Contents(_without_orient(tree), notes)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply. {_REMEDY}") from None
    except TypeError as error:
        raise InputError(f"{path} is JSON, but shows no steps. {_REMEDY}") from error


def _open(path: Path) -> TextIO:
    return path.open(encoding=detect_encoding(path), errors="replace")


def _affordable_text(path: Path) -> str:
    allowance, chunks = Allowance(path), []
    with _open(path) as file:
        while chunk := file.read(SNIFFED_CHARACTERS):
            objects = sum(room * chunk.count(mark) for mark, room in _ROOM.items())
            allowance.claim(objects + len(chunk) // _CHARACTERS_A_NUMBER)
            chunks.append(chunk)
    return "".join(chunks)


def _decode(text: str, path: Path) -> tuple[list[Any], list[str]]:
    """Every value in the text, of which plain JSON has one, and notes."""
    values: list[Any] = []
    end = 0
    while (blank := _BLANK.match(text, end)) and (start := blank.end()) < len(text):
        try:
            value, end = _DECODER.raw_decode(text, start)
        except json.JSONDecodeError as error:
            if values and "\n" not in text[start:].rstrip():
                line = text.count("\n", 0, start) + 1
                return values, [f"Line {line}, the last of {path}, is cut short and was dropped."]
            # A record that lacks its end is only noticed on the line after it.
            at = start if values and text[error.pos - 1] == "\n" else error.pos
            line = text.count("\n", 0, at) + 1
            raise InputError(
                f"Line {line} of {path} is no valid JSON ({error.msg}). Correct it."
            ) from None
        values.append(value)
    return values, []


def _without_orient(tree: Any) -> Any:
    """A table that pandas wrote, in any of its orients, as records or as columns."""
    if not isinstance(tree, dict) or not tree:
        return tree
    if tree.keys() - {"index"} == {"columns", "data"}:
        names = list(map(str, tree["columns"]))
        return [dict(zip(names, row, strict=True)) for row in tree["data"]]
    if tree.keys() == {"schema", "data"}:
        return tree["data"]
    first = next(iter(tree.values()))
    if not all(isinstance(each, dict) for each in tree.values()):
        return tree
    if _by_row(first) and all(each.keys() == first.keys() for each in tree.values()):
        if any(isinstance(cell, dict) for cell in first.values()) and len(tree) == 1:
            return tree  # Numbered episodes under one name.
        return [{name: cells[row] for name, cells in tree.items()} for row in _row_order(first)]
    return [tree[row] for row in _row_order(tree)] if _by_row(tree) else tree


def _by_row(cells: dict[str, Any]) -> bool:
    return bool(cells) and all(map(_ROW_LABEL.fullmatch, cells))


def _row_order(cells: dict[str, Any]) -> list[str]:
    """As written, unless sorting the keys as text has put 10 before 2."""
    rows = list(cells)
    return sorted(rows, key=int) if rows == sorted(rows) and all(map(str.isdecimal, rows)) else rows
