"""What a kind of controller is given, and what it gives back."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol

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
from ioc_gym.wsos.basis import Region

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
        scale = (
            self.actor_critic.reference
            if self.actor_critic
            else self.agent.scale
            if self.agent
            else None
        )
        if scale is not None and len(scale.periods) != self.cost.model.n_states:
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
            box = Region.around(np.hstack([self.states, self.actions]), 0.05)
            return box.within(model.low, model.high)
        idle, reach = np.clip(0, model.action_low, model.action_high), self.cost.coordinate_sizes
        reach = np.where(np.isfinite(model.high - model.low), model.high - model.low, reach)
        low, high = np.r_[self.states.min(axis=0), idle], np.r_[self.states.max(axis=0), idle]
        return Region(low - reach, high + reach).within(model.low, model.high)


class Solution(Protocol):
    """A task solved by one kind of controller."""

    @property
    def price(self) -> float:
        """About what the controller is charged for acting on one state."""

    def controller(self) -> Controller:
        """A controller that remembers no earlier call."""

    def value(self, states: Array) -> Array:
        """The optimal cost-to-go."""

    def restart(self) -> ControlTask:
        """The task with what this solution has learnt, to save or to solve for other weights."""

    def farther_sighted(self) -> ControlTask | None:
        """The task with a longer look-ahead, if this solution's is limited and may grow."""
