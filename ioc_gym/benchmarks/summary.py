"""From runs to tidy rows, and from those to interquartile means with bootstrap intervals."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import stats

from ioc_gym._runtime import TINY, Array
from ioc_gym.benchmarks.methods import CONSTANT, EXPERT, RANDOM
from ioc_gym.benchmarks.runs import Record, condition_of
from ioc_gym.benchmarks.shifts import NO_SHIFT

T = TypeVar("T")
Row = dict[str, Any]
Costs = list[float] | None  # of a test's episodes, unless its run failed

CEILING = 1000.0  # of the relative cost; a failed run counts as this
DIVERGED = 10  # times the expert's cost
FLOOR = -1.0  # of the score, which a runaway's would otherwise dominate
HOPELESS = 4  # times the expert's cost, at which a constant action that runs away is capped
EPIC = "epic_distance"  # a column of the rows whose policy is a fresh agent
ENDS = "", "_low", "_high"  # of the summary's columns for a figure and its interval
RESAMPLES, TAIL = 2000, 0.025  # of the bootstrap, and the share beyond each end of an interval
FEWEST_SEEDS = 3  # for a difference to count as shown


class Metric(NamedTuple):
    """What methods are compared by."""

    column: str
    label: str
    version: int  # of the folder's format
    yardsticks: tuple[str, ...]
    figures: Callable[..., Row]  # from a test's costs, and those of the yardsticks
    is_cost: bool  # Then less is better, and it is averaged as a ratio.
    margin: float  # A smaller difference is called a tie, however certain.
    beside: str  # another of the figures, which is summarised too
    limits: str  # how it is cut off, in sentences for the report


def _relative_cost(costs: Costs, expert: Costs) -> Row:
    if costs is None or expert is None:
        return {"cost": None, "relative_cost": CEILING, "diverged": 1.0}
    own, best = np.array(costs), np.array(expert)
    scale = max(abs(best.mean()), TINY)
    with np.errstate(over="ignore"):
        relative = min(1 + (own.mean() - best.mean()) / scale, CEILING)
    diverged = own - best > (DIVERGED - 1) * np.maximum(np.abs(best), scale)
    return {"cost": own.mean(), "relative_cost": relative, "diverged": diverged.mean()}


def _score(costs: Costs, random: Costs, expert: Costs) -> Row:
    total, zero, one = (-np.mean(each) if each else None for each in (costs, random, expert))
    if total is None or zero is None or one is None:
        return {"return": total, "score": 0.0}
    return {"return": total, "score": max((total - zero) / (abs(one - zero) + TINY), FLOOR)}


def _saving(costs: Costs, constant: Costs, expert: Costs) -> Row:
    own, zero, one = (float(np.mean(each)) if each else None for each in (costs, constant, expert))
    if own is None or zero is None or one is None:
        return {"cost": own, "score": 0.0}
    return {"cost": own, "score": max(share_saved(own, zero, one), FLOOR)}


def share_saved(cost: float, constant: float, expert: float) -> float:
    """A true cost, on a scale from a constant action's (0) to the expert's (1)."""
    constant = min(constant, HOPELESS * expert) if expert > 0 else constant
    return (constant - cost) / (abs(constant - expert) + TINY)


_FLOORED = f"A score is at least {FLOOR:g}, and a failed run (*) counts as 0."
RELATIVE_COST = Metric(
    "relative_cost", "true cost, relative to the optimal controller's", 1,
    (EXPERT,), _relative_cost, is_cost=True, margin=0.005, beside="diverged",
    limits=f"It is capped at {CEILING:g}, which is also what a failed run (*) counts as. An "
    f"episode has diverged if it costs {DIVERGED} times the optimal one.",
)  # fmt: skip
SCORE = Metric(
    "score", "true return, from a random policy's (0) to the demonstrations' (1)", 2,
    (RANDOM, EXPERT), _score, is_cost=False, margin=0.02, beside="return",
    limits=f"Both ends are those of the unchanged environment. {_FLOORED}",
)  # fmt: skip
SAVING = SCORE._replace(
    label="true cost, from the best constant action's (0) to the expert's (1)", version=3,
    yardsticks=(CONSTANT, EXPERT), figures=_saving, beside="cost",
    limits=f"Both ends are made for the plant of the test, and the first is at most {HOPELESS} "
    f"times the second. {_FLOORED}",
)  # fmt: skip


def metric_of(rows: list[Row]) -> Metric:
    """That of some tidy rows, or of a summary."""
    if SCORE.column not in rows[0]:
        return RELATIVE_COST
    return SAVING if SAVING.beside in rows[0] else SCORE


def summarised_columns(rows: list[Row]) -> list[str]:
    metric, retrained = metric_of(rows), any(EPIC in row for row in rows)
    return [metric.column, metric.beside, "fit_seconds"] + [EPIC] * retrained


def grouped(items: Iterable[T], key: Callable[[T], Any]) -> dict[Any, list[T]]:
    groups: dict[Any, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def tidy(records: list[Record], metric: Metric) -> list[Row]:
    """A row for each environment, method, seed, shift and severity.

    A yardstick is taken as told of the shift. If it has not met that, it is taken without one.
    """
    tests = [(record, test) for record in records for test in record["tests"]]
    costs = {(r["env"], r["seed"], r["method"], condition_of(t)): t["costs"] for r, t in tests}
    rows = []
    for record, test in tests:
        keys = [(record["env"], record["seed"], name) for name in metric.yardsticks]
        told = condition_of(test).as_told
        ends = [costs.get((*key, told), costs[*key, NO_SHIFT]) for key in keys]
        row = {key: record[key] for key in ("env", "method", "seed")} | condition_of(test)._asdict()
        row |= metric.figures(test["costs"], *ends)
        row |= {key: record[key] for key in ("fit_seconds", "verdict")}
        row["error"] = record["error"] or (None if all(ends) else "The expert's run failed.")
        if "distances" in record:  # The first is from the environment's own reward.
            row[EPIC] = next(iter(record["distances"].values()), None)
        rows.append(row)
    return rows


def resamples(count: int, rng: np.random.Generator) -> Array:
    """(1 + RESAMPLES, count) indices of seeds: first each once, and then drawn with replacement."""
    return np.vstack([np.arange(count), rng.integers(count, size=(RESAMPLES, count))])


def bootstrap(values: list[float], picks: Array) -> Array:
    """The interquartile mean of each resample."""
    return stats.trim_mean(np.array(values)[picks], 0.25, axis=1)


def interval(draws: Array) -> list[float]:
    """The figure of a `bootstrap`, and the ends of its 95% percentile interval."""
    return np.r_[draws[0], np.quantile(draws[1:], [TAIL, 1 - TAIL])].tolist()


def interquartile_mean(values: list[float]) -> list[float]:
    """With its interval over the seeds."""
    return interval(bootstrap(values, resamples(len(values), np.random.default_rng(0))))


def summarise(rows: list[Row]) -> list[Row]:
    """`against_clone` compares seed by seed: "better", "worse", or "tie" if neither is shown."""
    groups = grouped(rows, itemgetter("env", "method", "shift", "severity"))
    summary, columns = [], summarised_columns(rows)
    for (env, method, shift, severity), group in groups.items():
        entry = {"env": env, "method": method, "shift": shift, "severity": severity}
        entry |= {"seeds": len(group), "failed": sum(row["error"] is not None for row in group)}
        for column in columns:
            values = [row[column] for row in group if row.get(column) is not None]
            figures = interquartile_mean(values) if values else (None,) * len(ENDS)
            entry |= {column + end: each for end, each in zip(ENDS, figures, strict=True)}
        clone = groups.get((env, "clone", shift, severity)) if method != "clone" else None
        summary.append(entry | {"against_clone": clone and _outcome(group, clone)})
    return summary


def _outcome(ours: list[Row], theirs: list[Row]) -> str:
    metric = metric_of(ours)
    gaps = [a[metric.column] - b[metric.column] for a, b in zip(ours, theirs, strict=True)]
    gap, low, high = interquartile_mean(gaps)
    if abs(gap) < metric.margin or low <= 0 <= high or len(gaps) < FEWEST_SEEDS:
        return "tie"
    return "better" if (gap < 0) == metric.is_cost else "worse"
