"""One environment and seed: its demonstrations, and its test episodes under each shift.

Every random stream depends on the seed and its purpose alone, so all methods meet the same
demonstrations, starts and noise, in whichever process they run.
"""

from __future__ import annotations

import functools
import zlib
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.benchmarks.tasks import Condition, Sizes, Task
from ioc_gym.benchmarks.trial import Trial
from ioc_gym.control.controllers.task import Controller, ControlTask
from ioc_gym.control.selection import OptimalControl
from ioc_gym.control.simulation import Episodes, draw_starts, record, simulate
from ioc_gym.cost import Cost
from ioc_gym.env import ModelEnv
from ioc_gym.estimators.fit import Fit
from ioc_gym.model import Model
from ioc_gym.registry import model_of, true_cost


class Scenario:
    def __init__(self, task: Task, seed: int, sizes: Sizes) -> None:
        self.task, self.seed, self.sizes = task, seed, sizes
        env = task(1.0)
        self.cost = true_cost(env)
        self.model = self.cost.model
        self._pool = draw_starts(env, self.model, max(sizes.episodes, 256), self.rng("starts"))
        self._test_starts = draw_starts(env, self.model, sizes.test_episodes, self.rng("tests"))
        self._expert = OptimalControl(ControlTask(self.cost, self._pool))
        self._demonstrate = functools.cache(self._run_expert)

    def rng(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])

    def trial(self, training: Condition) -> Trial:
        episodes = self._demonstrate(training.severity * (training.shift == "noisy_demonstrations"))
        share = training.severity if training.shift == "few_demonstrations" else 1
        kept = np.flatnonzero(~episodes.diverged)[: max(round(share * self.sizes.episodes), 1)]
        pool, template = self._pool, self.cost.with_weights(np.zeros(len(self.cost.features)))
        env = ModelEnv(self.model, template, start=lambda rng: pool[rng.integers(len(pool))])
        limited = gym.wrappers.TimeLimit(env, self.sizes.steps)
        return Trial(
            record(self.model, episodes.take(kept)), limited, self.rng("method"), self.sizes
        )

    def controllers(self, result: Any) -> Callable[[Model], Controller]:
        """From what a method returned, a fresh controller for the model that it is told of."""
        if isinstance(result, Fit | Cost):
            control = (
                result.control
                if isinstance(result, Fit)
                else OptimalControl(ControlTask(result.with_model(self.model), self._pool))
            )
            return lambda model: (
                control if model is self.model else control.on(model)
            ).controller()
        if hasattr(result, "predict"):
            result = functools.partial(_predict, result)
        if not callable(result):
            raise TypeError(
                f"The method returned {result!r}. Return a Fit, a Cost, an SB3 policy, or a "
                "function from observations to actions."
            )
        return lambda model: lambda x: np.reshape(result(model.to_observation(x)), (len(x), -1))

    def test(
        self, controllers: Callable[[Model], Controller], condition: Condition
    ) -> tuple[Array, Episodes]:
        """Each episode's true, undiscounted cost, which is infinite if it blew up."""
        shift, severity = condition
        model = model_of(self.task(severity)) if shift.startswith("parameters") else self.model
        starts, gusts = self._test_starts, None
        if shift == "starts":
            centre = self._pool.mean(axis=0)
            starts = model.wrap(centre + severity * (starts - centre))
            starts = np.clip(starts, model.state_low, model.state_high)
        if shift == "process_noise":
            spread = self._demonstrate(0.0).states.std(axis=(0, 1))
            gusts = (
                severity * spread * self.rng("gusts").normal(size=(self.sizes.steps, *starts.shape))
            )
        controller = controllers(model if shift == "parameters_told" else self.model)
        episodes = simulate(model, controller, starts, self.sizes.steps, self.rng("noise"), gusts)
        with np.errstate(all="ignore"):
            costs = np.sum(
                self.cost(episodes.states[:, :-1], episodes.actions), axis=1, where=episodes.running
            )
        return np.where(episodes.diverged, np.inf, costs), episodes

    def _run_expert(self, tremor: float) -> Episodes:
        """The noisy actions are those that the system receives, and those that are logged."""
        expert, rng = self._expert.controller(), self.rng("tremor")
        size = tremor and tremor * self._demonstrate(0.0).actions.std(axis=(0, 1))

        def shaky(states: Array) -> Array:
            return expert(states) + size * rng.normal(size=(len(states), self.model.n_actions))

        starts = self._pool[: self.sizes.episodes]
        return simulate(self.model, shaky, starts, self.sizes.steps, self.rng("demonstrations"))


def _predict(policy: Any, observations: Any) -> Array:
    return policy.predict(observations, deterministic=True)[0]
