"""`ioc-gym reproduce`"""

from __future__ import annotations

import argparse
from pathlib import Path

from ioc_gym.benchmarks.paper.reproduction import reproduce


def run(arguments: argparse.Namespace) -> None:
    print(reproduce(Path(arguments.out), arguments.quick, arguments.jobs, arguments.seed))
    print(f"Figures, CSV files and this table: {arguments.out}")
