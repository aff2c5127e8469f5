"""Controllers as Stable-Baselines3 policies."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import CategoricalDistribution
from stable_baselines3.common.policies import BasePolicy

from ioc_gym._runtime import Array, PathLike, Seed, float_arrays
from ioc_gym.control.controller_file import save_controller, stored_task
from ioc_gym.control.controllers.finite import FiniteSolution
from ioc_gym.control.controllers.receding import RecedingHorizon, follows
from ioc_gym.control.controllers.task import Controller, ControlTask
from ioc_gym.control.planner import HORIZON
from ioc_gym.control.selection import OptimalControl
from ioc_gym.data.formats.npz import stored_arrays
from ioc_gym.data.in_model.restoration import restore_following
from ioc_gym.data.records.observations import take_rows
from ioc_gym.errors import InputError
from ioc_gym.models.envs.effects import view_of
from ioc_gym.models.registry import as_model, make
from ioc_gym.problem.cost import Cost, checked_cost
from ioc_gym.problem.features import Definition
from ioc_gym.problem.memory import plain_of, with_previous
from ioc_gym.problem.model import Model, outer_spaces
from ioc_gym.problem.spaces import as_members, keyed, parts_of
from ioc_gym.rl.network import VERSION_KEY, FixedPolicy, NetworkPolicy, ViewedNetwork, as_arrays


class _Default(int):
    """A default that can be told from the same number, passed on purpose."""


COSTS_OWN = _Default(HORIZON)


class ControllerPolicy(FixedPolicy):
    """Maps observations to states, restoring what they omit or clip, and asks a controller."""

    def __init__(self, task: ControlTask, controller: Controller) -> None:
        model = task.cost.model
        if model.observation_space is None:
            raise InputError("A policy needs the model's observation_space. Pass it to Model.")
        self._view = plain_of(model).view
        super().__init__(*outer_spaces(model))
        self.model, self.task, self.controller = model, task, controller
        self._last: tuple[Array, Array] | None = None  # the states and actions of the last call

    def forward(self, observation: Any, deterministic: bool = True) -> torch.Tensor:
        return torch.as_tensor(self.predict(as_arrays(observation), deterministic=deterministic)[0])

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Array | None = None,
        deterministic: bool = False,
    ) -> tuple[Array, Any]:
        """As in SB3, without the round trip through torch."""
        _refuse_reset_pair(observation, self.observation_space)
        (states, single), space = self._states(observation), self.action_space
        actions, state = self._act(states, state, episode_start, deterministic)
        actions = np.reshape(self._view.actions.outward(actions), (-1, self.model.n_actions))
        actions = as_members(space, actions[0] if single else actions)
        if isinstance(space, spaces.Box):
            actions = actions.clip(space.low, space.high)
        return actions, state

    def save(self, path: PathLike) -> None:
        """Write a versioned npz file without pickle, atomically. `ioc_gym.load_policy` reads it."""
        save_controller(path, self.task)

    def _states(self, observation: Any) -> tuple[Array, bool]:
        """The plain model's states, a row each, and whether the observation was no batch."""
        space, plain = self.observation_space, plain_of(self.model)
        first = observation = float_arrays(keyed(space, observation))
        while isinstance(first, Mapping) and (parts := parts_of(space)):
            key = next(key for key in parts if key in first)
            space, first = parts[key], first[key]
        shape, expected = np.shape(first), space.shape
        if expected not in (shape, shape[1:]):
            raise InputError(f"The observation has shape {shape}. Pass {expected}, or a batch.")
        single = shape == expected
        batch = take_rows(observation, None) if single else observation
        states = plain.to_state(self._view.observations.inward(batch))
        return states.reshape(-1, plain.n_states), single

    def _act(self, seen: Array, state: Any, starts: Any, deterministic: bool) -> tuple[Array, Any]:
        """The model's actions in these states, and the next `state`. The rest is as in SB3."""
        model, plain = self.model, plain_of(self.model)
        if not np.isfinite(seen).all():
            raise InputError("An observation is not finite and has no action. Reset the episode.")
        previous = np.zeros((len(seen), model.n_actions))
        if self._last is not None and len(self._last[0]) == len(seen):
            before, done = self._last
            seen = restore_following(plain, before[:, : plain.n_states], done, seen)
            if model.plain is not None:
                if starts is None:  # Then only the model can show where episodes start.
                    predicted, now = model.step(before, done), with_previous(model, seen, done)
                    starts = ~follows(self.task.cost, before, done, predicted, now)
                previous = done * np.logical_not(starts).reshape(-1, 1)
        states = with_previous(model, seen, previous)
        actions = np.clip(self.controller(states), model.action_low, model.action_high)
        self._last = states, actions
        return actions, state


class ChoicePolicy(ControllerPolicy):
    """A policy for discrete actions, whose probabilities it gives as SB3's actors do.

    They are those of the fitted softmax. A fit without one is sure of its action.
    """

    def __init__(self, control: OptimalControl) -> None:
        super().__init__(control.solution.task, control.controller())
        self._control = control

    def get_distribution(self, obs: Any, step: int = 0) -> CategoricalDistribution:
        """With a horizon, the probabilities depend on the episode's `step`."""
        space, labels = self.action_space, self.model.labels
        if not isinstance(space, spaces.Discrete) or labels is None:
            raise InputError(
                f"SB3 has no joint distribution over {space}. Use learner.score for a likelihood."
            )
        members = np.c_[space.start + np.arange(space.n, dtype=float)]
        inner = labels.index(self._view.actions.inward(members).reshape(len(members), -1))
        odds = torch.as_tensor(self._control.odds(self._states(as_arrays(obs))[0], step)[:, inner])
        return CategoricalDistribution(len(members)).proba_distribution(odds.log())

    def evaluate_actions(self, obs: Any, actions: Any, step: int = 0) -> tuple[torch.Tensor, ...]:
        """Minus the optimal cost to go, the actions' log-probabilities, and the entropies."""
        distribution, space = self.get_distribution(obs, step), self.action_space
        places = torch.as_tensor(actions).long().flatten() - int(getattr(space, "start", 0))
        values = torch.as_tensor(-self._control.value(self._states(as_arrays(obs))[0]))[:, None]
        return values, distribution.log_prob(places), distribution.entropy()


