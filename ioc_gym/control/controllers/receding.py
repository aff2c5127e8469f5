"""Model predictive control on the trajectory optimiser, which suits any smooth problem."""

from __future__ import annotations

import dataclasses
import warnings
from functools import cached_property, partial
from itertools import compress

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.controllers.task import ControlTask, Solution
from ioc_gym.control.planner import HORIZON, LONGEST_HORIZON, iteration_price, optimise, plan
from ioc_gym.control.plans import TOLERANCE, Plan
from ioc_gym.control.shooting import polish
from ioc_gym.errors import PlanWarning, listed, positive_integer
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.kernel import noise_sizes, surprise
from ioc_gym.wsos.basis import Polynomial, Region, highest_degree, vandermonde

NARROW = 128  # plans; up to this many, a banded solve beats the sweep
WARM_ITERATIONS = 8  # A hard plan goes on improving over the following steps.
USUAL_ITERATIONS = 3
DISTURBANCE = 0.2  # of a state's size, beyond its change in a step; more is taken for a reset
NOISE_REACH = 6  # standard deviations of the model's own noise, which come on top of that
VALUE_SAMPLES = 512


def solve(task: ControlTask) -> Solution:
    cost, horizon = task.cost, task.horizon
    price = USUAL_ITERATIONS * iteration_price(cost, horizon)
    controller = partial(RecedingHorizon, cost, horizon)
    may_grow = not cost.horizon and horizon < LONGEST_HORIZON
    return Solution(task, price, controller, PlannedValue(task), short_sighted=may_grow)


@dataclasses.dataclass(frozen=True)
class PlannedValue:
    task: ControlTask

    def __call__(self, states: Array) -> Array:
        """Far from the data a polynomial runs wild, so there it is held constant."""
        box = self.task.visited[: self.task.cost.model.n_states]
        trusted = Region.between(box.low, box.high, 0.25)
        value = self.task.known_value or self._polynomial
        return value(np.clip(states, trusted.low, trusted.high))

    @cached_property
    def _polynomial(self) -> Polynomial:
        """Through the costs and slopes of plans from all over the states' box."""
        task, n = self.task, self.task.cost.model.n_states
        region = task.visited[:n]
        unit = np.random.default_rng(0).uniform(-1, 1, (VALUE_SAMPLES, n))
        plans = plan(task.cost, region.from_unit(unit), task.horizon)
        kept = np.isfinite(plans.total) & np.isfinite(plans.costates[0]).all(axis=0)
        # The least violation of a constraint has a huge slope, which says nothing of the cost.
        if (feasible := kept & ~violated(task.cost, plans).any(axis=1)).sum() > VALUE_SAMPLES / 8:
            kept = feasible
        degree, h = highest_degree(n, kept.sum() / 2, limit=8), np.finfo(float).eps
        # The imaginary part of a polynomial after a vanishing imaginary step is its exact slope.
        slopes = [vandermonde(unit[kept] + 1j * h * axis, degree).imag / h for axis in np.eye(n)]
        design = [vandermonde(unit[kept], degree), *slopes]
        targets = [plans.total[kept], *(plans.costates[0][:, kept] * region.radius[:, None])]
        coefficients = np.linalg.lstsq(np.vstack(design), np.concatenate(targets), rcond=None)[0]
        return Polynomial(region, degree, coefficients)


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
            current = previous.advanced(states)
            before, predicted = previous.states[0].T, previous.states[1].T
            continues = follows(cost, before, previous.actions[0].T, predicted, states)
            continues &= np.isfinite(previous.total)
            if len(states) and continues.all():
                current = self._resume(current)
            elif len(rows := np.flatnonzero(continues)):
                current.put(rows, self._resume(current.take(rows)))
            if len(rows := np.flatnonzero(~continues)):
                current.put(rows, plan(cost, states[rows], self.horizon))
        self._previous = current
        self._warn_of_trouble(current)
        return current.actions[0].T.copy()

    def _resume(self, guess: Plan) -> Plan:
        if len(guess.total) > NARROW:
            return optimise(self.cost, guess, WARM_ITERATIONS)
        with np.errstate(all="ignore"):
            plans = polish(self.cost, guess)
        if len(rows := np.flatnonzero(~plans.converged)):
            plans.put(rows, optimise(self.cost, guess.take(rows), WARM_ITERATIONS))
        return plans

    def _warn_of_trouble(self, plans: Plan) -> None:
        model = self.cost.model
        if not np.isfinite(plans.states[1]).all():
            text = f"The model's step from this state is not finite. {model.traits.failure}"
        elif (broken := violated(self.cost, plans)).any():
            names = listed(compress(model.constraints or (), broken.sum(axis=0)))
            text = f"No plan from this state keeps to {names}, so it takes the least violation."
        else:
            return
        warnings.warn(text, PlanWarning, stacklevel=5)


def violated(cost: Cost, plans: Plan) -> Array:
    """Which constraints each plan breaks by more than the planner's tolerance, of their reach.

    The first state counts too. The result is indexed (plan, constraint).
    """
    if cost.model.constraints is None:
        return np.zeros((len(plans.total), 0), bool)
    with np.errstate(all="ignore"):
        worst = plans.constraint_values(cost, begins=False).max(axis=0)
    return (worst > TOLERANCE * plans.reach).T


def follows(cost: Cost, before: Array, actions: Array, predicted: Array, states: Array) -> Array:
    """Whether each state is near enough to its prediction to belong to the same episode."""
    model = cost.model
    size = np.maximum(cost.coordinate_sizes[: model.n_states], np.abs(predicted))
    allowed = DISTURBANCE * size + np.abs(model.difference(predicted, before))
    excess = np.abs(surprise(model, states, predicted)) - allowed
    if model.noise is not None and (excess > 0).any():
        excess -= NOISE_REACH * noise_sizes(model, before, actions)
    return np.asarray((excess <= 0).all(axis=1))
