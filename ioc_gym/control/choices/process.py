"""A decision process with finitely many states and actions, and a sparse kernel.

Arrays are indexed (stage, action, state) or (stage, state). An endless process has one stage.
"""

from __future__ import annotations

import abc
import dataclasses
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from ioc_gym._runtime import TINY, Array
from ioc_gym.problem.finite import FiniteSystem

FARTHEST_SIGHT = 1 - 1e-6  # stands for a discount of 1, under which a loop would cost no end
SMALL = 1000  # states, up to which a factorisation beats any iteration
KRYLOV_STEPS, FEW = 300, 5  # and the solves that cost about one factorisation of a map
BAND = 4  # times the width of a square map
SWEEPS = 30  # under one policy, between its improvements
MOST_POLICIES = 1000
NEVER = 1e100  # a forbidden action's cost to go; unlike infinity, it can be multiplied by zero


class OptimalPolicy(NamedTuple):
    """An optimal policy. `advantages` are what each action costs more than its state's value."""

    values: Array
    advantages: Array
    odds: Array


def soft_minimum(q: Array, temperature: float) -> OptimalPolicy:
    """Over the last axis but one. At a temperature of 0 the first of the best actions is taken."""
    least = q.min(axis=-2, keepdims=True)
    if not temperature:
        best = q.argmin(axis=-2, keepdims=True)
        return OptimalPolicy(least[..., 0, :], q - least, 1.0 * (best == np.c_[: q.shape[-2]]))
    odds = np.exp((least - q) / temperature)
    values = least - temperature * np.log(total := odds.sum(axis=-2, keepdims=True))
    return OptimalPolicy(values[..., 0, :], q - values, odds / total)


@dataclasses.dataclass(frozen=True)
class Process(abc.ABC):
    """`kernel` has discounted probabilities, with a row for each action and, within it, state.

    A row sums to less where the episode may end, and a `terminal` state has nothing to choose.
    Only the actions that are `offered`, by (action, state), can be chosen.
    """

    kernel: sparse.csr_array
    terminal: Array
    stages: int
    offered: Array | bool = dataclasses.field(default=True, kw_only=True)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.stages, self.kernel.shape[0] // len(self.terminal), len(self.terminal)

    @abc.abstractmethod
    def solve(
        self, costs: Array, temperature: float, start: OptimalPolicy | None = None
    ) -> OptimalPolicy:
        """Minimise the costs, by (action, state), less the policy's entropy times `temperature`."""

    @abc.abstractmethod
    def totals(self, odds: Array, costs: Array) -> Array:
        """The expected sums of `costs`, indexed (stage, state, column), under a policy."""

    @abc.abstractmethod
    def visits(self, odds: Array, sources: Array) -> Array:
        """The discounted time in each state, given where it enters: the adjoint of `totals`."""

    @abc.abstractmethod
    def onward(self, stages: Array, rows: Array) -> sparse.csr_array:
        """The matrix from all values to what follows these rows of the kernel at these stages."""

    def occupancy(self, odds: Array, start: Array) -> tuple[Array, Array]:
        """The `visits` from a law of the first state, and where the last stage leads."""
        sources = np.zeros((self.stages, len(start)))
        sources[0] = start
        visits = self.visits(odds, sources)
        return visits, (odds[-1] * visits[-1]).ravel() @ self.kernel

    def action_values(self, costs: Array, values: Array) -> Array:
        """Q, indexed (action, state) as the costs are, from the values one step later."""
        return costs + (self.kernel @ values).reshape(costs.shape)

    def _backed_up(self, costs: Array, values: Array, temperature: float) -> OptimalPolicy:
        q = self.action_values(costs, values)
        if temperature:  # A choice that is none earns no entropy.
            q += temperature * np.log(len(q)) * self.terminal
        return soft_minimum(np.where(self.offered, q, NEVER), temperature)


class Staged(Process):
    """Episodes of a fixed number of actions, which are solved backwards."""

    def solve(
        self, costs: Array, temperature: float, start: OptimalPolicy | None = None
    ) -> OptimalPolicy:
        plans = [self._backed_up(costs, np.zeros(len(self.terminal)), temperature)]
        while len(plans) < self.stages:
            plans.append(self._backed_up(costs, plans[-1].values, temperature))
        return OptimalPolicy(*map(np.array, zip(*plans[::-1], strict=True)))

    def totals(self, odds: Array, costs: Array) -> Array:
        totals = costs.copy()
        for stage in reversed(range(self.stages - 1)):
            ahead = (self.kernel @ totals[stage + 1]).reshape(*self.shape[1:], -1)
            totals[stage] += np.einsum("as,ask->sk", odds[stage], ahead)
        return totals

    def visits(self, odds: Array, sources: Array) -> Array:
        visits, backward = sources.copy(), self.kernel.T
        for stage in range(1, self.stages):
            visits[stage] += backward @ (odds[stage - 1] * visits[stage - 1]).ravel()
        return visits

    def onward(self, stages: Array, rows: Array) -> sparse.csr_array:
        taken, count = self.kernel[rows].tocoo(), len(self.terminal)
        kept = (following := stages[taken.row] + 1) < self.stages
        places = taken.row[kept], (following * count + taken.col)[kept]
        return sparse.csr_array((taken.data[kept], places), (len(rows), self.stages * count))


