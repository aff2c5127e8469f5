"""The state of the game: the rivals so far, and the costs that they have led to."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import TINY, Array, progress
from ioc_gym.control.sampling.optimiser import Optimiser
from ioc_gym.estimators.game.curves import EFFORT, Curve, size_of
from ioc_gym.estimators.game.players import Players
from ioc_gym.estimators.game.referee import Referee
from ioc_gym.estimators.game.rivals import Rivals
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.cost import Cost, Ending, altered

REFIT_EVERY, REFIT_STEPS = 3, 20  # stretches between refits, and the solver's steps in one
# An answer counts by this power of its number: for a curve's importance, and for its shape.
RECENCY, SHAPES_RECENCY = 0.5, 3
NEGLIGIBLE = 0.02  # of the largest weight in natural units, below which an average is dropped
FARTHEST_SIGHT = 0.99  # the largest discount by which an ending is paid for
UNCAPPED = 0.9  # of the rivals' steps, on which the bonus for staying alive outweighs the cost
FIDGETERS = 32
# The least that a step saves by an ending like the expert's, and by resting as it does before one,
# each against a novice's loss.
HASTE, STILLNESS = 0.3, 0.15
LIVING_WAGE = 0.5  # what the worst of those still earns, against what the expert earns beyond it


class Contest:
    """Players optimise the referee's latest answer, and the result is the mean of all its answers.

    The latest forgets an aim once most rivals meet it, and so leads them on to the next loophole.
    The mean keeps every aim in proportion to how long and how hard it had to be pressed.
    """

    def __init__(self, problem: Problem, curves: list[Curve], players: Players) -> None:
        self.problem, self.curves, self.players = problem, curves, players
        self.track = players.track
        seen = np.vstack(
            [problem.template.features(*each) for each in (players.shown, players.wild)]
        )
        constant, distances = np.ptp(seen, 0) == 0, [each for each in curves if each.closing]
        self.rivals = Rivals(
            problem.template, problem.samples, self.track.horizon, constant, distances
        )
        for trial in players.novices:
            self.rivals.add_trial(trial)
        self.rivals.add_fidgeters(problem.samples, problem.rng.choice(players.wild[1], FIDGETERS))
        self.referee = _referee(problem, curves, players)
        self.answers: list[Array] = []  # weights, and last the bonus for being alive
        self.refit()

    def play(self, player: Optimiser, rounds: int, label: str) -> None:
        """The player optimises a cost that keeps changing so as to rule out what it finds."""
        stages = progress(np.linspace(0, 1, rounds, endpoint=False), label)
        for index, steps in enumerate(player.rounds(stages, lambda: self._objective), 1):
            self.rivals.add(steps)
            if index % (REFIT_EVERY * self.rivals.rounds) == 0:
                self.refit()

    def train(self, player: Optimiser, cost: Cost, rounds: int, label: str) -> None:
        """The player optimises this cost, which stays as it is."""
        objective = self.players.objective_for(cost)
        stages = progress(np.linspace(0, 1, rounds, endpoint=False), label)
        for steps in player.rounds(stages, lambda: objective):
            self.rivals.add(steps)

    def refit(self) -> None:
        start = self.answers[-1] if self.answers else None
        differences = self.rivals.differences
        if self.rivals.lasting.any():  # A bonus would pay for lingering just short of the end.
            differences[:, -1] = 0
        self.answers.append(self.referee.weights(differences, start, REFIT_STEPS))
        if start is None or self.answers[-1][:-1].any():  # Or the rivals match the expert for now.
            self._objective = self.players.objective_for(self._cost_of(self.answers[-1]))

    @property
    def cost(self) -> Cost:
        return self._cost_of(self._consensus())

    @property
    def standard_errors(self) -> Array:
        """How far the answers' directions scatter. A weight that was dropped has none."""
        weights = np.array(self.answers)[:, :-1]
        if np.count_nonzero(sizes := np.linalg.norm(weights, axis=1)) < 2:
            return np.full(weights.shape[1], np.nan)
        directions = weights[sizes > 0] / sizes[sizes > 0, None]
        return directions.std(axis=0, ddof=1) * (self.cost.vector != 0)

    def _consensus(self) -> Array:
        """The mean of the answers, a curve at a time.

        Early answers know nothing of overshooting, so late ones decide a curve's shape. And any
        gait sways, so "keep moving" beside a larger aim is mostly a by-product of that one, which
        an optimiser would buy with risk. It is scaled by the ratio of the two.
        """
        numbers, sizes = np.arange(1.0, len(self.answers) + 1), self.referee.sizes
        mean, late = (np.average(self.answers, 0, numbers**p) for p in (RECENCY, SHAPES_RECENCY))
        names = [*self.problem.template.features, ""]
        members = [np.isin(names, [piece.name for piece in curve.pieces]) for curve in self.curves]
        totals = [np.abs(mean * sizes)[own].sum() for own in members]
        for curve, own, total in zip(self.curves, members, totals, strict=True):
            if curve.pieces[0].expression is None:  # The user's may shape one curve together.
                mean[own] = late[own]
            elif curve.guard:
                mean[own] = curve.guard * max(totals)
            elif curve.of_size:
                mean[own] *= total / (max(totals) + TINY)
            else:
                mean[own] = late[own] * total / (np.abs(late * sizes)[own].sum() + TINY)
        return mean

    def _cost_of(self, answer: Array) -> Cost:
        problem, natural = self.problem, np.abs(answer * self.referee.sizes)[:-1]
        if not natural.any():  # No feature tells the rivals from the expert, so none is preferred.
            return problem.template.with_weights(problem.weights(np.ones(len(natural))))
        weights = np.where(natural > NEGLIGIBLE * natural.max(), answer[:-1], 0)
        cost = problem.template.with_weights(weights / (size := np.linalg.norm(weights)))
        if self.rivals.lasting.any():
            cost = self._stilled(cost, answer[:-1] / size)
            return altered(cost, ending=self._ending(cost))
        if (bonus := float(answer[-1] / size)) > 0:
            return altered(cost, alive_bonus=max(bonus, self._least_bonus(cost)))
        return cost

    def _stilled(self, cost: Cost, weights: Array) -> Cost:
        """The referee finds which actions are fidgets, but asks too little to teach an agent."""
        acting, fidgeters = cost.features.take_action, self.rivals.fidgeters[:, :-1]
        if not len(fidgeters) or (paid := fidgeters.mean(axis=0) @ weights) <= 0:
            return cost
        factor = max(STILLNESS * self.players.objective_for(cost).unit / paid, 1)
        raised = np.where(acting & (fidgeters.mean(axis=0) > 0), factor * weights, cost.vector)
        return cost.with_weights(raised / np.linalg.norm(raised))

    def _ending(self, cost: Cost) -> Ending:
        """Time stops counting. It must count for something, though few rivals live to linger."""
        time = cost.features.weighted_sum(cost.vector * ~self.rivals.lasting, *self.players.shown)
        saved = max(float(time.mean()), HASTE * self.players.objective_for(cost).unit)
        return Ending(1 / (1 - min(cost.discount, FARTHEST_SIGHT)), -saved)

    def _least_bonus(self, cost: Cost) -> float:
        """The referee asks only that an ending costs more than the expert does. An agent also
        needs to earn something at the start, and in most of its clumsy steps."""
        track = self.track
        with np.errstate(all="ignore"):
            poor = np.nanquantile(cost(*self.rivals.steps), UNCAPPED)
        poor = max(poor, cost(track.starts, track.action_mean).max())
        usual = cost(track.states, track.actions)
        return float(poor + LIVING_WAGE * (max(poor - usual.mean(), usual.std()) or 1.0))


def _referee(problem: Problem, curves: list[Curve], players: Players) -> Referee:
    """The last column, for being alive, is free of the lasso."""
    terms: dict[str, tuple[float, float, bool]] = {}
    closes = any(curve.closing for curve in curves)
    for curve in curves:
        # Effort sets the pace at which a distance is closed, and flailing's would dwarf that.
        paces = closes and curve.name == EFFORT
        novice = players.shown if paces else players.wild
        size = 1.0 if curve.guard else size_of(curve, players.shown, novice)
        terms |= {p.name: (p.price, size**p.power, p.signed) for p in curve.pieces}
    columns = [*(terms[name] for name in problem.template.features), (0.0, 1.0, False)]
    prices, sizes, signed = map(np.array, zip(*columns, strict=True))
    return Referee(prices, sizes, signed & ~np.r_[problem.nonnegative, False])
