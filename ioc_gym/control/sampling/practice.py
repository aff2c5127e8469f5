"""Improve a skill on the model, by proximal policy optimisation (Schulman and others, 2017).

Episodes start from the expert's own states, so every part of the task is practised from the first
step on. No environment is involved: all the steps are the model's, taken in batches.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import TINY, Array, one_blas_thread, progress
from ioc_gym.control.sampling.network import Adam
from ioc_gym.control.sampling.skill import CLUMSY_LOSS, Loss, Skill, excess
from ioc_gym.control.sampling.track import Track
from ioc_gym.cost import Cost
from ioc_gym.model import Model, step_price

COPIES, STEPS = 128, 16  # in a round of practice
MOST_STEPS = 1.25e6  # in a course, however cheap; networks this small learn little from more
EPOCHS, BATCH = 4, 512
ACTOR_RATE, CRITIC_RATE = 1e-3, 2e-3
CLIP, TRACE = 0.2, 0.9  # PPO's trust region, and the decay of its advantage estimates
FIRST_NOISE, LAST_NOISE = 0.6, 0.25  # in spreads of the actions
LESSON, IMITATION = 128, 2.0  # the expert's steps in each batch, and their weight against PPO's
WARM_UP = 0.05  # of the rounds, in which only the critic learns
EPISODE = 16  # horizons, on average
FROM_THE_START = 0.25  # of the episodes; the rest begin anywhere on the track
START_JITTER = 0.05  # spreads
CHECKPOINT = 50  # rounds between the skills that are kept to fall back on
EXAMS = 16  # whole episodes by which those are compared
LEARNING_PRICE = 500  # of a step's share in the networks' work: some 8 microseconds on two cores


class Experience(NamedTuple):
    inputs: Array
    outputs: Array  # the actor's, without the noise
    noise: Array  # in its own standard deviations
    advantages: Array
    targets: Array  # for the critic


class Course(NamedTuple):
    """How to practise.

    Attributes:
        evaluations: of the model, for the whole course.
        imitating: whether the expert's actions are still right, so that the actor should keep them.
        span: the part of the course to take now. The noise and the rates fall over the whole.
    """

    evaluations: float
    imitating: bool
    span: tuple[float, float] = (0, 1)


def sampling_price(model: Model) -> float:
    """What a step costs, with the networks' work on it."""
    return step_price(model) + LEARNING_PRICE


@one_blas_thread()
def practise(skill: Skill, cost: Cost, course: Course, rng: np.random.Generator) -> Skill:
    """A skill that does better under this cost and its model."""
    skill, earlier = skill.copy(), []
    steps = np.ptp(course.span) * min(course.evaluations / sampling_price(cost.model), MOST_STEPS)
    stages = np.linspace(*course.span, int(steps / (COPIES * STEPS)), endpoint=False)
    gym, actor, critic = _Gym(Loss(skill, cost), rng), Adam(skill.actor), Adam(skill.critic)
    shown, wanted = skill.track.inputs(skill.track.states), skill.track.outputs(skill.track.actions)
    with ThreadPoolExecutor(1) as helper:  # The two networks learn on a core each.
        for index, done in enumerate(progress(stages, "Practising")):
            if index % CHECKPOINT == 0 and done >= WARM_UP:
                earlier.append(skill.copy())
            size = FIRST_NOISE + done * (LAST_NOISE - FIRST_NOISE)
            seen = gym.gather(size)
            batches = rng.permuted(np.tile(np.arange(COPIES * STEPS), (EPOCHS, 1)), axis=1).reshape(
                -1, BATCH
            )
            valued = helper.submit(
                _teach_critic, critic, seen, batches, CRITIC_RATE * (1 - done / 2)
            )
            for rows in batches if done >= WARM_UP else ():
                batch = Experience(*(part[rows] for part in seen))
                lesson = rng.integers(len(shown), size=LESSON * course.imitating)
                slope = partial(_actor_slope, batch, size, wanted[lesson])
                actor.step(np.vstack([batch.inputs, shown[lesson]]), slope, ACTOR_RATE * (1 - done))
            valued.result()
    return unless_relapsed(skill, earlier, cost)


