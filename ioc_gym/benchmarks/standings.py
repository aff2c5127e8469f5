"""Who wins where: methods compared over several environments or shifts at once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from operator import itemgetter

import numpy as np
from scipy import stats

from ioc_gym._runtime import Array
from ioc_gym.benchmarks.methods import is_plotted, is_yardstick
from ioc_gym.benchmarks.runs import condition_of
from ioc_gym.benchmarks.shifts import Condition
from ioc_gym.benchmarks.summary import (
    CEILING,
    Row,
    bootstrap,
    grouped,
    interval,
    metric_of,
    resamples,
)


class Standing:
    """The methods compared over some rows.

    Attributes:
        draws: each method's figure, and then its values under resampled seeds, the same for all.
        ranking: the methods that compete, from the best.
        beaten: those that the best is clearly ahead of, in that order.
        winners: the others, by name; none if none is beaten.
        lead: of the best over the first that it beats.
    """

    def __init__(self, rows: list[Row]) -> None:
        metric, self.draws = metric_of(rows), _draws(rows)
        yardsticks = {row["method"] for row in rows if is_yardstick(row)}
        rivals = [method for method in self.draws if method not in yardsticks]
        merits = {m: -np.log(self.draws[m]) if metric.is_cost else self.draws[m] for m in rivals}
        self.ranking = sorted(rivals, key=lambda method: -merits[method][0])
        leads = {m: interval(merits[self.ranking[0]] - merits[m]) for m in self.ranking}
        self.beaten = [m for m, (gap, low, _) in leads.items() if gap >= metric.margin and low > 0]
        self.winners = tuple(sorted(set(rivals) - set(self.beaten))) if self.beaten else ()
        self.lead = leads[self.beaten[0]][0] if self.beaten else 0


Standings = dict[str, Standing]


def _draws(rows: list[Row]) -> dict[str, Array]:
    """The mean over environments and shifts, geometric for a cost, of each one's bootstrap."""
    metric, seeds = metric_of(rows), len({row["seed"] for row in rows})
    rng = np.random.default_rng(0)
    picks = {env: resamples(seeds, rng) for env in grouped(rows, itemgetter("env"))}
    cells = grouped(filter(is_plotted, rows), itemgetter("method", "env", "shift", "severity"))
    means: dict[str, list[Array]] = {}
    for (method, env, *_), cell in cells.items():
        values = [row[metric.column] for row in cell]
        means.setdefault(method, []).append(bootstrap(values, picks[env]))
    most = max(map(len, means.values()), default=0)
    return {
        method: stats.gmean(np.maximum(each, 1 / CEILING)) if metric.is_cost else np.mean(each, 0)
        for method, each in means.items()
        if len(each) == most  # Only some environments have a demonstrator of their own.
    }


def number(value: float, decimals: int = 2) -> str:
    return f"{value:.{decimals}f}" if abs(value) < 10 else f"{value:,.0f}"


def quoted(figures: Iterable[float], show: Callable[[float], str] = number) -> str:
    """A figure with its interval."""
    return "{} [{}, {}]".format(*map(show, figures))


def worst_conditions(rows: Iterable[Row]) -> list[Condition]:
    """No shift, and then the last severity of each shift that the methods met."""
    met = (condition_of(row) for row in rows if not is_yardstick(row))
    return list({condition.shift: condition for condition in met}.values())


def standings_of(rows: list[Row]) -> tuple[Standings, Standings]:
    """By shift and by environment, at the worst severities."""
    worst = worst_conditions(rows)
    kept = [row for row in rows if condition_of(row) in worst]
    shifts = {str(key): Standing(group) for key, group in grouped(kept, condition_of).items()}
    return shifts, {key: Standing(group) for key, group in grouped(kept, itemgetter("env")).items()}


def findings(shifts: Standings, envs: Standings) -> list[str]:
    """A few sentences: over all environments for each shift, and then what that hides."""
    if all(len(standing.ranking) < 2 for standing in shifts.values()):
        return ["There is only one method, so none wins."]
    if len(envs) == 1:
        return _outcomes(shifts, "under", "condition", "")
    sentences = _outcomes(shifts, "under", "condition", f"Over the {len(envs)} environments, ")
    opening = "Over all the shifts, " * (len(shifts) > 1)
    return sentences + _outcomes(envs, "on", "environment", opening)


def cloning_wins(summary: list[Row]) -> list[str]:
    losses = (r for r in summary if r["against_clone"] == "worse" and not is_yardstick(r))
    return [
        f"Cloning beats {method} on {env}: {', '.join(str(condition_of(row)) for row in rows)}."
        for (method, env), rows in sorted(grouped(losses, itemgetter("method", "env")).items())
    ]


def _outcomes(standings: Standings, preposition: str, noun: str, opening: str) -> list[str]:
    """A sentence for each set of winners, with the figures of its clearest win."""
    sentences, groups = [], grouped(standings, lambda label: standings[label].winners)
    for winners in sorted(groups, key=lambda each: (not each, -len(groups[each]), each)):
        where = f"{preposition} {_naming(groups[winners], standings, noun)}"
        if not winners:
            sentences.append(f"Nothing separates the methods {where}.")
            continue
        top = standings[label := max(groups[winners], key=lambda label: standings[label].lead)]
        verb, first, second = "is" if len(winners) == 1 else "are", top.ranking[0], top.beaten[0]
        widest = f". The lead is widest {preposition} {label}" * (len(groups[winners]) > 1)
        best, other = (quoted(interval(top.draws[method])) for method in (first, second))
        sentences.append(
            f"{opening}{_joined(winners)} {verb} ahead {where}{widest}: "
            f"{first} has {best}, and {second} {other}."
        )
        opening = ""
    return sentences


def _naming(some: list[str], every: Iterable[str], noun: str) -> str:
    """The shorter of a list and of its exceptions."""
    others = [label for label in every if label not in some]
    if len(some) <= len(others) + 2:
        return _joined(some)
    return f"every {noun}" + (f" but {_joined(others)}" if others else "")


def _joined(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
