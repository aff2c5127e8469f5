"""Dynamic programming on a grid, which finds global optima in up to four states."""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ioc_gym._runtime import Array, chunks
from ioc_gym._runtime.budget import FLOPS_PER_EVALUATION, charge
from ioc_gym.control.bellman import improve_actions
from ioc_gym.control.lattice import Lattice
from ioc_gym.errors import InputError
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.kernel import successors_under
from ioc_gym.problem.model import Model
from ioc_gym.problem.noise import Rule
from ioc_gym.wsos.basis import Region

STATE_TICKS = {1: 401, 2: 101, 3: 31, 4: 15}
ACTION_TICKS = {1: 17, 2: 7, 3: 3}
MOST_ENTRIES = 1.2e8  # of the transitions, at 12 bytes each; a grid with more is made coarser
BARRIER = 10  # times a penalty's largest value on the grid
SWEEPS_PER_POLICY = 20
USUAL_POLICIES, MOST_POLICIES = 15, 150
TOLERANCE = 1e-4  # of the range of the stage costs


def fits_table(model: Model) -> bool:
    small = model.n_states in STATE_TICKS and model.n_actions in ACTION_TICKS
    return small and not model.lacks_for_slopes


def needs_table(cost: Cost, states: Array) -> bool:
    """Whether a table is affordable, and the task ends or goes round so that local plans fail."""
    model = cost.model
    if not fits_table(model) or cost.horizon or (cost.discount == 1 and not model.terminates):
        return False
    for axis in model.periodic:
        period = model.state_high[axis] - model.state_low[axis]
        angles = np.sort(states[:, axis])
        if np.diff(angles, append=angles[0] + period).max() < period / 2:
            return True
    return model.terminates


def table_region(model: Model, visited: Region) -> Region:
    """The spaces where they are not far larger than what was visited, and else a wide margin."""
    whole = model.high - model.low < 10 * (visited.high - visited.low)
    whole[list(model.periodic)] = True
    padded = Region.between(visited.low, visited.high, 0.2).within(model.low, model.high)
    return Region(np.where(whole, model.low, padded.low), np.where(whole, model.high, padded.high))


def solve_price(cost: Cost) -> float:
    """About what it is charged to solve a table of this problem from nothing."""
    n, m = cost.model.n_states, cost.model.n_actions
    choices = ACTION_TICKS[m] ** m
    entries = (2 * STATE_TICKS[n]) ** n * choices
    return USUAL_POLICIES * entries * _passes(choices, len(cost.vector)) / FLOPS_PER_EVALUATION


def _passes(choices: int, features: int) -> float:
    """How many times over one policy's improvement and evaluation read the transition matrix."""
    return 1 + SWEEPS_PER_POLICY * features / choices


class Lookahead(NamedTuple):
    """Q = features @ weights + transitions @ values, with a row for each state and action."""

    features: Array
    transitions: sparse.csr_array

    def take(self, rows: Array) -> Lookahead:
        """Some rows. All have equally many entries, so slow sparse indexing is not needed."""
        matrix, count = self.transitions, len(rows)
        entries = (
            array.reshape(len(self.features), -1).take(rows, axis=0).ravel()
            for array in (matrix.data, matrix.indices)
        )
        return Lookahead(
            self.features[rows],
            sparse.csr_array((*entries, matrix.indptr[: count + 1]), (count, matrix.shape[1])),
        )


