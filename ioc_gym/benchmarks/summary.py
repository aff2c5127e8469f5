"""From runs to tidy rows, and from those to interquartile means with bootstrap intervals."""

from __future__ import annotations

import collections
from typing import Any

import numpy as np
from scipy import stats

from ioc_gym._runtime import Array
from ioc_gym.benchmarks.methods import EXPERT
from ioc_gym.benchmarks.runs import Record
from ioc_gym.benchmarks.tasks import TRAINING_SHIFTS

Row = dict[str, Any]
METRICS = ("relative_cost", "diverged", "fit_seconds")
CEILING = 1000.0  # of the relative cost; a failed run counts as this
DIVERGED = 10  # times the expert's cost
RESAMPLES = 2000
MARGIN = 0.005  # A smaller difference in cost is called a tie, however certain.


def tidy(records: list[Record]) -> list[Row]:
    """A row for each environment, method, seed, shift and severity."""
    expert = {
        (record["env"], record["seed"], test["shift"], test["severity"]): test["costs"]
        for record in records
        for test in record["tests"]
        if record["method"] == EXPERT
    }
    rows = []
    for record in records:
        for test in record["tests"]:
            # The yardstick is always the expert that knows the true dynamics.
            shift, severity = test["shift"].replace("untold", "told"), test["severity"]
            condition = ("none", 0.0) if shift in TRAINING_SHIFTS else (shift, severity)
            reference = expert[record["env"], record["seed"], *condition]
            row = {key: record[key] for key in ("env", "method", "seed")}
            row |= {"shift": test["shift"], "severity": severity} | _scores(
                test["costs"], reference
            )
            error = record["error"] or (None if reference else "The expert's run failed.")
            rows.append(
                row | {key: record[key] for key in ("fit_seconds", "verdict")} | {"error": error}
            )
    return rows


def _scores(costs: list[float] | None, reference: list[float] | None) -> Row:
    if costs is None or reference is None:
        return {"cost": None, "relative_cost": CEILING, "diverged": 1.0}
    own, best = np.array(costs), np.array(reference)
    scale = max(abs(best.mean()), 1e-300)
    with np.errstate(over="ignore"):
        relative = 1 + (own.mean() - best.mean()) / scale
    diverged = own - best > (DIVERGED - 1) * np.maximum(np.abs(best), scale)
    return {
        "cost": own.mean(),
        "relative_cost": min(relative, CEILING),
        "diverged": diverged.mean(),
    }


def interquartile_mean(values: Array) -> tuple[float, float, float]:
    """With its 95% percentile-bootstrap interval over the seeds."""
    resamples = np.random.default_rng(0).choice(values, (RESAMPLES, len(values)))
    low, high = np.quantile(stats.trim_mean(resamples, 0.25, axis=1), [0.025, 0.975])
    return float(stats.trim_mean(values, 0.25)), float(low), float(high)


def summarise(rows: list[Row]) -> list[Row]:
    """`against_clone` compares seed by seed: "better", "worse", or "tie" if neither is shown."""
    groups = collections.defaultdict(list)
    for row in rows:
        groups[row["env"], row["method"], row["shift"], row["severity"]].append(row)
    summary = []
    for (env, method, shift, severity), group in groups.items():
        entry = {"env": env, "method": method, "shift": shift, "severity": severity}
        entry |= {"seeds": len(group), "failed": sum(row["error"] is not None for row in group)}
        for metric in METRICS:
            values = np.array([row[metric] for row in group if row[metric] is not None])
            figures = interquartile_mean(values) if len(values) else (None,) * 3
            entry |= dict(zip((metric, f"{metric}_low", f"{metric}_high"), figures, strict=True))
        clone = groups.get((env, "clone", shift, severity)) if method != "clone" else None
        summary.append(entry | {"against_clone": clone and _outcome(group, clone)})
    return summary


def never_ran(summary: list[Row]) -> list[tuple[str, str]]:
    """Each environment and method of which every run failed."""
    ran = {(row["env"], row["method"]) for row in summary if row["failed"] < row["seeds"]}
    pairs = dict.fromkeys((row["env"], row["method"]) for row in summary)
    return [pair for pair in pairs if pair not in ran]


def _outcome(ours: list[Row], theirs: list[Row]) -> str:
    gaps = [a["relative_cost"] - b["relative_cost"] for a, b in zip(ours, theirs, strict=True)]
    gap, low, high = interquartile_mean(np.array(gaps))
    if abs(gap) < MARGIN or low <= 0 <= high or len(gaps) < 3:
        return "tie"
    return "better" if gap < 0 else "worse"
