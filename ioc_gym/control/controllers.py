"""Feedback controllers: functions from a batch of states to a batch of actions."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.planner import Plan, optimise, plan
from ioc_gym.control.riccati import LinearPolicy
from ioc_gym.control.shooting import polish
from ioc_gym.cost import Cost
from ioc_gym.errors import positive_integer

Controller = Callable[[Array], Array]
HORIZON = 64
NARROW = 128  # plans; up to this many, a banded solve beats the sweep
WARM_ITERATIONS = 8  # A hard plan goes on improving over the following steps.


class RecedingHorizon:
    """Model predictive control, warm-started from the previous call.

    Callers do not say when an episode restarts, so a row whose state is far from the one that its
    plan predicted is planned afresh.
    """

    def __init__(self, cost: Cost, horizon: int = HORIZON) -> None:
        self.cost, self.horizon = cost, positive_integer(horizon, "horizon")
        self._previous: Plan | None = None

    def __call__(self, states: Array) -> Array:
        cost, previous = self.cost, self._previous
        if previous is None or len(previous.total) != len(states):
            current = plan(cost, states, self.horizon)
        else:
            current = Plan.guess(_advanced(previous.states), _advanced(previous.actions))
            current.states[0], current.costates[:-1] = states.T, previous.costates[1:]
            continues = self._continues(previous, states)
            if len(rows := np.flatnonzero(continues)):
                current.put(rows, self._resume(current.take(rows)))
            if len(rows := np.flatnonzero(~continues)):
                current.put(rows, plan(cost, states[rows], self.horizon))
        self._previous = current
        return current.actions[0].T.copy()

    def _resume(self, guess: Plan) -> Plan:
        if len(guess.total) > NARROW:
            return optimise(self.cost, guess, WARM_ITERATIONS)
        with np.errstate(all="ignore"):
            plans = polish(self.cost, guess)
        if len(rows := np.flatnonzero(~plans.converged)):
            plans.put(rows, optimise(self.cost, guess.take(rows), WARM_ITERATIONS))
        return plans

    def _continues(self, previous: Plan, states: Array) -> Array:
        model = self.cost.model
        before, predicted = previous.states[0].T, previous.states[1].T
        size = np.maximum(self.cost.coordinate_sizes[: model.n_states], np.abs(predicted))
        allowed = 0.2 * size + np.abs(model.difference(predicted, before))
        near = np.abs(model.difference(states, predicted)) <= allowed
        return near.all(axis=1) & np.isfinite(previous.total)


def _advanced(stages: Array) -> Array:
    return np.concatenate([stages[1:], stages[-1:]])


class LinearFeedback:
    """The Riccati policy, handing over to the planner wherever it would meet an action bound."""

    def __init__(self, cost: Cost, policy: LinearPolicy) -> None:
        self.cost, self.policy = cost, policy
        self._future = policy.future_gains(HORIZON)

    def __call__(self, states: Array) -> Array:
        model, system = self.cost.model, self.policy.system
        future = system.actions.from_unit(np.inner(system.lift(states), self._future))
        saturates = ((future < model.action_low) | (future > model.action_high)).any(axis=(1, 2))
        actions = future[:, 0].copy()
        if saturates.any():
            actions[saturates] = plan(self.cost, states[saturates], HORIZON).actions[0].T
        return actions
