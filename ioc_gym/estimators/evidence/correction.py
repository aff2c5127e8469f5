"""Use a controller's own rollouts to bring it closer to the expert's task."""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym._runtime import progress
from ioc_gym._runtime.budget import budget, exhausted, remaining
from ioc_gym.control.selection import OptimalControl
from ioc_gym.estimators.evidence.occupation import CLOSE, Replay
from ioc_gym.estimators.evidence.replay import replay
from ioc_gym.estimators.problem import Problem
from ioc_gym.estimators.tolerances import NEGLIGIBLE

REPLAY_BUDGET = 2.5e7  # model evaluations, as a rule
REPLAYS = 4  # whole allowances that a correction may spend, which buy a dozen replays of a table
MOST_ROUNDS = 12
FIRST_STEP, SMALLEST_STEP = 1.0, 0.1  # in the logarithm of an importance
SIGNED_SHARE = 0.25  # A signed importance moves by this much of the step, which is additive for it.


def look_further(problem: Problem, first: Replay, allowance: float) -> Replay:
    """Lengthen the controller's plans, where it fails by being a poor optimiser of its cost."""
    attempt = first
    with budget(REPLAYS * max(allowance, REPLAY_BUDGET)):
        while not attempt.repeats and attempt.expert_is_cheaper and attempt.conclusive:
            if exhausted() or not (solution := attempt.control.solution).short_sighted:
                break
            task = dataclasses.replace(solution.task, horizon=2 * solution.task.horizon)
            attempt = replay(problem, OptimalControl(task), allowance, explore=False)
    return attempt if attempt.repeats and attempt.conclusive else first


def correct_weights(problem: Problem, first: Replay, allowance: float) -> Replay:
    """Raise the weight of what the controller has too much of, and lower that of the rest.

    These are the multiplicative weights of Syed and Schapire's apprenticeship learning. The step
    halves whenever it overshoots, and the attempt that repeats the expert best is kept.
    """
    if not first.shows_task:
        return first
    best = attempt = first
    step, previous = FIRST_STEP, np.zeros_like(first.gaps)
    with budget(REPLAYS * max(allowance, REPLAY_BUDGET)):
        for _ in progress(range(MOST_ROUNDS), "Correcting the weights"):
            if best.close or not attempt.conclusive or remaining() < allowance:
                break
            direction = attempt.direction
            if (step := step / 2 if direction @ previous < 0 else step) < SMALLEST_STEP:
                break
            importance, previous = attempt.importance, direction
            importance = np.where(
                attempt.penalties | problem.nonnegative,
                np.maximum(importance, NEGLIGIBLE) * np.exp(step * direction),
                importance + SIGNED_SHARE * step * direction,
            )
            control = attempt.control.with_weights(problem.weights(importance))
            attempt = replay(problem, control, allowance, explore=True)
            if attempt.conclusive and attempt.mismatch < best.mismatch - CLOSE / 2:
                best = attempt
    return best
