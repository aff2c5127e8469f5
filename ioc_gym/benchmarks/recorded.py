"""One environment and seed, with someone else's expert. Tests run in the environment itself."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.benchmarks.aims import AIMS, episode_of
from ioc_gym.benchmarks.disturbances import disturbed
from ioc_gym.benchmarks.epic import StateReward
from ioc_gym.benchmarks.methods import EXPERT, RANDOM
from ioc_gym.benchmarks.physics import changed
from ioc_gym.benchmarks.retraining import Actor, Retraining, reward_of
from ioc_gym.benchmarks.returns import play
from ioc_gym.benchmarks.scenario import acting, control_of, stream
from ioc_gym.benchmarks.standard import Standard
from ioc_gym.benchmarks.tasks import Condition, Sizes, Task
from ioc_gym.benchmarks.trial import Trial
from ioc_gym.benchmarks.truth import true_reward
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.in_model.samples import Samples, to_samples
from ioc_gym.data.in_model.terms import in_outer_terms
from ioc_gym.data.loading import load_demonstrations
from ioc_gym.data.records.observations import count_rows, take_rows
from ioc_gym.data.records.steps import Origin, Steps, finals_of
from ioc_gym.models.registry import model_of
from ioc_gym.models.robots.gymnasium_robot import is_robot
from ioc_gym.problem.model import Model

RANDOM_EPISODES = 20
PPO_STEPS = 60  # for each that SAC gets; with fewer, a walker falls even on its true reward
USUAL_LENGTH = 1000  # steps, as in Gymnasium's robots


class Unrewarded(gym.Wrapper[Any, Any, Any, Any]):
    def step(self, action: Any) -> Any:
        observation, _, terminated, truncated, _ = self.env.step(action)
        return observation, 0.0, terminated, truncated, {}  # `info` may hold the reward's parts.


class RecordedScenario:
    def __init__(
        self,
        task: Task,
        demonstrations: Demonstrations,
        standard: Standard,
        seed: int,
        sizes: Sizes,
        aim: str | None = None,
    ) -> None:
        """The cost of a shipped `aim` takes the place of the environment's reward."""
        self.task, self.demonstrations, self.standard = task, demonstrations, standard
        self.rng, self.sizes = functools.partial(stream, seed), sizes
        self.model, self.aim = model_of(task(1.0)), aim
        self.samples = to_samples(demonstrations, self.model)[0]
        self.truth = None if aim is None else AIMS[aim].cost()

    @functools.cached_property
    def retraining(self) -> Retraining:
        steps = PPO_STEPS * self.sizes.rl_steps
        known = self.model, self.samples, self.truth, self._true_rewards()
        return Retraining(self._env, self.standard.steps, steps, *known, self.rng)

    def trial(self, training: Condition) -> Trial:
        steps: Steps = self.demonstrations
        if training.shift == "episodes":
            steps = first_episodes(steps, int(training.severity))
        steps = dataclasses.replace(in_outer_terms(steps, self.model.view), origin=Origin())
        env = gym.wrappers.TimeLimit(Unrewarded(self.task(1.0)), self.standard.steps)
        return Trial(Demonstrations.of(steps), env, self.rng("method"), self.sizes)

    def yardstick(self, name: str) -> Array:
        """The costs, which are minus the returns, of the demonstrations or of a random policy."""
        if name == EXPERT:
            return -self.standard.returns
        assert name == RANDOM
        space, rng = self.task(1.0).action_space, self.rng("random")
        space.seed(int(rng.integers(2**31)))

        def act(observations: Any) -> Array:
            return np.array([space.sample() for _ in range(count_rows(observations))])

        return self._costs(act, Condition(), RANDOM_EPISODES)

    def controllers(self, result: Any) -> Callable[[Model], Actor]:
        """From what a method returned, a fresh actor for the model that it is told of."""
        from ioc_gym.rl.policies import policy_of

        if (control := control_of(result, self.model, self.samples.states)) is None:
            return lambda _: acting(result)
        return lambda model: acting(
            policy_of(control if model is self.model else control.on(model))
        )

    def test(
        self, controllers: Callable[[Model], Actor], condition: Condition
    ) -> tuple[Array, None]:
        act = controllers(model_of(self._env(condition)) if condition.is_told else self.model)
        # Short episodes depend more on their starts, so there are more of them.
        times = np.clip(min(self.sizes.steps, USUAL_LENGTH) // self.standard.length, 1, 5)
        return self._costs(act, condition, self.sizes.test_episodes * int(times)), None

    def _costs(self, act: Actor, condition: Condition, count: int) -> Array:
        from ioc_gym.rl.rewards import LearnedReward

        envs, seeds = [self._env(condition) for _ in range(count)], self.rng("tests")
        if self.truth is not None:
            envs = [LearnedReward(env, self.truth) for env in envs]
        outcomes = play(envs, act, seeds.integers(2**31, size=count), range(self.standard.steps))
        return -np.array([each.total for each in outcomes])

    def _env(self, condition: Condition) -> gym.Env[Any, Any]:
        env = self.task(condition.severity if condition.shift.startswith("parameters") else 1.0)
        return (changed if is_robot(type(env.unwrapped)) else disturbed)(env, condition)

    def _true_rewards(self) -> dict[str, tuple[StateReward, Samples]]:
        """Its own, and those of the robot's other aims."""
        if self.aim is None:
            reward = true_reward(self.task(1.0), self.model)
            return {} if reward is None else {"": (reward, self.samples)}
        others = [name for name, aim in AIMS.items() if aim.robot == AIMS[self.aim].robot]
        return {
            name: (
                reward_of(AIMS[name].cost()),
                to_samples(load_demonstrations(episode_of(name)), self.model)[0],
            )
            for name in sorted(others, key=lambda name: name != self.aim)
        }


def first_episodes(steps: Steps, count: int) -> Steps:
    lengths = steps.episode_lengths[:count]
    return dataclasses.replace(
        steps,
        observations=take_rows(steps.observations, slice(lengths.sum())),
        actions=steps.actions[: lengths.sum()],
        episode_lengths=lengths,
        final_observations=take_rows(finals_of(steps), slice(count)),
    )
