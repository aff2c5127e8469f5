"""Run the benchmark, in parallel or on a cluster, resuming whatever its folder already holds."""

from __future__ import annotations

import dataclasses
import functools
import json
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ioc_gym._runtime.files import PathLike, all_writable, writable_folder, write_text
from ioc_gym.benchmarks import methods as known
from ioc_gym.benchmarks.cases import (
    Case,
    as_list,
    by_name,
    with_aims,
    with_demonstrations,
    with_own_experts,
)
from ioc_gym.benchmarks.output import RESULT_FILES, write_results
from ioc_gym.benchmarks.runs import Record, Run, Subject, condition_of, execute
from ioc_gym.benchmarks.summary import RELATIVE_COST, SCORE, Row, measure_of, summarise
from ioc_gym.benchmarks.tasks import (
    QUICK,
    QUICK_RECORDED,
    RECORDED,
    Condition,
    Sizes,
    Task,
    conditions_of,
)
from ioc_gym.benchmarks.trial import Method
from ioc_gym.benchmarks.workers import check_jobs, completed
from ioc_gym.errors import InputError, listed, optional_import, positive_integer, positive_number

Plan = dict[Run, list[Condition]]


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
    """
    check_jobs(jobs)
    positive_integer(seeds, "seeds")
    is_recorded = aims is not False or demonstrations is not None
    full, brief = (RECORDED, QUICK_RECORDED) if is_recorded else (Sizes(), QUICK)
    sizes = (brief if quick else full).with_rl(positive_number(rl_budget, "rl_budget"))
    measure = SCORE if is_recorded else RELATIVE_COST
    if aims is not False:
        if any(each is not None for each in (envs, demonstrations, episodes, experts)):
            raise InputError(
                "The aims bring their own robots and episodes. Leave out envs=, demonstrations=, "
                "episodes= and experts=."
            )
        shifts = shifts or ()
        functions, cases = _methods(methods, known.DEFAULT_AIMS_METHODS), with_aims(aims, sizes)
    elif demonstrations is None:
        if episodes is not None:
            raise InputError("episodes= limits demonstrations=, and there are none. Leave it out.")
        functions = _methods(methods, known.DEFAULT_METHODS)
        cases = with_own_experts(envs, experts, sizes)
    else:
        if experts is not None:
            raise InputError("experts= and demonstrations= both name the expert. Pass one.")
        functions = _methods(methods, known.DEFAULT_RECORDED_METHODS)
        cases = with_demonstrations(envs, demonstrations, episodes, sizes)
    plan = _plan(cases, functions, seeds, shifts)
    folder = _prepare(Path(out), measure.version, sizes, cases)
    records = _complete(folder, plan, cases, functions, jobs, scheduler)
    rows = measure.tidy(records)
    summary = summarise(rows, measure_of(rows))
    axes = {name: shift for case in cases.values() for name, shift in case.shifts.items()}
    write_results(Path(out), records, rows, summary, measure, axes, sizes, seeds)
    return summary


def _methods(given: Any, usual: Iterable[str]) -> dict[str, Subject]:
    """The source of each name that the results will have, but for a case's own yardsticks."""
    wanted = [m for m in as_list(usual if given is None else given) if m not in known.YARDSTICKS]
    functions = by_name(wanted, known.METHODS | {known.RETRAINED: known.cost_learner}, "methods")
    if any(name in known.NEED_IMITATION for name in wanted):
        purpose = f"Each of the methods {listed(known.NEED_IMITATION)}"
        optional_import("imitation", "imitation", purpose)
    sources = {name: Subject(name, function) for name, function in functions.items()}
    if known.RETRAINED in wanted:
        for name, function in functions.items():
            is_ours = function is known.METHODS.get(name)
            if function is not known.cost_learner and (name in known.WITH_REWARDS or not is_ours):
                sources[f"{known.RETRAINED} ({name})"] = sources[name]
        # It shares the fit of cost_learner, unless a user's method has taken that name.
        taken = functions.get("cost_learner", known.cost_learner) is not known.cost_learner
        ours = "our cost_learner" if taken else "cost_learner"
        sources[known.RETRAINED] = Subject(ours, known.cost_learner)
        sources[known.ON_TRUTH] = Subject(known.ON_TRUTH)
    return sources


