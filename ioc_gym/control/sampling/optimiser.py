"""Proximal policy optimisation (Schulman and others, 2017), for controllers and for rivals.

The networks learn from one round while the next is played, so that a simulator never waits. The
actor that plays is thus a round old, and the trust region is centred on the newer one, as in the
decoupled objective of Hilton, Cobbe and Schulman (2021).
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from ioc_gym._runtime import TINY, Array, chunks
from ioc_gym._runtime.budget import overdue
from ioc_gym.control.sampling.cloning_data import CloningData
from ioc_gym.control.sampling.exploration import Exploration
from ioc_gym.control.sampling.network import HIDDEN, Adam, Network, Slope, excess
from ioc_gym.control.sampling.scale import Scale
from ioc_gym.problem.model import Model, step_price
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import Cut, Vector, rollout

COPIES, STEPS = 128, 16  # in a round
EPOCHS, BATCH = 4, 512
ACTOR_RATE, CRITIC_RATE = 1e-3, 2e-3
CLIP, TRACE = 0.2, 0.9  # the trust region, and the decay of the advantage estimates
CLONING_BATCH = 128
WARM_UP = 0.04  # of a course, in which only the critic learns
LEARNING_PRICE = 500  # of a step's share in the networks' work


class StageLoss(Protocol):
    """What is minimised: the discounted mean of a loss of about unit size."""

    @property
    def discount(self) -> float: ...

    def __call__(self, states: Array, actions: Array, next_inputs: Array) -> Array:
        """The loss of these steps."""

    def ahead(self, estimates: Array, losses: Array, ended: Array, failed: Array) -> Array:
        """The mean loss after steps with these `losses`: the critic's estimate, if they go on."""


class Experience(NamedTuple):
    """What the actor saw and did in a round, a row a step."""

    inputs: Array
    picks: Array
    played: Array  # the picks' log probabilities under the actor that made them
    trusted: Array  # and under the actor from which this update starts
    advantages: Array
    targets: Array  # for the critic


def untrained(model: Model, scale: Scale, rng: np.random.Generator) -> tuple[Network, Network]:
    """An actor and a critic."""
    actor = Network.random((scale.width, *HIDDEN, model.actions.width), rng)
    return actor, Network.random((scale.width, *HIDDEN, 1), rng)


