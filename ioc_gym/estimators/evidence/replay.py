"""Run a recovered controller from the expert's own starts."""

from __future__ import annotations

import warnings

import numpy as np

from ioc_gym._runtime import TINY, Array, rms
from ioc_gym._runtime.budget import budget
from ioc_gym.control.choices.mesh import fits_mesh, strolls
from ioc_gym.control.selection import OptimalControl
from ioc_gym.control.simulation import simulate
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.data.in_model.travel import travel_of
from ioc_gym.errors import PlanWarning
from ioc_gym.estimators.evidence.occupation import Replay, movement_of
from ioc_gym.estimators.problem import PADDING, Problem
from ioc_gym.problem.kernel import mean_and_offsets
from ioc_gym.problem.model import Model
from ioc_gym.problem.trajectory import Trajectory

FEWEST_EPISODES, MOST_EPISODES = 4, 64
LONGEST = 10_000  # steps; more than any allowance pays for
AMPLE_MOVEMENT = 20  # spreads; an expert that has travelled this far has shown what it is about
GRACE = 3  # times the expert's steps, within which a controller must reach the same goal
SLIP = 0.1  # of a feature's spread after a few wrong choices, which is too little to count
CONVERGED = 0.25  # spreads; episodes that end this close together have a common goal


def replay(problem: Problem, control: OptimalControl, allowance: float, explore: bool) -> Replay:
    """Replay as many episodes and steps as `allowance` model evaluations pay for.

    The controller meets the very disturbances that the expert met, so one that is the expert
    repeats it exactly, however noisy the system. A few episodes may all start where the task is
    easy, so with `explore` it is also run from other starts, to see that it reaches their goal.
    """
    model, (starts, lengths) = problem.model, problem.samples.runs()
    # The way to a mishap is nothing to repeat.
    lengths = np.where(problem.samples.mishaps(model), -(-lengths // 2), lengths)
    lengths, cost = np.minimum(lengths, LONGEST), control.task.cost
    affordable = allowance / (control.solution.price * lengths.max())
    count = min(int(np.clip(affordable, FEWEST_EPISODES, MOST_EPISODES)), len(starts))
    # Spread evenly over the steps, so that the scraps between gaps in a log count for little.
    marks = (np.arange(count) + 1 / 2) / count * lengths.sum()
    chosen = np.unique(np.searchsorted(np.cumsum(lengths), marks))
    if count == len(starts):
        chosen = np.arange(count)
    expert, disturbances = _demonstrated(problem, starts[chosen], lengths[chosen])

    arrived = expert.arrivals
    allowed = np.where(arrived, GRACE * expert.lengths.max(), expert.lengths)
    origins, spread, count = expert.states[0], _spread(problem), len(chosen)
    # It is steady only on the scale that it practised on.
    if (actor_critic := control.task.actor_critic) is not None:
        spread = np.maximum(spread, actor_critic.reference.spread)
    importance = problem.importance(cost.vector)
    least: Array | float = TINY  # the size against which a feature is measured, at the least
    if fits_mesh(model):  # One wrong choice goes further than the expert may ever stray.
        near = problem.supposing(_independent(strolls(model, problem.subsample.states), problem))
        spread, importance = np.maximum(spread, _spread(near)), near.importance(cost.vector)
        least = SLIP * near.scales
    if control.task.agent is not None:  # The expert may never pay for a limit in its formula.
        paid = cost(problem.subsample.states, problem.subsample.actions)
        least = paid.std() / np.abs(cost.vector) + TINY
    if explore and _has_goal(model, expert, spread):
        others = _other_starts(problem, origins, int(np.clip(affordable - count, 0, MOST_EPISODES)))
        origins = np.vstack([origins, others])
    calm = (0, allowed.max() - len(disturbances)), (0, len(origins) - count), (0, 0)
    disturbances = np.pad(disturbances, calm)
    controller = control.controller()
    with warnings.catch_warnings(action="ignore", category=PlanWarning):
        with budget(2 * allowance):  # A first plan from nothing may cost as much as all the rest.
            controller(origins)
        with budget(allowance):
            runs = simulate(model, controller, origins, len(disturbances), None, disturbances)

    steps, movement = len(runs.actions), movement_of(model, expert, spread)
    coverage = min(float(movement[:steps].sum() / min(movement.sum(), AMPLE_MOVEMENT)), 1.0)
    expert, own = expert.up_to(np.full(count, steps)), runs.of_copies(slice(count)).up_to(allowed)
    has_explored = len(origins) > count and steps == len(disturbances)
    explored = runs.of_copies(slice(count, None)) if has_explored else None
    penalties = problem.penalties & (cost.vector >= 0)
    return Replay(control, expert, own, spread, penalties, importance, coverage, explored, least)


def _independent(states: Array, problem: Problem) -> Samples:
    rows = np.arange(len(states))
    return Samples(states, problem.samples.actions[rows % len(problem.samples)], rows, rows < 0)


def _demonstrated(problem: Problem, starts: Array, lengths: Array) -> tuple[Trajectory, Array]:
    """Runs of the samples as episodes, and by how much each step departed from the model."""
    model, samples = problem.model, problem.samples
    times = np.arange(lengths.max())[:, None]
    rows, over = starts + np.minimum(times, lengths - 1), times >= lengths - 1
    states, actions = samples.states[rows], samples.actions[rows]
    with np.errstate(all="ignore"):
        predicted = model.step(states, actions)
    predicted = np.where(np.isfinite(predicted), predicted, states)
    following = np.where(over[..., None], predicted, np.roll(states, -1, axis=0))
    states, ended = np.concatenate([states[:1], following[:-1]]), model.is_terminal(following)
    ended &= times == lengths - 1
    episodes = Trajectory(states, actions, following, ended, np.zeros_like(over), over)
    return episodes, model.difference(following, predicted)


def _has_goal(model: Model, expert: Trajectory, spread: Array) -> bool:
    ends = expert.following[-1]
    scatter = rms(mean_and_offsets(model, ends)[1] / spread[: model.n_states])
    return bool(model.is_terminal(ends).all() or (len(ends) > 1 and scatter < CONVERGED))


def _other_starts(problem: Problem, starts: Array, count: int) -> Array:
    """The expert's starts, each with one coordinate moved to somewhere in its visited range."""
    model, states, index = problem.model, problem.subsample.states, np.arange(count)
    low, high, turning = states.min(axis=0), states.max(axis=0), list(model.periodic)
    low[turning], high[turning] = model.state_low[turning], model.state_high[turning]
    axis, others = index % model.n_states, starts[index % len(starts)]
    others[index, axis] = low[axis] + (high - low)[axis] * (index + 1 / 2) / max(count, 1)
    return others[~model.is_terminal(others)]


def _spread(problem: Problem) -> Array:
    model, states = problem.model, problem.subsample.states
    floor = PADDING * problem.region.radius[: model.n_states]
    spread = np.maximum(rms(mean_and_offsets(model, states)[1], axis=0), floor)
    spread = np.r_[spread, problem.spread]
    spread[travel_of(model, problem.samples).positions] = np.inf  # Their rates are compared.
    return spread
