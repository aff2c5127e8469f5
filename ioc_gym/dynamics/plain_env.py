"""A copy of a plain Python environment as its own model."""

from __future__ import annotations

import collections
import copy
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym.dynamics.blueprint import Blueprint, Traits
from ioc_gym.dynamics.layout import Layout
from ioc_gym.dynamics.twin import twin
from ioc_gym.errors import InputError

# Far below a Python step's true cost, since it is better to wait than to get a fit cut short.
STEP_PRICE = 40
WALKS, WALK_STEPS = 20, 100  # of random actions, which show the observations and any endings
AIMS = 4  # Each leaves a share of the miss that is about the change in a step.
REMEMBERED_CALLS = 4  # A caller asks whether states are terminal right after stepping to them.


class Stepper:
    """Sets the copy's state, steps it, and reads the state back, a row at a time."""

    def __init__(
        self,
        env: gym.Env[Any, Any],
        get_state: Callable[[Any], Any] | None,
        set_state: Callable[[Any, Array], Any] | None,
    ) -> None:
        self.env, self._get, self._set = twin(env), get_state, set_state
        self._endings: collections.deque[dict[bytes, bool]] = collections.deque(
            maxlen=REMEMBERED_CALLS
        )

    @property
    def state(self) -> Array:
        state = getattr(self.env, "state", None) if self._get is None else self._get(self.env)
        if state is None:
            raise InputError(
                f"{type(self.env).__name__} has no attribute `state`. Pass get_state=lambda env: "
                "..., and set_state=lambda env, x: ..., which take the unwrapped environment."
            )
        return np.array(state, float).ravel()

    def step(self, x: Array, a: Array) -> tuple[Array, Any, bool]:
        """The next state, its observation, and whether the episode ends there."""
        if self._set is None:
            self.env.state = x.copy()
        else:
            self._set(self.env, x.copy())
        observation, _, terminated, _, _ = self.env.step(a.copy())
        return self.state, observation, bool(terminated)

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

    def _arrive(self, goal: Array) -> bool:
        """A state is called terminal only on arrival, so find a step that leads there."""
        space: Any = self.env.action_space
        before, idle = goal, np.clip(0.0, space.low, space.high).astype(float)
        for _ in range(AIMS):
            after, _, ended = self.step(before, idle)
            before = before + goal - after
        return ended


def from_plain_env(
    env: gym.Env[Any, Any],
    get_state: Callable[[Any], Any] | None,
    set_state: Callable[[Any, Array], Any] | None,
    keywords: Mapping[str, Any],
) -> Blueprint:
    """`keywords` are those that the user passes on to `Model`."""
    if (get_state is None) != (set_state is None):
        raise InputError("get_state and set_state go together. Pass both, or neither.")
    stepper = Stepper(env, get_state, set_state)
    states, observations, ends = _walks(stepper)
    arguments: dict[str, Any] = {
        "step": stepper,
        "state_space": spaces.Box(-np.inf, np.inf, states.shape[1:], np.float64),
        "action_space": env.action_space,
        "observation_space": env.observation_space,
        "terminal": stepper.terminal if ends else None,
    }
    if "to_state" not in keywords:
        flat = np.array([spaces.flatten(env.observation_space, o) for o in observations])
        layout = Layout.infer(states, flat, np.zeros(states.shape[1]))
        if np.isfinite(layout.limits).any() or not isinstance(env.observation_space, spaces.Box):
            raise InputError(
                f"The observations of {type(env).__name__} do not plainly show its state. Pass "
                "to_state=, a function from a batch of observations to states."
            )
        if not layout.is_identity:
            arguments |= {"to_state": layout.to_state, "to_observation": layout.to_observation}
        space, shown = env.observation_space, layout.columns >= 0
        low, high = (
            np.where(shown, bound[layout.columns].astype(float), sign * np.inf)
            for bound, sign in ((space.low, -1), (space.high, 1))
        )
        arguments |= {
            "state_space": spaces.Box(low, high, dtype=np.float64),
            "periodic": layout.angles.tolist(),
        }
    return Blueprint(arguments, Traits(step_price=STEP_PRICE, home=states[0]))


def _walks(stepper: Stepper) -> tuple[Array, list[Any], bool]:
    """States and observations under random actions, and whether any step ended an episode."""
    rng, states, observations, ends = np.random.default_rng(0), [], [], False
    space = stepper.env.action_space
    low, high = (
        np.maximum(space.low, np.minimum(-1, space.high - 1)),
        np.minimum(space.high, np.maximum(1, space.low + 1)),
    )
    for seed in range(WALKS):
        stepper.env.reset(seed=seed)
        state = stepper.state
        for _ in range(WALK_STEPS):
            state, observation, ended = stepper.step(state, rng.uniform(low, high))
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
        ends = ends or any(stepper.step(x, rng.uniform(low, high))[2] for x in anywhere)
    return np.array(states), observations, ends
