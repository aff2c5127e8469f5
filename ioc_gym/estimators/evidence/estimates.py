"""The estimates of a likelihood, as a paper would report them."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np
from scipy import stats

from ioc_gym._runtime import Array

CONFIDENCE = 0.95
UNDETERMINED = 0.1  # of a prior's spread; a wider error is more the prior's than the data's
MOST_GROUPS, MOST_COLUMNS = 12, 5  # of a table
BY_SCORES, BY_EPISODE = "from the outer product of the scores", "clustered by episode"


@dataclasses.dataclass(frozen=True)
class Estimates:
    """The weights, and then any parameters. An error is NaN where the data cannot fix the value.

    Attributes:
        log_likelihood: of the actions in so many `steps`.
        basis: how the errors were had, in words.
        freedom: the degrees of freedom of each error.
        parameters: the names that are not weights.
        in_nats: whether the weights are. If not, the likelihood gives them no scale, and they have
            unit norm.
        lapses: the share of discrete choices that the likelihood takes for random.
    """

    values: dict[str, float]
    errors: dict[str, float]
    log_likelihood: float
    steps: int
    basis: str
    freedom: Array | float = np.inf
    parameters: tuple[str, ...] = ()
    in_nats: bool = False
    lapses: float = 0.0

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        values, errors = (np.array(list(each.values())) for each in (self.values, self.errors))
        reach = half_width(errors, self.freedom)
        ends = values + np.c_[[-1, 1]] * reach
        if not self.in_nats:  # At unit norm it is a weight's angle whose error is normal.
            count = len(values) - len(self.parameters)
            angles = np.arcsin(values[:count].clip(-1, 1))
            turned = angles + np.c_[[-1, 1]] * reach[:count] / np.cos(angles)
            ends[:, :count] = np.sin(turned.clip(-np.pi / 2, np.pi / 2))
        return dict(zip(self.values, zip(*ends.tolist(), strict=True), strict=True))

    @property
    def summary(self) -> str:
        scale = "in nats" if self.in_nats else "at unit norm"
        return (
            f"Log-likelihood: {self.log_likelihood:.3f}, over {self.steps:,} steps. Weights are "
            f"{scale}, and errors {self.basis}."
        )

    def names(self, weights: Iterable[int]) -> list[str]:
        """Of the weights in these places, and of every parameter."""
        names = list(self.values)
        return [*(names[place] for place in weights), *self.parameters]

    def table(self, weights: Iterable[int]) -> list[str]:
        names = self.names(weights)
        width = max(map(len, names), default=0)
        lines = [f"{'':{width}}  {'estimate':>10}  {'std. error':>10}  {'z':>7}  95% interval"]
        intervals = self.intervals
        for name in names:
            value, error, (low, high) = self.values[name], self.errors[name], intervals[name]
            rest = f"{error:>10.4g}  {value / (error or np.nan):>7.3g}  {low:.4g} to {high:.4g}"
            rest = rest if np.isfinite(error) else f"{'not fixed':>10}"
            lines.append(f"{name:{width}}  {value:>10.5g}  {rest}")
        return lines


def groups_table(groups: Mapping[Hashable, Estimates], weights: Iterable[int]) -> list[str]:
    """A row a group, with its errors in brackets. Where room is short the parameters come first."""
    names = next(iter(groups.values())).names(weights)[-MOST_COLUMNS:]
    rows = [["group", *names]]
    for label, each in itertools.islice(groups.items(), MOST_GROUPS):
        rows.append([str(label), *(f"{each.values[n]:.3g} ({each.errors[n]:.2g})" for n in names)])
    rest = len(groups) - MOST_GROUPS
    return aligned(rows) + [f"({rest} more are in fit.groups)"] * (rest > 0)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """As the lines of a table, whose first column holds names."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows]


def by_name(names: Iterable[str], values: Array) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))


def half_width(errors: Array, freedom: Array | float = np.inf) -> Array:
    """Of the confidence intervals."""
    return np.asarray(stats.t.ppf((1 + CONFIDENCE) / 2, freedom) * errors)


def variances_of(rows: Array, covariance: Array) -> Array:
    """Of each row's combination of the unknowns."""
    return np.abs(np.sum(rows @ covariance * rows, axis=1))


def errors_of(covariance: Array, spreads: Array, folding: Array) -> Array:
    """Of `folding` times the unknowns, whose covariance counts a prior with these spreads."""
    errors = np.sqrt(variances_of(folding, covariance))
    widest = UNDETERMINED * np.linalg.norm(folding * spreads, axis=1)
    return np.where(errors < widest, errors, np.nan)


def to_unit_norm(weights: Array) -> Array:
    """The slopes of weights / |weights| by the weights."""
    unit = weights / (size := np.linalg.norm(weights) or 1)
    return (np.eye(len(unit)) - np.outer(unit, unit)) / size


def normal_log_likelihood(errors: Array, variances: Array) -> float:
    """Of independent errors, with a variance for each column."""
    return -float(np.sum(errors**2 / variances + np.log(2 * np.pi * variances))) / 2
