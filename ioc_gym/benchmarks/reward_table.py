"""A table of the recovered rewards: the agents that they train, and what they are nearest to."""

from __future__ import annotations

import collections

from ioc_gym.benchmarks.methods import ON_TRUTH
from ioc_gym.benchmarks.runs import Record, condition_of
from ioc_gym.benchmarks.standings import figure
from ioc_gym.benchmarks.summary import EPIC, Row, measure_of
from ioc_gym.benchmarks.tasks import Condition

MOST_WORDS = 2  # of a cost's aims


def reward_table(records: list[Record], summary: list[Row]) -> list[list[str]]:
    """Without a shift, and without the columns that are empty. It has no rows if none retrained."""
    groups = collections.defaultdict(list)
    for record in records:
        if "distances" in record and condition_of(record["tests"][0]) == Condition():
            groups[record["env"], record["method"]].append(record)
    cells = {(r["env"], r["method"]): r for r in summary if condition_of(r) == Condition()}
    column = measure_of(summary).column
    names = "fresh agent", "on the true reward", "EPIC", "told apart", "in words, first seed"
    table = [["environment", "method", *names]]
    for (env, method), group in groups.items():
        own, true = cells[env, method], cells.get((env, ON_TRUTH), {})
        values = own[column], true.get(column), own[EPIC]
        texts = ["" if value is None else figure(value) for value in values]
        words = "; ".join(group[0]["words"][:MOST_WORDS])
        table.append([env, method, *texts, _told_apart(group), words])
    kept = [each for each in zip(*table, strict=True) if any(each[1:])]
    return list(map(list, zip(*kept, strict=True)))


def _told_apart(group: list[Record]) -> str:
    """In how many seeds the reward is nearer to its own aim than to the robot's others."""
    if len(group[0]["distances"]) < 2:
        return ""
    seeds = [list(record["distances"].values()) for record in group]
    right = sum(None not in each and each[0] < min(each[1:]) for each in seeds)
    return f"{right} of {len(seeds)}"
