"""Continuous actions on an even mesh, which finds global optima in up to four states."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np
from scipy import sparse

from ioc_gym._runtime import Array, chunks
from ioc_gym._runtime.budget import FLOPS_PER_EVALUATION, charge
from ioc_gym.control.bellman import improve_actions
from ioc_gym.control.choices.mesh import TOLERANCE, Mesh, MeshValue
from ioc_gym.control.choices.process import Process, swept
from ioc_gym.control.lattice import Lattice, rows_of
from ioc_gym.errors import InputError
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model
from ioc_gym.problem.noise import Rule
from ioc_gym.wsos.basis import Region

STATE_TICKS = {1: 401, 2: 101, 3: 31, 4: 15}
ACTION_TICKS = {1: 17, 2: 7, 3: 3}
MOST_ENTRIES = 1.2e8  # of the transitions, at 12 bytes each; a grid with more is made coarser
BARRIER = 10  # times a penalty's largest value on the grid
SWEEPS_PER_POLICY = 20
USUAL_POLICIES, MOST_POLICIES = 15, 150
SETTLED = 0.99  # of the nodes; some at the faces or far from any ending never are
BLUR = 0.3  # cells; interpolation spreads the next state as much as noise of this size does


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


class Table:
    """A model and features, discretised once for any weights."""

    def __init__(self, template: Cost, region: Region, fineness: float = 1.0) -> None:
        self.template, self.region, model = template, region, template.model
        self.choices = Lattice(region[model.n_states :], ACTION_TICKS[model.n_actions])
        actions = self.choices.nodes[:, None]
        finest = 2 * round(fineness * (STATE_TICKS[model.n_states] - 1) / 2) + 1
        for ticks in range(finest, 1, -2):
            self.lattice = Lattice(region[: model.n_states], ticks, model.periodic)
            noise = _noise_rule(model, self.lattice, self.choices.nodes)
            outcomes = 1 if noise is None else len(noise.weights)
            if (2 * ticks) ** model.n_states * len(actions) * outcomes <= MOST_ENTRIES:
                break
        self.mesh, nodes = Mesh(model, self.lattice, actions, noise), self.lattice.nodes
        self._barrier = np.zeros(len(template.features))
        if model.constraints is not None:
            # Breaking a constraint raises every penalty, and so costs much under any weights.
            values = template.features(nodes[None], actions)
            self._barrier = BARRIER * values.max(axis=(0, 1)) * (values.min(axis=(0, 1)) >= 0)
        self._features, kernel = self.lookahead(nodes, actions)
        self.process = Process(kernel, np.zeros(len(nodes), bool))
        if not np.isfinite(self._features).all():
            raise InputError(
                "A feature is not finite everywhere on the grid round the data. Tighten the "
                "model's spaces, or pass region=."
            )

    def lookahead(self, states: Array, actions: Array) -> tuple[Array, sparse.csr_array]:
        """The two matrices in Q = features @ weights + onward @ values.

        They have a row for each of the `actions`, which are indexed (action, state, coordinate).
        """
        with np.errstate(all="ignore"):
            features = self.template.features(states[None], actions)
            features += self._barrier * self._violation(states[None], actions)[..., None]
            outcomes = self.mesh.outcomes(states, self.template.discount, actions)
        return features.reshape(-1, features.shape[-1]), self.lattice.interpolator(*outcomes)

    def stage_costs(self, weights: Array, x: Array, a: Array) -> Array:
        costs = self.template.features.weighted_sum(weights, self.template.model.wrap(x), a)
        return costs + self._barrier @ weights * self._violation(x, a)

    def solve(self, weights: Array, start: TablePolicy | None = None) -> TablePolicy:
        """Modified policy iteration, which evaluates each feature's sum rather than the value.

        The sums give the value's derivative by the weights, and a close start for other weights.
        """
        process, nodes = self.process, np.arange(len(self.lattice.nodes))
        sums = np.zeros((len(nodes), len(weights))) if start is None else start.sums
        if start is not None and start.table is not self:
            sums = start.table.lattice.interpolator(self.lattice.nodes[None], np.ones(1)) @ sums
        costs = (self._features @ weights).reshape(-1, len(nodes))
        tolerance = TOLERANCE * np.ptp(costs)
        for iteration in range(MOST_POLICIES):
            values = sums @ weights
            q = process.action_values(costs, values)
            rows = q.argmin(axis=0) * len(nodes) + nodes
            change = q.take(rows) - values
            # Without terminal states, a constant error in the values changes no action.
            if not self.template.model.terminates:
                change -= change.mean()
            if iteration and np.mean(np.abs(change) <= tolerance) >= SETTLED:
                break
            charge(process.kernel.nnz * _passes(len(q), len(weights)) / FLOPS_PER_EVALUATION)
            moves, features = rows_of(process.kernel, rows), self._features.take(rows, axis=0)
            sums = swept(moves, features, sums, SWEEPS_PER_POLICY)
        return TablePolicy(self, weights, sums)

    def _violation(self, x: Array, a: Array) -> Array:
        """1 where a constraint is broken, now or after the step, and 0 elsewhere."""
        model = self.template.model
        if (constraints := model.constraints) is None:
            return np.zeros(())
        now, after = constraints(x, a), constraints(model.step(x, a), a, ~constraints.take_action)
        return ((now > 0) & constraints.take_action | (after > 0)).any(axis=-1).astype(float)


def _noise_rule(model: Model, lattice: Lattice, actions: Array) -> Rule | None:
    """None where interpolation already blurs the next state more than the noise does."""
    if model.noise is None:
        return None
    rule, x = model.noise.scenarios(), lattice.nodes[:: len(lattice.nodes) // 50, None]
    noisy = model.step(x, actions, rule.nodes[:, None, None])
    offsets = model.difference(noisy, model.step(x, actions))
    return rule if np.nanmax(np.abs(offsets) / lattice.spacing) > BLUR else None


@dataclasses.dataclass(frozen=True)
class TablePolicy:
    """Greedy on the interpolated values, with actions that are not confined to the grid."""

    table: Table
    weights: Array
    sums: Array  # each feature's discounted sum, from each node

    @functools.cached_property
    def value(self) -> MeshValue:
        table, costs = self.table, functools.partial(self.table.stage_costs, self.weights)
        return MeshValue(table.mesh, costs, table.template.discount, self.sums @ self.weights)

    def for_weights(self, weights: Array) -> TablePolicy:
        return self if np.array_equal(weights, self.weights) else self.table.solve(weights, self)

    def __call__(self, states: Array) -> Array:
        return np.concatenate([self._greedy(states[part]) for part in chunks(len(states), 1024)])

    def _greedy(self, states: Array) -> Array:
        q, choices = functools.partial(self.value.q, states), self.table.choices
        best = choices.nodes[q(self.table.mesh.actions).argmin(axis=0)]
        return improve_actions(q, best, choices.region, choices.spacing, rounds=3)
