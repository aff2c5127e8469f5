"""Many episodes of a model at once, as a Stable-Baselines3 `VecEnv`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecMonitor

from ioc_gym._runtime import Array
from ioc_gym.data.records.observations import stack_observations, take_rows
from ioc_gym.errors import InputError, positive_integer
from ioc_gym.models.envs.copying import fresh
from ioc_gym.models.envs.effects import check_spaces, unwatched, view_of
from ioc_gym.models.envs.flat import Flattened
from ioc_gym.models.envs.layers import first_copy, layers, time_limit
from ioc_gym.models.envs.walk import restart, walk
from ioc_gym.models.registry import make, model_of, true_cost
from ioc_gym.models.verification import gives_all_of
from ioc_gym.problem.cost import Cost, checked_cost
from ioc_gym.problem.env import ModelEnv
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.model import Model, may_run_away
from ioc_gym.problem.model_vector import ModelVector, endless_noise
from ioc_gym.problem.spaces import as_typed
from ioc_gym.problem.states import states_of
from ioc_gym.problem.vector import SANE, Cut, RandomCut
from ioc_gym.rl.rewards import LearnedReward, Reward
from ioc_gym.rl.training import VecLearnedReward

TIME_LIMIT = 200  # for a model, which has none of its own
FIRST_LENGTH, DOUBLING = 5, 0.1  # steps of a new agent's first episodes; and a share of its course
LONGEST_SEARCH, EPISODES = 10_000, 30  # for a time limit that an environment keeps to itself
_IDLE = {"TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "Monitor"}  # They leave rewards alone.


def vec_env(
    env_or_model: Any, cost: Cost | None = None, copies: int = 128, seed: int | None = None
) -> VecEnv:
    """A `VecEnv` that pays minus the cost, or else the environment's own reward.

    A model that can start anywhere steps all copies in one call. Where there is none, or only the
    environment knows its reward, its masks, its endings or some of its observation, they are
    copies of the environment. Either way, resets and the time limit are the environment's, and each
    episode's last `info` has a `Monitor`'s statistics. Spaces that no agent of SB3's takes become
    rows that count from 0.
    """
    copies = positive_integer(copies, "copies")
    if not isinstance(env_or_model, Model):
        env = first_copy(make(env_or_model))
    elif cost is None or not env_or_model.starts_anywhere:
        raise InputError(
            "A model has no reward, and one that only goes forward no resets either. Pass cost= "
            "too, or the environment."
        )
    else:
        env = gym.wrappers.TimeLimit(ModelEnv(env_or_model, cost), TIME_LIMIT)
    reward = None if cost is None else Reward(checked_cost(cost).with_model(model_of(env)))
    return paying(env, reward, copies, seed)


def paying(
    env: Any, reward: Reward | None, copies: int, seed: int | None, cut: Cut | None = None
) -> VecEnv:
    """`vec_env` for any reward whose cost has the environment's model.

    `cut` truncates episodes early.
    """
    if reward is None and _is_plain(env):
        reward = Reward(true_cost(env))
    own = unwatched(env, rewards=reward is None)
    limit = reward and _simulated_length(own, plain_of(reward.cost.model))
    if reward and limit:
        vector: VecEnv = SimulatedVecEnv(Flattened(fresh(own)), reward, copies, limit, cut)
    else:
        vector = _copies(own, reward, copies, cut)
    vector.seed(seed)
    return vector


def lengthening(model: Model, steps: int, seed: int) -> RandomCut:
    """Episodes that grow longer, for an agent that starts from nothing and has so many steps.

    Short episodes stop a runaway. Where there can be none, they would only teach a walker to lunge,
    or a cheetah to settle for the nearest pose.
    """
    first = FIRST_LENGTH if may_run_away(model) else SANE
    return RandomCut(first, np.random.default_rng(seed), DOUBLING * steps)


def _is_plain(env: Any) -> bool:
    """Whether it does just what its model says, and its reward is minus its cost."""
    *wrappers, base = layers(env)
    return type(base).step is ModelEnv.step and {type(each).__name__ for each in wrappers} <= _IDLE


def _simulated_length(env: Any, model: Model) -> float | None:
    """The time limit with which the model can stand in for the environment; None if it cannot."""
    if not model.starts_anywhere or any("action_masks" in dir(each) for each in layers(env)):
        return None
    limit = time_limit(env) or np.inf
    if _is_plain(env):
        return limit
    strides, episodes = [], 0
    lengths = [int(min(limit, LONGEST_SEARCH))]
    for stride, _, _ in walk(fresh(env), LONGEST_SEARCH, np.random.default_rng(0), lengths=lengths):
        strides.append(stride)
        if (episodes := episodes + (stride.ended or stride.truncated)) == EPISODES:
            break
    ended, cut, ages = np.array([(each.ended, each.truncated, each.age + 1) for each in strides]).T
    seen = view_of(env).observations.inward(stack_observations([s.following for s in strides]))
    terminal = states_of(model).arrival(model.to_state(seen), ended)[1]
    cuts = ages[(ended | cut) > terminal]
    if np.any(terminal > ended) or np.any(cuts != ages.max()) or not gives_all_of(model, seen):
        return None
    return float(cuts[0]) if len(cuts) else limit


def _copies(env: gym.Env[Any, Any], reward: Reward | None, count: int, cut: Cut | None) -> VecEnv:
    """Real copies, paid in a batch; or singly if they have goals, as hindsight asks a copy."""
    space = env.observation_space
    singly = isinstance(space, gym.spaces.Dict) and "desired_goal" in space.spaces

    def one() -> gym.Env[Any, Any]:
        if reward and singly:
            return Flattened(LearnedReward(fresh(env), reward.cost, reward.potential))
        return Flattened(fresh(env))

    copies = CutVecEnv([one] * count, cut) if cut else DummyVecEnv([one] * count)
    return VecMonitor(VecLearnedReward(copies, reward) if reward and not singly else copies)


class CutVecEnv(DummyVecEnv):
    """Copies whose episodes are also truncated by `cut`."""

    def __init__(self, makers: list[Callable[[], gym.Env[Any, Any]]], cut: Cut) -> None:
        super().__init__(makers)
        self._cut, self._ages = cut, np.zeros(len(makers), int)

    def step_wait(self) -> Any:
        seen, rewards, over, infos = super().step_wait()
        cut = self._cut(self._ages + 1) & ~over
        self._ages = (self._ages + 1) * ~(over | cut)
        for copy in np.flatnonzero(cut).tolist():
            last = take_rows(seen, copy)
            infos[copy] |= {"terminal_observation": last, "TimeLimit.truncated": True}
            self._save_obs(copy, self.envs[copy].reset()[0])
        return self._obs_from_buf(), rewards, over | cut, infos


class SimulatedVecEnv(VecEnv):
    """Copies that one call of a model steps. It must be seeded before it is reset.

    `envs` holds one real copy, which gives the resets and answers for all about attributes.
    """

    def __init__(
        self, env: gym.Env[Any, Any], reward: Reward, copies: int, limit: float, cut: Cut | None
    ) -> None:
        self.envs, self.reward, self._model = [env], reward, plain_of(reward.cost.model)
        self._view, self._limit, self._cut = view_of(env), limit, cut
        check_spaces(env, self._view, self._model)
        super().__init__(copies, env.observation_space, env.action_space)

    def seed(self, seed: int | None = None) -> list[int | None]:
        self._rng = np.random.default_rng(seed)
        restart(self.envs[0], int(self._rng.integers(2**31)))
        return [seed] * self.num_envs

    def reset(self) -> Any:
        model, count = self._model, self.num_envs
        noise = endless_noise(model, count, self._rng)
        starts = self._starts(count, self._options)
        self._reset_options()
        self._vector = ModelVector(model, starts, noise, self._starts, strict=False)
        self._returns, self._previous = np.zeros(count), np.zeros((count, model.n_actions))
        return self._observed(self._vector.states)

    def step_async(self, actions: Array) -> None:
        self._actions = np.reshape(self._view.actions.inward(actions), self._previous.shape)

    def step_wait(self) -> Any:
        actions, lengths = self.reward.applied(self._actions), self._vector.ages + 1
        step = self._vector.step(actions, self._truncates)
        following = self._model.to_observation(step.following)
        rewards = self.reward.earned(step.states, actions, following, step.ended, self._previous)
        self._returns += rewards
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if len(over := np.flatnonzero(step.over)):
            last = self._observed(step.following[over])
            for row, copy in enumerate(over):
                infos[copy] = {
                    "terminal_observation": take_rows(last, row),
                    "TimeLimit.truncated": not step.ended[copy],
                    "episode": {"r": self._returns[copy], "l": lengths[copy]},
                }
            self._returns[over] = 0
        self._previous = actions * ~step.over[:, None]
        return self._observed(self._vector.states), rewards.astype(np.float32), step.over, infos

    def close(self) -> None:
        self.envs[0].close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return self._for_each(indices, self.envs[0].get_wrapper_attr(attr_name))

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise InputError(
            "These copies are steps of one model, which an attribute would not change. Change the "
            "environment, and then call vec_env."
        )

    def env_method(
        self, method_name: str, *given: Any, indices: Any = None, **keywords: Any
    ) -> Any:
        return self._for_each(indices, self.get_attr(method_name, 0)[0](*given, **keywords))

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        wrapped = any(isinstance(layer, wrapper_class) for layer in layers(self.envs[0]))
        return self._for_each(indices, wrapped or wrapper_class.__name__ == "Monitor")

    def _truncates(self, ages: Array) -> Array:
        return (ages >= self._limit) | (self._cut is not None and self._cut(ages))

    def _for_each(self, indices: Iterable[int] | int | None, value: Any) -> list[Any]:
        return [value for _ in self._get_indices(indices)]

    def _starts(self, count: int, options: Sequence[dict[str, Any]] = ()) -> Array:
        env, given = self.envs[0], options or [{}] * count
        resets = [env.reset(options=each) if each else env.reset() for each in given]
        seen = stack_observations([observation for observation, _ in resets])
        return self._model.to_state(self._view.observations.inward(seen))

    def _observed(self, states: Array) -> Any:
        outer = self._view.observations.outward(self._model.to_observation(states))
        return as_typed(self.observation_space, outer)
