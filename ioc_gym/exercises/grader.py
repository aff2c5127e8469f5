"""Hand out the course, and grade it."""

from __future__ import annotations

import contextlib
import importlib
import os
import re
import runpy
import sys
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ioc_gym._runtime.files import writable_folder, write_text
from ioc_gym._runtime.pipes import unheard
from ioc_gym.errors import InputError
from ioc_gym.exercises.notebooks import as_notebook, code_cells
from ioc_gym.exercises.steps import Step, Wrong

COURSE = sorted((Path(__file__).parent / "course").glob("[0-9]*.py"))
FIRST_COURSE = 6  # exercises; a folder from before the later ones is whole without them
# What earlier releases handed out in an exercise's place, which counts for it.
FORMER = {"07_cost_game": ["07_ranking_rivals"]}
TITLE = re.compile(r"^# # \d+", re.MULTILINE)  # up to the exercise's number
FORMS = (".py", ".ipynb")


class Grade(NamedTuple):
    function: str
    problem: str | None  # None once solved
    hint: str = ""


Graded = tuple[Path, list[Grade]]


def start(folder: Path, notebooks: bool = False) -> Iterator[tuple[Path, bool]]:
    """Each exercise's path, and whether it was written: one that exists is left as it is."""
    targets = {each: (folder / each.name).with_suffix(FORMS[notebooks]) for each in COURSE}
    missing = [target.name for target in targets.values() if not os.path.lexists(target)]
    writable_folder(folder, missing)
    for original, target in targets.items():
        if new := target.name in missing:
            script = original.read_text(encoding="utf-8").replace("  # noqa: F401", "")
            script = TITLE.sub(rf"\g<0> of {len(COURSE)}", script, count=1)
            write_text(target, as_notebook(script) if notebooks else script)
        yield target, new


def exercise_files(path: Path) -> list[list[Path]]:
    """For each exercise, the forms in which a folder holds it; or just the file that is named."""
    stems = [[each.stem, *FORMER.get(each.stem, ())] for each in COURSE]
    if path.is_file() and path.suffix in FORMS and any(path.stem in each for each in stems):
        return [[path]]
    forms = [[path / f"{stem}{suffix}" for stem in each for suffix in FORMS] for each in stems]
    found = [[file for file in files if file.exists()] for files in forms]
    if not (places := [place for place, files in enumerate(found, 1) if files]):
        raise InputError(f"{path} holds no exercises. Get them with `ioc-gym exercises start DIR`.")
    count = max(FIRST_COURSE, *places, *(_stated_count(file) for files in found for file in files))
    return [files or absent[:1] for files, absent in zip(found[:count], forms, strict=False)]


def _stated_count(path: Path) -> int:
    """From a title such as "1 of 8.", which earlier releases did not write."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        if title := re.search(rb"# \d+ of (\d+)\. ", file.read(2**12)):
            return int(title[1])
    return 0


def best_form(forms: list[Path], seed: int) -> Graded:
    """An exercise that is there in several forms, such as a notebook too, counts as the best."""
    tries = [(file, grade(file, np.random.default_rng(seed))) for file in forms]
    return max(tries, key=lambda each: totals(each[1])["solved"])


def totals(marks: list[Grade]) -> dict[str, int]:
    return {"solved": sum(not mark.problem for mark in marks), "total": len(marks)}


def grade(path: Path, rng: np.random.Generator) -> list[Grade]:
    checks = importlib.import_module(f"ioc_gym.exercises.checks.{path.stem.partition('_')[2]}")
    steps = [each for each in vars(checks).values() if isinstance(each, Step)]
    if not path.is_file():
        return [Grade(step.function, "The file is missing; `start` writes it.") for step in steps]
    with _silence():
        try:
            answers, trouble = _run(path)
        except (Exception, SystemExit) as error:
            problem = f"The file does not run. {_crash(error, path)}"
            return [Grade(step.function, problem) for step in steps]
        return [
            Grade(step.function, _fault(step, answers[step.function], path, rng), step.hint)
            if callable(answers.get(step.function))
            else Grade(step.function, f"There is no function of this name.{trouble}")
            for step in steps
        ]


def _run(path: Path) -> tuple[dict[str, Any], str]:
    """What the file defines. As in Jupyter, a cell that fails does not stop the others."""
    if path.suffix == ".py":
        return runpy.run_path(str(path), run_name="exercise"), ""
    answers, trouble = {"__name__": "exercise"}, ""
    for place, code in code_cells(path).items():
        try:
            exec(compile(code, f"{path} of cell {place}", "exec"), answers)
        except (Exception, SystemExit) as error:
            trouble += f" Cell {place} does not run. {_crash(error, path)}"
    return answers, trouble


def _fault(step: Step, answer: object, path: Path, rng: np.random.Generator) -> str | None:
    """What is amiss with the student's function, if anything."""
    try:
        for _ in range(step.instances):
            step.check(answer, rng)
    except NotImplementedError:
        return "Not written yet."
    except (Exception, SystemExit) as error:
        return str(error) if isinstance(error, Wrong) else _crash(error, path)
    return None


def _crash(error: BaseException, path: Path) -> str:
    """The error, with the last line of the student's own that led to it."""
    place = ""
    for frame in traceback.extract_tb(error.__traceback__):
        if frame.filename.startswith(str(path)):
            place = f" at line {frame.lineno}{frame.filename.removeprefix(str(path))}"
    return f"{type(error).__name__}{place}: {error}"


@contextlib.contextmanager
def _silence() -> Iterator[None]:
    """Also of compiled code and of child processes, which would bury the marks."""
    sys.stdout.flush()
    original = os.dup(1)
    try:
        with unheard(), warnings.catch_warnings(action="ignore"):
            os.dup2(sys.stdout.fileno(), 1)
            yield
    finally:
        os.dup2(original, 1)
        os.close(original)
