"""Teach other people's networks what was recovered: an SB3 policy the actions, a net the reward."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.utils import obs_as_tensor
from torch.nn.functional import cross_entropy

from ioc_gym._runtime import Array, one_blas_thread, progress
from ioc_gym.control.selection import OptimalControl
from ioc_gym.control.simulation import simulate
from ioc_gym.data.records.observations import map_observations, take_rows
from ioc_gym.errors import InputError
from ioc_gym.models.envs.effects import check_spaces, view_of
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.model_vector import vector_of
from ioc_gym.problem.spaces import Labels, as_members
from ioc_gym.problem.vector import rollout
from ioc_gym.problem.views import Normalised, View
from ioc_gym.rl import LEARNING_RATE
from ioc_gym.rl.network import minimise, one_torch_thread
from ioc_gym.rl.rewards import Reward

EPISODES, LENGTH = 256, 24
LONGER = 16
ACTION_NOISE = 0.3  # of the actions' spread, so that the examples show how to recover
DOUBT = 0.05  # the probability that a policy is taught to leave for other labels than the best
BATCH = 256


@dataclasses.dataclass(frozen=True)
class Examples:
    """Transitions of the controller with a shaky hand, from the demonstrated states."""

    observations: Any
    best: Array
    taken: Array
    following: Any
    ended: Array

    @classmethod
    @one_blas_thread()
    def of(cls, control: OptimalControl, rng: np.random.Generator) -> Examples:
        task, controller, best = control.task, control.controller(), []
        model, starts = task.cost.model, rng.choice(task.states, EPISODES)
        if (finite := model.traits.finite) is not None:  # The controller is as good anywhere else.
            anywhere = rng.choice(np.flatnonzero(~finite.terminal), (EPISODES, 1))
            starts = np.vstack([starts, anywhere])

        def shaky(states: Array) -> Array:
            best.append(np.clip(controller(states), model.action_low, model.action_high))
            noise = best[0].std(axis=0) * rng.normal(size=best[0].shape)
            return model.actions.jittered(best[-1], ACTION_NOISE, noise, rng)

        if model.starts_anywhere:
            steps = simulate(model, shaky, starts, LENGTH, rng)
            rows = np.nonzero(steps.running & ~steps.failed)
        else:  # Fewer and longer episodes, so as to get far from the reset.
            vector = vector_of(model, lambda count: starts[:count], EPISODES // LONGER, rng)
            steps = rollout(vector, shaky, LONGER * LENGTH)
            rows = np.nonzero(~steps.failed)
        steps = steps.at(rows)
        seen, following = map(model.to_observation, (steps.states, steps.following))
        return cls(seen, np.array(best)[rows], steps.actions, following, steps.ended)


def teach_agent(agent: Any, control: OptimalControl, steps: int, rng: np.random.Generator) -> None:
    """An SB3 algorithm, in the terms of its own environment if it has one."""
    env, model = agent.get_env(), control.task.cost.model
    view = plain_of(model).view if env is None else view_of(env, model)
    check_spaces(agent, view, plain_of(model))
    if model.plain is not None:
        warnings.warn(
            "The cost uses the previous action through prev(), which the agent cannot see, so it "
            "only learns the controller's average action. learner.policy remembers it.",
            stacklevel=3,
        )
    teach_policy(agent.policy, Examples.of(control, rng), view, steps, rng)


def teach_policy(
    policy: Any, examples: Examples, view: View, steps: int, rng: np.random.Generator
) -> None:
    """Regress its deterministic action on the controller's, and make it explore by the noise."""
    on_policy = hasattr(policy, "get_distribution")
    part = "q_net" if hasattr(policy, "q_net") else "actor"
    if (actor := policy if on_policy else getattr(policy, part, None)) is None:
        raise InputError(
            f"A {type(policy).__name__} has no actor to teach. Pass an agent such as PPO or DQN."
        )
    observations = examples.observations
    for step in view.observations:
        if isinstance(step, Normalised):
            step.accustom(observations)  # Or the inputs would shift as soon as training starts.
        observations = step.outward(observations)
    observations = map_observations(lambda o: o.astype(np.float32), observations)
    seen = obs_as_tensor(observations, policy.device)
    best = view.actions.outward(examples.best).reshape(examples.best.shape)
    if (labels := Labels.of(policy.action_space)) is not None:
        _teach_labels(actor, seen, labels.nearest(best) - labels.firsts, steps, rng)
    else:
        best = policy.scale_action(best) if policy.squash_output else best
        _teach_amounts(actor, seen, best, steps, rng)
    if (target := getattr(policy, f"{part}_target", None)) is not None:
        target.load_state_dict(actor.state_dict())


