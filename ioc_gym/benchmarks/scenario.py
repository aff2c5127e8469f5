"""One environment and seed: what a method learns from, and how its policy and reward are tested."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import FLOAT32_VALUE, Array
from ioc_gym.benchmarks import epic
from ioc_gym.benchmarks.aims import AIMS, episode_of
from ioc_gym.benchmarks.everyday import EverydaySimulation
from ioc_gym.benchmarks.methods import EXPERT
from ioc_gym.benchmarks.products import Actor, acting, rewarding
from ioc_gym.benchmarks.recorded import Standard, first_episodes
from ioc_gym.benchmarks.returns import play
from ioc_gym.benchmarks.shifts import NO_SHIFT, Condition, shifted
from ioc_gym.benchmarks.simulation import Simulation, Tested, stream
from ioc_gym.benchmarks.tasks import Sizes, Task
from ioc_gym.benchmarks.trial import Trial
from ioc_gym.benchmarks.truth import reward_of, true_reward
from ioc_gym.control.controllers.task import ControlTask
from ioc_gym.control.sampling.scale import Scale
from ioc_gym.control.selection import OptimalControl
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.in_model.samples import to_samples
from ioc_gym.data.in_model.terms import in_outer_terms
from ioc_gym.data.loading import load_demonstrations
from ioc_gym.data.records.observations import count_rows
from ioc_gym.data.records.steps import Origin
from ioc_gym.estimators.fit import Fit
from ioc_gym.models.registry import model_of
from ioc_gym.problem.cost import Cost, formula_of
from ioc_gym.problem.model import may_run_away

RANDOM_EPISODES = 20
USUAL_LENGTH = 1000  # steps, as in Gymnasium's robots
# A fresh agent's steps for each that SAC gets. With fewer, a walker falls even on its true reward.
PPO_STEPS, PPO_STEPS_ON_SMALL_SYSTEMS = 60, 20


class Unrewarded(gym.Wrapper[Any, Any, Any, Any]):
    def step(self, action: Any) -> Any:
        observation, _, terminated, truncated, _ = self.env.step(action)
        return observation, 0.0, terminated, truncated, {}  # `info` may hold the reward's parts.


@dataclasses.dataclass
class Scenario:
    """Any environment with some demonstrations. Tests are played in copies of the environment.

    Attributes:
        aim: the name of a shipped aim, whose cost takes the place of the environment's reward.
        simulation: if one of our own experts demonstrates, it also runs the tests, since costs are
            then compared with that expert's, episode by episode.
        truth: the true cost, or None if that is minus the environment's own reward.
    """

    task: Task
    sizes: Sizes
    standard: Standard
    seed: int
    aim: str | None = None
    simulation: Simulation | None = None

    def __post_init__(self) -> None:
        self.model = model_of(self.env())
        self.samples = to_samples(self.standard.demonstrations, self.model)[0]
        truth = None if self.aim is None else AIMS[self.aim].cost()
        self.truth = truth if self.simulation is None else self.simulation.truth

    @classmethod
    def simulated(
        cls, build: Callable[[Sizes, int], Simulation], sizes: Sizes, seed: int
    ) -> Scenario:
        """With the demonstrations of one of our own experts."""
        simulation = build(sizes, seed)
        return cls(simulation.env, sizes, simulation.demonstrate(), seed, simulation=simulation)

    def env(self, condition: Condition = NO_SHIFT) -> gym.Env[Any, Any]:
        return shifted(self.task(condition.factor), condition)

    def trial(self, training: Condition) -> Trial:
        """What a method is given under this condition, in the environment's outermost terms."""
        shown, (shift, severity) = self.standard.demonstrations, training
        if shift == "noisy_demonstrations" and self.simulation is not None:
            shown = self.simulation.demonstrate(severity).demonstrations
        elif training.needs_a_fit:
            count = severity if shift == "episodes" else severity * self.sizes.episodes
            shown = first_episodes(shown, max(round(count), 1))
        steps = dataclasses.replace(in_outer_terms(shown, self.model.view), origin=Origin())
        unpaid = self.env() if self.simulation else Unrewarded(self.env())
        env = gym.wrappers.TimeLimit(unpaid, self.standard.steps)
        return Trial(Demonstrations.of(steps), env, stream(self.seed, "method"), self.sizes)

    def policy(self, result: Any) -> OptimalControl | Actor:
        """What `test` takes, from a `Fit`, a `Cost`, or any other policy that a method returned."""
        if isinstance(result, Cost):
            return OptimalControl(ControlTask(result.with_model(self.model), self.samples.states))
        return result.control if isinstance(result, Fit) else acting(result)

    def agent(self, reward: Any = None, condition: Condition = NO_SHIFT) -> Actor:
        """Train a fresh agent on a method's reward, or else on the true one."""
        from ioc_gym.benchmarks.fresh import Schedule, fresh_agent

        factor = PPO_STEPS if self.simulation is None else PPO_STEPS_ON_SMALL_SYSTEMS
        shown = self.model.view.actions.outward(self.samples.actions)
        watch = self._out_of_sight if self.simulation and may_run_away(self.model) else None
        schedule = Schedule(factor * self.sizes.rl_steps, self.standard.steps, shown, watch)
        pay = self.truth if reward is None else rewarding(reward)
        return fresh_agent(self.env(condition), pay, schedule, stream(self.seed, "agent"))

    def distances(self, reward: Any) -> dict[str, float | None]:
        """A method's reward's EPIC distance from the true one, and then from any other aims'."""
        from ioc_gym.benchmarks.fresh import discount_for

        rng, discount = stream(self.seed, "coverage"), discount_for(self.standard.steps)
        return epic.distances(rewarding(reward), self._true_rewards(), self.model, discount, rng)

    def formulas(self, result: Any) -> dict[str, str | None]:
        """The true cost beside a recovered one, which is given its spread on the demonstrations.

        There are none unless a method had to find the terms, and returned a `Fit` or a `Cost`.
        """
        if not isinstance(self.simulation, EverydaySimulation) or not isinstance(
            result, Fit | Cost
        ):
            return {}
        truth, own = self.simulation.truth, result.cost if isinstance(result, Fit) else result
        if own.model.plain is None and own.alive_bonus is None:  # or it has more than weights
            true, found = (c(self.samples.states, self.samples.actions).std() for c in (truth, own))
            own = own.with_weights(own.vector * (true / found if found > FLOAT32_VALUE else 1))
        return {"true": formula_of(truth, digits=2), "recovered": formula_of(own, digits=2)}

    def test(self, policy: Any, condition: Condition) -> Tested:
        """The policy is an `Actor`, or else it plans, and can be told of other dynamics."""
        if condition.is_told and not callable(policy):
            policy = policy.on(model_of(self.env(condition)))
        if self.simulation is not None:
            return self.simulation.test(policy, condition)
        # Short episodes depend more on their starts, so there are more of them.
        length = int(np.minimum(self.samples.runs()[1], self.standard.steps).mean())
        times = int(np.clip(min(self.sizes.steps, USUAL_LENGTH) // length, 1, 5))
        return self._play(policy, condition, times * self.sizes.test_episodes)

    def test_yardstick(self, name: str, condition: Condition) -> Tested:
        """Test one of our own experts; or else the demonstrations, or a random policy."""
        if self.simulation is not None:
            costs, notes = self.test(self.simulation.experts[name], condition)
            return costs, notes | {"fit_seconds": 0.0}
        if name == EXPERT:
            return -self.standard.returns, {}
        space = self.env().action_space
        space.seed(int(stream(self.seed, "random").integers(2**31)))

        def act(observations: Any) -> Array:
            return np.array([space.sample() for _ in range(count_rows(observations))])

        return self._play(act, condition, RANDOM_EPISODES)

    def _out_of_sight(self, observations: Any) -> Array:
        return self._scale.out_of_sight(self.model.to_state(observations))

    @cached_property
    def _scale(self) -> Scale:
        return Scale.around(self.model, self.samples.states, self.samples.actions, hidden=[])

    def _play(self, policy: OptimalControl | Actor, condition: Condition, episodes: int) -> Tested:
        from ioc_gym.rl.policies import policy_of
        from ioc_gym.rl.rewards import LearnedReward

        act = policy if callable(policy) else acting(policy_of(policy))
        envs = [self.env(condition) for _ in range(episodes)]
        if self.truth is not None:
            envs = [LearnedReward(env, self.truth) for env in envs]
        seeds = stream(self.seed, "tests").integers(2**31, size=episodes)
        outcomes = play(envs, act, seeds, range(self.standard.steps))
        return -np.array([each.total for each in outcomes]), {}

    def _true_rewards(self) -> epic.TrueRewards:
        """There are none if the environment cannot be asked what any step pays."""
        if self.aim is None:
            reward = true_reward(self.env(), self.model, self.truth)
            return {} if reward is None else {"": (reward, self.samples)}
        rewards, siblings = {}, (n for n in AIMS if AIMS[n].robot == AIMS[self.aim].robot)
        for name in dict.fromkeys([self.aim, *siblings]):
            shown = to_samples(load_demonstrations(episode_of(name)), self.model)[0]
            rewards[name] = reward_of(AIMS[name].cost()), shown
        return rewards