@dataclasses.dataclass(frozen=True)
class Endless(Process):
    """`tolerance` is relative to the largest cost, and to the right side of a linear system."""

    tolerance: float = 1e-10
    _last: list[tuple[Array, _Chain]] = dataclasses.field(default_factory=list)

    def solve(
        self, costs: Array, temperature: float, start: OptimalPolicy | None = None
    ) -> OptimalPolicy:
        """Policy iteration, which is Newton's method on the Bellman equation.

        A large process without noise gains one step of foresight from each policy, however exactly
        that is evaluated, so there a few sweeps do instead.
        """
        values = np.zeros(len(self.terminal)) if start is None else start.values[0]
        for _ in range(MOST_POLICIES):
            plan = self._backed_up(costs, values, temperature)
            change = plan.values - values
            rounding = 100 * np.finfo(float).eps * np.abs(values).max()
            if np.abs(change).max() <= self.tolerance * np.abs(costs).max() + rounding:
                break
            if temperature or len(values) <= SMALL:
                values = values + _Chain(self._under(plan.odds), self.tolerance).solve(change)
            else:
                rows = plan.odds.argmax(axis=0) * len(values) + np.arange(len(values))
                values = values + self.sweep(rows, change, change, SWEEPS)
        return OptimalPolicy(*(each[None] for each in plan))

    def sweep(self, rows: Array, costs: Array, sums: Array, steps: int) -> Array:
        """The expected `costs` of so many steps and then the `sums`, both indexed (state, ...).

        The policy takes one action in each state, and so these `rows` of the kernel.
        """
        moves = self.kernel[rows]
        for _ in range(steps):
            sums = moves @ sums
            sums += costs
        return sums

    def totals(self, odds: Array, costs: Array) -> Array:
        return self._chain(odds).solve(costs[0])[None]

    def visits(self, odds: Array, sources: Array) -> Array:
        return self._chain(odds).solve(sources[0], adjoint=True)[None]

    def onward(self, stages: Array, rows: Array) -> sparse.csr_array:
        return self.kernel[rows]

    def _chain(self, odds: Array) -> _Chain:
        """That of the last policy is kept, with any factorisation."""
        if not self._last or self._last[0][0] is not odds:
            self._last[:] = [(odds, _Chain(self._under(odds[0]), self.tolerance))]
        return self._last[0][1]

    def _under(self, odds: Array) -> sparse.csr_array:
        states, actions = np.nonzero(odds.T)
        places, shape = (states, actions * odds.shape[1] + states), self.kernel.shape[::-1]
        return sparse.csr_array((odds[actions, states], places), shape) @ self.kernel


@dataclasses.dataclass
class _Chain:
    """Solves (I - moves) x = b. A chain that mixes fast suits a Krylov method. One that does not
    is local, like a map, and then its factors stay sparse and soon pay for themselves."""

    moves: sparse.csr_array
    tolerance: float
    _factors: linalg.SuperLU | None = None
    _solves: int = 0

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        return sparse.eye_array(self.moves.shape[0], format="csr") - self.moves

    @cached_property
    def _local(self) -> bool:
        ranks = np.argsort(csgraph.reverse_cuthill_mckee(self.moves))
        entries = self.moves.tocoo()
        bandwidth = np.abs(ranks[entries.row] - ranks[entries.col]).max()
        return bool(bandwidth < BAND * len(ranks) ** 0.5)

    def solve(self, sides: Array, adjoint: bool = False) -> Array:
        self._solves += sides[0].size
        factorise = len(sides) <= SMALL or (self._solves > FEW and self._local)
        if self._factors is None and not factorise:
            matrix, solutions = self._matrix.T if adjoint else self._matrix, []
            for side in sides.reshape(len(sides), -1).T:
                size = np.linalg.norm(side) + TINY
                found, failed = linalg.bicgstab(
                    matrix, side / size, side / size, rtol=self.tolerance, maxiter=KRYLOV_STEPS
                )
                if failed:
                    break
                solutions.append(found * size)
            else:
                return np.transpose(solutions).reshape(sides.shape)
        self._factors = self._factors or linalg.splu(self._matrix.tocsc(), "MMD_AT_PLUS_A")
        return np.asarray(self._factors.solve(sides, "T" if adjoint else "N"))


def process_of(system: FiniteSystem, discount: float, horizon: int | None) -> Process:
    discount = discount if horizon else min(discount, FARTHEST_SIGHT)
    going = sparse.diags_array(discount * np.tile(~system.terminal, system.n_actions))
    kernel = sparse.csr_array(going @ system.kernel)
    kind = Staged if horizon else Endless
    return kind(kernel, system.terminal, horizon or 1, offered=system.offered)
