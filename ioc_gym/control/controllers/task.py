"""What a kind of controller is given, and what it gives back."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.bellman import Value
from ioc_gym.control.planner import HORIZON
from ioc_gym.control.sampling.actor_critic import ActorCritic
from ioc_gym.control.sampling.agent import Agent
from ioc_gym.control.table import TablePolicy
from ioc_gym.errors import InputError
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.memory import restated
from ioc_gym.wsos.basis import PADDING, Region

Controller = Callable[[Array], Array]  # from a batch of states to a batch of actions


class Indecision(NamedTuple):
    """An expert earns `temperature` times its entropy, and pays the `entropy_offset` a step."""

    temperature: float
    entropy_offset: float


@dataclasses.dataclass(frozen=True)
class ControlTask:
    """A cost to minimise, about the `states` and `actions` where the controller will be used.

    `known_value`, `known_table`, `actor_critic` and `agent` are what an estimator has worked out.
    `unpractised` says that the last two were learnt on other dynamics, and `budget` is the user's
    factor on the practice that they then need. `noise` is that of an expert's softmax.
    """

    cost: Cost
    states: Array
    actions: Array | None = None
    horizon: int = HORIZON
    known_value: Value | None = None
    known_table: TablePolicy | None = None
    actor_critic: ActorCritic | None = None
    unpractised: bool = False
    budget: float = 1.0
    noise: Indecision | None = None
    agent: Agent | None = None

    def __post_init__(self) -> None:
        scales = self.actor_critic and self.actor_critic.reference, self.agent and self.agent.scale
        if any(scale and len(scale.periods) != self.cost.model.n_states for scale in scales):
            raise InputError(
                "The controller was learnt without, or with, constraints that use prev(), and "
                "cannot change over. Fit again on this model."
            )
        object.__setattr__(self, "states", restated(self.cost.model, self.states))

    @cached_property
    def visited(self) -> Region:
        """The box round the data; without data on the actions, one that their bounds suggest."""
        model = self.cost.model
        if self.actions is not None:
            box = Region.around(np.hstack([self.states, self.actions]), PADDING)
            return box.within(model.low, model.high)
        idle, reach = np.clip(0, model.action_low, model.action_high), self.cost.coordinate_sizes
        reach = np.where(np.isfinite(model.high - model.low), model.high - model.low, reach)
        low, high = np.r_[self.states.min(axis=0), idle], np.r_[self.states.max(axis=0), idle]
        return Region(low - reach, high + reach).within(model.low, model.high)


@dataclasses.dataclass(frozen=True)
class Solution:
    """A task solved by one kind of controller. Learners are pickled, so it holds no closure.

    Attributes:
        task: with all that was learnt in solving it.
        price: about what the controller is charged for acting on one state.
        controller: makes one that remembers no earlier call. Where there is no memory, a copy does.
        value: the optimal cost-to-go.
        odds_at: a noisy expert's, indexed (state, action), from states and their episodes' ages.
        short_sighted: whether the controller's horizon is limited, and may grow.
    """

    task: ControlTask
    price: float
    controller: Callable[[], Controller]
    value: Value
    odds_at: Callable[[Array, Array | int], Array] | None = None
    short_sighted: bool = False
