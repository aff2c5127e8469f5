"""`ioc-gym benchmark`"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from ioc_gym.benchmarks import run_benchmark
from ioc_gym.benchmarks.output import markdown_table
from ioc_gym.benchmarks.report import cloning_wins, headline
from ioc_gym.cli.arguments import users_object, words


def run(arguments: argparse.Namespace) -> None:
    summary = run_benchmark(
        arguments.out,
        envs=_resolved(arguments.envs, "--envs"),
        methods=_resolved(arguments.methods, "--methods"),
        seeds=(2 if arguments.quick else 10) if arguments.seeds is None else arguments.seeds,
        quick=arguments.quick,
        jobs=arguments.jobs,
        scheduler=arguments.scheduler,
    )
    print("True cost relative to the expert's, as the interquartile mean over seeds:\n")
    print(markdown_table(headline(summary)), "", *cloning_wins(summary), sep="\n")
    if any(row["failed"] for row in summary):
        print("* Some runs failed, and count as the worst cost. The report gives their errors.")
    print(f"Report: {Path(arguments.out) / 'report.html'}")


def _resolved(given: list[str] | None, flag: str) -> list[Any] | None:
    return given and [users_object(name, flag) if ":" in name else name for name in words(given)]
