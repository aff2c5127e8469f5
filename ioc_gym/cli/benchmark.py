"""`ioc-gym benchmark`"""

from __future__ import annotations

import argparse
import json
import re
from operator import itemgetter
from pathlib import Path
from typing import Any

from ioc_gym.benchmarks import run_benchmark
from ioc_gym.benchmarks.output import RESULT_FILES
from ioc_gym.benchmarks.standings import cloning_wins, findings, standings_of
from ioc_gym.benchmarks.summary import FEWEST_SEEDS, grouped, metric_of
from ioc_gym.benchmarks.tables import as_markdown, headline
from ioc_gym.cli.arguments import flags, users_object
from ioc_gym.cli.outputs import protect_inputs
from ioc_gym.errors import InputError


def run(arguments: argparse.Namespace) -> None:
    out, files = Path(arguments.out), dict[Path, Any]()
    envs = arguments.envs and [_resolved(name, "--envs", files) for name in arguments.envs]
    methods = arguments.methods and [_resolved(m, "--methods", files) for m in arguments.methods]
    protect_inputs(arguments, [out / name for name in RESULT_FILES])
    seeds = _usual_seeds(arguments) if arguments.seeds is None else arguments.seeds
    given = flags(arguments, "demonstrations", "episodes", "experts", "shifts")
    given |= flags(arguments, "quick", "rl_budget", "jobs", "scheduler")
    for suite in ("aims", "everyday"):
        names = getattr(arguments, suite)
        given[suite] = names is not None and (names or True)
    summary = run_benchmark(out, envs=envs, methods=methods, seeds=seeds, **given)
    results = json.loads((out / "results.json").read_bytes())
    print(f"The {metric_of(summary).label}, as the interquartile mean over seeds:\n")
    print(as_markdown(headline(summary)), end="\n\n")
    for table in filter(None, map(results.get, ("rewards", "formulas"))):
        print(as_markdown(table), end="\n\n")
    print(*findings(*standings_of(results["results"])), *cloning_wins(summary), sep="\n")
    if seeds < FEWEST_SEEDS:
        print(f"Conclusions need {FEWEST_SEEDS} seeds or more.")
    if any(row["failed"] for row in summary):
        print("* Some runs failed, and count as the worst result. The report gives their errors.")
    print(f"Report: {out / 'report.html'}")
    groups = grouped(results["results"], itemgetter("method", "env")).items()
    if failed := {" on ".join(key): rows for key, rows in groups if all(r["error"] for r in rows)}:
        raise InputError(
            f"Every run failed for {', '.join(failed)}. Mend the cause, and the same command tries "
            f"them again. The first error: {next(iter(failed.values()))[0]['error']}"
        )


def _usual_seeds(arguments: argparse.Namespace) -> int:
    if arguments.everyday is not None:
        return 1 if arguments.quick else 3
    is_recorded = arguments.demonstrations or arguments.aims is not None
    return 2 if arguments.quick else 3 if is_recorded else 10


def _resolved(name: str, flag: str, files: dict[Path, Any]) -> Any:
    is_id = re.search(r"-v\d+$", name)  # Gymnasium's ids may begin with `module:`.
    return users_object(name, flag, files) if ":" in name and not is_id else name
