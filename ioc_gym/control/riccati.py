"""Exact solutions where the dynamics are affine and the features quadratic.

The noise may multiply states and actions. Matrices act on (1, x, a), scaled to a region's units.
"""

from __future__ import annotations

import dataclasses
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ioc_gym._runtime import Array
from ioc_gym.control.plans import ROUNDING
from ioc_gym.problem.cost import Cost, final_features, rounding_of
from ioc_gym.problem.kernel import successors
from ioc_gym.wsos.basis import Region

MAX_STATES = 24  # The Lyapunov operator has (states + 1)^4 entries.
EXACT = 1e-11
AGREEMENT = 1e4  # times the rounding; fitted matrices lose digits far from where they were fitted


@dataclasses.dataclass(frozen=True)
class LinearPolicy:
    """The optimal unconstrained feedback for some weights, and its derivative by each weight.

    The `plan` has what takes (1, x) to (1, x, a) at each stage. Without a horizon it has one stage.
    """

    system: LinearQuadratic
    plan: list[Array]
    gain_by_weight: Array
    value_matrix: Array

    def __call__(self, states: Array) -> Array:
        gain = self.plan[0][len(self.value_matrix) :]
        return self.system.actions.from_unit(self.system.lift(states) @ gain.T)

    def jacobian(self, states: Array) -> Array:
        """Indexed (state, action coordinate, weight)."""
        scaled = self.gain_by_weight * self.system.actions.radius[:, None]
        return np.inner(self.system.lift(states), scaled.swapaxes(0, 1))

    def value(self, states: Array) -> Array:
        lifted = self.system.lift(states)
        return np.sum(lifted @ self.value_matrix * lifted, axis=-1)

    def forecaster(self, stages: int) -> Array:
        """For each stage, the matrix that takes a lifted state to the mean (1, x, a) there.

        An endless plan is followed for this many `stages`.
        """
        reached, forecasts = np.eye(len(self.value_matrix)), []
        for closing in self.plan if self.system.horizon else self.plan * stages:
            forecasts.append(closing @ reached)
            reached = self.system.mean_dynamics @ forecasts[-1]
        return np.array(forecasts)


