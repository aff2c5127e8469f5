"""An environment whose state can be read and set, as a source of a model."""

from __future__ import annotations

import collections
import contextlib
import operator
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym._runtime.budget import paced
from ioc_gym.errors import InputError
from ioc_gym.models.envs.copying import fresh
from ioc_gym.models.envs.parcel import Keeper
from ioc_gym.models.envs.walk import TRYING, recorded
from ioc_gym.models.layout import StateLayout
from ioc_gym.models.rows import Rows
from ioc_gym.models.verification import Guess
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import as_members, bounds_of, limits_of
from ioc_gym.problem.traits import Traits

# Far below a Python step's true cost, since it is better to wait than to get a fit cut short.
STEP_PRICE = 40
STEPS = 2000  # at random, which show the observations and any endings
AIMS = 4  # Each leaves a share of the miss that is about the change in a step.
REMEMBERED_CALLS = 4  # A caller asks whether states are terminal right after stepping to them.

# `get(env)` reads an environment's state, and `set(env, state)` writes it.
Accessors = tuple[Callable[[Any], Any], Callable[[Any, Array], Any]]


def has_state(env: Any) -> bool:
    """Whether it has a `state`, which many have only once they are reset."""
    own = fresh(env)
    with contextlib.suppress(Exception):
        own.reset(seed=0)
    return getattr(own, "state", None) is not None


def _set_state(env: Any, state: Array) -> None:
    env.state = state


IN_STATE: Accessors = operator.attrgetter("state"), _set_state


class Stepper(Keeper):
    """Sets a copy's state, steps it, and reads the state back, a row at a time."""

    def __init__(self, env: Any, accessors: Accessors) -> None:
        self.env, (self._get, self._set) = fresh(env), accessors
        self._endings = collections.deque[dict[bytes, bool]](maxlen=REMEMBERED_CALLS)

    def state_of(self, env: Any) -> Array:
        return np.array(self._get(env), float).ravel()

    def step(self, x: Array, a: Array) -> tuple[Array, bool]:
        """The next state, and whether the episode ends there."""
        self._set(self.env, x.copy())
        terminated = self.env.step(self._action(a))[2]
        return self.state_of(self.env), bool(terminated)

    def __call__(self, x: Array, a: Array) -> Array:
        steps = [self.step(*row) for row in zip(*np.atleast_2d(x, a), strict=True)]
        self._endings.append({state.tobytes(): ended for state, ended in steps})
        return np.reshape([state for state, _ in steps], x.shape)

    def terminal(self, states: Array) -> Array:
        known, rows = collections.ChainMap(*self._endings), np.atleast_2d(states)
        ends = [known[x.tobytes()] if x.tobytes() in known else self._arrive(x) for x in rows]
        return np.reshape(ends, states.shape[:-1])

    def _action(self, row: Array) -> Any:
        space = self.env.action_space
        if isinstance(space, spaces.Box) and np.issubdtype(space.dtype, np.floating):
            return row.reshape(space.shape).copy()  # Single precision would spoil the slopes.
        return as_members(space, row)

    def _arrive(self, goal: Array) -> bool:
        """A state is called terminal only on arrival, so find a step that leads there."""
        before, idle = goal, np.clip(0.0, *bounds_of(self.env.action_space, "The action space"))
        for _ in range(AIMS):
            after, ended = self.step(before, idle)
            before = before + goal - after
        return ended


def guess(env: Any, keywords: Mapping[str, Any], accessors: Accessors = IN_STATE) -> Guess:
    """A model whose step is the environment's own. `keywords` are the user's for `Model`."""
    stepper = Stepper(env, accessors)
    started = time.perf_counter()
    taken, _, states = recorded(stepper.env, STEPS, watch=stepper.state_of)
    seconds = (time.perf_counter() - started) / len(states)
    space, observed = env.observation_space, None
    ends = taken.ended.any() or _ends_anywhere(stepper, taken.action, states.shape[1:])
    arguments: dict[str, Any] = {
        "step": stepper,
        "state_space": spaces.Box(-np.inf, np.inf, states.shape[1:], np.float64),
        "action_space": env.action_space,
        "observation_space": space,
        "terminal": stepper.terminal if ends else None,
    }
    if "to_state" not in keywords:
        layout = StateLayout(states, Rows(space).stack(taken.following), space)
        if np.isfinite(layout.limits).any():
            raise InputError(
                "its observations do not plainly show its state, so from_env needs to_state=, "
                "a function from a batch of observations to states."
            )
        if not layout.is_identity:
            arguments |= {"to_state": layout.to_state, "to_observation": layout.to_observation}
        arguments |= {"state_space": _state_space(layout), "periodic": layout.angles.tolist()}
        observed = layout.observed
    speed: dict[str, Any] = {"step_price": STEP_PRICE, "step_seconds": seconds, "learnable": True}
    traits = Traits(home=states[0], observed=observed, **speed)
    model = Model(**arguments | dict(keywords), traits=traits)
    return Guess(model, stepper.state_of, accessors[1])


def _ends_anywhere(stepper: Stepper, actions: Array, shape: tuple[int, ...]) -> bool:
    """A walk seldom meets a goal, so look for one all over a bounded space too."""
    space, rng = stepper.env.observation_space, np.random.default_rng(0)
    if not (isinstance(space, spaces.Box) and space.is_bounded() and space.shape == shape):
        return False
    states = rng.uniform(space.low, space.high, (len(actions), *shape))
    return any(stepper.step(states[i], actions[i])[1] for i in paced(len(actions), TRYING))


def _state_space(layout: StateLayout) -> spaces.Box:
    """The states' space, with the bounds of the columns that show them."""
    shown = (limits_of(layout.space)[:, layout.columns] - layout.offsets) / layout.scales
    low, high = np.where(layout.columns >= 0, np.sort(shown, axis=0), np.c_[[-np.inf, np.inf]])
    return spaces.Box(low, high, dtype=np.float64)
