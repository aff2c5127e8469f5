"""The files that a benchmark leaves."""

from __future__ import annotations

import csv
import dataclasses
import io
import json
import platform
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

import ioc_gym
from ioc_gym._runtime import write_text
from ioc_gym.benchmarks.cases import Cases
from ioc_gym.benchmarks.runs import Record
from ioc_gym.benchmarks.summary import Metric, Row, summarise, tidy
from ioc_gym.benchmarks.tables import formula_table, reward_table
from ioc_gym.benchmarks.tasks import Sizes

CSV_FILES = {"results": "results.csv", "summary": "summary.csv"}
RESULT_FILES = "results.json", *CSV_FILES.values(), "report.html", "overview.png", "starts.png"
PACKAGES = ("numpy", "scipy", "gymnasium", "stable-baselines3", "torch", "imitation", "mujoco")


def versions() -> dict[str, str]:
    found = {name: each.version for name in PACKAGES for each in distributions(name=name)}
    return {"ioc-gym": ioc_gym.__version__, "python": platform.python_version()} | found


def write_results(
    out: Path, records: list[Record], metric: Metric, cases: Cases, sizes: Sizes
) -> list[Row]:
    """Write the JSON and CSV files and the report, and return the summary."""
    from ioc_gym.benchmarks.report import write_report

    summary = summarise(rows := tidy(records, metric))
    content: dict[str, Any] = {"format": "ioc-gym benchmark", "version": metric.version}
    content |= {"versions": versions(), "seeds": sorted({row["seed"] for row in rows})}
    content |= {"sizes": dataclasses.asdict(sizes), "summary": summary, "results": rows}
    if rewards := reward_table(records, summary):
        content["rewards"] = rewards
    if formulas := formula_table(records):
        content["formulas"] = formulas
    write_text(out / "results.json", json.dumps(content, indent=1))
    stamp = {"ioc_gym_version": ioc_gym.__version__, "format_version": metric.version}
    for key, name in CSV_FILES.items():
        write_csv(out / name, [row | stamp for row in content[key]])
    write_report(out, content, records, cases)
    return summary


def write_csv(path: Path, rows: list[Row]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows({key: _inert(value) for key, value in row.items()} for row in rows)
    write_text(path, text.getvalue())


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value
