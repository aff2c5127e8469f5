"""Find how far ahead an expert plans, by fitting the weights under one horizon after another."""

from __future__ import annotations

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import Array, progress, rms
from ioc_gym._runtime.budget import exhausted
from ioc_gym.control.planner import HORIZON
from ioc_gym.estimators.evidence.match import Match
from ioc_gym.estimators.evidence.oracles import TOLERATED_BIAS, smooth_oracle
from ioc_gym.estimators.evidence.refinement import FAR_CLOSER, FIRST_SAMPLES, descend
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.problem.cost import TerminalCost

LADDER = (1, 2, 3, 5, 7, 10, 15, 20, 30, 45, HORIZON, 100)  # through the numbers that people pick
RESOLVED = 1e-6  # a misfit, in spreads, within which the expert's own solver may have stopped
SIGNIFICANT = 9  # a likelihood-ratio statistic; three standard errors


class Planning(NamedTuple):
    horizon: int
    terminal_cost: TerminalCost


@dataclasses.dataclass
class HorizonSearch:
    """A terminal cost that the user gave is kept. If none was, "running" is tried as well."""

    problem: Problem
    matches: dict[tuple[int, bool], Match] = dataclasses.field(default_factory=dict)
    finished: bool = False  # whether the budget lasted
    _endless: Match | None = None

    def __post_init__(self) -> None:
        problem = self.problem
        self._samples = problem.samples.take(problem.varied_rows(FIRST_SAMPLES))
        self._signed = dataclasses.replace(
            problem, nonnegative=problem.nonnegative | problem.penalties
        )

    def run(self) -> HorizonSearch:
        self._search(with_terminal=True)
        if self.problem.template.terminal_cost is None and self.finished:
            # A plan's last action changes no cost but its own. So unless that ties it to the state,
            # N steps and a running terminal cost are N + 1 steps and none.
            (horizon, _), best = self._best()
            env_copy = self._fit(horizon + 1, with_terminal=False)
            coupled = self.problem.model.plain is not None or not self._alike(env_copy, best)
            if coupled and best.misfit > RESOLVED:
                self._search(with_terminal=False)
        return self

    @property
    def best(self) -> tuple[Planning, Match]:
        """Of those that fit equally well, one with a terminal cost, as MPC mostly has."""
        ties = [key for key in self.matches if self._ties(self.matches[key], self._best()[1])]
        key = min(ties, key=lambda key: (not key[1], self.matches[key].misfit))
        return self._planning(*key), self.matches[key]

    @property
    def equals(self) -> list[Planning]:
        """Those that the data cannot tell from the best, which is among them."""
        best = self._best()[1]
        return [
            self._planning(*key)
            for key in sorted(self.matches)
            if self._ties(self.matches[key], best)
        ]

    @property
    def doubt(self) -> float:
        """The largest share by which a weight differs among the horizons that fit equally well."""
        best = self._best()[1]
        ties = (match for match in self.matches.values() if self._ties(match, best))
        return max(best.distance_to(match.estimate.weights) for match in ties)

    @property
    def looks_endless(self) -> bool:
        """Whether plans so long that more would change nothing fit as well as any."""
        return self._endless is not None and self._ties(self._endless, self._best()[1])

    def _search(self, with_terminal: bool) -> None:
        """Climb the ladder until the fit stops changing, and then fill in its gaps."""
        previous = None
        for horizon in progress(LADDER, "Trying horizons"):
            match = self._fit(horizon, with_terminal)
            same_weights = (
                previous and previous.distance_to(match.estimate.weights) < TOLERATED_BIAS
            )
            if horizon == LADDER[-1] or (
                previous and same_weights and self._alike(previous, match)
            ):
                self._endless = match
                break
            if match.misfit > FAR_CLOSER * self._best()[1].misfit + RESOLVED or exhausted():
                break
            previous = match
        while gaps := self._open_gaps(with_terminal):
            if exhausted():
                break
            self._fit(min(gaps)[1], with_terminal)
        self.finished = not exhausted()

    def _open_gaps(self, with_terminal: bool) -> list[tuple[float, int]]:
        """The middle of each gap that could hide a better fit, after the misfit at its better end.

        On exact data the misfit dips at the true horizon alone, so its neighbours need not be best.
        """
        tried = sorted(
            (h, match) for (h, kind), match in self.matches.items() if kind == with_terminal
        )
        bar = FAR_CLOSER * self._best()[1].misfit + RESOLVED
        return [
            (misfit, (low + high) // 2)
            for (low, one), (high, other) in itertools.pairwise(tried)
            if high - low > 1
            and (misfit := min(one.misfit, other.misfit)) < bar
            and not self._alike(one, other)
        ]

    def _alike(self, one: Match, other: Match) -> bool:
        """Whether two fits act so alike that the data could not tell apart any between them."""
        if one.response is None or other.response is None or one.useless:
            return False
        gap = rms((one.response.actions - other.response.actions) / self.problem.spread)
        return bool(gap < self._best()[1].misfit / FAR_CLOSER + RESOLVED)

    def _fit(self, horizon: int, with_terminal: bool) -> Match:
        if (key := (horizon, with_terminal)) not in self.matches:
            planning = self._planning(*key)
            problem = self._signed.supposing(self._samples, None, **planning._asdict())
            oracle = smooth_oracle(problem, self._samples)
            starts = [
                Match.examine(problem, Estimate(w, ""), oracle) for w in self._starts(horizon)
            ]
            self.matches[key] = descend(min(starts, key=lambda start: start.misfit))
        return self.matches[key]

    def _starts(self, horizon: int) -> list[Array]:
        """Even importances, and the weights of the nearest horizon that has a policy."""
        known = [key for key, match in self.matches.items() if not match.useless]
        nearest = sorted(known, key=lambda key: abs(key[0] - horizon))[:1]
        even = self.problem.weights(np.ones(len(self.problem.scales)))
        return [even, *(self.matches[key].estimate.weights for key in nearest)]

    def _planning(self, horizon: int, with_terminal: bool) -> Planning:
        given = self.problem.template.terminal_cost
        return Planning(horizon, (given or "running") if with_terminal else None)

    def _best(self) -> tuple[tuple[int, bool], Match]:
        return min(self.matches.items(), key=lambda item: item[1].misfit)

    def _ties(self, match: Match, best: Match) -> bool:
        allowed = best.misfit**2 * (1 + SIGNIFICANT / self._samples.actions.size) + RESOLVED**2
        return match.misfit**2 <= allowed