@dataclasses.dataclass
class Optimiser:
    """Improves an actor and a critic in place.

    Attributes:
        inputs: from states to the networks' inputs.
        cut: which episodes to cut short, so that the copies see many starts.
        cloning_data: what the actor should keep to, if anything.
        boldness: a factor on the actor's learning rate.
        calm: how many of the first copies act without noise. They are only for watching.
        overlap: whether to learn during play. With a quick model the two only contend for Python.
    """

    actor: Network
    critic: Network
    inputs: Callable[[Array], Array]
    exploration: Exploration
    vector: Vector
    cut: Cut
    rng: np.random.Generator
    cloning_data: CloningData | None = None
    boldness: float = 1.0
    calm: int = 0
    overlap: bool = True

    def __post_init__(self) -> None:
        self._actors_adam, self._critics_adam = Adam(self.actor), Adam(self.critic)
        self._learners_rng = np.random.default_rng(self.rng.integers(2**63))

    def act(self, states: Array) -> Array:
        """The actions that the actor thinks best."""
        return self.exploration.actions(self.exploration.best(self.actor(self.inputs(states))))

    def rounds(
        self, stages: Iterable[float], goal: Callable[[], StageLoss]
    ) -> Iterator[Trajectory]:
        """Play a round at each stage of a course, and learn from it by the objective of the moment.

        The noise and the rates fall as the stages go from 0 to 1. While the caller has a round's
        steps, the networks are at rest.
        """
        player = self.actor.copy()
        learning: Future[None] | None = None
        with ThreadPoolExecutor(1) as learner:
            for done in map(float, stages):
                steps, made = self._play(player, done)
                if learning is not None:
                    learning.result()
                yield steps
                player = self.actor.copy()
                if self.overlap:
                    learning = learner.submit(self._learn, steps, made, goal(), done)
                else:
                    self._learn(steps, made, goal(), done)
                if overdue():
                    break
        if learning is not None:
            learning.result()

    def _play(self, actor: Network, done: float) -> tuple[Trajectory, list[tuple[Array, ...]]]:
        """A round, and at each step the inputs, outputs and picks of the copies that explore."""
        made: list[tuple[Array, ...]] = []

        def act(states: Array) -> Array:
            outputs = actor(inputs := self.inputs(states))
            calm, exploring = outputs[: self.calm], outputs[self.calm :]
            picks = self.exploration.draw(exploring, done, self.rng)
            made.append((inputs[self.calm :], exploring, picks))
            return self.exploration.actions(np.vstack([self.exploration.best(calm), picks]))

        return rollout(self.vector, act, STEPS, self.cut), made

    def _learn(self, steps: Trajectory, made: Iterable[Any], loss: StageLoss, done: float) -> None:
        inputs, outputs, picks = map(np.concatenate, zip(*made, strict=True))
        played, _ = self.exploration.log_odds(picks, outputs, done)
        trusted, _ = self.exploration.log_odds(picks, self.actor(inputs), done)
        judged = self._judged(steps.of_copies(slice(self.calm, None)), inputs, loss)
        seen = Experience(inputs, picks, played, trusted, *judged)
        for _ in range(EPOCHS):
            order = self._learners_rng.permutation(len(inputs))
            for rows in chunks(len(order), BATCH):
                batch = Experience(*(part.take(order[rows], axis=0) for part in seen))
                rate = CRITIC_RATE * (1 - done / 2)
                self._critics_adam.step(batch.inputs, partial(excess, batch.targets), rate)
                if done >= WARM_UP:
                    self._teach_actor(batch, done)

    def _judged(self, steps: Trajectory, inputs: Array, objective: StageLoss) -> list[Array]:
        """Each step's advantage, and the critic's target."""
        after, discount = self.inputs(steps.following), objective.discount
        values = self.critic(inputs).reshape(STEPS, -1)
        estimates = self.critic(after.reshape(inputs.shape)).reshape(STEPS, -1)
        losses = objective(steps.states, steps.actions, after)
        surprises = (1 - discount) * losses - values
        surprises += discount * objective.ahead(estimates, losses, steps.ended, steps.failed)
        for t in reversed(range(STEPS - 1)):
            surprises[t] += discount * TRACE * ~steps.over[t] * surprises[t + 1]
        advantages = (surprises.mean() - surprises) / (surprises.std() + TINY)
        return [each.reshape(-1, 1).astype(np.float32) for each in (advantages, values + surprises)]

    def _teach_actor(self, batch: Experience, done: float) -> None:
        inputs, slope = batch.inputs, partial(clipped_slope, batch, self.exploration, done)
        if self.cloning_data is not None:
            rows = self._learners_rng.integers(len(self.cloning_data.inputs), size=CLONING_BATCH)
            shown, wanted = self.cloning_data.take(rows, self._learners_rng)
            inputs = np.vstack([inputs, shown])
            slope = partial(_with_cloning, slope, wanted, self.cloning_data.weight)
        self._actors_adam.step(inputs, slope, self.boldness * ACTOR_RATE * (1 - done))


def clipped_slope(seen: Experience, exploration: Exploration, done: float, outputs: Array) -> Array:
    """The slope of PPO's loss by the actor's outputs."""
    log_odds, slope = exploration.log_odds(seen.picks, outputs, done)
    ratio = np.exp(np.minimum(log_odds - seen.played, 1))
    moved = np.expm1(np.minimum(log_odds - seen.trusted, 1))
    trusted = moved * np.sign(seen.advantages) < CLIP
    return exploration.restraint(outputs, done) - seen.advantages * ratio * trusted * slope


def _with_cloning(slope: Slope, wanted: Array, weight: float, outputs: Array) -> Array:
    own, taught = outputs[: -len(wanted)], outputs[-len(wanted) :]
    return np.vstack([slope(own), weight * excess(wanted, taught)])


def sampling_price(model: Model) -> float:
    """What a step costs, with the networks' work on it."""
    return step_price(model) + LEARNING_PRICE