def _teach_amounts(
    actor: Any, seen: Any, best: Array, steps: int, rng: np.random.Generator
) -> None:
    spread = torch.tensor(best.std(axis=0) + 1e-6, dtype=torch.float32, device=actor.device)
    wanted = torch.tensor(best, dtype=torch.float32, device=actor.device)
    stochastic = hasattr(actor, "log_std")

    def losses(rows: Array) -> torch.Tensor:
        inputs = take_rows(seen, rows)
        if hasattr(actor, "get_distribution"):
            chosen = actor.get_distribution(inputs).mode()
        else:
            chosen = actor(inputs, True) if stochastic else actor(inputs)
        return ((chosen - wanted[rows]) / spread).square()

    _regress(actor, losses, len(best), steps, rng)
    if stochastic:
        _set_exploration(actor, ACTION_NOISE * spread, seen)


def _teach_labels(actor: Any, seen: Any, best: Array, steps: int, rng: np.random.Generator) -> None:
    """By cross-entropy, on labels that count from 0."""
    wanted = torch.tensor(best, device=actor.device)

    def losses(rows: Array) -> torch.Tensor:
        pairs = zip(_logits(actor, take_rows(seen, rows)), wanted[rows].T, strict=True)
        return torch.stack([cross_entropy(*pair, label_smoothing=DOUBT) for pair in pairs])

    _regress(actor, losses, len(best), steps, rng)


def _logits(actor: Any, inputs: Any) -> list[torch.Tensor]:
    """Of each coordinate's labels, from any of SB3's or sb3-contrib's discrete distributions."""
    if not hasattr(actor, "get_distribution"):  # A DQN's values of the actions serve as such.
        return [actor(inputs)]
    distribution = actor.get_distribution(inputs)
    laws = getattr(distribution, "distributions", None) or distribution.distribution
    if isinstance(laws, torch.distributions.Bernoulli):
        return list(torch.stack([torch.zeros_like(laws.logits), laws.logits], -1).unbind(1))
    return [law.logits for law in (laws if isinstance(laws, list) else [laws])]


def teach_reward(
    net: Any, examples: Examples, reward: Reward, view: View, steps: int, rng: np.random.Generator
) -> None:
    """One of imitation's reward networks. Any shaping or scaling round its base is left alone."""
    while hasattr(net, "base"):
        net = net.base
    rewards = reward(examples.observations, examples.taken, examples.following, examples.ended)
    seen, following = map(view.observations.outward, (examples.observations, examples.following))
    taken = view.actions.outward(examples.taken)
    taken = as_members(net.action_space, taken) if reward.cost.model.labels else taken
    inputs = net.preprocess(seen, taken, following, examples.ended)
    wanted = torch.tensor(rewards, dtype=torch.float32, device=net.device)

    def losses(rows: Array) -> torch.Tensor:
        errors = net(*(part[rows] for part in inputs)) - wanted[rows]
        return (errors / float(rewards.std() or 1)).square()

    _regress(net, losses, len(rewards), steps, rng)


@one_torch_thread()
def _regress(
    module: torch.nn.Module,
    losses: Callable[[Array], torch.Tensor],
    count: int,
    steps: int,
    rng: np.random.Generator,
) -> None:
    optimiser, was_training = torch.optim.Adam(module.parameters(), LEARNING_RATE), module.training
    stages = progress(np.arange(steps) / steps, "Teaching the network")
    module.train()
    minimise(optimiser, lambda: losses(rng.integers(count, size=BATCH)).mean(), stages)
    module.train(was_training)
    # An input that no example had, such as a contact force, would act through untaught weights.
    for weights, moments in optimiser.state.items():
        if weights.ndim == 2:
            weights.data *= moments["exp_avg_sq"].any(dim=0)


@torch.no_grad()
def _set_exploration(actor: Any, size: torch.Tensor, observations: Any) -> None:
    """SB3's default spread of 1 would drown what was taught, or else explore nothing."""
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
