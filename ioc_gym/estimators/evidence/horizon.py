"""Find how far ahead an expert plans, by fitting the weights under one horizon after another."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import progress, rms
from ioc_gym._runtime.budget import exhausted
from ioc_gym.control.planner import HORIZON
from ioc_gym.estimators.evidence.match import Match
from ioc_gym.estimators.evidence.oracles import smooth_oracle
from ioc_gym.estimators.evidence.refinement import FAR_CLOSER, FIRST_SAMPLES, descend
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.estimators.tolerances import TOLERATED_BIAS

LADDER = (1, 2, 3, 5, 7, 10, 15, 20, 30, 45, HORIZON, 100)  # through the numbers that people pick
RESOLVED = 1e-6  # a misfit, in spreads, within which the expert's own solver may have stopped
SIGNIFICANT = 9  # a likelihood-ratio statistic; three standard errors


class Planning(NamedTuple):
    """`with_terminal` stands for the user's terminal cost, or else for "running"."""

    horizon: int
    with_terminal: bool


class HorizonSearch:
    """The fits of a problem under as many horizons as the open budget pays for.

    A terminal cost that the user gave is kept. If none was, plans are tried with and without.

    Attributes:
        finished: whether the budget lasted.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self.finished = problem.with_positive_penalties(), False
        self._samples = problem.varied_samples(FIRST_SAMPLES)
        self._matches: dict[Planning, Match] = {}
        self._endless: Planning | None = None
        self._search(with_terminal=True)
        if self._problem.template.terminal_cost is None and self.finished:
            # A plan's last action changes no cost but its own. So unless that ties it to the state,
            # N steps and a running terminal cost are N + 1 steps and none.
            planning, best = self.best_fit
            equivalent = self._fit(Planning(planning.horizon + 1, with_terminal=False))
            coupled = self._problem.model.plain is not None or not self._alike(equivalent, best)
            if coupled and best.misfit > RESOLVED:
                self._search(with_terminal=False)

    @property
    def best_fit(self) -> tuple[Planning, Match]:
        return min(self._matches.items(), key=lambda item: item[1].misfit)

    @property
    def ties(self) -> dict[Planning, Match]:
        """Those that the data cannot tell from the best fit, which is among them, by horizon."""
        best = self.best_fit[1]
        allowed = best.misfit**2 * (1 + SIGNIFICANT / self._samples.actions.size) + RESOLVED**2
        tried = sorted(self._matches.items())
        return {planning: match for planning, match in tried if match.misfit**2 <= allowed}

    @property
    def best(self) -> tuple[Planning, Match]:
        """Of those that fit equally well, one with a terminal cost, as MPC mostly has."""
        return min(self.ties.items(), key=lambda item: (not item[0].with_terminal, item[1].misfit))

    @property
    def doubt(self) -> float:
        """The largest share by which a weight differs among the horizons that fit equally well."""
        best = self.best_fit[1]
        return max(best.distance_to(match.estimate.weights) for match in self.ties.values())

    @property
    def looks_endless(self) -> bool:
        """Whether plans so long that more would change nothing fit as well as any."""
        return self._endless in self.ties

    @property
    def longest(self) -> Planning:
        """The longest that was fitted to the end. If it ties, a longer one may be better."""
        return max(key for key, match in self._matches.items() if match.finished)

    def _search(self, with_terminal: bool) -> None:
        """Climb the ladder until the fit stops changing, and then fill in its gaps."""
        last = None
        for horizon in progress(LADDER, "Trying horizons"):
            match = self._fit(planning := Planning(horizon, with_terminal))
            same_weights = last and last.distance_to(match.estimate.weights) < TOLERATED_BIAS
            if horizon == LADDER[-1] or (last and same_weights and self._alike(last, match)):
                self._endless = planning
                break
            if match.misfit > FAR_CLOSER * self.best_fit[1].misfit + RESOLVED or exhausted():
                break
            last = match
        while not exhausted() and (gaps := self._open_gaps(with_terminal)):
            self._fit(min(gaps)[1])
        self.finished = not exhausted()

    def _open_gaps(self, with_terminal: bool) -> list[tuple[float, Planning]]:
        """The middle of each gap that could hide a better fit, after the misfit at its better end.

        On exact data the misfit dips at the true horizon alone, so its neighbours need not be best.
        """
        tried = sorted(key for key in self._matches if key.with_terminal == with_terminal)
        gaps, bar = [], FAR_CLOSER * self.best_fit[1].misfit + RESOLVED
        for low, high in itertools.pairwise(tried):
            one, other = self._matches[low], self._matches[high]
            middle, misfit = (low.horizon + high.horizon) // 2, min(one.misfit, other.misfit)
            promising = misfit < bar and not (one.useless and other.useless)
            if middle > low.horizon and promising and not self._alike(one, other):
                gaps.append((misfit, Planning(middle, with_terminal)))
        return gaps

    def _alike(self, one: Match, other: Match) -> bool:
        """Whether two fits act so alike that the data could not tell apart any between them."""
        if one.response is None or other.response is None or one.useless:
            return False
        gap = rms((one.response.actions - other.response.actions) / self._problem.spread)
        return bool(gap < self.best_fit[1].misfit / FAR_CLOSER + RESOLVED)

    def _fit(self, planning: Planning) -> Match:
        if planning not in self._matches:
            horizon, given = planning.horizon, self._problem.template.terminal_cost
            final = (given or "running") if planning.with_terminal else None
            problem = self._problem.supposing(self._samples, horizon=horizon, terminal_cost=final)
            oracle = smooth_oracle(problem, self._samples)
            starts = [Match.examine(problem, each, oracle) for each in self._starts(horizon)]
            self._matches[planning] = descend(min(starts, key=lambda start: start.misfit))
        return self._matches[planning]

    def _starts(self, horizon: int) -> list[Estimate]:
        """Even importances, and the weights of the nearest horizon that has a policy."""
        known = [key for key, match in self._matches.items() if not match.useless]
        nearest = sorted(known, key=lambda key: abs(key.horizon - horizon))[:1]
        even = self._problem.weights(np.ones(len(self._problem.scales)))
        return [Estimate(even, ""), *(self._matches[key].estimate for key in nearest)]
