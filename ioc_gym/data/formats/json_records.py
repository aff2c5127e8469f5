"""JSON and JSON Lines."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ioc_gym.data.formats.dialect import detect_encoding
from ioc_gym.data.formats.limits import Allowance
from ioc_gym.errors import InputError
from ioc_gym.problem.cost_record import FORMAT as COST_FORMAT

_DECODER = json.JSONDecoder()
_BLANK = re.compile(r"[\s\0\ufeff]*")
_OPENING = re.compile(r'[\[\s]*\{\s*"|\[\s*\[[\[\s]*([-+.\w]+\s*[,\]]|$)')
_SEQUEL = re.compile(r"[\s\0]*$|\s*\{|[ \t]*\n\s*\[")  # of a value that is no table's first cell
_LZ4_TEXT = re.compile(r'"(new_)?obs":\s*"BCJNG')  # the mark of an LZ4 frame, in base 64
_ROW_LABEL = re.compile(r"-?\d+(\.\d+)?|\d{4}-\d\d-\d\dT.*")
# The room that Python's objects take, in numbers, for each mark that announces one.
_ROOM = {",": 1, "[": 2, ":": 1, "{": 4}
_CHARACTERS_A_NUMBER = 16
_REMEDY = "Pass a record a step or an episode, with observations and actions."


def looks_like_json(path: Path) -> bool:
    with path.open(encoding=detect_encoding(path), errors="replace") as file:
        head = file.read(2**16).lstrip()
    try:
        end = _DECODER.raw_decode(head)[1]
    except (RecursionError, ValueError):  # It is longer than the head, or damaged, or a cell.
        return bool(_OPENING.match(head))
    return head.startswith(("[", "{")) and bool(_SEQUEL.match(head, end))


@contextlib.contextmanager
def read_json(path: Path, notes: list[str]) -> Iterator[Any]:
    """A last line that is cut short is dropped, and a sentence on it is added to the `notes`."""
    allowance = Allowance(path)
    allowance.claim(path.stat().st_size // _CHARACTERS_A_NUMBER)
    text = path.read_text(detect_encoding(path), "replace")
    allowance.claim(sum(room * text.count(mark) for mark, room in _ROOM.items()))
    if _LZ4_TEXT.search(text):
        raise InputError(
            f"{path} has columns that RLlib compressed, which are pickles within. Write it again "
            "with output_compress_columns=[]."
        )
    try:
        values = list(_values(text, path, notes))
        tree = values[0] if len(values) == 1 else values
        if isinstance(tree, dict) and tree.get("format") == COST_FORMAT:
            raise InputError(f"{path} is a cost, and no demonstrations. Pass those of its fit.")
        yield _without_orient(tree) if isinstance(tree, dict) else tree
    except RecursionError:
        raise InputError(f"{path} is nested too deeply. {_REMEDY}") from None
    except TypeError as error:
        raise InputError(f"{path} is JSON, but shows no steps. {_REMEDY}") from error


def _values(text: str, path: Path, notes: list[str]) -> Iterator[Any]:
    """Every value in the text, of which plain JSON has one."""
    end = 0
    while (blank := _BLANK.match(text, end)) and (start := blank.end()) < len(text):
        try:
            value, end = _DECODER.raw_decode(text, start)
        except json.JSONDecodeError as error:
            # A record that lacks its end is only noticed on the line after it.
            at = start if end and text[error.pos - 1] == "\n" else error.pos
            line = text.count("\n", 0, at) + 1
            if end and "\n" not in text[start:].rstrip():
                notes.append(f"Line {line}, the last of {path}, is cut short and was dropped.")
                return
            raise InputError(f"Line {line} of {path} is no JSON ({error.msg}). Mend it.") from None
        yield value


def _without_orient(tree: dict[str, Any]) -> Any:
    """A table that pandas wrote by labels or split, as records. Anything else stays as it is."""
    if tree.keys() - {"index"} == {"columns", "data"}:
        names = list(map(str, tree["columns"]))
        return [dict(zip(names, row, strict=True)) for row in tree["data"]]
    if not tree or not all(isinstance(each, dict) for each in tree.values()):
        return tree
    first, *others = tree.values()
    if not others and any(isinstance(cell, dict) for cell in first.values()):
        return tree  # Numbered episodes under one name.
    if (rows := _row_labels(first)) and all(each.keys() == first.keys() for each in others):
        return [{name: cells[row] for name, cells in tree.items()} for row in rows]
    return [tree[row] for row in _row_labels(tree)] or tree


def _row_labels(cells: dict[str, Any]) -> list[str]:
    """The keys, if they are such. Their order stays, unless sorting has put 10 before 2."""
    rows = list(cells) if all(map(_ROW_LABEL.fullmatch, cells)) else []
    return sorted(rows, key=int) if rows == sorted(rows) and all(map(str.isdecimal, rows)) else rows
