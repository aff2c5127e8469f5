"""A decision process with finitely many states and actions, and a sparse kernel.

Arrays are indexed (stage, action, state) or (stage, state). An endless process has one stage.
"""

from __future__ import annotations

import contextlib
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
ITERATIONS, FEW = 300, 5  # Krylov's, and the solves that cost about one factorisation of a map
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


@dataclasses.dataclass
class Process:
    """A process without a horizon.

    Attributes:
        kernel: discounted probabilities, with a row for each action and, within it, state. A row
            sums to less where the episode may end.
        terminal: which states have nothing to choose.
        offered: which actions can be chosen, by (action, state).
        tolerance: relative to the largest cost, and to the right side of a linear system.
    """

    kernel: sparse.csr_array
    terminal: Array
    stages: int = 1
    offered: Array | bool = True
    tolerance: float = 1e-10
    _last: _Chain | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.stages, self.kernel.shape[0] // len(self.terminal), len(self.terminal)

    def solve(
        self, costs: Array, temperature: float, start: OptimalPolicy | None = None
    ) -> OptimalPolicy:
        """Minimise the costs, by (action, state), less the policy's entropy times `temperature`.

        This is policy iteration, which is Newton's method on the Bellman equation. A large process
        without noise gains one step of foresight from each policy, however exactly that is
        evaluated, so there a few sweeps do instead.
        """
        values = np.zeros(len(self.terminal)) if start is None else start.values[0]
        on_offer = self._on_offer(costs, temperature)
        for _ in range(MOST_POLICIES):
            plan = soft_minimum(self.action_values(on_offer, values), temperature)
            change = plan.values - values
            rounding = 100 * np.finfo(float).eps * np.abs(values).max()
            if np.abs(change).max() <= self.tolerance * np.abs(costs).max() + rounding:
                break
            if temperature or len(values) <= SMALL:
                values = values + _Chain(self.kernel, plan.odds, self.tolerance).solve(change)
            else:
                rows = plan.odds.argmax(axis=0) * len(values) + np.arange(len(values))
                values = values + swept(self.kernel[rows], change, change, SWEEPS)
        return OptimalPolicy(*(each[None] for each in plan))

    def totals(self, odds: Array, costs: Array) -> Array:
        """The expected sums of `costs`, indexed (stage, state, column), under a policy."""
        return self._chain(odds).solve(costs[0])[None]

    def visits(self, odds: Array, sources: Array) -> Array:
        """The discounted time in each state, given where it enters: the adjoint of `totals`."""
        return self._chain(odds).solve(sources[0], adjoint=True)[None]

    def onward(self, stages: Array, rows: Array) -> sparse.csr_array:
        """The matrix from all values to what follows these rows of the kernel at these stages."""
        return self.kernel[rows]

    def occupancy(self, odds: Array, start: Array) -> tuple[Array, Array]:
        """The `visits` from a law of the first state, and where the last stage leads."""
        visits = self.visits(odds, np.eye(self.stages, 1) * start)
        return visits, self._backward @ (odds[-1] * visits[-1]).ravel()

    def action_values(self, costs: Array, values: Array) -> Array:
        """Q, indexed (action, state) as the costs are, from the values one step later."""
        return costs + (self.kernel @ values).reshape(costs.shape)

    @cached_property
    def _backward(self) -> sparse.csc_array:
        """On a small table, SciPy takes far longer to transpose the kernel than to apply it."""
        return self.kernel.T

    def _on_offer(self, costs: Array, temperature: float) -> Array:
        """The costs of what can be chosen. A choice that is none earns no entropy."""
        refund = temperature * np.log(len(costs)) * self.terminal
        return np.where(self.offered, costs + refund, NEVER)

    def _chain(self, odds: Array) -> _Chain:
        """That of the last policy is kept, with any factorisation."""
        if self._last is None or self._last.odds is not odds:
            self._last = _Chain(self.kernel, odds, self.tolerance)
        return self._last


