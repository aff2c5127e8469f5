"""The state of the game: the costs that its rivals have led to."""

from __future__ import annotations

import abc
from collections.abc import Iterator

import numpy as np

from ioc_gym._runtime import TINY, Array, progress
from ioc_gym.control.sampling.optimiser import STEPS, Optimiser
from ioc_gym.estimators.game.players import WATCHED, Players
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import Policy

RECENCY = 2  # An answer counts by this power of its number. Early ones know no overshooting.
HEADWAY = 0.1  # of its last loss, which a player that is still learning sheds in its later rounds
NEGLIGIBLE = 0.02  # of the largest weight in natural units, below which an average is dropped


class Contest(abc.ABC):
    """Players optimise the update's latest answer, and the result is the mean of all its answers.

    The latest forgets an aim once most rivals meet it, and so leads them on to the next loophole.
    The mean keeps every aim for as long as it had to be pressed. It is of the answers' directions,
    since the first few rivals are so easily beaten that those answers are huge.

    Attributes:
        answers: the features' weights, and last a bonus for each step before an ending.
        sizes: the natural unit of each of those.
        refit_every: so many rounds of a player.
    """

    sizes: Array
    refit_every: int

    def __init__(self, problem: Problem, players: Players) -> None:
        self.problem, self.players = problem, players
        self.answers: list[Array] = []
        self._tried: list[Array] = []
        self._learning: list[Array] = []  # the losses of the latest exam's fresh policies

    def play(self, player: Optimiser, rounds: int, label: str) -> None:
        """The player optimises a cost that keeps changing so as to rule out what it finds."""
        stages = progress(np.linspace(0, 1, rounds, endpoint=False), label)
        for index, steps in enumerate(player.rounds(stages, lambda: self._objective), 1):
            self._watch(steps)
            if index % self.refit_every == 0:
                self._refit()

    def train(self, player: Optimiser, cost: Cost, rounds: int, label: str) -> Array:
        """The player optimises this cost, which stays as it is. Returns its loss in each round."""
        objective, losses = self.players.objective_for(cost), []
        stages = progress(np.linspace(0, 1, rounds, endpoint=False), label)
        for steps in player.rounds(stages, lambda: objective):
            self._watch(steps)
            losses.append(objective(steps.states[:, :WATCHED], steps.actions[:, :WATCHED]).mean())
        return np.array(losses)

    def fresh_policies(self, cost: Cost, rounds: int) -> Iterator[Policy]:
        """One new policy after another, each trained from nothing on this cost."""
        self._learning = []
        while True:
            player = self.players.fresh_policy()
            self._learning.append(self.train(player, cost, rounds, "Testing the cost"))
            yield player.act

    @property
    def stalled(self) -> bool:
        """Whether most of those had stopped learning, so that more steps would not help."""
        return 2 * sum(map(has_stalled, self._learning)) > len(self._learning)

    @property
    def cost(self) -> Cost:
        return self._cost_of(self._mean_answer())

    @property
    def standard_errors(self) -> Array:
        """How far the answers' directions scatter. A weight that was dropped has none."""
        weights = np.array(self.answers)[:, :-1]
        if np.count_nonzero(sizes := np.linalg.norm(weights, axis=1)) < 2:
            return np.full(weights.shape[1], np.nan)
        directions = weights[sizes > 0] / sizes[sizes > 0, None]
        return directions.std(axis=0, ddof=1) * (self.cost.vector != 0)

    @property
    def tried(self) -> tuple[Array, Array]:
        """Single states and actions of the rivals, from all through the game."""
        states, actions = np.hsplit(np.concatenate(self._tried), [self.problem.model.n_states])
        return states, actions

    @property
    @abc.abstractmethod
    def differences(self) -> Array:
        """Each rival's features less the expert's, and last its greater share of time ended."""

    @property
    @abc.abstractmethod
    def description(self) -> str: ...

    @abc.abstractmethod
    def margins(self, cost: Cost) -> Array:
        """By how much each rival costs more than the expert."""

    @abc.abstractmethod
    def _keep(self, steps: Trajectory) -> None:
        """Make rivals of a round."""

    @abc.abstractmethod
    def _answer(self, start: Array | None) -> Array:
        """The cost update's, on all the rivals so far."""

    @abc.abstractmethod
    def _with_bonus(self, cost: Cost, bonus: float) -> Cost: ...

    def _mean_answer(self) -> Array:
        directions = self.answers / (np.abs(self.answers) @ self.sizes + TINY)[:, None]
        return np.average(directions, 0, np.arange(1, len(directions) + 1) ** RECENCY)

    def _open(self, length: int) -> None:
        """Begin with so many steps of each baseline, whose trials are repeated if short."""
        for trial in self.players.baselines:
            for times in (np.arange(length) % len(trial.over)).reshape(-1, STEPS):
                self._watch(trial.at(times))
        self._refit()

    def _watch(self, steps: Trajectory) -> None:
        self._tried.append(np.hstack([steps.states[-1, :WATCHED], steps.actions[-1, :WATCHED]]))
        self._keep(steps)

    def _refit(self) -> None:
        start = self.answers[-1] if self.answers else None
        self.answers.append(self._answer(start))
        if start is None or self.answers[-1][:-1].any():  # Or the rivals match the expert for now.
            self._objective = self.players.objective_for(self._cost_of(self.answers[-1]))

    def _cost_of(self, answer: Array) -> Cost:
        problem, natural = self.problem, np.abs(answer * self.sizes)[:-1]
        if not natural.any():  # No feature tells the rivals from the expert, so none is preferred.
            return problem.template.with_weights(problem.weights(np.ones(len(natural))))
        weights = np.where(natural > NEGLIGIBLE * natural.max(), answer[:-1], 0)
        cost = problem.template.with_weights(weights / (size := np.linalg.norm(weights)))
        return self._with_bonus(cost, float(answer[-1] / size))


def has_stalled(losses: Array) -> bool:
    """From a loss for each round, where the expert's is 0. It compares two spells of them."""
    fifth = -(-len(losses) // 5)
    earlier, last = losses[len(losses) // 3 :][:fifth].mean(), losses[-fifth:].mean()
    return bool(earlier - last < HEADWAY * last)