@dataclasses.dataclass(frozen=True)
class LinearQuadratic:
    states: Region
    actions: Region
    dynamics: Array  # a matrix for each node of the noise's quadrature
    probabilities: Array
    features: Array  # a symmetric matrix each
    final_features: Array  # likewise, for the terminal cost
    discount: float
    horizon: int | None

    @classmethod
    def detect(cls, cost: Cost, region: Region) -> LinearQuadratic | None:
        """Fit the matrices in the region and well beyond it; None unless they fit exactly."""
        model, n = cost.model, cost.model.n_states
        if model.periodic or model.terminates or model.constraints or n > MAX_STATES:
            return None
        size = len(region.low) + 1
        count, rng = 128 + size**2, np.random.default_rng(0)
        # Bounds on the states stop no trajectory, so what lies beyond them counts too.
        free = np.full(n, np.inf)
        low, high = np.r_[-free, model.action_low], np.r_[free, model.action_high]
        wide = Region.between(region.low, region.high, 4).within(low, high)
        z = np.vstack([rng.uniform(r.low, r.high, (count, size - 1)) for r in (region, wide)])
        lifted = np.hstack([np.ones((len(z), 1)), region.to_unit(z)])
        tolerance = max(EXACT, 4 * rounding_of(cost))
        rows, columns = np.triu_indices(size)
        with np.errstate(all="ignore"):
            following, probabilities = successors(model, z[:, :n], z[:, n:], degree=5)
            targets = region[:n].to_unit(following).swapaxes(0, 1).reshape(len(z), -1)
            if (affine := _exact_fit(lifted, targets, tolerance)) is None:
                return None
            products = lifted[:, rows] * lifted[:, columns]
            quadratic = _exact_fit(products, cost.features(z[:, :n], z[:, n:], True), tolerance)
        if quadratic is None:
            return None
        dynamics = np.zeros((len(probabilities), n + 1, size))
        dynamics[:, 0, 0], dynamics[:, 1:] = 1, affine.T.reshape(-1, n, size)
        features = np.zeros((len(cost.features), size, size))
        features[:, rows, columns] = quadratic.T / 2
        features += features.swapaxes(1, 2)
        running = features * cost.features.running[:, None, None]
        final = features[:, : n + 1, : n + 1] * final_features(cost)[:, None, None]
        # Undiscounted, the value's constant term has no limit, though the policy has.
        discount, boxes = min(cost.discount, 1 - 1e-10), (region[:n], region[n:])
        return cls(*boxes, dynamics, probabilities, running, final, discount, cost.horizon)

    @cached_property
    def mean_dynamics(self) -> Array:
        return _weighted(self.probabilities, self.dynamics)

    def lift(self, states: Array) -> Array:
        return np.concatenate([np.ones((*states.shape[:-1], 1)), self.states.to_unit(states)], -1)

    def describes(self, cost: Cost, lifted: Array) -> Array:
        """Whether the cost and its model equal these matrices at each point (1, x, a)."""
        model, n = cost.model, cost.model.n_states
        x = self.states.from_unit(lifted[..., 1 : n + 1])
        a = self.actions.from_unit(lifted[..., n + 1 :])
        stage = _weighted(cost.vector, self.features)
        slack = AGREEMENT * max(EXACT, rounding_of(cost)) * np.sum(lifted**2, axis=-1)
        with np.errstate(all="ignore"):
            cost_error = np.abs(cost(x, a) - np.sum(lifted @ stage * lifted, axis=-1))
            following = self.states.to_unit(np.tensordot(*successors(model, x, a, 2)[::-1], 1))
            step_error = np.abs(following - lifted @ self.mean_dynamics[1:].T).max(axis=-1)
        inside = ((a >= model.action_low) & (a <= model.action_high)).all(axis=-1)
        return inside & (cost_error <= slack * np.abs(stage).max()) & (step_error <= slack)

    def solve(self, weights: Array) -> LinearPolicy | None:
        """The optimal policy, or None if these weights make the cost unbounded below."""
        stage, n = _weighted(weights, self.features), self.dynamics.shape[1]
        # A vanishing price on actions keeps the first steps defined when effort is free.
        stage[n:, n:] += ROUNDING * np.abs(stage).max() * np.eye(len(stage) - n)
        try:
            with np.errstate(all="ignore"):
                return self._recursion(weights, stage)
        except np.linalg.LinAlgError:
            return None

    def _recursion(self, weights: Array, stage: Array) -> LinearPolicy:
        """Riccati's, carrying each feature's value along. From its fixed point, one stage does."""
        values = self.final_features if self.horizon else self._fixed_point(weights, stage)
        n, plan = self.dynamics.shape[1], []
        for _ in range(self.horizon or 1):
            ahead = self._expected(values)
            q = stage + _weighted(weights, ahead)
            plan.append(closing := _minimiser(q, n))
            slopes = (self.features + ahead) @ closing
            values = closing.T @ slopes
        by_weight = -np.linalg.solve(q[n:, n:], slopes[:, n:])
        return LinearPolicy(self, plan[::-1], by_weight, _weighted(weights, values))

    def _fixed_point(self, weights: Array, stage: Array) -> Array:
        """Each feature's value. Value iteration runs until it is stable, then Newton's method."""
        n, previous = self.dynamics.shape[1], None
        value = np.zeros((n, n))
        for iteration in range(60):
            for _ in range(1 if previous is not None else 2 ** min(iteration, 8)):
                q = stage + self._expected(value)
                value = q[:n] @ (closing := _minimiser(q, n))
            values, stable = self._evaluate(closing)
            if stable or iteration >= 16:
                if previous is not None and np.allclose(closing, previous):
                    return values
                previous, value = closing, _weighted(weights, values)
        raise np.linalg.LinAlgError("The gain does not settle.")

    def _expected(self, value: Array) -> Array:
        """discount * E V(x') as a quadratic form in (1, x, a)."""
        each = self.dynamics.swapaxes(1, 2) @ value[..., None, :, :] @ self.dynamics
        return self.discount * _weighted(self.probabilities, each)

    def _evaluate(self, closing: Array) -> tuple[Array, bool]:
        """Each feature's value under a policy, and whether the discounted sums converge."""
        loops, n = self.dynamics @ closing, closing.shape[1]
        second = np.tensordot(self.probabilities[:, None, None] * loops, loops, axes=(0, 0))
        operator = np.eye(n * n) - self.discount * second.transpose(1, 3, 0, 2).reshape(n * n, -1)
        stages = np.concatenate([closing.T @ self.features @ closing, np.eye(n)[None]])
        values = np.linalg.solve(operator, stages.reshape(len(stages), -1).T).T.reshape(-1, n, n)
        # Lyapunov's test: a definite stage cost has a definite value exactly under stability.
        return values[:-1], bool(np.linalg.eigvalsh(values[-1, 1:, 1:])[0] > 0)


def _weighted(weights: Array, matrices: Array) -> Array:
    """The weighted sum over the last axis but two."""
    return np.einsum("k,...kij->...ij", weights, matrices)


def _minimiser(q: Array, n: int) -> Array:
    """The matrix from the first n coordinates of a quadratic form to all of them at its minimum."""
    _, gain, indefinite = lapack.dposv(q[n:, n:], -q[n:, :n], lower=True)  # by Cholesky's method
    if indefinite or not np.isfinite(q).all():
        raise np.linalg.LinAlgError("The form has no minimum.")
    return np.concatenate([np.eye(n), gain])


def _exact_fit(design: Array, values: Array, tolerance: float) -> Array | None:
    if not np.isfinite(values).all():
        return None
    coefficients = np.linalg.lstsq(design, values, rcond=None)[0]
    errors = np.abs(design @ coefficients - values).max(axis=0)
    return coefficients if np.all(errors <= tolerance * np.abs(values).max(axis=0)) else None
