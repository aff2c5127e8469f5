"""`ioc-gym benchmark`"""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from types import ModuleType
from typing import Any

from ioc_gym.benchmarks import run_benchmark
from ioc_gym.benchmarks.output import RESULT_FILES, markdown_table
from ioc_gym.benchmarks.report import cloning_wins, headline
from ioc_gym.benchmarks.summary import never_ran
from ioc_gym.cli.arguments import users_object, words
from ioc_gym.cli.outputs import protect_inputs
from ioc_gym.errors import InputError


def run(arguments: argparse.Namespace) -> None:
    out, files = Path(arguments.out), dict[Path, ModuleType]()
    envs = _resolved(arguments.envs, "--envs", files)
    methods = _resolved(arguments.methods, "--methods", files)
    protect_inputs(arguments, [out / name for name in RESULT_FILES])
    summary = run_benchmark(
        out,
        envs=envs,
        methods=methods,
        seeds=(2 if arguments.quick else 10) if arguments.seeds is None else arguments.seeds,
        quick=arguments.quick,
        jobs=arguments.jobs,
        scheduler=arguments.scheduler,
    )
    print("True cost relative to the expert's, as the interquartile mean over seeds:\n")
    print(markdown_table(headline(summary)), "", *cloning_wins(summary), sep="\n")
    if any(row["failed"] for row in summary):
        print("* Some runs failed, and count as the worst cost. The report gives their errors.")
    print(f"Report: {out / 'report.html'}")
    if failed := never_ran(summary):
        rows = json.loads((out / "results.json").read_bytes())["results"]
        error = next(row["error"] for row in rows if (row["env"], row["method"]) == failed[0])
        raise InputError(
            f"Every run failed for {', '.join(f'{method} on {env}' for env, method in failed)}. "
            f"Mend the cause, and the same command tries them again. The first error: {error}"
        )


def _resolved(
    given: list[str] | None, flag: str, files: dict[Path, ModuleType]
) -> list[Any] | None:
    return given and [users_object(n, flag, files) if ":" in n else n for n in words(given)]
