"""Who wins where: methods compared over several environments or shifts at once."""

from __future__ import annotations

import collections
import dataclasses
import itertools
from collections.abc import Callable, Iterable

import numpy as np
from scipy import stats

from ioc_gym._runtime import Array
from ioc_gym.benchmarks.methods import is_plotted, is_yardstick
from ioc_gym.benchmarks.runs import condition_of
from ioc_gym.benchmarks.summary import CEILING, RESAMPLES, Metric, Row
from ioc_gym.benchmarks.tasks import Condition


@dataclasses.dataclass(frozen=True)
class Standing:
    """Each method's figure, followed by its values under resampled seeds, the same for all.

    The figure is the mean over environments and shifts of the interquartile mean over seeds.
    For a cost it is the geometric mean.
    """

    label: str
    draws: dict[str, Array]
    measure: Metric
    yardsticks: frozenset[str]

    @classmethod
    def of(cls, label: str, rows: list[Row], measure: Metric) -> Standing:
        cells: dict[str, dict[tuple[str, Condition], list[float]]] = collections.defaultdict(dict)
        for row in filter(is_plotted, rows):
            cell = cells[row["method"]].setdefault((row["env"], condition_of(row)), [])
            cell.append(row[measure.column])
        seeds, rng = len({row["seed"] for row in rows}), np.random.default_rng(0)
        resampled = {
            env: np.vstack([np.arange(seeds), rng.integers(seeds, size=(RESAMPLES, seeds))])
            for env in dict.fromkeys(row["env"] for row in rows)
        }
        draws, most = {}, max(map(len, cells.values()), default=0)
        for method, values in cells.items():
            means = [
                stats.trim_mean(np.array(each)[resampled[env]], 0.25, axis=1)
                for (env, _), each in values.items()
            ]
            if len(values) == most:  # Only some environments have a demonstrator of their own.
                ratios = np.maximum(means, 1 / CEILING)
                draws[method] = stats.gmean(ratios) if measure.is_cost else np.mean(means, axis=0)
        return cls(label, draws, measure, frozenset(r["method"] for r in rows if is_yardstick(r)))

    def interval(self, method: str) -> Array:
        """The figure, and the ends of its 95% interval."""
        return np.r_[self.draws[method][0], np.quantile(self.draws[method][1:], [0.025, 0.975])]

    @property
    def ranking(self) -> list[str]:
        rivals = (method for method in self.draws if method not in self.yardsticks)
        return sorted(rivals, key=lambda method: -self._merit(method)[0])

    @property
    def beaten(self) -> list[str]:
        """The methods that the best is clearly ahead of, in the order of the ranking."""
        leads = {m: self._merit(self.ranking[0]) - self._merit(m) for m in self.ranking}
        margin = self.measure.margin
        return [
            m for m, lead in leads.items() if lead[0] >= margin and np.quantile(lead[1:], 0.025) > 0
        ]

    @property
    def lead(self) -> float:
        """Of the best over the first that it beats."""
        return (
            self._merit(self.ranking[0])[0] - self._merit(self.beaten[0])[0] if self.beaten else 0
        )

    def quote(self, method: str) -> str:
        return "{} [{}, {}]".format(*map(figure, self.interval(method)))

    def _merit(self, method: str) -> Array:
        return -np.log(self.draws[method]) if self.measure.is_cost else self.draws[method]


def figure(value: float) -> str:
    return f"{value:.2f}" if abs(value) < 10 else f"{value:,.0f}"


def worst_conditions(rows: Iterable[Row]) -> list[Condition]:
    """No shift, and then the last severity of each shift that the methods met."""
    met = (condition_of(row) for row in rows if not is_yardstick(row))
    return list({condition.shift: condition for condition in met}.values())


def by_shift(rows: list[Row], measure: Metric) -> list[Standing]:
    return _grouped(rows, measure, lambda row: str(condition_of(row)))


def by_environment(rows: list[Row], measure: Metric) -> list[Standing]:
    return _grouped(rows, measure, lambda row: row["env"])


def _grouped(rows: list[Row], measure: Metric, label: Callable[[Row], str]) -> list[Standing]:
    groups, worst = collections.defaultdict(list), worst_conditions(rows)
    for row in (row for row in rows if condition_of(row) in worst):
        groups[label(row)].append(row)
    return [Standing.of(name, group, measure) for name, group in groups.items()]


def findings(rows: list[Row], measure: Metric) -> list[str]:
    """A few sentences: over all environments for each shift, and then what that hides."""
    shifts, envs = by_shift(rows, measure), by_environment(rows, measure)
    if not shifts or len(shifts[0].ranking) < 2:
        return ["There is only one method, so none wins."]
    sentences = _outcomes(
        shifts, "under", "condition", f"Over the {len(envs)} environments, " * (len(envs) > 1)
    )
    if len(envs) > 1:
        sentences += _outcomes(
            envs, "on", "environment", "Over all the shifts, " * (len(shifts) > 1)
        )
    return sentences


def _outcomes(standings: list[Standing], preposition: str, noun: str, opening: str) -> list[str]:
    """A sentence for each set of winners, with the figures of its clearest win."""

    def winners(standing: Standing) -> list[str]:
        return sorted(set(standing.ranking) - set(standing.beaten)) if standing.beaten else []

    groups = [list(g) for _, g in itertools.groupby(sorted(standings, key=winners), winners)]
    sentences = []
    for group in sorted(groups, key=lambda group: (not group[0].beaten, -len(group))):
        where, top = _naming(group, standings, noun), max(group, key=lambda each: each.lead)
        if not (best := winners(top)):
            sentences.append(f"Nothing separates the methods {preposition} {where}.")
            continue
        verb, first, second = "is" if len(best) == 1 else "are", top.ranking[0], top.beaten[0]
        widest = f". The lead is widest {preposition} {top.label}" * (len(group) > 1)
        sentences.append(
            f"{opening}{_joined(best)} {verb} ahead {preposition} {where}{widest}: "
            f"{first} has {top.quote(first)}, and {second} {top.quote(second)}."
        )
        opening = ""
    return sentences


def _naming(some: list[Standing], every: list[Standing], noun: str) -> str:
    """The shorter of a list and of its exceptions."""
    names = [each.label for each in some]
    others = [each.label for each in every if each.label not in names]
    if len(names) <= len(others) + 2:
        return _joined(names)
    return f"every {noun}" + (f" but {_joined(others)}" if others else "")


def _joined(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
