"""Fit the everyday cases with default arguments, and judge each cost by fresh agents.

    python bench/everyday.py [PATTERN [NAME=VALUE ...]]

Two cases run at a time, and times are those of a processor. A pattern such as "Lane" picks some.
The rest set `seed` or change the search's `Recipe`: `price=0` or `agent_votes=0` switches one off.
"""

import json
import multiprocessing
import re
import resource
import sys
import time
from functools import partial
from typing import NamedTuple

import numpy as np
from everyday_cases import TUNED_ON, UNTOUCHED, Case, cases, fresh_agent, true_cost

import ioc_gym as ioc
from ioc_gym.benchmarks.summary import share_saved
from ioc_gym.estimators.formula.recipe import Recipe
from ioc_gym.estimators.settings import METHODS
from ioc_gym.rl import policies  # noqa: F401  (Importing torch is no part of a fit's time.)

ENOUGH, SLACK = 0.9, 0.03  # a fresh agent's score; and how far a controller may trail the clone


class Result(NamedTuple):
    """Scores run from the best constant action (0) to a fresh agent on the true cost (1)."""

    case: Case
    formula: str
    terms: int
    verdict: str
    seconds: float
    megabytes: float
    controller: float
    clone: float
    fresh: float
    changed: float
    weight_error: float
    unexplained: float
    tie: bool

    def __str__(self):
        scores = " ".join(f"{name} {getattr(self, name):.2f}" for name in self._fields[6:10])
        line = f"{self.case!s:21} {self.verdict:12} {self.seconds:3.0f} s  {scores}  {self.formula}"
        if self.case.expert != "exact":
            return line
        errors = f"weights off by {self.weight_error:.2g}, {self.unexplained:.2g} in other terms"
        return f"{line}\n{'':22}{errors}{', a tie is named' * self.tie}"


def measure(case, seed=0):
    (demonstrations, marks), env = case.load(), case.env()
    started = time.process_time()
    learner = ioc.CostLearner(demonstrations=demonstrations, venv=env, rng=seed)
    fit, policy = learner.train(), learner.policy
    seconds = time.process_time() - started
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    own = true_cost(
        env, lambda x: np.reshape(policy.predict(x, deterministic=True)[0], (len(x), -1))
    )
    return Result(
        case,
        fit.formula,
        np.count_nonzero(fit.cost.vector),
        fit.verdict,
        seconds,
        megabytes,
        *(
            share_saved(total, marks["naive"][0], marks["best"][0])
            for total in (own, marks["clone"])
        ),
        *judged(case, fit.cost, marks),
        *errors_of(fit.cost, env, demonstrations),
        any("does as well" in warning for warning in fit.warnings),
    )


def judged(case, cost, marks):
    """A fresh agent's scores on the expert's plant and on the changed one."""
    plants = zip((case.env(), case.env(True)), marks["naive"], marks["best"], strict=True)
    return [share_saved(true_cost(env, fresh_agent(env, cost)), *ends) for env, *ends in plants]


def errors_of(cost, env, demonstrations):
    """Regress the cost on the true terms, at demonstrated states with shuffled actions.

    Returns the largest relative error of a weight, and the share that those terms leave. Continuous
    columns may add slopes, so that a misplaced knot counts only in the share.
    """
    states = demonstrations.observations.astype(float)
    actions = np.random.default_rng(0).permutation(demonstrations.actions).reshape(len(states), -1)
    terms = np.diag(env.cost.vector)
    design = np.transpose([env.cost.with_weights(each)(states, actions) for each in terms])
    design, paid = design - design.mean(axis=0), cost(states, actions)
    slopes = np.c_[states, actions][:, : 0 if env.model.labels else None]
    wider = np.c_[design, slopes - slopes.mean(axis=0)]
    ratios = np.linalg.lstsq(wider, paid - paid.mean())[0][: len(terms)]
    return np.abs(ratios / np.median(ratios) - 1).max(), np.std(paid - design @ ratios) / paid.std()


def in_parallel(function, jobs):
    """Each in a process of its own, so that its peak of memory is its own too."""
    with multiprocessing.get_context("fork").Pool(2, maxtasksperchild=1) as pool:
        yield from pool.imap(function, jobs)


def summary(label, results):
    def count(passes):
        return sum(map(passes, results))

    seconds = [each.seconds for each in results]
    return (
        f"| {label} | {len(results)} | {count(lambda r: r.fresh >= ENOUGH)} "
        f"| {count(lambda r: r.changed >= ENOUGH)} "
        f"| {np.clip([each.changed for each in results], 0, 1).mean():.2f} "
        f"| {count(lambda r: r.controller >= r.clone - SLACK)} | {count(lambda r: r.terms <= 5)} "
        f"| {np.mean([each.terms for each in results]):.1f} "
        f"| {np.median(seconds):.0f} | {max(seconds):.0f} "
        f"| {max(each.megabytes for each in results):.0f} |"
    )


def main(pattern="", *changes):
    numbers = {name: json.loads(value) for name, value in (each.split("=") for each in changes)}
    measured = partial(measure, seed=numbers.pop("seed", 0))
    METHODS["formula"].recipe = Recipe(**numbers)
    results = []
    for result in in_parallel(measured, [c for c in cases() if re.search(pattern, str(c))]):
        print(result, flush=True)
        results.append(result)
    print("| | cases | fresh | changed | its mean | controller | short | terms | s | worst | MB |")
    groups = {"tuned on": TUNED_ON, "untouched": UNTOUCHED, "all": TUNED_ON | UNTOUCHED}
    groups |= {name: [name] for name in groups["all"]} | {e: [e] for e in TUNED_ON["Lane"]}
    for label, names in groups.items():
        if group := [r for r in results if r.case.system in names or r.case.expert in names]:
            print(summary(label, group))


if __name__ == "__main__":
    main(*sys.argv[1:])
