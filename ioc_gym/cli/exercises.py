"""`ioc-gym exercises`"""

from __future__ import annotations

import argparse
import functools
import json
import multiprocessing
import os
import secrets
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from pathlib import Path

from ioc_gym.errors import InputError
from ioc_gym.exercises import grader
from ioc_gym.exercises.grader import Grade, Graded

FORMAT, VERSION = "ioc-gym marks", 1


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
    grade = functools.partial(grader.best_form, seed=seed)
    graded = _apart(grade, files) if arguments.json else [_shown(*grade(forms)) for forms in files]
    totals = grader.totals([mark for _, marks in graded for mark in marks])
    if arguments.json:
        entries = [_entry(file, marks) for file, marks in graded]
        about = {"format": FORMAT, "version": VERSION, "seed": seed}
        print(json.dumps(about | totals | {"exercises": entries}, indent=2))
    else:
        print("\n{solved} of {total} steps solved.".format(**totals))
    return int(totals["solved"] < totals["total"])


def _apart(grade: Callable[[list[Path]], Graded], files: list[list[Path]]) -> list[Graded]:
    """In a mute process, as a student's buffers, threads and exit hooks may print much later."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _mute) as pool:
        try:
            return list(pool.map(grade, files))
        except BrokenProcessPool as error:
            message = "Python died while running an exercise. Check one file at a time to find it."
            raise InputError(message) from error


def _mute() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


def _shown(file: Path, marks: list[Grade]) -> Graded:
    print(file.name)
    first = next((mark for mark in marks if mark.problem), None)
    for mark in marks:
        problem = f": {mark.problem}" if mark.problem else ""
        print(f"  [{' ' if problem else 'x'}] {mark.function}{problem}", flush=True)
        if mark is first and mark.hint:
            print(f"      Hint: {mark.hint}")
    return file, marks


def _entry(file: Path, marks: list[Grade]) -> dict[str, object]:
    steps = [{"function": m.function, "solved": not m.problem, "problem": m.problem} for m in marks]
    return {"file": file.name, **grader.totals(marks), "steps": steps}
