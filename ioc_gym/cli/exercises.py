"""`ioc-gym exercises`"""

from __future__ import annotations

import argparse
import json
import multiprocessing
import os
import secrets
from collections.abc import Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from pathlib import Path

import numpy as np

from ioc_gym.errors import InputError
from ioc_gym.exercises import grader
from ioc_gym.exercises.grader import Grade

FORMAT, VERSION = "ioc-gym marks", 1
Graded = tuple[Path, list[Grade]]


def run(arguments: argparse.Namespace) -> int:
    path = Path(arguments.path)
    if arguments.action == "start":
        if arguments.json:
            raise InputError("--json goes with `exercises check`. Leave it out.")
        for target, new in grader.start(path, arguments.notebooks):
            print(f"{'Wrote' if new else 'Kept your'} {target}")
        print(f"\nFill in the functions, then run `ioc-gym exercises check {path}`.")
        return 0
    os.environ["MPLBACKEND"] = "Agg"  # Or a student's stray plt.show() would wait for a click.
    seed = secrets.randbits(31) if arguments.seed is None else arguments.seed
    files = grader.exercise_files(path)
    exercises = _graded_apart(files, seed) if arguments.json else list(_shown(_graded(files, seed)))
    totals = _totals([mark for _, marks in exercises for mark in marks])
    if arguments.json:
        entries = [
            {"file": file.name, **_totals(marks), "steps": list(map(_entry, marks))}
            for file, marks in exercises
        ]
        about = {"format": FORMAT, "version": VERSION, "seed": seed}
        print(json.dumps(about | totals | {"exercises": entries}, indent=2))
    else:
        print("\n{solved} of {total} steps solved.".format(**totals))
    return int(totals["solved"] < totals["total"])


def _graded(files: list[list[Path]], seed: int) -> Iterator[Graded]:
    """An exercise that is there in several forms, such as a notebook too, counts as the best."""
    for forms in files:
        tries = [(file, grader.grade(file, np.random.default_rng(seed))) for file in forms]
        yield max(tries, key=lambda each: _totals(each[1])["solved"])


def _graded_apart(files: list[list[Path]], seed: int) -> list[Graded]:
    """In another process, as a student's buffers, threads and exit hooks may print much later."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        try:
            return pool.submit(_graded_mutely, files, seed).result()
        except BrokenProcessPool as error:
            raise InputError(
                "Python died while running an exercise. Check one file at a time to find which."
            ) from error


def _graded_mutely(files: list[list[Path]], seed: int) -> list[Graded]:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    return list(_graded(files, seed))


def _shown(exercises: Iterable[Graded]) -> Iterator[Graded]:
    for file, marks in exercises:
        print(file.name)
        first = next((mark for mark in marks if mark.problem), None)
        for mark in marks:
            problem = f": {mark.problem}" if mark.problem else ""
            print(f"  [{' ' if problem else 'x'}] {mark.function}{problem}", flush=True)
            if mark is first and mark.hint:
                print(f"      Hint: {mark.hint}")
        yield file, marks


def _totals(marks: list[Grade]) -> dict[str, int]:
    return {"solved": sum(not mark.problem for mark in marks), "total": len(marks)}


def _entry(mark: Grade) -> dict[str, object]:
    return {"function": mark.function, "solved": not mark.problem, "problem": mark.problem}
