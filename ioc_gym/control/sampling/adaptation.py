"""A controller that notices when its model mispredicts, repairs the model, and practises on it."""

from __future__ import annotations

from collections import deque

import numpy as np

from ioc_gym._runtime import Array, one_blas_thread
from ioc_gym.control.sampling.actor_critic import ActorCritic
from ioc_gym.control.sampling.coarse_model import coarse_model_of
from ioc_gym.control.sampling.identification import NOTABLE_MISS, Witnessed, identified
from ioc_gym.control.sampling.optimiser import COPIES, STEPS, sampling_price
from ioc_gym.control.sampling.planner import PRICE_PER_SECOND, SamplingPlanner
from ioc_gym.control.sampling.practice import Course, Practice
from ioc_gym.problem.cost import Cost

ADAPTATION_BUDGET = 1.2e9  # model evaluations. A longer course would pay off later in an episode.
WITNESSES = 16  # steps by which the model is checked
EXPLAINED = 0.2  # of the miss, the most that new parameters may leave. Noise leaves nearly all.


class AdaptivePlanner:
    """Acts as its `planner` does for as long as the model predicts what happens.

    On a repaired model it practises between steps, only as fast as the system's clock allows. The
    rows of a call are taken for copies of one system, and their time adds up.

    Attributes:
        model: what it now believes.
    """

    def __init__(self, actor_critic: ActorCritic, cost: Cost, coarse: Cost) -> None:
        self.planner = self._usual_planner = SamplingPlanner(actor_critic, coarse)
        self.model, self._cost = cost.model, cost
        self._spread = actor_critic.reference.spread[: cost.model.n_states]
        self._last: tuple[Array, Array] | None = None
        self._log: deque[tuple[Array, ...]] = deque(maxlen=WITNESSES)
        self._unchecked = 0
        self._patience = WITNESSES  # steps between checks, doubled by each that finds no repair
        self._practice: Practice | None = None
        self._spare_rounds = 0.0

    def __call__(self, states: Array) -> Array:
        with one_blas_thread():
            if self._last is not None and len(self._last[0]) == len(states):
                self._witness(Witnessed(*self._last, states.copy()))
            if self._practice is not None:
                self._practise(self._practice, len(states))
        self._last = states.copy(), (actions := self.planner(states)).copy()
        return actions

    def _witness(self, steps: Witnessed) -> None:
        self._log.extend(zip(*(part[-WITNESSES:] for part in steps), strict=True))
        self._unchecked += len(steps.states)
        if self._unchecked >= self._patience:
            self._unchecked = 0
            self._check(Witnessed(*map(np.array, zip(*self._log, strict=True))))

    def _check(self, steps: Witnessed) -> None:
        if (miss := steps.usual_miss(self.model, self._spread)) < NOTABLE_MISS:
            return
        first = self._cost.model
        if self.model is not first and steps.usual_miss(first, self._spread) < NOTABLE_MISS:
            self.model, self.planner, self._practice = first, self._usual_planner, None
            return
        repaired = identified(first, steps, self._spread)
        if steps.usual_miss(repaired, self._spread) > EXPLAINED * miss:
            self._patience *= 2
            return
        actor_critic = self.planner.actor_critic
        coarse = self._cost.with_model(coarse_model_of(repaired, actor_critic.reference))
        course = Course(ADAPTATION_BUDGET, imitating=False)
        self._practice = Practice(actor_critic, coarse, course, np.random.default_rng(0))
        self.model, self.planner = repaired, SamplingPlanner(self._practice.actor_critic, coarse)
        self._patience = WITNESSES

    def _practise(self, practice: Practice, rows: int) -> None:
        model = self.planner.model
        spare = rows * PRICE_PER_SECOND * (model.traits.dt or 0) / sampling_price(model)
        rounds, self._spare_rounds = divmod(self._spare_rounds + spare / (COPIES * STEPS), 1)
        practice.go_on(range(int(rounds)))
        if not practice.rounds_left:
            self.planner, self._practice = SamplingPlanner(practice.result(), practice.cost), None