class Table:
    """A model and features, discretised once for any weights."""

    def __init__(self, template: Cost, region: Region, fineness: float = 1.0) -> None:
        self.template, model = template, template.model
        self.region, self.action_box = region, region[model.n_states :]
        self.choices = Lattice(self.action_box, ACTION_TICKS[model.n_actions])
        finest = 2 * round(fineness * (STATE_TICKS[model.n_states] - 1) / 2) + 1
        for ticks in range(finest, 1, -2):
            self.lattice = Lattice(region[: model.n_states], ticks, model.periodic)
            self._noise = self._noise_rule()
            outcomes = 1 if self._noise is None else len(self._noise.weights)
            if (2 * ticks) ** model.n_states * len(self.choices.nodes) * outcomes <= MOST_ENTRIES:
                break
        self._barrier = np.zeros(len(template.features))
        if model.constraints is not None:
            # Breaking a constraint raises every penalty, and so costs much under any weights.
            values = template.features(self.lattice.nodes[None], self.choices.nodes[:, None])
            self._barrier = BARRIER * values.max(axis=(0, 1)) * (values.min(axis=(0, 1)) >= 0)
        self._all = self.lookahead(self.lattice.nodes[None], self.choices.nodes[:, None])
        if not np.isfinite(self._all.features).all():
            raise InputError(
                "A feature is not finite everywhere on the grid round the data. Tighten the "
                "model's spaces, or pass region=."
            )

    def lookahead(self, x: Array, a: Array) -> Lookahead:
        with np.errstate(all="ignore"):
            features = self.template.features(x, a)
            features += self._barrier * self.violation(x, a)[..., None]
            following, shares = self.successors(x, a)
        count = len(shares)
        matrix = self.lattice.interpolator(
            following.reshape(count, -1, x.shape[-1]), shares.reshape(count, -1)
        )
        return Lookahead(features.reshape(-1, features.shape[-1]), matrix)

    def violation(self, x: Array, a: Array) -> Array:
        """1 where a constraint is broken, now or after the step, and 0 elsewhere."""
        if (constraints := (model := self.template.model).constraints) is None:
            return np.zeros(())
        now, after = constraints(x, a), constraints(model.step(x, a), a, ~constraints.take_action)
        return ((now > 0) & constraints.take_action | (after > 0)).any(axis=-1).astype(float)

    def stage_costs(self, weights: Array, x: Array, a: Array) -> Array:
        costs = self.template.features.weighted_sum(weights, self.template.model.wrap(x), a)
        return costs + self._barrier @ weights * self.violation(x, a)

    def successors(self, x: Array, a: Array) -> Rule:
        """Next states on a new first axis, with discounted probabilities that end at terminals."""
        model = self.template.model
        following, odds = successors_under(model, x, a, self._noise)
        odds = np.expand_dims(odds, tuple(range(1, x.ndim)))
        return Rule(following, self.template.discount * odds * ~model.is_terminal(following))

    def solve(self, weights: Array, start: TablePolicy | None = None) -> TablePolicy:
        """Modified policy iteration, which evaluates each feature's sum rather than the value.

        The sums give the value's derivative by the weights, and a close start for other weights.
        """
        nodes = np.arange(len(self.lattice.nodes))
        sums = np.zeros((len(nodes), len(weights)))
        if start is not None and start.table is self:
            sums = start.sums
        elif start is not None:
            transfer = start.table.lattice.interpolator(self.lattice.nodes[None], np.ones(1))
            sums = transfer @ start.sums
        costs = self._all.features @ weights
        tolerance = TOLERANCE * np.ptp(costs)
        for iteration in range(MOST_POLICIES):
            values = sums @ weights
            q = (costs + self._all.transitions @ values).reshape(-1, len(nodes))
            rows = q.argmin(axis=0) * len(nodes) + nodes
            change = q.ravel()[rows] - values
            # Without terminal states, a constant error in the values changes no action.
            if not self.template.model.terminates:
                change -= change.mean()
            if iteration and np.quantile(np.abs(change), 0.99) <= tolerance:
                break
            features, transitions = self._all.take(rows)
            charge(self._all.transitions.nnz * _passes(len(q), len(weights)) / FLOPS_PER_EVALUATION)
            for _ in range(SWEEPS_PER_POLICY):
                sums = transitions @ sums
                sums += features
        return TablePolicy(self, weights, sums)

    def _noise_rule(self) -> Rule | None:
        """None where interpolation already blurs the next state more than the noise does."""
        model, x = self.template.model, self.lattice.nodes[:: len(self.lattice.nodes) // 50, None]
        if model.noise is None:
            return None
        rule, a = model.noise.scenarios(), self.choices.nodes
        offsets = model.difference(model.step(x, a, rule.nodes[:, None, None]), model.step(x, a))
        return rule if np.nanmax(np.abs(offsets) / self.lattice.spacing) > 0.3 else None


@dataclasses.dataclass(frozen=True)
class TablePolicy:
    """Greedy on the interpolated values, with actions that are not confined to the grid."""

    table: Table
    weights: Array
    sums: Array  # each feature's discounted sum, from each node

    @functools.cached_property
    def _values(self) -> Array:
        return self.sums @ self.weights

    def for_weights(self, weights: Array) -> TablePolicy:
        return self if np.array_equal(weights, self.weights) else self.table.solve(weights, self)

    def value(self, states: Array) -> Array:
        return self.table.lattice.interpolate(self._values, self.table.template.model.wrap(states))

    def __call__(self, states: Array) -> Array:
        return np.concatenate([self._greedy(states[part]) for part in chunks(len(states), 1024)])

    def _greedy(self, states: Array) -> Array:
        table = self.table

        def q(actions: Array) -> Array:
            following, shares = table.successors(states[None], actions)
            ahead = table.lattice.interpolate(self._values, following)
            return table.stage_costs(self.weights, states[None], actions) + (shares * ahead).sum(
                axis=0
            )

        choices = table.choices
        best = choices.nodes[q(choices.nodes[:, None]).argmin(axis=0)]
        return improve_actions(q, best, table.action_box, choices.spacing, rounds=3)
