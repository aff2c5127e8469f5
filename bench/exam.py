"""Calibrate the exam against the judge, on recovered, true and damaged costs.

    python bench/exam.py [PATTERN [SEED [KIND ...]]]

A kind is a `method`, "true" or "damaged". A fit has its own verdict, and any other cost is `poor`
if it fails `learner.examine`. The marks and the pass mark were set on the systems in `TUNED_ON`.
"""

import sys
import time
import warnings
from functools import partial
from typing import NamedTuple

from everyday import in_parallel
from exam_cases import tasks

import ioc_gym as ioc

TUNED_ON = {
    *("PeakShaving", "Reactor", "Lane", "Depot", "Glucose", "Fishery"),
    *("pole_parks", "pole_paces", "hopper_stands", "cheetah_bows"),
    *("HalfCheetah-v5", "Walker2d-v5"),
}
KINDS = "true", "damaged", "auto", "kkt"
BAD, ABLE, GOOD = 0.5, 0.8, 0.9  # the judge's scores: on a cost, on the true reward, and on a cost


class Result(NamedTuple):
    task: str
    system: str
    kind: str
    judged: float
    able: float  # the judge's score on the true reward
    poor: bool
    exam: object
    seconds: float

    def __str__(self):
        exam = self.exam
        return (
            f"{self.task:25}{self.kind:10}judge {max(self.judged, -1):5.2f} of {self.able:4.2f}  "
            f"{'poor' if self.poor else 'not poor':9}exam {exam.score:.2f} by {exam.repeated} of "
            f"{exam.agents}  {self.seconds:3.0f} s  {exam.fault}"
        )


def examined(task, kind, seed):
    """For each cost of this kind: its name, itself, whether it is `poor`, and its exam."""
    if kind in ("true", "damaged"):
        known = task.truth or task.learner(seed).train().cost
        for name, cost in (task.damaged(known) if kind == "damaged" else {kind: known}).items():
            if name != "true" or task.truth:
                exam = task.learner(seed).examine(cost)
                yield name, cost, not exam.passed, exam
        return
    try:
        learner = task.learner(seed, method=kind, features="auto")
    except ioc.InputError:  # The method does not suit this kind of model.
        return
    fit = learner.train()
    yield kind, fit.cost, fit.verdict == "poor", fit.exam


def measure(name, seed, kinds):
    warnings.simplefilter("ignore")
    task, results = tasks()[name](), []
    for kind in kinds:
        started = time.process_time()
        for label, cost, poor, exam in examined(task, kind, seed):
            seconds, scores = (
                time.process_time() - started,
                (task.judged(c, seed) for c in (cost, None)),
            )
            results.append(Result(name, task.system, label, *scores, poor, exam, seconds))
            print(results[-1], flush=True)
            started = time.process_time()
    return results


def summary(label, results):
    bad = [each.poor for each in results if each.judged < BAD and each.able > ABLE]
    good = [not each.poor for each in results if each.judged > GOOD]
    return f"| {label} | {len(results)} | {sum(bad)} of {len(bad)} | {sum(good)} of {len(good)} |"


def main(pattern="", seed="0", *kinds):
    measured = partial(measure, seed=int(seed), kinds=kinds or KINDS)
    results = [each for some in in_parallel(measured, list(tasks(pattern))) for each in some]
    print("| | costs | bad, and `poor` | good, and not `poor` |")
    for label, tuned in (("tuned on", True), ("held out", False)):
        print(summary(label, [each for each in results if (each.system in TUNED_ON) == tuned]))


if __name__ == "__main__":
    main(*sys.argv[1:])
