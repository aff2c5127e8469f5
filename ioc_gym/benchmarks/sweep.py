"""Run the benchmark, in parallel or on a cluster, resuming whatever its folder already holds."""

from __future__ import annotations

import dataclasses
import functools
import json
import uuid
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from tqdm import tqdm

from ioc_gym._runtime.files import PathLike, all_writable, writable_folder, write_text
from ioc_gym.benchmarks.methods import DEFAULT_METHODS, EXPERT, METHODS, NEED_IMITATION
from ioc_gym.benchmarks.output import RESULT_FILES, VERSION, write_results
from ioc_gym.benchmarks.runs import Record, Run, execute
from ioc_gym.benchmarks.summary import Row, summarise, tidy
from ioc_gym.benchmarks.tasks import QUICK, SHIFTS, TASKS, TRAINING_SHIFTS, Condition, Sizes, Task
from ioc_gym.benchmarks.trial import Method
from ioc_gym.benchmarks.workers import check_jobs, completed
from ioc_gym.errors import InputError, listed, optional_import, positive_integer

F = TypeVar("F", bound=Callable[..., Any])


def run_benchmark(
    out: PathLike,
    *,
    envs: Iterable[str | Task] | None = None,
    methods: Iterable[str | Method] | None = None,
    seeds: int = 10,
    quick: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
) -> list[Row]:
    """Write results.csv, summary.csv, results.json and report.html, and return the summary.

    Args:
        out: a folder. Runs that it already holds are not repeated, unless they failed.
        envs: names, or functions `env(factor)` that give an environment with a model and a true
            cost, its physical parameters scaled by the factor.
        methods: names, or functions of a `Trial`. The expert always runs, as the yardstick.
        quick: smaller sizes, for trying things out.
        jobs: processes, or -1 for one a core.
        scheduler: the address of a Dask scheduler whose workers have ioc-gym.
    """
    tasks = _by_name(TASKS if envs is None else envs, TASKS, "envs")
    wanted = [m for m in (DEFAULT_METHODS if methods is None else _listed(methods)) if m != EXPERT]
    functions = _by_name(wanted, METHODS, "methods")
    if any(name in NEED_IMITATION for name in wanted):
        optional_import("imitation", "imitation", f"Each of the methods {listed(NEED_IMITATION)}")
    check_jobs(jobs)
    sizes = QUICK if quick else Sizes()
    runs = _plan(list(tasks), list(functions), positive_integer(seeds, "seeds"))
    folder = _prepare(Path(out), sizes)
    stored = {run: _read(folder / run.file_name) for run in runs}
    records = {run: found for run, found in stored.items() if found and not found["error"]}

    sweep = uuid.uuid4().hex
    calls = {
        run: functools.partial(
            execute, run, tasks[run.env], functions.get(run.method), sizes, sweep
        )
        for run in runs
        if run not in records
    }
    all_writable(folder / run.file_name for run in calls)
    with completed(calls, jobs, scheduler) as results:
        bar = {"total": len(runs), "initial": len(records), "mininterval": 2, "delay": 2}
        for run, record in tqdm(results, "Runs", **bar):
            write_text(folder / run.file_name, json.dumps(record))
            records[run] = record

    ordered = [records[run] for run in runs]
    rows = tidy(ordered)
    summary = summarise(rows)
    write_results(Path(out), ordered, rows, summary, sizes, seeds)
    return summary


def _plan(envs: list[str], methods: list[str], seeds: int) -> list[Run]:
    shifted = [Condition(name, v) for name in TRAINING_SHIFTS for v in SHIFTS[name].severities]
    fits = [(EXPERT, Condition())] + [(m, c) for m in methods for c in (Condition(), *shifted)]
    return [
        Run(env, method, seed, c) for env in envs for seed in range(seeds) for method, c in fits
    ]


def _listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str) or callable(given) else list(given)


def _by_name(given: Iterable[str | F], known: Mapping[str, F], argument: str) -> dict[str, F]:
    chosen: dict[str, F] = {}
    for entry in _listed(given):
        if callable(entry):
            name = getattr(entry, "__name__", type(entry).__name__)
            if name in (*known, *chosen, EXPERT):
                raise InputError(
                    f"{argument} has two entries called {name!r}. Rename your function."
                )
            chosen[name] = entry
            continue
        name = str(entry).removeprefix("ioc_gym/").removesuffix("-v0")
        if name not in known:
            raise InputError(
                f"{argument} has {entry!r}. Pass a function, or one of {listed(known)}."
            )
        chosen[name] = known[name]
    if not chosen and argument == "envs":
        raise InputError(f"envs is empty. Pass a function, or one of {listed(known)}.")
    return chosen


def _prepare(out: Path, sizes: Sizes) -> Path:
    """The folder of finished runs, once it is known to hold no others than ours."""
    settings = {"version": VERSION, "sizes": dataclasses.asdict(sizes)}
    writable_folder(out, RESULT_FILES)
    path = writable_folder(out / "runs", ()) / "settings.json"
    if (found := _read(path)) is None:
        write_text(path, json.dumps(settings))
    elif found != settings:
        raise InputError(
            f"{out} holds runs made with {found}, not {settings}. Pass another folder."
        )
    return path.parent


def _read(path: Path) -> Record | None:
    try:
        return json.loads(path.read_bytes())
    except FileNotFoundError:
        return None
    except ValueError:
        raise InputError(f"{path} is damaged. Delete it, and that run is made again.") from None
