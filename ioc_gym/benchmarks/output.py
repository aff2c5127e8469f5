"""The files that a benchmark leaves."""

from __future__ import annotations

import csv
import dataclasses
import importlib.metadata
import io
import json
import platform
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import ioc_gym
from ioc_gym._runtime import write_text
from ioc_gym.benchmarks.reward_table import reward_table
from ioc_gym.benchmarks.runs import Record
from ioc_gym.benchmarks.summary import Metric, Row
from ioc_gym.benchmarks.tasks import Shift, Sizes

RESULT_FILES = (
    "results.json",
    "results.csv",
    "summary.csv",
    "report.html",
    "overview.png",
    "starts.png",
)
PACKAGES = ("numpy", "scipy", "gymnasium", "stable-baselines3", "torch", "imitation", "mujoco")


def versions() -> dict[str, str]:
    found = {"ioc-gym": ioc_gym.__version__, "python": platform.python_version()}
    for package in PACKAGES:
        for distribution in importlib.metadata.distributions(name=package):
            found[package] = distribution.version
    return found


def write_results(
    out: Path,
    records: list[Record],
    rows: list[Row],
    summary: list[Row],
    measure: Metric,
    shifts: Mapping[str, Shift],
    sizes: Sizes,
    seeds: int,
) -> None:
    from ioc_gym.benchmarks.report import write_report

    about = {
        "versions": versions(),
        "seeds": list(range(seeds)),
        "sizes": dataclasses.asdict(sizes),
    }
    content: dict[str, Any] = {"format": "ioc-gym benchmark", "version": measure.version, **about}
    content |= {"summary": summary, "results": rows}
    if rewards := reward_table(records, summary):
        content["rewards"] = rewards
    write_text(out / "results.json", json.dumps(content, indent=1))
    stamp = {"ioc_gym_version": ioc_gym.__version__, "format_version": measure.version}
    write_csv(out / "results.csv", [row | stamp for row in rows])
    write_csv(out / "summary.csv", [row | stamp for row in summary])
    write_report(out, records, rows, summary, shifts, about)


def write_csv(path: Path, rows: list[Row]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows({key: _inert(value) for key, value in row.items()} for row in rows)
    write_text(path, text.getvalue())


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value


def markdown_table(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)
