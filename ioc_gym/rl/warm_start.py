"""Teach other people's networks what was recovered: an SB3 policy the actions, a net the reward."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.utils import obs_as_tensor
from torch.nn.functional import cross_entropy

from ioc_gym._runtime import FLOAT32_VALUE, Array, one_blas_thread, progress
from ioc_gym.control.selection import OptimalControl
from ioc_gym.control.simulation import simulate
from ioc_gym.data.records.observations import map_observations, take_rows
from ioc_gym.errors import InputError
from ioc_gym.models.envs.effects import check_spaces, view_of
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.model_vector import vector_of
from ioc_gym.problem.spaces import Labels, as_members
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import rollout
from ioc_gym.problem.views import Normalised, View
from ioc_gym.rl import LEARNING_RATE
from ioc_gym.rl.network import minimise, one_torch_thread
from ioc_gym.rl.rewards import Reward

EPISODES, LENGTH = 256, 24  # of the examples
LONGER = 16  # times as long and as few, where episodes start at a reset and must get far from it
ACTION_NOISE = 0.3  # of the actions' spread, so that the examples show how to recover
DOUBT = 0.05  # the probability that a policy is taught to leave for other labels than the best
BATCH = 256


def teach_agent(agent: Any, control: OptimalControl, steps: int, rng: np.random.Generator) -> None:
    """Teach an SB3 algorithm's policy, in the terms of its own environment if it has one."""
    env, model = agent.get_env(), control.task.cost.model
    view = plain_of(model).view if env is None else view_of(env, model)
    check_spaces(agent, view, plain_of(model))
    if model.plain is not None:
        warnings.warn(
            "The cost uses the previous action through prev(), which the agent cannot see, so it "
            "only learns the controller's average action. learner.policy remembers it.",
            stacklevel=3,
        )
    Teacher(control, view, steps, rng).teach_policy(agent.policy)


class Teacher:
    """Regresses networks on a controller's transitions, for so many `steps` each.

    The networks see those transitions through the `view`.
    """

    def __init__(
        self, control: OptimalControl, view: View, steps: int, rng: np.random.Generator
    ) -> None:
        self._cost, self._view, self._steps, self._rng = control.task.cost, view, steps, rng
        self._taken, self._best = _examples(control, rng)

    def teach_policy(self, policy: Any) -> None:
        """Make an SB3 policy's deterministic action the controller's, and set its exploration."""
        part = "q_net" if hasattr(policy, "q_net") else "actor"
        actor = policy if hasattr(policy, "get_distribution") else getattr(policy, part, None)
        if actor is None:
            kind = type(policy).__name__
            raise InputError(f"A {kind} has no actor to teach. Pass an agent such as PPO or DQN.")
        seen = self._cost.model.to_observation(self._taken.states)
        for effect in self._view.observations:
            if isinstance(effect, Normalised):
                effect.accustom(seen)  # Or the inputs would shift as soon as training starts.
            seen = effect.outward(seen)
        seen = obs_as_tensor(map_observations(lambda o: o.astype(np.float32), seen), policy.device)
        best = self._view.actions.outward(self._best).reshape(self._best.shape)
        if (labels := Labels.of(policy.action_space)) is not None:
            self._teach_labels(actor, seen, labels.nearest(best) - labels.firsts)
        else:
            best = policy.scale_action(best) if policy.squash_output else best
            self._teach_amounts(actor, seen, best)
        if (target := getattr(policy, f"{part}_target", None)) is not None:
            target.load_state_dict(actor.state_dict())

    def teach_reward(self, net: Any) -> None:
        """Regress one of imitation's reward networks, without any shaping or scaling round it."""
        while hasattr(net, "base"):
            net = net.base
        model, taken = self._cost.model, self._taken
        seen, following = map(model.to_observation, (taken.states, taken.following))
        rewards = Reward(self._cost)(seen, taken.actions, following, taken.ended)
        seen, following = map(self._view.observations.outward, (seen, following))
        actions = self._view.actions.outward(taken.actions)
        actions = as_members(net.action_space, actions) if model.labels else actions
        inputs = net.preprocess(seen, actions, following, taken.ended)
        wanted = torch.tensor(rewards, dtype=torch.float32, device=net.device)
        spread = float(rewards.std() or 1)

        def losses(rows: Array) -> torch.Tensor:
            return ((net(*(part[rows] for part in inputs)) - wanted[rows]) / spread).square()

        self._regress(net, losses)

    def _teach_amounts(self, actor: Any, seen: Any, best: Array) -> None:
        """By the squared error, in the spreads of the `best` actions."""
        wanted = torch.tensor(best, dtype=torch.float32, device=actor.device)
        spread = wanted.new_tensor(best.std(axis=0) + FLOAT32_VALUE)
        stochastic = hasattr(actor, "log_std")

        def losses(rows: Array) -> torch.Tensor:
            inputs = take_rows(seen, rows)
            if hasattr(actor, "get_distribution"):
                chosen = actor.get_distribution(inputs).mode()
            else:
                chosen = actor(inputs, True) if stochastic else actor(inputs)
            return ((chosen - wanted[rows]) / spread).square()

        self._regress(actor, losses)
        if stochastic:
            _set_exploration(actor, ACTION_NOISE * spread, seen)

    def _teach_labels(self, actor: Any, seen: Any, best: Array) -> None:
        """By cross-entropy, on labels that count from 0."""
        wanted = torch.tensor(best, device=actor.device)

        def losses(rows: Array) -> torch.Tensor:
            pairs = zip(_logits(actor, take_rows(seen, rows)), wanted[rows].T, strict=True)
            return torch.stack([cross_entropy(*pair, label_smoothing=DOUBT) for pair in pairs])

        self._regress(actor, losses)

    @one_torch_thread()
    def _regress(self, module: torch.nn.Module, losses: Callable[[Array], torch.Tensor]) -> None:
        """Minimise the mean of the `losses` of random rows of the examples."""
        optimiser = torch.optim.Adam(module.parameters(), LEARNING_RATE, fused=True)
        stages = progress(np.arange(self._steps) / self._steps, "Teaching the network")
        count, was_training = len(self._best), module.training
        module.train()
        minimise(optimiser, lambda: losses(self._rng.integers(count, size=BATCH)).mean(), stages)
        module.train(was_training)
        # An input that no example had, such as a contact force, would act through untaught weights.
        for weights, moments in optimiser.state.items():
            if weights.ndim == 2:
                weights.data *= moments["exp_avg_sq"].any(dim=0)


