"""From runs to tidy rows, and from those to interquartile means with bootstrap intervals."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from ioc_gym._runtime import TINY, Array
from ioc_gym.benchmarks.methods import EXPERT, RANDOM
from ioc_gym.benchmarks.runs import Record, condition_of

Row = dict[str, Any]
CEILING = 1000.0  # of the relative cost; a failed run counts as this
DIVERGED = 10  # times the expert's cost
FLOOR = -1.0  # of the score, which a runaway's would otherwise dominate
EPIC = "epic_distance"  # a column of the rows whose policy is a fresh agent
RESAMPLES = 2000
FEWEST_SEEDS = 3  # for a difference to count as shown


@dataclasses.dataclass(frozen=True)
class Metric:
    """What methods are compared by."""

    column: str
    label: str
    version: int  # of the folder's format
    tidy: Callable[[list[Record]], list[Row]]
    is_cost: bool  # Then less is better, and it is averaged as a ratio.
    margin: float  # A smaller difference is called a tie, however certain.
    others: tuple[str, ...]  # the columns that are summarised beside it


def _relative_costs(records: list[Record]) -> list[Row]:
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
            condition = ("none", 0.0) if condition_of(test).needs_a_fit else (shift, severity)
            reference = expert[record["env"], record["seed"], *condition]
            rows.append(_row(record, test, _ratios(test["costs"], reference), bool(reference)))
    return rows


def _scores(records: list[Record]) -> list[Row]:
    """The same rows, with returns scaled from a random policy's to the demonstrations'."""
    ends = {
        (record["env"], record["seed"], record["method"]): -np.mean(costs)
        for record in records
        if record["method"] in (RANDOM, EXPERT) and (costs := record["tests"][0]["costs"])
    }
    rows = []
    for record in records:
        zero, one = (ends.get((record["env"], record["seed"], end)) for end in (RANDOM, EXPERT))
        for test in record["tests"]:
            total, score = test["costs"] and -np.mean(test["costs"]), 0.0
            if total is not None and zero is not None and one is not None:
                score = max((total - zero) / (abs(one - zero) + TINY), FLOOR)
            rows.append(
                _row(record, test, {"return": total, "score": score}, None not in (zero, one))
            )
    return rows


def _row(record: Record, test: Record, figures: Row, has_yardstick: bool) -> Row:
    row = {key: record[key] for key in ("env", "method", "seed")}
    row |= {key: test[key] for key in ("shift", "severity")} | figures
    error = record["error"] or (None if has_yardstick else "The expert's run failed.")
    row |= {key: record[key] for key in ("fit_seconds", "verdict")} | {"error": error}
    if "distances" in record:  # The first is from the environment's own reward.
        row[EPIC] = next(iter(record["distances"].values()), None)
    return row


def _ratios(costs: list[float] | None, reference: list[float] | None) -> Row:
    if costs is None or reference is None:
        return {"cost": None, "relative_cost": CEILING, "diverged": 1.0}
    own, best = np.array(costs), np.array(reference)
    scale = max(abs(best.mean()), TINY)
    with np.errstate(over="ignore"):
        relative = 1 + (own.mean() - best.mean()) / scale
    diverged = own - best > (DIVERGED - 1) * np.maximum(np.abs(best), scale)
    return {
        "cost": own.mean(),
        "relative_cost": min(relative, CEILING),
        "diverged": diverged.mean(),
    }


RELATIVE_COST = Metric(
    "relative_cost", "true cost, relative to the optimal controller's", 1, _relative_costs,
    is_cost=True, margin=0.005, others=("diverged", "fit_seconds"),
)  # fmt: skip
SCORE = Metric(
    "score", "true return, from a random policy's (0) to the demonstrations' (1)", 2, _scores,
    is_cost=False, margin=0.02, others=("return", "fit_seconds"),
)  # fmt: skip


def measure_of(rows: list[Row]) -> Metric:
    measure = SCORE if SCORE.column in rows[0] else RELATIVE_COST
    retrained = any(EPIC in row for row in rows)
    return dataclasses.replace(measure, others=measure.others + (EPIC,) * retrained)


def interquartile_mean(values: Array) -> tuple[float, float, float]:
    """With its 95% percentile-bootstrap interval over the seeds."""
    resamples = np.random.default_rng(0).choice(values, (RESAMPLES, len(values)))
    low, high = np.quantile(stats.trim_mean(resamples, 0.25, axis=1), [0.025, 0.975])
    return float(stats.trim_mean(values, 0.25)), float(low), float(high)


def summarise(rows: list[Row], measure: Metric) -> list[Row]:
    """`against_clone` compares seed by seed: "better", "worse", or "tie" if neither is shown."""
    groups = collections.defaultdict(list)
    for row in rows:
        groups[row["env"], row["method"], row["shift"], row["severity"]].append(row)
    summary = []
    for (env, method, shift, severity), group in groups.items():
        entry = {"env": env, "method": method, "shift": shift, "severity": severity}
        entry |= {"seeds": len(group), "failed": sum(row["error"] is not None for row in group)}
        for metric in (measure.column, *measure.others):
            values = np.array([row[metric] for row in group if row.get(metric) is not None])
            figures = interquartile_mean(values) if len(values) else (None,) * 3
            entry |= dict(zip((metric, f"{metric}_low", f"{metric}_high"), figures, strict=True))
        clone = groups.get((env, "clone", shift, severity)) if method != "clone" else None
        summary.append(entry | {"against_clone": clone and _outcome(group, clone, measure)})
    return summary


def never_ran(summary: list[Row]) -> list[tuple[str, str]]:
    """Each environment and method of which every run failed."""
    ran = {(row["env"], row["method"]) for row in summary if row["failed"] < row["seeds"]}
    pairs = dict.fromkeys((row["env"], row["method"]) for row in summary)
    return [pair for pair in pairs if pair not in ran]


def _outcome(ours: list[Row], theirs: list[Row], measure: Metric) -> str:
    gaps = [a[measure.column] - b[measure.column] for a, b in zip(ours, theirs, strict=True)]
    gap, low, high = interquartile_mean(np.array(gaps))
    if abs(gap) < measure.margin or low <= 0 <= high or len(gaps) < FEWEST_SEEDS:
        return "tie"
    return "better" if (gap < 0) == measure.is_cost else "worse"
