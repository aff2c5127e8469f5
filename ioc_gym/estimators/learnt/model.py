"""A model from transitions, and how far to trust it."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

from ioc_gym._runtime import TINY, Array, rms
from ioc_gym._runtime.budget import announce, seconds_left, share_of_time
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.errors import ModelWarning, percent
from ioc_gym.estimators.learnt.experiments import Experiments
from ioc_gym.estimators.learnt.kernel import KernelRegression, noise_root
from ioc_gym.estimators.learnt.series import Series
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.kernel import surprise
from ioc_gym.problem.model import Model
from ioc_gym.problem.traits import Traits
from ioc_gym.problem.trajectory import Trajectory

STEPS, FEWEST_STEPS = 6000, 600  # of the real environment
TOLERATED = 0.3  # of what other actions change, which a model may miss
UNFORESEEN = 0.1  # of the endings

Test = Callable[[Array], Array]  # from states to whether each is terminal


class Learnt(NamedTuple):
    """`fault` says in what the model is not good enough, as the end of a sentence.

    `seen` has the real steps that were taken for it.
    """

    model: Model
    fault: str | None = None
    seen: Trajectory | None = None


def fast_model(problem: Problem, seconds: float) -> Learnt:
    """A learnt model, or else the problem's own.

    A poor model serves only if there are not the `seconds` that doing without it would take.
    """
    if not (real := problem.model).traits.learnable:
        return Learnt(real)
    learnt = learnt_from(real, problem.samples, problem.budget, problem.rng)
    if learnt.fault and (learnt.model is real or seconds < seconds_left()):
        warnings.warn(f"No fast model was learnt: {learnt.fault}.", ModelWarning, stacklevel=2)
        return learnt._replace(model=real)
    return learnt


def learnt_from(real: Model, samples: Samples, budget: float, rng: np.random.Generator) -> Learnt:
    """From the demonstrations, and from new episodes of the real model."""
    steps = int(max(STEPS * budget, FEWEST_STEPS))
    announce(f"Learning the dynamics from {steps:,} steps", steps * real.traits.step_seconds)
    experiments = Experiments(real, samples, rng)
    with share_of_time(1 / 2):
        episodes, pairs = experiments.run(steps)
    one, other = map(Trajectory.joined, zip(*(_in_step(*pair) for pair in pairs), strict=True))
    exogenous = (one.following == other.following).all(axis=0)
    if exogenous.all():
        return Learnt(real, "no action moved any state")
    seen = Trajectory.joined([transitions_of(samples), *episodes])
    everything = Trajectory.joined([seen, *(episode for pair in pairs for episode in pair)])
    model = fitted(real, seen, exogenous, rng, _terminal(everything))
    return Learnt(model, _misses(model, one, other) or _unforeseen(model, everything), everything)


def transitions_of(samples: Samples) -> Trajectory:
    """The steps whose next state is known, a row each."""
    rows, x = np.flatnonzero(samples.linked), samples.states
    never, over = np.zeros(len(rows), bool), ~samples.linked[rows + 1]
    return Trajectory(x[rows], samples.actions[rows], x[rows + 1], never, never, over)


def fitted(
    like: Model, seen: Trajectory, exogenous: Array, rng: np.random.Generator, ends: Test | None
) -> Model:
    """With the spaces and the names of another model."""
    step = _Step(like, seen, exogenous, rng)
    return Model(
        step,
        like.state_space,
        like.action_space,
        noise=[stats.uniform(), *[stats.norm()] * len(step.root)],
        state_names=like.state_names,
        action_names=like.action_names,
        periodic=like.periodic,
        exogenous=np.flatnonzero(exogenous).tolist(),
        terminal=ends,
        to_state=None if like.observes_state else like.to_state,
        to_observation=like.to_observation,
        observation_space=like.observation_space,
        traits=Traits(learnt=True),
    )


class _Step:
    """Its first noise is for the exogenous states, and the rest for the others."""

    def __init__(self, like: Model, seen: Trajectory, exogenous: Array, rng: np.random.Generator):
        self._exogenous, self._actions = exogenous, like.actions
        unwrapped = seen.states + like.difference(seen.following, seen.states)
        is_angle = np.isin(np.arange(like.n_states), like.periodic)
        moved = np.where(is_angle, unwrapped, seen.following)[:, ~exogenous]
        self._regression = KernelRegression(self._inputs(seen.states, seen.actions), moved, rng)
        self.root = noise_root(self._regression.errors, moved)
        self._whole = ~np.any(moved % 1, axis=0)
        paths = seen.states[:, exogenous], seen.following[:, exogenous], seen.over
        self._series = Series(*paths) if exogenous.any() else None

    def __call__(self, x: Array, a: Array, w: Array) -> Array:
        shape, (x, a, w) = x.shape, np.atleast_2d(x, a, w)
        moved = self._regression(self._inputs(x, a)) + w[:, 1:] @ self.root
        moved = np.where(self._whole, moved.round(), moved).clip(*self._regression.limits)
        following = np.empty(x.shape)
        following[:, ~self._exogenous] = moved
        if self._series is not None:
            following[:, self._exogenous] = self._series(x[:, self._exogenous], w[:, 0])
        return following.reshape(shape)

    def _inputs(self, x: Array, a: Array) -> Array:
        return np.hstack([x, self._actions.encode(a, np.zeros(1), np.ones(1))])


def _terminal(seen: Trajectory) -> Test | None:
    """An episode ends beyond a limit on a state, if none was ever seen to go on there.

    Limits are set one by one, each for the most endings that are still unexplained.
    """
    going, ends = np.vstack([seen.states, seen.following[~seen.ended]]), seen.following[seen.ended]
    extremes = np.array([going.min(axis=0), going.max(axis=0)])
    beyond = np.array([ends < extremes[0], ends > extremes[1]])  # (side, ending, state)
    limits = np.full(extremes.shape, np.inf) * np.c_[[-1, 1]]
    while beyond.any():
        side, state = np.unravel_index(beyond.sum(axis=1).argmax(), limits.shape)
        limits[side, state] = extremes[side, state]
        beyond = beyond[:, ~beyond[side, :, state]]
    return partial(_is_beyond, limits) if np.isfinite(limits).any() else None


def _is_beyond(limits: Array, x: Array) -> Array:
    return np.asarray(((x < limits[0]) | (x > limits[1])).any(axis=-1))


def _in_step(one: Trajectory, other: Trajectory) -> tuple[Trajectory, Trajectory]:
    """Two episodes, for as long as both go on."""
    return one.at(slice(len(other.over))), other.at(slice(len(one.over)))


def _misses(model: Model, one: Trajectory, other: Trajectory) -> str | None:
    """The noise of a pair is the same, so it leaves the difference between their errors."""
    sides, moved = (one, other), np.setdiff1d(np.arange(model.n_states), model.exogenous)
    errors = [surprise(model, s.following, model.step(s.states, s.actions)) for s in sides]
    changes = [model.difference(s.following, s.states) for s in sides]
    shares = (rms(errors[0] - errors[1], 0) / (rms(changes[0] - changes[1], 0) + TINY))[moved]
    if rms(shares) < TOLERATED:
        return None
    name = model.state_names[moved[shares.argmax()]]
    return f"on new steps it misses {percent(min(shares.max(), 1))} of what actions do to {name!r}"


def _unforeseen(model: Model, seen: Trajectory) -> str | None:
    wrong = np.sum(seen.ended & ~model.is_terminal(seen.following))
    if wrong <= UNFORESEEN * seen.ended.sum():
        return None
    return f"no limit on a state explains {wrong} of {seen.ended.sum()} endings"
