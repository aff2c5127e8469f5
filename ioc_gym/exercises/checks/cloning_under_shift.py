from __future__ import annotations

from typing import Any

import gymnasium as gym
from numpy.random import Generator

from ioc_gym.control.controllers.receding import RecedingHorizon
from ioc_gym.control.simulation import demonstrate, simulate
from ioc_gym.exercises.steps import graded, require_close
from ioc_gym.models.registry import true_cost
from ioc_gym.wsos.basis import Polynomial, Region

PENDULUM = "ioc_gym/InvertedPendulum-v0"


@graded("There are ten monomials p^i v^j with i + j <= 3. Use np.linalg.lstsq.")
def _clone(clone: Any, rng: Generator) -> None:
    states, actions, elsewhere = (rng.normal(size=shape) for shape in ((60, 2), (60, 1), (9, 2)))
    expected = Polynomial.fit(states, actions, Region.around(states), 3)(elsewhere)
    require_close(clone(states, actions)(elsewhere), expected, "The clone's action")


@graded("Clip, add the cost of (x, a), and then step.")
def _closed_loop_cost(closed_loop_cost: Any, rng: Generator) -> None:
    cost, gains = true_cost(gym.make(PENDULUM, max_action=0.5)), rng.uniform(0.5, 1, (2, 1))
    starts, steps = rng.uniform(-1, 1, (6, 2)), int(rng.integers(3, 12))
    episodes = simulate(cost.model, lambda x: -x @ gains, starts, steps, rng)
    expected = episodes.costs(cost).mean()
    require_close(closed_loop_cost(cost, lambda x: -x @ gains, starts, steps), expected, "The cost")


@graded("learner.policy.predict returns a pair.", instances=1)
def _recovered_policy(recovered_policy: Any, rng: Generator) -> None:
    secret = gym.make(PENDULUM, weights=rng.uniform([50, 5, 0.5], [150, 20, 2]))
    demos, far = demonstrate(secret, 64, 2, rng), rng.uniform([2.6, -0.5], [3, 0.5], (4, 2))
    policy = recovered_policy(demos.observations, demos.actions, gym.make(PENDULUM))
    expected = RecedingHorizon(true_cost(secret))(far)
    require_close(policy(far), expected, "Far from the data, the action", 1e-2)
