"""The benchmark's tables, each a list of rows of text under a header."""

from __future__ import annotations

from operator import itemgetter

from ioc_gym.benchmarks.methods import ON_TRUTH, is_plotted, is_yardstick
from ioc_gym.benchmarks.runs import Record, condition_of
from ioc_gym.benchmarks.shifts import NO_SHIFT
from ioc_gym.benchmarks.standings import number, quoted, worst_conditions
from ioc_gym.benchmarks.summary import ENDS, EPIC, Row, grouped, metric_of, summarised_columns

Table = list[list[str]]
MOST_WORDS = 2  # of a cost's aims
FORMATS = {"diverged": "{:.0%}".format, "fit_seconds": "{:.1f}".format}


def headline(summary: list[Row]) -> Table:
    """The metric without a shift and at the worst severity of each, and the time of a fit."""
    column, worst = metric_of(summary).column, worst_conditions(summary)
    table = [["environment", "method", *map(str, worst), "fit (s)"]]
    for key, rows in grouped(filter(is_plotted, summary), itemgetter("env", "method")).items():
        cells = {condition_of(row): number(row[column]) + "*" * bool(row["failed"]) for row in rows}
        seconds = None if is_yardstick(rows[0]) else rows[0]["fit_seconds"]
        time = "" if seconds is None else f"{seconds:.1f}"
        table.append([*key, *(cells.get(condition, "") for condition in worst), time])
    return table


def details(summary: list[Row]) -> Table:
    """Every figure of one environment, with its interval."""
    columns, order = summarised_columns(summary), [row["shift"] for row in summary]
    names = [column.replace("_", " ") for column in columns]
    table = [["shift", "method", *names, "failed", "against the clone"]]
    for row in sorted(summary, key=lambda row: (order.index(row["shift"]), row["severity"])):
        cells = [str(condition_of(row)), row["method"]]
        for column in columns:
            figures = [row[column + end] for end in ENDS]
            cells.append("" if None in figures else quoted(figures, FORMATS.get(column, number)))
        table.append([*cells, str(row["failed"]), row["against_clone"] or ""])
    return table


def reward_table(records: list[Record], summary: list[Row]) -> Table:
    """The agents that the recovered rewards train, and what those rewards are nearest to.

    It is without a shift, and without the columns that are empty. It has no rows if none retrained.
    """
    judged = (r for r in records if "distances" in r and condition_of(r["tests"][0]) == NO_SHIFT)
    cells = {(r["env"], r["method"]): r for r in summary if condition_of(r) == NO_SHIFT}
    column = metric_of(summary).column
    names = "fresh agent", "on the true reward", "EPIC", "told apart", "in words, first seed"
    table = [["environment", "method", *names]]
    for (env, method), group in grouped(judged, itemgetter("env", "method")).items():
        own, true = cells[env, method], cells.get((env, ON_TRUTH), {})
        values = own[column], true.get(column), own[EPIC]
        texts = ["" if value is None else number(value) for value in values]
        words = "; ".join(group[0]["words"][:MOST_WORDS])
        table.append([env, method, *texts, _told_apart(group), words])
    kept = [each for each in zip(*table, strict=True) if any(each[1:])]
    return list(map(list, zip(*kept, strict=True)))


def formula_table(records: list[Record]) -> Table:
    """Each recovered formula below the true one. It has no rows if no method had to find one."""
    table = []
    found = grouped((r for r in records if "formulas" in r), itemgetter("env", "seed"))
    for (env, seed), group in found.items():
        table.append([env, str(seed), "the true one", "", group[0]["formulas"]["true"]])
        for record in group:
            formula = record["formulas"]["recovered"] or "(no formula)"
            table.append(["", "", record["method"], record["verdict"] or "", formula])
    return table and [["environment", "seed", "cost", "verdict", "formula"], *table]


def _told_apart(group: list[Record]) -> str:
    """In how many seeds the reward is nearer to its own aim than to the robot's others."""
    if len(group[0]["distances"]) < 2:
        return ""
    seeds = [list(record["distances"].values()) for record in group]
    right = sum(None not in each and each[0] < min(each[1:]) for each in seeds)
    return f"{right} of {len(seeds)}"


def as_markdown(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [table[0], ["-" * width for width in widths], *table[1:]]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)
