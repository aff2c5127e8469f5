"""Hand out the course, and grade it."""

from __future__ import annotations

import contextlib
import importlib
import io
import os
import runpy
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ioc_gym._runtime.files import writable_folder, write_text
from ioc_gym.errors import InputError
from ioc_gym.exercises.steps import Step, Wrong

COURSE = sorted((Path(__file__).parent / "course").glob("[0-9]*.py"))


class Mark(NamedTuple):
    function: str
    problem: str | None  # None once solved
    hint: str = ""


def start(folder: Path) -> Iterator[tuple[Path, bool]]:
    """Each exercise's path, and whether it was written: one that exists is left as it is."""
    missing = [each.name for each in COURSE if not os.path.lexists(folder / each.name)]
    writable_folder(folder, missing)
    for original in COURSE:
        target = folder / original.name
        if new := original.name in missing:
            write_text(target, original.read_text(encoding="utf-8").replace("  # noqa: F401", ""))
        yield target, new


def exercise_files(path: Path) -> list[Path]:
    """The files that a folder should hold, or the one that is named."""
    names = [original.name for original in COURSE]
    if path.is_file() and path.name in names:
        return [path]
    if not any((path / name).exists() for name in names):
        raise InputError(f"{path} holds no exercises. Get them with `ioc-gym exercises start DIR`.")
    return [path / name for name in names]


def grade(path: Path, rng: np.random.Generator) -> list[Mark]:
    steps = importlib.import_module(f"ioc_gym.exercises.checks.{path.stem.partition('_')[2]}").STEPS
    if not path.is_file():
        return [Mark(step.function, "The file is missing; `start` restores it.") for step in steps]
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        try:
            answers = runpy.run_path(str(path), run_name="exercise")
        except (Exception, SystemExit) as error:
            return [
                Mark(s.function, f"The file does not run. {_crash(error, path)}") for s in steps
            ]
        return [_mark(step, answers.get(step.function), path, rng) for step in steps]


def _mark(step: Step, answer: object, path: Path, rng: np.random.Generator) -> Mark:
    if not callable(answer):
        return Mark(step.function, "There is no function of this name.")
    try:
        for _ in range(step.instances):
            step.check(answer, rng)
    except NotImplementedError:
        return Mark(step.function, "Not written yet.", step.hint)
    except Wrong as error:
        return Mark(step.function, str(error), step.hint)
    except (Exception, SystemExit) as error:
        return Mark(step.function, _crash(error, path), step.hint)
    return Mark(step.function, None)


def _crash(error: BaseException, path: Path) -> str:
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
    return f"{type(error).__name__}{f' at line {lines[-1]}' if lines else ''}: {error}"
