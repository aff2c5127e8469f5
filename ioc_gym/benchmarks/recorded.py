"""The scenario of any environment: the demonstrations are given, and tests run in it."""

from __future__ import annotations

import dataclasses
from typing import Any

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.benchmarks.aims import AIMS, episode_of
from ioc_gym.benchmarks.epic import TrueRewards
from ioc_gym.benchmarks.methods import EXPERT
from ioc_gym.benchmarks.products import Actor, acting
from ioc_gym.benchmarks.returns import play
from ioc_gym.benchmarks.scenario import Controllers, Scenario, Tested
from ioc_gym.benchmarks.shifts import NO_SHIFT, Condition, shifted
from ioc_gym.benchmarks.standard import Standard
from ioc_gym.benchmarks.tasks import Sizes, Task
from ioc_gym.benchmarks.trial import Trial
from ioc_gym.benchmarks.truth import reward_of, true_reward
from ioc_gym.control.selection import OptimalControl
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.in_model.samples import to_samples
from ioc_gym.data.in_model.terms import in_outer_terms
from ioc_gym.data.loading import load_demonstrations
from ioc_gym.data.records.observations import count_rows
from ioc_gym.data.records.steps import Origin, Steps, episode_numbers, without_rows
from ioc_gym.models.registry import model_of
from ioc_gym.problem.model import Model

RANDOM_EPISODES = 20
PPO_STEPS = 60  # for each that SAC gets; with fewer, a walker falls even on its true reward
USUAL_LENGTH = 1000  # steps, as in Gymnasium's robots


class Unrewarded(gym.Wrapper[Any, Any, Any, Any]):
    def step(self, action: Any) -> Any:
        observation, _, terminated, truncated, _ = self.env.step(action)
        return observation, 0.0, terminated, truncated, {}  # `info` may hold the reward's parts.


class RecordedScenario(Scenario):
    def __init__(
        self, task: Task, sizes: Sizes, standard: Standard, aim: str | None, seed: int
    ) -> None:
        """The cost of a shipped `aim` takes the place of the environment's reward."""
        super().__init__(task, sizes, seed)
        self.demonstrations, self.standard, self.aim = standard.demonstrations, standard, aim
        self.length, self.agent_steps = standard.steps, PPO_STEPS * sizes.rl_steps
        self.model, self.truth = model_of(task(1.0)), None if aim is None else AIMS[aim].cost()
        self.samples = to_samples(self.demonstrations, self.model)[0]
        self.states = self.samples.states

    def trial(self, training: Condition) -> Trial:
        steps: Steps = self.demonstrations
        if training.shift == "episodes":
            steps = first_episodes(steps, int(training.severity))
        steps = dataclasses.replace(in_outer_terms(steps, self.model.view), origin=Origin())
        env = gym.wrappers.TimeLimit(Unrewarded(self.env()), self.length)
        return Trial(Demonstrations.of(steps), env, self.rng("method"), self.sizes)

    def test(self, controllers: Controllers, condition: Condition) -> Tested:
        act = controllers(model_of(self.env(condition)) if condition.is_told else self.model)
        # Short episodes depend more on their starts, so there are more of them.
        times = np.clip(min(self.sizes.steps, USUAL_LENGTH) // self.standard.length, 1, 5)
        return self._costs(act, condition, self.sizes.test_episodes * int(times)), {}

    def test_yardstick(self, name: str, condition: Condition) -> Tested:
        """The demonstrations themselves, or a random policy."""
        if name == EXPERT:
            return -self.standard.returns, {"steps": self.length}
        space = self.env().action_space
        space.seed(int(self.rng("random").integers(2**31)))

        def act(observations: Any) -> Array:
            return np.array([space.sample() for _ in range(count_rows(observations))])

        return self._costs(act, condition, RANDOM_EPISODES), {"steps": self.length}

    def env(self, condition: Condition = NO_SHIFT) -> gym.Env[Any, Any]:
        factor = condition.severity if condition.change == "parameters" else 1.0
        return shifted(self.task(factor), condition)

    def _actor(self, policy: OptimalControl | Actor, model: Model) -> Actor:
        from ioc_gym.rl.policies import policy_of

        return acting(policy_of(policy)) if isinstance(policy, OptimalControl) else policy

    def _costs(self, act: Actor, condition: Condition, count: int) -> Array:
        from ioc_gym.rl.rewards import LearnedReward

        envs = [self.env(condition) for _ in range(count)]
        if self.truth is not None:
            envs = [LearnedReward(env, self.truth) for env in envs]
        seeds = self.rng("tests").integers(2**31, size=count)
        return -np.array([each.total for each in play(envs, act, seeds, range(self.length))])

    def _true_rewards(self) -> TrueRewards:
        """The environment's; or an aim's, and then those of the robot's others."""
        if self.aim is None:
            reward = true_reward(self.env(), self.model)
            return {} if reward is None else {"": (reward, self.samples)}
        rewards, siblings = {}, (n for n in AIMS if AIMS[n].robot == AIMS[self.aim].robot)
        for name in dict.fromkeys([self.aim, *siblings]):
            shown = to_samples(load_demonstrations(episode_of(name)), self.model)[0]
            rewards[name] = reward_of(AIMS[name].cost()), shown
        return rewards


def first_episodes(steps: Steps, count: int) -> Steps:
    return without_rows(steps, episode_numbers(steps.episode_lengths) >= count, are_finals=False)