class Staged(Process):
    """Episodes of a fixed number of actions, which are solved backwards."""

    def solve(
        self, costs: Array, temperature: float, start: OptimalPolicy | None = None
    ) -> OptimalPolicy:
        on_offer = self._on_offer(costs, temperature)
        plans = [soft_minimum(on_offer, temperature)]
        while len(plans) < self.stages:
            plans.append(soft_minimum(self.action_values(on_offer, plans[-1].values), temperature))
        return OptimalPolicy(*map(np.array, zip(*plans[::-1], strict=True)))

    def totals(self, odds: Array, costs: Array) -> Array:
        totals = costs.copy()
        for stage in reversed(range(self.stages - 1)):
            ahead = (self.kernel @ totals[stage + 1]).reshape(*self.shape[1:], -1)
            totals[stage] += np.einsum("as,ask->sk", odds[stage], ahead)
        return totals

    def visits(self, odds: Array, sources: Array) -> Array:
        visits = sources.copy()
        for stage in range(1, self.stages):
            visits[stage] += self._backward @ (odds[stage - 1] * visits[stage - 1]).ravel()
        return visits

    def occupancy_slopes(self, odds: Array, visits: Array, terms: Array) -> tuple[Array, Array]:
        """How the `occupancy` of a soft optimum at a temperature of 1 falls as weights rise.

        The weights are of `terms`, indexed (state, term), and so are both results: the slopes of
        the visits of all stages together, and of where the last stage leads. Each pass works on
        one stage at a time, which stays in the cache.
        """
        shunned, totals = np.empty((*self.shape, terms.shape[1])), terms
        shunned[-1] = 0  # Nothing is paid after the last choice.
        for stage in reversed(range(self.stages - 1)):
            ahead = (self.kernel @ totals).reshape(shunned.shape[1:])
            ahead -= (mean := np.einsum("as,ask->sk", odds[stage], ahead))
            np.multiply(ahead, visits[stage, :, None], out=shunned[stage])
            totals = terms + mean
        lost, missing = np.zeros((2, *terms.shape))
        for policy, flows in zip(odds, shunned, strict=True):
            lost += missing
            flows += missing
            flows *= policy[..., None]
            missing = self._backward @ flows.reshape(-1, terms.shape[1])
        return lost, missing

    def onward(self, stages: Array, rows: Array) -> sparse.csr_array:
        taken, count = self.kernel[rows].tocoo(), len(self.terminal)
        kept = (following := stages[taken.row] + 1) < self.stages
        places = taken.row[kept], (following * count + taken.col)[kept]
        return sparse.csr_array((taken.data[kept], places), (len(rows), self.stages * count))


def swept(moves: sparse.csr_array, costs: Array, sums: Array, steps: int) -> Array:
    """The expected `costs` of so many `moves` and then the `sums`, both indexed (state, ...)."""
    for _ in range(steps):
        sums = moves @ sums
        sums += costs
    return sums


class _Chain:
    """Solves (I - moves) x = b, for the moves of a policy with these `odds` at its one stage.

    A chain that mixes fast suits a Krylov method. One that does not is local, like a map, and then
    its factors stay sparse and soon pay for themselves.
    """

    def __init__(self, kernel: sparse.csr_array, odds: Array, tolerance: float) -> None:
        rows, count = np.flatnonzero(odds), kernel.shape[1]
        choice = sparse.csr_array((odds.take(rows), (rows % count, rows)), kernel.shape[::-1])
        self._matrix = sparse.eye_array(count, format="csr") - choice @ kernel
        self.odds, self.tolerance, self._solves = odds, tolerance, 0
        self._factors: linalg.SuperLU | None = None

    @cached_property
    def _local(self) -> bool:
        ranks = np.argsort(csgraph.reverse_cuthill_mckee(self._matrix))
        entries = self._matrix.tocoo()
        bandwidth = np.abs(ranks[entries.row] - ranks[entries.col]).max()
        return bool(bandwidth < BAND * len(ranks) ** 0.5)

    def solve(self, sides: Array, adjoint: bool = False) -> Array:
        self._solves += sides[0].size
        factorise = len(sides) <= SMALL or (self._solves > FEW and self._local)
        if self._factors is None and not factorise:
            matrix = self._matrix.T if adjoint else self._matrix
            with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                return np.apply_along_axis(self._iterated, 0, sides, matrix)
        self._factors = self._factors or linalg.splu(self._matrix.tocsc(), "MMD_AT_PLUS_A")
        return np.asarray(self._factors.solve(sides, "T" if adjoint else "N"))

    def _iterated(self, side: Array, matrix: sparse.sparray) -> Array:
        unit = side / (size := np.linalg.norm(side) + TINY)
        found, failed = linalg.bicgstab(matrix, unit, unit, rtol=self.tolerance, maxiter=ITERATIONS)
        if failed:
            raise np.linalg.LinAlgError
        return np.asarray(found * size)


def process_of(system: FiniteSystem, discount: float, horizon: int | None) -> Process:
    discount = discount if horizon else min(discount, FARTHEST_SIGHT)
    going = sparse.diags_array(discount * np.tile(~system.terminal, system.n_actions))
    kernel = sparse.csr_array(going @ system.kernel)
    return (Staged if horizon else Process)(kernel, system.terminal, horizon or 1, system.offered)