def unless_relapsed(last: Skill, earlier: list[Skill], cost: Cost) -> Skill:
    """The last skill, unless that is clumsy in whole episodes and the best earlier one is not.

    Practice looks only a few horizons ahead and is shaken by noise. It can therefore settle for
    what fails without noise in the long run, such as standing still on the starting line.
    """
    model, track = cost.model, last.track
    starts = np.resize(track.starts, (EXAMS, model.n_states))
    starts = _jittered(starts, model, track, np.random.default_rng(0))
    no_nudges = np.zeros((EPISODE * track.horizon, EXAMS, model.n_actions))

    def mark(skill: Skill) -> float:
        return Loss(skill, cost).of_steps(skill.roll_out(model, starts, no_nudges)).mean()

    if mark(last) < CLUMSY_LOSS:
        return last
    best = min(earlier, key=mark, default=last)
    return best if mark(best) < CLUMSY_LOSS else last  # The last has the best critic.


class _Gym:
    """Many episodes that go on from one round to the next."""

    def __init__(self, loss: Loss, rng: np.random.Generator) -> None:
        self.loss, self.skill, self.model, self.rng = loss, loss.skill, loss.cost.model, rng
        self.states = self._starts(COPIES)

    def gather(self, noise_size: float) -> Experience:
        skill, track = self.skill, self.skill.track
        noise = self.rng.standard_normal((STEPS, COPIES, self.model.n_actions), np.float32)
        steps = []
        for nudges in noise_size * noise:
            states, inputs = self.states, track.inputs(self.states)
            actions = skill.actions(self.model, (outputs := skill.actor(inputs)) + nudges)
            following, arrived, failed = skill.advance(self.model, states, actions)
            over = arrived | failed | (self.rng.random(COPIES) < 1 / (EPISODE * track.horizon))
            steps.append((states, inputs, outputs, actions, following, arrived, failed, over))
            self.states = following.copy()
            self.states[over] = self._starts(over.sum())
        states, inputs, outputs, actions, following, arrived, failed, over = map(
            np.array, zip(*steps, strict=True)
        )

        after, values = track.inputs(following), skill.critic(inputs)[..., 0]
        surprises = (1 - skill.discount) * self.loss(states, actions, after) - values
        surprises += skill.discount * self.loss.ahead(after, arrived, failed)
        for t in reversed(range(STEPS - 1)):
            surprises[t] += skill.discount * TRACE * ~over[t] * surprises[t + 1]
        advantages = (surprises.mean() - surprises) / (surprises.std() + TINY)
        parts = inputs, outputs, noise, advantages, values + surprises
        return Experience(*(part.reshape(STEPS * COPIES, -1).astype(np.float32) for part in parts))

    def _starts(self, count: int) -> Array:
        track, rng = self.skill.track, self.rng
        first, anywhere = (
            rows[rng.integers(len(rows), size=count)] for rows in (track.starts, track.states)
        )
        states = np.where(rng.random((count, 1)) < FROM_THE_START, first, anywhere)
        return _jittered(states, self.model, track, rng)


def _jittered(states: Array, model: Model, track: Track, rng: np.random.Generator) -> Array:
    spread = np.nan_to_num(track.spread[: model.n_states], posinf=0)
    return model.wrap(states + START_JITTER * spread * rng.normal(size=states.shape))


def _teach_critic(critic: Adam, seen: Experience, batches: Array, rate: float) -> None:
    for rows in batches:
        critic.step(seen.inputs[rows], partial(excess, seen.targets[rows]), rate)


def _actor_slope(seen: Experience, noise_size: float, wanted: Array, outputs: Array) -> Array:
    """The slope of PPO's loss for normal noise of a fixed size, and after it that of a lesson's."""
    own, taught = np.split(outputs, [len(seen.outputs)])
    noise = seen.noise + (seen.outputs - own) / noise_size
    log_ratio = np.sum(seen.noise**2 - noise**2, axis=1, keepdims=True) / 2
    ratio = np.exp(np.minimum(log_ratio, 1))
    trusted = (ratio - 1) * np.sign(seen.advantages) < CLIP
    return np.vstack(
        [-seen.advantages * ratio * trusted * noise, IMITATION * excess(wanted, taught)]
    )
