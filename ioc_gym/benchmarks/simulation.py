"""Our own expert on a small system, and tests that run in a batch on that system's model."""

from __future__ import annotations

import functools
import operator
import zlib
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.benchmarks.experts import EXPERTS
from ioc_gym.benchmarks.methods import DEMONSTRATOR, EXPERT
from ioc_gym.benchmarks.recorded import Standard
from ioc_gym.benchmarks.shifts import SIMULATED_SHIFTS, Condition
from ioc_gym.benchmarks.tasks import Sizes, Task
from ioc_gym.control.controllers.task import Controller, ControlTask
from ioc_gym.control.selection import OptimalControl
from ioc_gym.control.simulation import draw_starts, record, simulate
from ioc_gym.models.registry import model_of, true_cost
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.env import ModelEnv
from ioc_gym.problem.trajectory import Trajectory

Tested = tuple[Array, dict[str, Any]]  # each episode's true cost, and notes for the run's file
# The report draws a few of these tests.
WIDEST_STARTS = Condition("starts", SIMULATED_SHIFTS["starts"].severities[-1])


def stream(seed: int, purpose: str) -> np.random.Generator:
    """Random numbers that are the same for every method, in whichever process it runs."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


class Simulation:
    """Demonstrates and tests on a model, where every policy meets the same starts and noise.

    Attributes:
        truth: the cost by which policies are scored.
        experts: by yardstick, such as the policy that is optimal for it.
    """

    def __init__(self, task: Task, kind: str, sizes: Sizes, seed: int) -> None:
        self._sizes, self._seed = sizes, seed
        self._model_at = functools.cache(lambda factor: model_of(task(factor)))
        cost = true_cost(env := task(1.0))
        self._model, self._blank = cost.model, self._unweighted(cost)
        draw = functools.partial(draw_starts, env, cost.model)
        self._starts = draw(max(sizes.episodes, 256), stream(seed, "starts"))
        self._test_starts = draw(sizes.test_episodes, stream(seed, "tests"))
        self.truth, self.experts = self._cast(cost, kind)
        self._shown = self._run(self.experts[DEMONSTRATOR])

    def env(self, factor: float) -> ModelEnv:
        """The `Task` with the features and the discount, but without the weights."""
        start = operator.methodcaller("choice", self._starts)  # A method may pickle it.
        return ModelEnv(self._model_at(factor), self._blank, start=start)

    def demonstrate(self, noise: float = 0.0) -> Standard:
        """The noise, in the actions' spreads, reaches both the system and the log."""
        size = noise * self._shown.actions.std(axis=(0, 1))
        episodes = self._run(self.experts[DEMONSTRATOR], size) if noise else self._shown
        kept = episodes.of_copies(~episodes.failures)
        return Standard(record(self._model, kept), self._sizes.steps, -kept.costs(self.truth))

    def test(self, policy: Any, condition: Condition) -> Tested:
        """The costs are undiscounted, and infinite where an episode blew up."""
        model = self.truth.with_model(self._model_at(condition.factor)).model
        starts, steps, disturbances = self._test_starts, self._sizes.steps, None
        if condition.shift == "starts":
            centre = self._starts.mean(axis=0)
            starts = model.wrap(centre + condition.severity * (starts - centre))
            starts = np.clip(starts, model.state_low, model.state_high)
        if condition.shift == "process_noise":
            size = condition.severity * self._shown.path.std(axis=(0, 1))
            disturbances = size * stream(self._seed, "gusts").normal(size=(steps, *starts.shape))
        rng = stream(self._seed, "noise")
        episodes = simulate(model, self._controller(policy), starts, steps, rng, disturbances)
        paths = episodes.path[:, :3, 0].T.tolist()
        drawn = {"state_name": model.state_names[0], "trajectories": paths}
        is_drawn = condition == WIDEST_STARTS and self._seed == 0
        return episodes.costs(self.truth), drawn if is_drawn else {}

    def _unweighted(self, cost: Cost) -> Cost:
        """What a method may know of the true cost."""
        return cost.with_weights(0 * cost.vector)

    def _cast(self, cost: Cost, kind: str) -> tuple[Cost, dict[str, Any]]:
        """The `truth` and the `experts`, from the task's own cost."""
        optimal, other = OptimalControl(ControlTask(cost, self._starts)), None
        if imperfect := EXPERTS[kind]:
            rng = stream(self._seed, "expert")
            cost, other = imperfect(cost, self._run(optimal), self._sizes, rng)
            optimal = optimal if other else OptimalControl(ControlTask(cost, self._starts))
        return cost, {EXPERT: optimal, DEMONSTRATOR: other or optimal}

    def _run(self, policy: Any, noise: Array | float = 0.0) -> Trajectory:
        """The episodes of a demonstration, with noise of these sizes on the actions."""
        controller, rng = self._controller(policy), stream(self._seed, "tremor")

        def noisy(x: Array) -> Array:
            return controller(x) + noise * rng.normal(size=(len(x), self._model.n_actions))

        starts, luck = self._starts[: self._sizes.episodes], stream(self._seed, "demonstrations")
        return simulate(self._model, noisy, starts, self._sizes.steps, luck)

    def _controller(self, policy: Any) -> Controller:
        if not callable(policy):
            return policy.controller()
        return lambda x: np.reshape(policy(self._model.to_observation(x)), (len(x), -1))
