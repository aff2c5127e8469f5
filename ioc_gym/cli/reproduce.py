"""`ioc-gym reproduce`"""

from __future__ import annotations

import argparse
from pathlib import Path

from ioc_gym.benchmarks.paper.reproduction import reproduce
from ioc_gym.errors import positive_integer


def run(arguments: argparse.Namespace) -> None:
    jobs = arguments.jobs if arguments.jobs == -1 else positive_integer(arguments.jobs, "--jobs")
    print(reproduce(Path(arguments.out), arguments.quick, jobs, arguments.seed))
    print(f"Figures, CSV files and this table: {arguments.out}")
