"""Run the benchmark, in parallel or on a cluster, resuming whatever its folder already holds."""

from __future__ import annotations

import dataclasses
import functools
import importlib.util
import itertools
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ioc_gym._runtime.files import PathLike, all_writable, writable_folder, write_text
from ioc_gym.benchmarks import methods as known
from ioc_gym.benchmarks.cases import (
    Cases,
    with_aims,
    with_demonstrations,
    with_everyday,
    with_own_experts,
)
from ioc_gym.benchmarks.output import RESULT_FILES, write_results
from ioc_gym.benchmarks.runs import Record, Run, Subject, condition_of, execute
from ioc_gym.benchmarks.selection import as_list, by_name, selected
from ioc_gym.benchmarks.shifts import NO_SHIFT, Condition, conditions_of
from ioc_gym.benchmarks.summary import RELATIVE_COST, SAVING, SCORE, Row, grouped
from ioc_gym.benchmarks.tasks import (
    EVERYDAY,
    QUICK,
    QUICK_EVERYDAY,
    QUICK_RECORDED,
    RECORDED,
    Sizes,
    Task,
)
from ioc_gym.benchmarks.trial import Method
from ioc_gym.benchmarks.workers import check_jobs, run_calls
from ioc_gym.errors import InputError, listed, optional_import, positive_integer, positive_number


def run_benchmark(
    out: PathLike,
    *,
    envs: Iterable[str | Task] | None = None,
    methods: Iterable[str | Method] | None = None,
    seeds: int = 10,
    quick: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    demonstrations: Any = None,
    episodes: int | None = None,
    experts: Iterable[str] | None = None,
    shifts: Iterable[str] | None = None,
    aims: Iterable[str] | bool = False,
    rl_budget: float = 1.0,
    everyday: Iterable[str] | bool = False,
) -> list[Row]:
    """Write results.csv, summary.csv, results.json and report.html, and return the summary.

    Args:
        out: a folder. Runs that it already holds are not repeated, unless they failed.
        envs: names, or functions `env(factor)` that give an environment with a model and a true
            cost, its physical parameters scaled by the factor.
        methods: names, or functions of a `Trial`. The expert always runs, as the yardstick.
            "retrained" adds a fresh agent on our reward, on each other's, and on the true one.
        quick: smaller sizes, for trying things out.
        jobs: processes, or -1 for one a core.
        scheduler: the address of a Dask scheduler whose workers have ioc-gym.
        demonstrations: someone else's, as a path or as data, or a list with one for each of `envs`.
            Those may then be the ids of any environments with a model, and methods get a `score`.
        episodes: the most of those demonstrations to use.
        experts: otherwise, any of "optimal", "short_horizon", "hidden_feature", "rl".
        shifts: the names of those to test; "gravity" stands for it told and untold. None is all.
        aims: in place of `envs`, the shipped suite: True, or the names of aims or of robots. By
            default it has "retrained", and no shifts.
        rl_budget: a factor on the steps of whatever learns by RL, such as a fresh agent.
        everyday: in place of `envs`, the systems that bring no features: True, or their names. By
            default they have "retrained", and imitation's methods if that is installed.
    """
    check_jobs(jobs)
    positive_integer(seeds, "seeds")
    rl_budget = positive_number(rl_budget, "rl_budget")
    own = {"envs": envs, "demonstrations": demonstrations, "episodes": episodes, "experts": experts}
    _refuse_conflicts({"aims": aims, "everyday": everyday} | own)
    if everyday is not False:
        metric, sizes = SAVING, (QUICK_EVERYDAY if quick else EVERYDAY).with_rl(rl_budget)
        peers = known.NEED_IMITATION if importlib.util.find_spec("imitation") else ()
        subjects = _subjects(methods, ["cost_learner", "clone", known.RETRAINED, *peers])
        cases = with_everyday(everyday, sizes)
    elif aims is not False:
        metric, sizes = SCORE, (QUICK_RECORDED if quick else RECORDED).with_rl(rl_budget)
        subjects = _subjects(methods, ["cost_learner", "clone", known.RETRAINED])
        cases, shifts = with_aims(aims, sizes), shifts or ()
    elif demonstrations is not None:
        metric, sizes = SCORE, (QUICK_RECORDED if quick else RECORDED).with_rl(rl_budget)
        subjects = _subjects(methods, ["cost_learner", "clone"])
        cases = with_demonstrations(envs, demonstrations, episodes, sizes)
    else:
        metric, sizes = RELATIVE_COST, (QUICK if quick else Sizes()).with_rl(rl_budget)
        subjects = _subjects(methods, ["cost_learner", "paper", "clone"])
        cases = with_own_experts(envs, experts, sizes)
    plan = _plan(cases, subjects, seeds, shifts)
    folder = _prepare(Path(out), metric.version, sizes, cases)
    records = _complete(folder, plan, cases, jobs, scheduler)
    return write_results(Path(out), records, metric, cases, sizes)


def _refuse_conflicts(arguments: Mapping[str, Any]) -> None:
    given = [name for name, value in arguments.items() if value is not None and value is not False]
    if len(given) > 1 and (suite := given[0]) in ("aims", "everyday"):
        others = ", ".join(f"{name}=" for name in given[1:])
        raise InputError(f"{suite}= brings its own environments and episodes. Leave out {others}.")
    if "episodes" in given and "demonstrations" not in given:
        raise InputError("episodes= limits demonstrations=, and there are none. Leave it out.")
    if "experts" in given and "demonstrations" in given:
        raise InputError("experts= and demonstrations= both name the expert. Pass one.")