def _plan(
    cases: Mapping[str, Case], methods: Mapping[str, Subject], seeds: int, shifts: Any
) -> Plan:
    chosen, plan = _chosen(cases, shifts), Plan()
    if taken := {name for case in cases.values() for name in case.yardsticks} & set(methods):
        raise InputError(
            f"This sweep has a yardstick called {listed(taken)}. Rename your function."
        )
    for env, case in cases.items():
        shifted = [c for c in conditions_of(case.shifts) if c.shift in chosen]
        tests = [Condition(), *(c for c in shifted if not c.needs_a_fit)]
        fits = {Condition(): tests} | {c: [c] for c in shifted if c.needs_a_fit}
        # An untold controller is measured by the expert that is told.
        told = [Condition(c.shift.replace("untold", "told"), c.severity) for c in tests]
        measured = [Condition()] if case.fingerprint else list(dict.fromkeys(tests + told))
        for seed in range(seeds):
            plan |= {Run(env, name, seed, Condition()): measured for name in case.yardsticks}
            for name, source in methods.items():
                own = fits if source.method else {Condition(): tests}
                plan |= {Run(env, name, seed, c): tested for c, tested in own.items()}
    return plan


def _chosen(cases: Mapping[str, Case], shifts: Any) -> set[str]:
    offered = dict.fromkeys(name for case in cases.values() for name in case.shifts)
    chosen: set[str] = set()
    for name in offered if shifts is None else as_list(shifts):
        if not (found := {name, f"{name}_told", f"{name}_untold"} & {*offered, "none"}):
            raise InputError(f"shifts has {name!r}. Pass some of {listed([*offered, 'none'])}.")
        chosen |= found
    return chosen


def _complete(
    folder: Path,
    plan: Plan,
    cases: Mapping[str, Case],
    methods: Mapping[str, Subject],
    jobs: int,
    scheduler: str | None,
) -> list[Record]:
    """The records of the plan. Only the tests that the folder lacks are made, and it loses none."""
    stored = {run: _read(folder / run.file_name) for run in plan}
    records = {run: found for run, found in stored.items() if found and not found["error"]}
    tests = {run: {condition_of(t): t for t in found["tests"]} for run, found in records.items()}
    fits: dict[Run, Plan] = {}  # Runs that need the same fit are made by one call.
    sources = {run: methods.get(run.method, Subject(run.method)) for run in plan}
    for run, wanted in plan.items():
        if missing := [each for each in wanted if each not in tests.setdefault(run, {})]:
            fits.setdefault(dataclasses.replace(run, method=sources[run].name), {})[run] = missing
    sweep = uuid.uuid4().hex
    calls = {
        fit: functools.partial(execute, runs, cases[fit.env], sources[next(iter(runs))], sweep)
        for fit, runs in fits.items()
    }
    all_writable(folder / run.file_name for runs in fits.values() for run in runs)
    with completed(calls, jobs, scheduler) as results:
        done = len(plan) - sum(map(len, fits.values()))
        made = (pair for fit, found in results for pair in zip(fits[fit], found, strict=True))
        for run, record in tqdm(made, "Runs", len(plan), initial=done, mininterval=2, delay=2):
            tests[run] |= {condition_of(test): test for test in record["tests"]}
            whole = records.get(run, {}) | record | {"tests": list(tests[run].values())}
            if run not in records or not record["error"]:
                write_text(folder / run.file_name, json.dumps(whole))
            records[run] = whole
    lacking = {(run.env, run.method) for run in plan if not records[run].get("has_reward", True)}
    return [
        records[run] | {"tests": [tests[run][c] for c in plan[run]]}
        for run in plan
        if (run.env, run.method) not in lacking
    ]


def _prepare(out: Path, version: int, sizes: Sizes, cases: Mapping[str, Case]) -> Path:
    """The folder of finished runs, once it is known to hold no others than ours."""
    settings: Record = {"version": version, "sizes": dataclasses.asdict(sizes)}
    writable_folder(out, RESULT_FILES)
    path = writable_folder(out / "runs", ()) / "settings.json"
    found = _read(path)
    earlier = (found or {}).get("demonstrations", {})
    if found is not None and {key: found.get(key) for key in settings} != settings:
        raise InputError(
            f"{out} holds runs made with {found}, not {settings}. Pass another folder."
        )
    if prints := {name: case.fingerprint for name, case in cases.items() if case.fingerprint}:
        if others := [name for name, each in prints.items() if earlier.get(name, each) != each]:
            raise InputError(
                f"{out} has runs on other demonstrations of {listed(others)}. Pass another folder."
            )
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
