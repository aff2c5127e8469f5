"""`ioc-gym exercises`"""

from __future__ import annotations

import argparse
import os
from pathlib import Path

import numpy as np

from ioc_gym.exercises import grader


def run(arguments: argparse.Namespace) -> int:
    path = Path(arguments.path)
    if arguments.action == "check":
        return _check(path, np.random.default_rng(arguments.seed))
    for target, new in grader.start(path):
        print(f"{'Wrote' if new else 'Kept your'} {target}")
    print(f"\nFill in the functions, then run `ioc-gym exercises check {path}`.")
    return 0


def _check(path: Path, rng: np.random.Generator) -> int:
    os.environ["MPLBACKEND"] = "Agg"  # Or a student's stray plt.show() would wait for a click.
    solved = total = 0
    for file in grader.exercise_files(path):
        print(file.name, flush=True)
        marks = grader.grade(file, rng)
        first = next((mark for mark in marks if mark.problem), None)
        for mark in marks:
            print(
                f"  [{' ' if mark.problem else 'x'}] {mark.function}"
                + f": {mark.problem}" * bool(mark.problem)
            )
            if mark is first and mark.hint:
                print(f"      Hint: {mark.hint}")
        solved, total = solved + sum(not mark.problem for mark in marks), total + len(marks)
    print(f"\n{solved} of {total} steps solved.")
    return int(solved < total)
