"""A model and a cost as a Gymnasium environment."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import ArrayLike

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError, one_of
from ioc_gym.problem.cost import Cost, checked_cost, running_features
from ioc_gym.problem.features import Definitions
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import as_row, as_typed
from ioc_gym.problem.states import states_of

Sampler = Callable[[np.random.Generator], ArrayLike]
Start = Sampler | gym.spaces.Box | Sequence[Any]


class ModelEnv(gym.Env[Any, Array]):
    """Reward is minus the cost, and actions are clipped to their bounds.

    `start` is `(low, high)` or a `Box` for uniform starts, a list of frozen `scipy.stats`
    distributions, or a function of a NumPy generator. By default it is uniform in bounded
    coordinates and standard normal in the others. `reset(options={"state": x})` overrides it.
    """

    metadata: dict[str, Any] = {"render_modes": []}  # noqa: RUF012  (Gymnasium's convention)

    def __init__(
        self,
        model: Model,
        cost: Cost,
        *,
        start: Start | None = None,
        render_mode: str | None = None,
    ) -> None:
        modes = [None, *self.metadata["render_modes"]]
        self.render_mode = one_of(modes, render_mode, "render_mode")
        self.model = model = plain_of(model)
        self.cost = checked_cost(cost).with_model(model)
        # What a learner may know of the cost.
        self.features: Definitions | str = running_features(cost)
        self.discount = cost.discount
        if model.observation_space is None:
            raise InputError("The model has to_state but no observation_space. Pass it to Model.")
        self.observation_space, self.action_space = model.observation_space, model.action_space
        self._start, self._last_action = start, np.zeros(model.n_actions)
        self.state = self._checked(self._draw_start(np.random.default_rng(0)), "start")

    @property
    def spec(self) -> EnvSpec | None:
        return vars(self).get("_spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        """`gym.make` sets this, and from then on a saved cost can name its dynamics."""
        self._spec, self.model.origin = spec, origin_of(spec)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self._last_action = np.zeros(self.model.n_actions)
        if options and "state" in options:
            self.state = self._checked(options["state"], "options['state']")
        else:
            self.state = self._checked(self._draw_start(self.np_random), "start")
        return self._observation(), {}

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        model = self.model
        action = as_row(action).astype(float)
        if action.shape != (model.n_actions,) or not np.isfinite(action).all():
            raise InputError(f"The action is {action}. Pass {model.n_actions} finite numbers.")
        action = np.clip(action, model.action_low, model.action_high)
        reward, self._last_action = -float(self.cost(self.state, action, self._last_action)), action
        self.state = model.sample(self.state, action, self.np_random)
        reward -= float(self.cost.on_arrival(self.state))
        return self._observation(), reward, bool(model.is_terminal(self.state)), False, {}

    def _observation(self) -> Any:
        return as_typed(self.observation_space, self.model.to_observation(self.state))

    def _draw_start(self, rng: np.random.Generator) -> ArrayLike:
        start, model = self._start, self.model
        if start is None:
            return states_of(model).draw(rng)
        if isinstance(start, gym.spaces.Box):
            return rng.uniform(start.low, start.high)
        if callable(start):
            return start(rng)
        try:
            if all(hasattr(law, "rvs") for law in start):
                return [law.rvs(random_state=rng) for law in start]
            low, high = start
            return rng.uniform(low, high, size=model.n_states)
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"start={start!r} is no distribution of {model.n_states} states. Pass (low, high), "
                "a Box, a list of scipy.stats distributions or a function of a generator."
            ) from None

    def _checked(self, state: ArrayLike, argument: str) -> Array:
        state = np.array(state, dtype=float, ndmin=1)
        if state.shape != (self.model.n_states,) or not np.isfinite(state).all():
            raise InputError(
                f"{argument} gave {state}, which is no state of {self.model}. Give "
                f"{self.model.n_states} finite numbers."
            )
        return self.model.wrap(state)


def origin_of(spec: EnvSpec | None) -> tuple[str, dict[str, Any]] | None:
    """The id and keywords that rebuild an environment's model, where JSON can hold them."""
    if spec is None:
        return None
    no_dynamics = "weights", "aim", "start", "render_mode"
    keywords = {name: value for name, value in spec.kwargs.items() if name not in no_dynamics}
    try:
        return spec.id, json.loads(json.dumps(keywords, default=lambda array: array.tolist()))
    except (AttributeError, TypeError):
        return None
