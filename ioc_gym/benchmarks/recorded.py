"""One environment and seed, with someone else's expert. Tests run in the environment itself."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.benchmarks.methods import EXPERT, RANDOM
from ioc_gym.benchmarks.physics import ROBOT_SHIFTS, changed
from ioc_gym.benchmarks.returns import play, rewards_of
from ioc_gym.benchmarks.scenario import acting, control_of, stream
from ioc_gym.benchmarks.tasks import Condition, Sizes, Task
from ioc_gym.benchmarks.trial import Trial
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.in_model.samples import to_samples
from ioc_gym.data.in_model.terms import in_outer_terms
from ioc_gym.data.records.observations import count_rows, take_rows
from ioc_gym.data.records.steps import Origin, Steps, finals_of
from ioc_gym.errors import InputError
from ioc_gym.models.registry import model_of
from ioc_gym.problem.model import Model

SCORED_STEPS = 50_000  # of the demonstrations, at the most
RANDOM_EPISODES = 20
USUAL_LENGTH = 1000  # steps, as in Gymnasium's robots
Actor = Callable[[Any], Array]  # from a batch of observations to a batch of actions


@dataclasses.dataclass(frozen=True)
class Standard:
    """The length of a test, and the demonstrations' true returns over that length."""

    steps: int
    returns: Array

    @classmethod
    def of(cls, demonstrations: Demonstrations, env: Any, model: Model, longest: int) -> Standard:
        if model.labels:
            raise InputError("The benchmark does not yet take discrete actions. Use `ioc-gym fit`.")
        samples = to_samples(demonstrations, model)[0]
        (starts, lengths), ended = samples.runs(), samples.arrivals(model)
        if lengths.max() == 1:
            raise InputError(
                "These demonstrations are independent samples, which have no return to compare "
                "with. Pass whole episodes, and check them with `ioc-gym inspect`."
            )
        # A test is as long as a demonstration, unless those ended by themselves.
        limit = getattr(env.spec, "max_episode_steps", None) or lengths.max()
        steps = int(min(limit, longest, limit if ended.any() else lengths.max()))
        count = np.searchsorted(np.cumsum(np.minimum(lengths, steps)), SCORED_STEPS) + 1
        starts, lengths, ended = starts[:count], np.minimum(lengths, steps)[:count], ended[:count]
        rows = np.concatenate([s + np.arange(n) for s, n in zip(starts, lengths, strict=True)])
        rewards = rewards_of(samples.take(rows), env, model)
        totals = np.add.reduceat(rewards, np.cumsum(lengths) - lengths)
        return cls(steps, totals * np.where(ended, 1, steps / lengths))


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
    ) -> None:
        self.task, self.demonstrations, self.standard = task, demonstrations, standard
        self.rng, self.sizes = functools.partial(stream, seed), sizes
        self.model = model_of(task(1.0))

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

        states = to_samples(self.demonstrations, self.model)[0].states
        if (control := control_of(result, self.model, states)) is None:
            return lambda _: acting(result)
        return lambda model: acting(
            policy_of(control if model is self.model else control.on(model))
        )

    def test(
        self, controllers: Callable[[Model], Actor], condition: Condition
    ) -> tuple[Array, None]:
        told = condition.shift.endswith("_told")
        act = controllers(model_of(self._env(condition)) if told else self.model)
        # Short episodes depend more on their starts, so there are more of them.
        times = np.clip(min(self.sizes.steps, USUAL_LENGTH) // self.standard.steps, 1, 5)
        return self._costs(act, condition, self.sizes.test_episodes * int(times)), None

    def _costs(self, act: Actor, condition: Condition, count: int) -> Array:
        envs, seeds = [self._env(condition) for _ in range(count)], self.rng("tests")
        outcomes = play(envs, act, seeds.integers(2**31, size=count), range(self.standard.steps))
        return -np.array([each.total for each in outcomes])

    def _env(self, condition: Condition) -> gym.Env[Any, Any]:
        env = self.task(condition.severity if condition.shift.startswith("parameters") else 1.0)
        return changed(env, condition) if condition.shift in ROBOT_SHIFTS else env


def first_episodes(steps: Steps, count: int) -> Steps:
    lengths = steps.episode_lengths[:count]
    return dataclasses.replace(
        steps,
        observations=take_rows(steps.observations, slice(lengths.sum())),
        actions=steps.actions[: lengths.sum()],
        episode_lengths=lengths,
        final_observations=take_rows(finals_of(steps), slice(count)),
    )
