"""An agent that learnt on the fast model, beside the clone on the real environment."""

from __future__ import annotations

from functools import partial

import numpy as np

from ioc_gym._runtime import progress
from ioc_gym._runtime.budget import overdue
from ioc_gym.control.sampling.agent import Agent
from ioc_gym.estimators.formula.rounds import Rounds
from ioc_gym.estimators.formula.trials import Trials
from ioc_gym.estimators.learnt.experiments import Bench
from ioc_gym.problem.model import Model
from ioc_gym.problem.trajectory import Trajectory

EPISODES = 10  # of each


def real_distance(real: Model, rounds: Rounds, agent: Agent) -> float:
    """Between their paths from the same seeds, in spreads."""
    problem, pairs = rounds.problem, []
    bench = Bench(real, problem.samples)
    for seed in progress(problem.rng.integers(2**31, size=EPISODES).tolist(), "The real exam"):
        policies = (partial(each.act, real) for each in (agent, rounds.clone))
        pairs.append([bench.episode(seed, act, rounds.trials.steps) for act in policies])
        if overdue():
            break
    trials = Trials(
        rounds.columns, problem.samples, problem.template.discount, problem.rng, len(pairs)
    )
    own, expert = (trials.paths(_side_by_side(episodes)) for episodes in zip(*pairs, strict=True))
    return float(trials.distances(own, expert)[0])


def _side_by_side(episodes: tuple[Trajectory, ...]) -> Trajectory:
    return Trajectory(*map(np.hstack, zip(*episodes, strict=True)))
