"""One environment and seed: what a method learns from, and how its result is tested.

Every random stream depends on the seed and its purpose alone, so all methods meet the same
demonstrations, starts and noise, in whichever process they run.
"""

from __future__ import annotations

import abc
import functools
import zlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.benchmarks.epic import TrueRewards
from ioc_gym.benchmarks.products import Actor, acting
from ioc_gym.benchmarks.shifts import NO_SHIFT, Condition
from ioc_gym.benchmarks.tasks import Sizes, Task
from ioc_gym.benchmarks.trial import Trial
from ioc_gym.control.controllers.task import ControlTask
from ioc_gym.control.selection import OptimalControl
from ioc_gym.data.in_model.samples import Samples, to_samples
from ioc_gym.estimators.fit import Fit
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model

if TYPE_CHECKING:
    from ioc_gym.benchmarks.retraining import Retraining

Controllers = Callable[[Model], Actor]  # a fresh one, for the model that it is told of
Tested = tuple[Array, dict[str, Any]]  # each episode's true cost, and notes for the run's file


class Scenario(abc.ABC):
    """A subclass says where the demonstrations come from, and what a test runs on.

    The recorded one takes any environment. The small systems' is simulated in a batch, with noise
    that every method shares, since their costs are compared with the expert's episode by episode.
    """

    model: Model
    truth: Cost | None  # None if that is minus the environment's own reward
    length: int  # the most steps of an episode
    states: Array  # from which the controller of a bare `Cost` is to work
    agent_steps: int  # for which a fresh agent trains

    def __init__(self, task: Task, sizes: Sizes, seed: int) -> None:
        self.task, self.sizes, self.seed = task, sizes, seed

    @abc.abstractmethod
    def env(self, condition: Condition = NO_SHIFT) -> gym.Env[Any, Any]: ...

    @abc.abstractmethod
    def trial(self, training: Condition) -> Trial: ...

    @abc.abstractmethod
    def test(self, controllers: Controllers, condition: Condition) -> Tested: ...

    @abc.abstractmethod
    def test_yardstick(self, name: str, condition: Condition) -> Tested: ...

    @abc.abstractmethod
    def _actor(self, policy: OptimalControl | Actor, model: Model) -> Actor:
        """In the terms in which `test` runs it."""

    @abc.abstractmethod
    def _true_rewards(self) -> TrueRewards: ...

    def rng(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])

    def controllers(self, result: Any) -> Controllers:
        """From a `Fit`, a `Cost`, or any other policy that a method returned."""
        if isinstance(result, Cost):
            control = OptimalControl(ControlTask(result.with_model(self.model), self.states))
        elif isinstance(result, Fit):
            control = result.control
        else:
            return functools.partial(self._actor, acting(result))
        return lambda m: self._actor(control if m is self.model else control.on(m), m)

    @functools.cached_property
    def samples(self) -> Samples:
        return to_samples(self.trial(NO_SHIFT).demonstrations, self.model)[0]

    @functools.cached_property
    def retraining(self) -> Retraining:
        from ioc_gym.benchmarks.fresh import Schedule
        from ioc_gym.benchmarks.retraining import Retraining

        shown = self.model.view.actions.outward(self.samples.actions)
        course = Schedule(self.agent_steps, self.length, shown)
        return Retraining(self.env, course, self.model, self.truth, self._true_rewards(), self.rng)
