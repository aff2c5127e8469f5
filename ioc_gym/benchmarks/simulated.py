"""The scenario of a small system: our own expert demonstrates, and tests run on the model."""

from __future__ import annotations

import functools
from typing import Any

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.benchmarks.epic import TrueRewards
from ioc_gym.benchmarks.experts import IMPERFECT, OPTIMAL
from ioc_gym.benchmarks.methods import EXPERT
from ioc_gym.benchmarks.products import Actor
from ioc_gym.benchmarks.scenario import Controllers, Scenario, Tested
from ioc_gym.benchmarks.shifts import NO_SHIFT, SIMULATED_SHIFTS, Condition
from ioc_gym.benchmarks.tasks import Sizes, Task
from ioc_gym.benchmarks.trial import Trial
from ioc_gym.benchmarks.truth import reward_of
from ioc_gym.control.selection import OptimalControl
from ioc_gym.control.simulation import draw_starts, record, simulate
from ioc_gym.models.registry import model_of, true_cost
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.env import ModelEnv
from ioc_gym.problem.model import Model
from ioc_gym.problem.trajectory import Trajectory

PPO_STEPS = 20  # for each that SAC gets, which takes about as long
# The report draws a few of these tests.
WIDEST_STARTS = Condition("starts", SIMULATED_SHIFTS["starts"].severities[-1])


class SimulatedScenario(Scenario):
    truth: Cost

    def __init__(self, task: Task, sizes: Sizes, expert: str, seed: int) -> None:
        super().__init__(task, sizes, seed)
        self.length, self.agent_steps = sizes.steps, PPO_STEPS * sizes.rl_steps
        self.truth = true_cost(env := task(1.0))
        self.model, self._blank = self.truth.model, self.truth.with_weights(0 * self.truth.vector)
        self.states = draw_starts(env, self.model, max(sizes.episodes, 256), self.rng("starts"))
        self._test_starts = draw_starts(env, self.model, sizes.test_episodes, self.rng("tests"))
        self.demonstrator = self.controllers(self.truth)
        if expert != OPTIMAL:
            optimal, rng = self._run_expert(0.0), self.rng("expert")
            self.truth, imperfect = IMPERFECT[expert](self.truth, optimal, sizes, rng)
            self.demonstrator = imperfect or self.controllers(self.truth)
        self._optimal = self.controllers(self.truth)
        self._demonstrate = functools.cache(self._run_expert)

    def trial(self, training: Condition) -> Trial:
        episodes = self._demonstrate(training.severity * (training.shift == "noisy_demonstrations"))
        share = training.severity if training.shift == "few_demonstrations" else 1
        kept = np.flatnonzero(~episodes.failures)[: max(round(share * self.sizes.episodes), 1)]
        shown = record(self.model, episodes.of_copies(kept))
        env = gym.wrappers.TimeLimit(self.env(), self.length)
        return Trial(shown, env, self.rng("method"), self.sizes)

    def test(self, controllers: Controllers, condition: Condition) -> Tested:
        """The costs are undiscounted, and infinite where an episode blew up."""
        model, starts, disturbances = self._model_under(condition), self._test_starts, None
        if condition.shift == "starts":
            centre = self.states.mean(axis=0)
            starts = model.wrap(centre + condition.severity * (starts - centre))
            starts = np.clip(starts, model.state_low, model.state_high)
        if condition.shift == "process_noise":
            size = condition.severity * self._demonstrate(0.0).path.std(axis=(0, 1))
            disturbances = size * self.rng("gusts").normal(size=(self.length, *starts.shape))
        controller = controllers(model if condition.is_told else self.model)
        episodes = simulate(model, controller, starts, self.length, self.rng("noise"), disturbances)
        paths = episodes.path[:, :3, 0].T.tolist()
        drawn = {"state_name": model.state_names[0], "trajectories": paths}
        is_drawn = condition == WIDEST_STARTS and self.seed == 0
        return episodes.costs(self.truth), drawn if is_drawn else {}

    def test_yardstick(self, name: str, condition: Condition) -> Tested:
        costs, notes = self.test(self._optimal if name == EXPERT else self.demonstrator, condition)
        return costs, notes | {"fit_seconds": 0.0}

    def env(self, condition: Condition = NO_SHIFT) -> gym.Env[Any, Any]:
        """It has the features and the discount, and pays nothing."""
        model, pool = self._model_under(condition), self.states
        return ModelEnv(model, self._blank, start=lambda rng: pool[rng.integers(len(pool))])

    def _actor(self, policy: OptimalControl | Actor, model: Model) -> Actor:
        if isinstance(policy, OptimalControl):
            return policy.controller()
        return lambda states: np.reshape(policy(model.to_observation(states)), (len(states), -1))

    def _true_rewards(self) -> TrueRewards:
        return {"": (reward_of(self.truth), self.samples)}

    def _model_under(self, condition: Condition) -> Model:
        scaled = condition.change == "parameters"
        return model_of(self.task(condition.severity)) if scaled else self.model

    def _run_expert(self, action_noise: float) -> Trajectory:
        """The noisy actions are those that the system receives, and those that are logged."""
        expert, rng = self.demonstrator(self.model), self.rng("tremor")
        size = action_noise and action_noise * self._demonstrate(0.0).actions.std(axis=(0, 1))

        def shaky(states: Array) -> Array:
            return expert(states) + size * rng.normal(size=(len(states), self.model.n_actions))

        starts = self.states[: self.sizes.episodes]
        return simulate(self.model, shaky, starts, self.length, self.rng("demonstrations"))