class FinitePolicy(ChoicePolicy):
    """Takes states or observations. Unless `deterministic`, it is as noisy as the expert was.

    With a horizon it counts each episode's steps, from where `episode_start` last marked one.
    The count is also the `state` that `predict` returns.
    """

    def __init__(self, control: OptimalControl, solution: FiniteSolution, rng: Seed = 0) -> None:
        super().__init__(control)
        self.solution, self._rng = solution, np.random.default_rng(rng)
        self._ages, self._threaded = np.zeros(0, int), False

    def _act(self, seen: Array, state: Any, starts: Any, deterministic: bool) -> tuple[Array, Any]:
        # A caller that has handed our count back before, and now has none, begins anew.
        ages = state[0] if state is not None else [] if self._threaded else self._ages
        ages = np.asarray(ages) if len(ages) == len(seen) else np.zeros(len(seen), int)
        ages = ages if starts is None else ages * np.logical_not(starts)
        self._ages, self._threaded = ages + 1, state is not None
        actions = self.solution.act(seen, ages, None if deterministic else self._rng)
        return actions, (self._ages,) if self.task.cost.horizon else state

    def _states(self, seen: Any) -> tuple[Array, bool]:
        """It also takes indices and one-hot rows. Only their type tells indices from a row."""
        space, seen_by = self.observation_space, self._view.observations
        is_matrix_row = isinstance(space, spaces.Box) and not seen_by
        if not (is_matrix_row or isinstance(space, spaces.Discrete)):
            return super()._states(seen)
        seen = np.asarray(seen)
        system, whole = self.solution.system, seen.dtype.kind in "iu"
        if not whole and system.marks(seen[None]) and seen.any():
            return self.model.to_state(seen[None]), True
        if isinstance(space, spaces.Discrete) and not system.marks(seen):
            seen = seen - space.start
        by_index = whole and np.issubdtype(space.dtype, np.floating)
        states = system.from_indices(seen) if by_index else self.model.to_state(seen)
        return states.reshape(-1, 1), states.ndim == 1


class MPC(ControllerPolicy):
    """Model predictive control: batched, warm-started and within bounds and constraints.

    It plans with the dynamics of `model`, which may have other parameters than the cost's own. It
    plans on the mean of the noise, ignores terminal states and finds local minima.

    Unless it is given, `horizon` is the cost's own, or else 64. Any terminal cost is the cost's.
    """

    def __init__(self, model: Model, cost: Cost, horizon: int = COSTS_OWN) -> None:
        if isinstance(model, Model) and (lacking := model.lacks_for_slopes):
            raise InputError(f"MPC needs {lacking}. Use learner.policy or learner.policy_for.")
        self.cost = checked_cost(cost).with_model(model)
        self.horizon = horizon = (cost.horizon or HORIZON) if horizon is COSTS_OWN else horizon
        task = ControlTask(self.cost, np.empty((0, self.cost.model.n_states)), horizon=horizon)
        super().__init__(task, RecedingHorizon(self.cost, horizon))


def _refuse_reset_pair(observation: Any, space: Any) -> None:
    ends_in_dict = isinstance(space, spaces.Tuple) and isinstance(space[-1], spaces.Dict)
    if isinstance(observation, tuple) and isinstance(observation[-1], dict) and not ends_in_dict:
        raise InputError("predict got (observation, info) from reset(). Pass the observation.")


def policy_of(control: OptimalControl, rng: Seed = 0) -> ControllerPolicy:
    """The policy that suits a controller. Only a finite system's draws from `rng`."""
    if isinstance(control.solution, FiniteSolution):
        return FinitePolicy(control, control.solution, rng)
    if control.task.cost.model.labels:
        return ChoicePolicy(control)
    return ControllerPolicy(control.solution.task, control.controller())


def load_policy(
    path: PathLike, env: Any = None, *, features: Mapping[str, Definition] | None = None
) -> BasePolicy:
    """Read what the `save` of any of our policies wrote.

    `env` is an environment, an id or a `Model`, and gives the dynamics that a controller plans
    with. It is needed unless those were a registered environment's, unchanged. `features` is
    needed for any that were Python functions. Every policy acts through the wrappers of `env`.
    """
    env = make(env)
    with stored_arrays(path, "policy file") as arrays:
        if VERSION_KEY in arrays:
            return _through(env, NetworkPolicy.load(path))
        task = stored_task(arrays, path, None if env is None else as_model(env), features)
    if not len(task.states):
        return MPC(task.cost.model, task.cost, task.horizon)
    return policy_of(OptimalControl(task))


def _through(env: Any, policy: NetworkPolicy) -> BasePolicy:
    """The network as it acts through the wrappers of an environment or a model, if there is one."""
    if env is None:
        return policy
    view = plain_of(env).view if isinstance(env, Model) else view_of(env)
    return ViewedNetwork(policy, view) if view else policy
