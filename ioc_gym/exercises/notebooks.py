"""Jupyter's notebooks: an exercise as one, and the code in a student's."""

from __future__ import annotations

import ast
import json
import re
from pathlib import Path
from typing import Any

_CELL = re.compile(r"^# %%(.*)\n", re.MULTILINE)
_MAGIC = re.compile(r"([ \t]*)(?:(?:[\w, ]+=\s*)?[%!].*|\?.*|[\w.]+\?{1,2}\s*)")
# Under any other cell magic, such as %%bash or %%writefile, the cell defines nothing.
_FOREIGN_CELL = re.compile(r"\s*%%(?!(?:time|capture|prun)\b)")
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def as_notebook(script: str) -> str:
    """From a script whose cells start with `# %%`."""
    _, *parts = _CELL.split(script)
    cells: list[dict[str, Any]] = []
    for number, (kind, text) in enumerate(zip(parts[::2], parts[1::2], strict=True)):
        cell: dict[str, Any] = {"cell_type": "code", "execution_count": None, "outputs": []}
        if "markdown" in kind:
            cell, text = {"cell_type": "markdown"}, re.sub(r"^# ?", "", text, flags=re.MULTILINE)
        source = text.strip("\n").splitlines(keepends=True)
        cells.append(cell | {"id": f"cell-{number}", "metadata": {}, "source": source})
    notebook = {"cells": cells, "metadata": {"kernelspec": _KERNEL}}
    return json.dumps(notebook | {"nbformat": 4, "nbformat_minor": 5}, indent=1) + "\n"


def code_cells(path: Path) -> dict[int, str]:
    """By their places among all cells, from 1, and without the lines that only IPython knows."""
    try:
        cells = enumerate(json.loads(path.read_bytes())["cells"], 1)
        code = {place: "".join(c["source"]) for place, c in cells if c["cell_type"] == "code"}
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"It is no notebook ({error!r}). Save it from Jupyter again.") from error
    return {place: _python(text) for place, text in code.items() if not _FOREIGN_CELL.match(text)}


def _python(cell: str) -> str:
    """Only lines that Python rejects are magics: a continued line may start with % or != too."""
    lines = cell.split("\n")
    while True:
        try:
            ast.parse(code := "\n".join(lines))
        except SyntaxError as error:
            row = min(error.lineno or 1, len(lines)) - 1
            if magic := _MAGIC.fullmatch(lines[row]):
                lines[row] = f"{magic[1]}pass"
                continue
        return code