def _subjects(given: Any, usual: Iterable[str]) -> dict[str, Subject]:
    """What is run under each method's name in the results, apart from a case's own yardsticks."""
    wanted = [m for m in as_list(usual if given is None else given) if m not in known.YARDSTICKS]
    functions = by_name(wanted, known.METHODS | {known.RETRAINED: known.cost_learner}, "methods")
    if any(name in known.NEED_IMITATION for name in wanted):
        purpose = f"Each of the methods {listed(known.NEED_IMITATION)}"
        optional_import("imitation", "imitation", purpose)
    subjects = {name: Subject(function) for name, function in functions.items()}
    if known.RETRAINED in wanted:
        for name, function in functions.items():
            if name in known.WITH_REWARDS or function not in known.METHODS.values():
                subjects[f"{known.RETRAINED} ({name})"] = Subject(function, retrained=True)
        subjects[known.RETRAINED] = Subject(known.cost_learner, retrained=True)
        subjects[known.ON_TRUTH] = Subject(retrained=True)
    return subjects


def _plan(cases: Cases, subjects: Mapping[str, Subject], seeds: int, shifts: Any) -> list[Run]:
    if taken := {name for case in cases.values() for name in case.yardsticks} & set(subjects):
        raise InputError(f"{listed(taken)} is a yardstick of this sweep. Rename your function.")
    offered = {c.shift: c.change for case in cases.values() for c in conditions_of(case.shifts)}
    chosen = offered if shifts is None else selected(shifts, offered | {"none": "none"}, "shifts")
    plan = []
    for (env, case), seed in itertools.product(cases.items(), range(seeds)):
        shifted = [c for c in conditions_of(case.shifts) if c.shift in chosen]
        tests = [NO_SHIFT, *(c for c in shifted if not c.needs_a_fit)]
        # An untold controller is measured by the expert that is told.
        told = list(dict.fromkeys(tests + [c.as_told for c in tests]))
        measured = [NO_SHIFT] if case.fingerprint else told
        plan += [Run(env, name, seed, NO_SHIFT, Subject(), measured) for name in case.yardsticks]
        for name, subject in subjects.items():
            plan.append(Run(env, name, seed, NO_SHIFT, subject, tests))
            if subject.method is not None:
                plan += [Run(env, name, seed, c, subject, [c]) for c in shifted if c.needs_a_fit]
    return plan


def _complete(
    folder: Path, plan: list[Run], cases: Cases, jobs: int, scheduler: str | None
) -> list[Record]:
    """The records of the plan. Only the tests that the folder lacks are made, and it loses none."""
    stored = {run: _read(folder / run.file_name) for run in plan}
    records = {run: found for run, found in stored.items() if found and not found["error"]}

    def tests_of(run: Run) -> dict[Condition, Record]:
        return {condition_of(test): test for test in records.get(run, {}).get("tests", ())}

    def keep(runs: Sequence[Run], made: list[Record]) -> None:
        for run, record in zip(runs, made, strict=True):
            tests = tests_of(run) | {condition_of(test): test for test in record["tests"]}
            whole = records.get(run, {}) | record | {"tests": list(tests.values())}
            if run not in records or not record["error"]:
                write_text(folder / run.file_name, json.dumps(whole))
            records[run] = whole

    missing = {run: [c for c in run.tests if c not in tests_of(run)] for run in plan}
    due = [dataclasses.replace(run, tests=tests) for run, tests in missing.items() if tests]
    all_writable(folder / run.file_name for run in due)
    fits = map(tuple, grouped(due, lambda run: run.fit).values())
    calls = {runs: functools.partial(execute, runs, cases[runs[0].env]) for runs in fits}
    run_calls(calls, keep, jobs, scheduler)
    lacking = {(run.env, run.method) for run in plan if not records[run].get("has_reward", True)}
    kept = (run for run in plan if (run.env, run.method) not in lacking)
    return [records[run] | {"tests": [tests_of(run)[c] for c in run.tests]} for run in kept]


def _prepare(out: Path, version: int, sizes: Sizes, cases: Cases) -> Path:
    """The folder of finished runs, once it is known to hold no others than ours."""
    settings: Record = {"version": version, "sizes": dataclasses.asdict(sizes)}
    writable_folder(out, RESULT_FILES)
    path = writable_folder(out / "runs", ()) / "settings.json"
    found = _read(path)
    earlier = (found or {}).get("demonstrations", {})
    if found is not None and {key: found.get(key) for key in settings} != settings:
        raise InputError(f"{out} has runs made with {found}, not {settings}. Pass another folder.")
    if prints := {name: case.fingerprint for name, case in cases.items() if case.fingerprint}:
        if other := listed(env for env, each in prints.items() if earlier.get(env, each) != each):
            raise InputError(f"{out} has other demonstrations of {other}. Pass another folder.")
        settings["demonstrations"] = earlier | prints
    if settings != found:
        write_text(path, json.dumps(settings))
    return path.parent


def _read(path: Path) -> Record | None:
    try:
        return json.loads(path.read_bytes())
    except FileNotFoundError:
        return None
    except ValueError:
        raise InputError(f"{path} is damaged. Delete it, and that run is made again.") from None
