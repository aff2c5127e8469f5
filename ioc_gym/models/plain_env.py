"""An environment whose state can be read and set, as a source of a model."""

from __future__ import annotations

import collections
import contextlib
import copy
import itertools
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym._runtime.budget import overdue, paced
from ioc_gym.errors import InputError
from ioc_gym.models.envs.copying import fresh
from ioc_gym.models.envs.remote import Keeper
from ioc_gym.models.envs.walk import TRYING
from ioc_gym.models.layout import StateLayout
from ioc_gym.models.rows import Rows
from ioc_gym.models.verification import Guess
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import Labels, as_members, bounds_of
from ioc_gym.problem.traits import Traits

# Far below a Python step's true cost, since it is better to wait than to get a fit cut short.
STEP_PRICE = 40
WALKS, WALK_STEPS = 20, 100  # of random actions, which show the observations and any endings
AIMS = 4  # Each leaves a share of the miss that is about the change in a step.
REMEMBERED_CALLS = 4  # A caller asks whether states are terminal right after stepping to them.

Getter = Callable[[Any], Any]
Setter = Callable[[Any, Array], Any]


def suits(env: Any) -> bool:
    """Many have a `state` only once they are reset."""
    own = fresh(env)
    with contextlib.suppress(Exception):
        own.reset(seed=0)
    return getattr(own, "state", None) is not None


def _get_state(env: Any) -> Any:
    return env.state


def _set_state(env: Any, state: Array) -> None:
    env.state = state


class Stepper(Keeper):
    """Sets a copy's state, steps it, and reads the state back, a row at a time."""

    def __init__(self, env: Any, get_state: Getter, set_state: Setter) -> None:
        self.env, self._get, self._set = fresh(env), get_state, set_state
        self._endings: collections.deque[dict[bytes, bool]] = collections.deque(
            maxlen=REMEMBERED_CALLS
        )

    def state_of(self, env: Any) -> Array:
        return np.array(self._get(env), float).ravel()

    def step(self, x: Array, a: Array) -> tuple[Array, Any, bool]:
        """The next state, its observation, and whether the episode ends there."""
        self._set(self.env, x.copy())
        observation, _, terminated, _, _ = self.env.step(self._action(a))
        return self.state_of(self.env), observation, bool(terminated)

    def __call__(self, x: Array, a: Array) -> Array:
        steps = [self.step(*row) for row in zip(*np.atleast_2d(x, a), strict=True)]
        self._endings.append({state.tobytes(): ended for state, _, ended in steps})
        return np.reshape([state for state, _, _ in steps], x.shape)

    def terminal(self, x: Array) -> Array:
        known = collections.ChainMap(*self._endings)
        ends = [
            known[k] if (k := row.tobytes()) in known else self._arrive(row)
            for row in np.atleast_2d(x)
        ]
        return np.reshape(ends, x.shape[:-1])

    def _action(self, row: Array) -> Any:
        space = self.env.action_space
        if isinstance(space, spaces.Box) and np.issubdtype(space.dtype, np.floating):
            return row.reshape(space.shape).copy()  # Single precision would spoil the slopes.
        return as_members(space, row)

    def _arrive(self, goal: Array) -> bool:
        """A state is called terminal only on arrival, so find a step that leads there."""
        before, idle = goal, np.clip(0.0, *bounds_of(self.env.action_space, "The action space"))
        for _ in range(AIMS):
            after, _, ended = self.step(before, idle)
            before = before + goal - after
        return ended


def guess(
    env: Any,
    keywords: Mapping[str, Any],
    get_state: Getter = _get_state,
    set_state: Setter = _set_state,
) -> Guess:
    stepper = Stepper(env, get_state, set_state)
    started = time.perf_counter()
    states, observations, ends = _walks(stepper)
    seconds = (time.perf_counter() - started) / max(len(states), 1)
    arguments: dict[str, Any] = {
        "step": stepper,
        "state_space": spaces.Box(-np.inf, np.inf, states.shape[1:], np.float64),
        "action_space": env.action_space,
        "observation_space": env.observation_space,
        "terminal": stepper.terminal if ends else None,
    }
    observed = None
    if "to_state" not in keywords:
        rows = Rows(env.observation_space)
        layout = StateLayout.infer(
            states, rows.stack(observations), np.zeros(states.shape[1]), rows
        )
        if np.isfinite(layout.limits).any():
            raise InputError(
                "its observations do not plainly show its state, so from_env needs to_state=, "
                "a function from a batch of observations to states."
            )
        if not layout.is_identity:
            arguments |= {"to_state": layout.to_state, "to_observation": layout.to_observation}
        box: Any = spaces.flatten_space(env.observation_space)
        bounds = (
            np.array([box.low, box.high], float)[:, layout.columns] - layout.offsets
        ) / layout.scales
        low, high = np.where(layout.columns >= 0, np.sort(bounds, axis=0), np.c_[[-np.inf, np.inf]])
        arguments |= {
            "state_space": spaces.Box(low, high, dtype=np.float64),
            "periodic": layout.angles.tolist(),
        }
        observed = layout.observed
    traits = Traits(
        step_price=STEP_PRICE,
        step_seconds=seconds,
        learnable=True,
        home=states[0],
        observed=observed,
    )
    return Guess(Model(**arguments | dict(keywords), traits=traits), stepper.state_of, set_state)


def _walks(stepper: Stepper) -> tuple[Array, list[Any], bool]:
    """States and observations under random actions, and whether any step ended an episode."""
    rng, states, observations, ends = np.random.default_rng(0), list[Array](), [], False
    labels = Labels.of(stepper.env.action_space)
    least, most = bounds_of(stepper.env.action_space, "The action space")
    low, high = (
        np.maximum(least, np.minimum(-1, most - 1)),
        np.minimum(most, np.maximum(1, least + 1)),
    )

    def action() -> Array:
        return rng.uniform(low, high) if labels is None else labels.draw(1, rng)[0]

    ticks = paced(WALKS * WALK_STEPS, TRYING)
    for seed in range(WALKS):
        if states and overdue():
            break
        stepper.env.reset(seed=seed)
        state = stepper.state_of(stepper.env)
        for _ in itertools.islice(ticks, WALK_STEPS):
            state, observation, ended = stepper.step(state, action())
            if not np.isfinite(state).all():
                break
            states.append(state)
            observations.append(copy.deepcopy(observation))
            if ended:
                ends = True
                break
    # A goal is seldom met by chance, so look for one all over a bounded space too.
    bounds = stepper.env.observation_space
    if isinstance(bounds, spaces.Box) and bounds.is_bounded() and bounds.shape == state.shape:
        anywhere = rng.uniform(bounds.low, bounds.high, (WALKS * WALK_STEPS, len(state)))
        ends = ends or any(
            stepper.step(anywhere[i], action())[2] for i in paced(len(anywhere), TRYING)
        )
    return np.array(states), observations, ends