@one_blas_thread()
def _examples(control: OptimalControl, rng: np.random.Generator) -> tuple[Trajectory, Array]:
    """The controller's steps under action noise, a row each, and its actions without the noise.

    The episodes start from the demonstrated states.
    """
    task, controller, best = control.task, control.controller(), []
    model, starts = task.cost.model, rng.choice(task.states, EPISODES)
    if (finite := model.traits.finite) is not None:  # The controller is as good anywhere else.
        anywhere = rng.choice(np.flatnonzero(~finite.terminal), (EPISODES, 1))
        starts = np.vstack([starts, anywhere])

    def noisy(states: Array) -> Array:
        best.append(np.clip(controller(states), model.action_low, model.action_high))
        noise = best[0].std(axis=0) * rng.normal(size=best[0].shape)
        return model.actions.jittered(best[-1], ACTION_NOISE, noise, rng)

    if model.starts_anywhere:
        steps = simulate(model, noisy, starts, LENGTH, rng)
        rows = np.nonzero(steps.running & ~steps.failed)
    else:
        vector = vector_of(model, lambda count: starts[:count], EPISODES // LONGER, rng)
        steps = rollout(vector, noisy, LONGER * LENGTH)
        rows = np.nonzero(~steps.failed)
    return steps.at(rows), np.array(best)[rows]


def _logits(actor: Any, inputs: Any) -> list[torch.Tensor]:
    """The logits (rows, labels) of each coordinate, from any of SB3's or sb3-contrib's actors."""
    if not hasattr(actor, "get_distribution"):  # A DQN's values of the actions serve as such.
        return [actor(inputs)]
    distribution = actor.get_distribution(inputs)
    laws = getattr(distribution, "distributions", None) or distribution.distribution
    if isinstance(laws, torch.distributions.Bernoulli):
        return list(torch.stack([torch.zeros_like(laws.logits), laws.logits], -1).unbind(1))
    return [law.logits for law in (laws if isinstance(laws, list) else [laws])]


@torch.no_grad()
def _set_exploration(actor: Any, size: torch.Tensor, observations: Any) -> None:
    """Give an actor's noise this `size`. SB3's default of 1 suits only actions of that size."""
    if isinstance(layer := actor.log_std, torch.nn.Linear):
        layer.weight.zero_()
        layer.bias.copy_(size.log())
    elif actor.use_sde:  # The noise grows with the features, so measure it at a spread of 1.
        layer.zero_()
        actor(observations, deterministic=True)
        logs = (size / actor.action_dist.distribution.stddev.mean(dim=0)).log()
        layer.copy_(logs if layer.shape[1] == len(logs) else logs.mean())
        actor.reset_noise()
    else:
        layer.copy_(size.log())
