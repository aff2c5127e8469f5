"""The state of the game: the costs that its rivals have led to."""

from __future__ import annotations

import abc
from collections.abc import Callable, Iterator

import numpy as np

from ioc_gym._runtime import TINY, Array, progress
from ioc_gym.control.sampling.optimiser import STEPS, Optimiser, StageLoss
from ioc_gym.estimators.game.curves import Curve, Points, pieces_of
from ioc_gym.estimators.game.players import WATCHED, Players
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import SANE, Policy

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
        rivals_are: what its rivals are, in words.
    """

    sizes: Array
    refit_every: int
    rivals_are: str

    def __init__(self, problem: Problem, curves: list[Curve], players: Players) -> None:
        self.problem, self.curves, self.players = problem, curves, players
        by_name = pieces_of(curves)
        self._pieces = [by_name[name] for name in problem.template.features]
        self._prices = np.array([each.price for each in self._pieces])
        self._signed = np.array([each.signed for each in self._pieces]) & ~problem.nonnegative
        self.answers: list[Array] = []
        self._differences: list[Array] = []
        self._tried: list[Array] = []
        self._stalls: list[bool] = []  # of each agent of the latest exam

    def play(self, player: Optimiser, rounds: int, label: str) -> None:
        """The player optimises a cost that keeps changing so as to rule out what it finds."""
        for index, _ in enumerate(self._watched(player, rounds, label, lambda: self._objective), 1):
            if index % self.refit_every == 0:
                self._refit()

    def train(self, player: Optimiser, rounds: int, label: str, cost: Cost) -> Array:
        """The player optimises this cost, which stays as it is. Returns its loss in each round."""
        loss, calm = self.players.objective_for(cost), np.s_[:, :WATCHED]
        played = self._watched(player, rounds, label, lambda: loss)
        return np.array([loss(steps.states[calm], steps.actions[calm]).mean() for steps in played])

    def fresh_policies(self, cost: Cost, rounds: int) -> Iterator[Policy]:
        """One new policy after another, each trained from nothing on this cost."""
        self._stalls = []
        while True:
            player = self.players.fresh_policy()
            self._stalls.append(has_stalled(self.train(player, rounds, "Testing the cost", cost)))
            yield player.act

    @property
    def stalled(self) -> bool:
        """Whether most of those had stopped learning, so that more steps would not help."""
        return 2 * sum(self._stalls) > len(self._stalls)

    def mean_cost(self) -> Cost:
        """The result so far."""
        return self._cost_of(self._mean_answer())

    def standard_errors(self) -> Array | float:
        """How far the answers' directions scatter. A weight that was dropped has none."""
        weights = np.array(self.answers)[:, :-1]
        directions = [each / np.linalg.norm(each) for each in weights if each.any()]
        if len(directions) < 2:
            return np.nan
        return np.std(directions, axis=0, ddof=1) * (self.mean_cost().vector != 0)

    def tried(self) -> Points:
        """Single states and actions of the rivals, from all through the game."""
        states, actions = np.hsplit(np.concatenate(self._tried), [self.problem.model.n_states])
        return states, actions

    def differences(self) -> Array:
        """Each rival's features less the expert's, and last its greater share of time ended."""
        return np.concatenate(self._differences)

    def margins(self, cost: Cost) -> Array:
        """By how much each rival costs more than the expert."""
        bonus = cost.alive_bonus if cost.ending is None else cost.ending.level
        return self.differences() @ np.r_[cost.vector, bonus or 0]

    @abc.abstractmethod
    def _keep(self, steps: Trajectory) -> None:
        """Make rivals of a round, by adding to the differences."""

    @abc.abstractmethod
    def _answer(self, start: Array) -> Array:
        """The cost update's, on all the rivals so far."""

    @abc.abstractmethod
    def _with_bonus(self, cost: Cost, bonus: float) -> Cost:
        """The cost with what this last weight of an answer says about endings."""

    def _mean_features(self, states: Array, actions: Array) -> Array:
        """By (rival, feature), from arrays that are indexed (step, rival, coordinate)."""
        with np.errstate(all="ignore"):
            means = self.problem.template.features(states, actions).mean(axis=0)
        return np.nan_to_num(means, nan=SANE, posinf=SANE, neginf=-SANE)

    def _mean_answer(self) -> Array:
        directions = self.answers / (np.abs(self.answers) @ self.sizes + TINY)[:, None]
        return np.average(directions, 0, np.arange(1, len(directions) + 1) ** RECENCY)

    def _open(self, length: int) -> None:
        """Begin with so many steps of each baseline, whose trials are repeated if short."""
        for trial in self.players.baselines:
            for times in (np.arange(length) % len(trial.over)).reshape(-1, STEPS):
                self._watch(trial.at(times))
        self._refit()

    def _watched(
        self, player: Optimiser, rounds: int, label: str, goal: Callable[[], StageLoss]
    ) -> Iterator[Trajectory]:
        """The player's rounds, each of which becomes rivals."""
        stages = progress(np.linspace(0, 1, rounds, endpoint=False), label)
        for steps in player.rounds(stages, goal):
            self._watch(steps)
            yield steps

    def _watch(self, steps: Trajectory) -> None:
        self._tried.append(np.hstack([steps.states[-1, :WATCHED], steps.actions[-1, :WATCHED]]))
        self._keep(steps)

    def _refit(self) -> None:
        answer = self._answer(self.answers[-1] if self.answers else np.zeros(len(self._pieces) + 1))
        if answer[:-1].any() or not self.answers:  # Or else the rivals match the expert for now.
            self._objective = self.players.objective_for(self._cost_of(answer))
        self.answers.append(answer)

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
