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
from ioc_gym.benchmarks.experts import IMPERFECT, OPTIMAL, Setting
from ioc_gym.benchmarks.retraining import Retraining, reward_of
from ioc_gym.benchmarks.tasks import Condition, Sizes, Task
from ioc_gym.benchmarks.trial import Trial
from ioc_gym.control.controllers.task import Controller, ControlTask
from ioc_gym.control.selection import OptimalControl
from ioc_gym.control.simulation import draw_starts, record, simulate
from ioc_gym.data.in_model.samples import to_samples
from ioc_gym.estimators.fit import Fit
from ioc_gym.models.registry import model_of, true_cost
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.env import ModelEnv
from ioc_gym.problem.model import Model
from ioc_gym.problem.trajectory import Trajectory

PPO_STEPS = 20  # for each that SAC gets, which takes about as long


def stream(seed: int, purpose: str) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


def control_of(result: Any, model: Model, states: Array) -> OptimalControl | None:
    """The controller of a method that returned a `Fit` or a `Cost`."""
    if isinstance(result, Cost):
        return OptimalControl(ControlTask(result.with_model(model), states))
    return result.control if isinstance(result, Fit) else None


def acting(result: Any) -> Callable[[Any], Array]:
    """The function from observations to actions of any other method."""
    if hasattr(result, "predict"):
        return lambda observations: result.predict(observations, deterministic=True)[0]
    if not callable(result):
        raise TypeError(
            f"The method returned {result!r}. Return a Fit, a Cost, an SB3 policy, a function "
            "from observations to actions, a reward, or a pair of a policy and a reward."
        )
    return result


class Scenario:
    def __init__(self, task: Task, seed: int, sizes: Sizes, expert: str = OPTIMAL) -> None:
        self.task, self.sizes, self.rng = task, sizes, functools.partial(stream, seed)
        env = task(1.0)
        self.cost = true_cost(env)
        self.model, self._template = self.cost.model, self.cost.with_weights(0 * self.cost.vector)
        self._pool = draw_starts(env, self.model, max(sizes.episodes, 256), self.rng("starts"))
        self._test_starts = draw_starts(env, self.model, sizes.test_episodes, self.rng("tests"))
        self.demonstrator = self.controllers(self.cost)
        if expert != OPTIMAL:
            setting = Setting(self.cost, self._run_expert(0.0), sizes, self.rng("expert"))
            self.cost, imperfect = IMPERFECT[expert](setting)
            self.demonstrator = imperfect or self.controllers(self.cost)
        self._demonstrate = functools.cache(self._run_expert)

    def trial(self, training: Condition) -> Trial:
        episodes = self._demonstrate(training.severity * (training.shift == "noisy_demonstrations"))
        share = training.severity if training.shift == "few_demonstrations" else 1
        kept = np.flatnonzero(~episodes.failures)[: max(round(share * self.sizes.episodes), 1)]
        limited = gym.wrappers.TimeLimit(self._unrewarded(self.model), self.sizes.steps)
        return Trial(
            record(self.model, episodes.of_copies(kept)), limited, self.rng("method"), self.sizes
        )

    @functools.cached_property
    def retraining(self) -> Retraining:
        def plant(condition: Condition) -> gym.Env[Any, Any]:
            return self._unrewarded(self._model(condition))

        shown = to_samples(self.trial(Condition()).demonstrations, self.model)[0]
        known = self.model, shown, self.cost, {"": (reward_of(self.cost), shown)}
        steps = PPO_STEPS * self.sizes.rl_steps
        return Retraining(plant, self.sizes.steps, steps, *known, self.rng)

    def controllers(self, result: Any) -> Callable[[Model], Controller]:
        """From what a method returned, a fresh controller for the model that it is told of."""
        if (control := control_of(result, self.model, self._pool)) is not None:
            return lambda m: (control if m is self.model else control.on(m)).controller()
        act = acting(result)
        return lambda model: lambda x: np.reshape(act(model.to_observation(x)), (len(x), -1))

    def test(
        self, controllers: Callable[[Model], Controller], condition: Condition
    ) -> tuple[Array, Trajectory]:
        """Each episode's true, undiscounted cost, which is infinite if it blew up."""
        shift, severity = condition
        model, starts, disturbances = self._model(condition), self._test_starts, None
        if shift == "starts":
            centre = self._pool.mean(axis=0)
            starts = model.wrap(centre + severity * (starts - centre))
            starts = np.clip(starts, model.state_low, model.state_high)
        if shift == "process_noise":
            spread = self._demonstrate(0.0).path.std(axis=(0, 1))
            disturbances = (
                severity * spread * self.rng("gusts").normal(size=(self.sizes.steps, *starts.shape))
            )
        controller = controllers(model if condition.is_told else self.model)
        episodes = simulate(
            model, controller, starts, self.sizes.steps, self.rng("noise"), disturbances
        )
        return episodes.costs(self.cost), episodes

    def _unrewarded(self, model: Model) -> ModelEnv:
        pool, blank = self._pool, self._template.with_model(model)
        return ModelEnv(model, blank, start=lambda rng: pool[rng.integers(len(pool))])

    def _model(self, condition: Condition) -> Model:
        scaled = condition.change == "parameters"
        return model_of(self.task(condition.severity)) if scaled else self.model

    def _run_expert(self, action_noise: float) -> Trajectory:
        """The noisy actions are those that the system receives, and those that are logged."""
        expert, rng = self.demonstrator(self.model), self.rng("tremor")
        size = action_noise and action_noise * self._demonstrate(0.0).actions.std(axis=(0, 1))

        def shaky(states: Array) -> Array:
            return expert(states) + size * rng.normal(size=(len(states), self.model.n_actions))

        starts = self._pool[: self.sizes.episodes]
        return simulate(self.model, shaky, starts, self.sizes.steps, self.rng("demonstrations"))
