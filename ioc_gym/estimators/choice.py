"""Choose among the estimators, from the data and the model alone, and try out the winner."""

from __future__ import annotations

import contextlib
import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym._runtime.budget import budget, exhausted, overdue
from ioc_gym.control.selection import OptimalControl
from ioc_gym.errors import InputError
from ioc_gym.estimators.evidence.candidate import Candidate
from ioc_gym.estimators.evidence.correction import Attempt, correct_weights, look_further
from ioc_gym.estimators.evidence.match import Match
from ioc_gym.estimators.evidence.oracles import TOLERATED_BIAS
from ioc_gym.estimators.evidence.replay import replay
from ioc_gym.estimators.inference.scatter import NOISY_GIVEN_THE_LAST, Scatter
from ioc_gym.estimators.methods import ESTIMATORS, LIKELIHOOD
from ioc_gym.estimators.methods.base import Estimator, Suitability
from ioc_gym.estimators.problem import Problem

# In model evaluations, of which a core does 10 to 50 million a second.
AUTO_BUDGET = 1.5e8
NAMED_BUDGET = 1.5e9  # Naming an estimator is the way to ask for more patience.
SMALL_BUDGET = 3e7  # for work that can change little
SLOW_PATIENCE = 6  # times any of these for a model with slow steps, which run on all cores
REPLAY_BUDGET = 2.5e7
FAR_WORSE = 25  # times the suboptimality, or five times the error in the actions
CONFIRMING_BUDGET = 8e6  # for the replay of weights that are settled, which it cannot change


@dataclasses.dataclass(frozen=True)
class Entry:
    """What one estimator found, and which episodes it had to leave out for that."""

    estimator: Estimator[Any]
    candidate: Candidate
    left_out: Array

    @property
    def suitability(self) -> Suitability:
        return self.estimator.suitability(self.candidate.problem)

    @property
    def suffices(self) -> bool:
        """Whether only an exact explanation could be better."""
        return self.candidate.settled or self.is_usable_formula

    @property
    def is_usable_formula(self) -> bool:
        """Generic features say less, and their controller may repeat the task far less well."""
        if not self.estimator.finds_features:
            return False
        # Copies allow no replay. The game on them would take minutes, and seldom does better.
        return not self.candidate.problem.model.starts_anywhere or self.attempt.replay.repeats

    @property
    def allowance(self) -> float:
        candidate = self.candidate
        return (CONFIRMING_BUDGET if candidate.settled else REPLAY_BUDGET) * _patience(
            candidate.problem
        )

    @cached_property
    def attempt(self) -> Attempt:
        problem, control = self.candidate.problem, self.candidate.control
        first = Attempt(
            control, replay(problem, control, self.allowance, explore=not self.candidate.settled)
        )
        return look_further(problem, first, self.allowance)


@dataclasses.dataclass(frozen=True)
class Choice:
    """`attempt` is None for a cost that is too useless for a replay, or a model that has none."""

    entry: Entry
    attempt: Attempt | None
    explanation: str

    @property
    def control(self) -> OptimalControl:
        return (self.attempt or self.entry.candidate).control


def choose(problem: Problem, named: Estimator[Any] | None, hopeless: bool) -> Choice:
    """`hopeless` says that the verdict will be poor whatever the weights, so little is spent.

    The likelihood has the last word where the question needs it, or where the expert is noisy.
    """
    asked = named is LIKELIHOOD or bool(problem.question.arguments)
    finite, others = problem.model.traits.finite, None if named is LIKELIHOOD else named
    if asked and (finite or (others is None and Scatter.of(problem).is_noise())):
        return _by_likelihood(problem, None, ".")
    try:
        first = _among_others(problem, others, hopeless)
    except InputError:
        if not asked or others is not None:
            raise
        return _by_likelihood(problem, None, ".")
    if asked:
        return _by_likelihood(
            problem, first, f", from the weights of {first.entry.estimator.name}."
        )
    if named is None and not hopeless and _too_noisy(problem, first):
        with contextlib.suppress(InputError):  # It has no start, and the first result stands.
            second = _by_likelihood(problem, first, ", since much of the expert's action is noise.")
            return first if second.entry.candidate.useless else second
    return first


def _too_noisy(problem: Problem, first: Choice) -> bool:
    """For the others, which take an expert's noise to be small, or else new at every step."""
    candidate = first.entry.candidate
    if not isinstance(candidate, Match) or problem.generic_features or problem.needs_sampling:
        return False
    if len(first.entry.left_out):  # A second expert, and no noise.
        return False
    if problem.refine is False or overdue() or candidate.misfit**2 < NOISY_GIVEN_THE_LAST:
        return False
    scatter = Scatter.of(problem)
    return scatter.is_noise(candidate.misfit) and (scatter.lasts or not candidate.explains)


def _by_likelihood(problem: Problem, first: Choice | None, reason: str) -> Choice:
    if first is not None:
        problem = dataclasses.replace(problem, first_guess=first.control.task.cost.vector)
    entry = Entry(LIKELIHOOD, LIKELIHOOD.fit(problem), np.empty(0, int))
    return _replayed(entry, entry.candidate.description + reason)


def _among_others(problem: Problem, named: Estimator[Any] | None, hopeless: bool) -> Choice:
    limit = SMALL_BUDGET if hopeless else AUTO_BUDGET if named is None else NAMED_BUDGET
    limit *= _patience(problem)
    if named is None:
        winner, reason = _winner(_try_in_turn(problem, limit))
    else:
        winner, reason = _enter(named, problem, limit), ", as asked."
    choice = _replayed(winner, winner.candidate.description + reason)
    return choice if hopeless or choice.attempt is None else _corrected(choice)


def _replayed(entry: Entry, explanation: str) -> Choice:
    """A finite system's controller is solved exactly, which shows more than a replay would."""
    model = entry.candidate.problem.model
    if model.traits.finite or not (model.starts_anywhere and entry.candidate.needs_replay):
        return Choice(entry, None, explanation)
    return Choice(entry, entry.attempt, explanation)


def _patience(problem: Problem) -> float:
    return problem.budget * (SLOW_PATIENCE if problem.model.traits.slow else 1)


def _try_in_turn(problem: Problem, limit: float) -> list[Entry]:
    """Go from the cheapest on, until one explains the data or the budget cannot pay for more."""
    offers = [(e.suitability(problem), e) for e in ESTIMATORS if not e.needs(problem.model)]
    ranked = sorted(
        ((rank, each.price(problem), each) for rank, each in offers if rank < Suitability.UNSUITED),
        key=lambda offer: offer[:2],
    )
    entries: list[Entry] = []
    failure: InputError | None = None
    for rank, price, estimator in ranked:
        if entries and (overdue() or (entries[0].is_usable_formula and not estimator.can_be_exact)):
            continue
        allowed = max(limit, SMALL_BUDGET)  # A costly failure does not shut out a cheap success.
        # Price is no object if nothing else is of use, or if it suits and none has settled.
        needed = all(entry.candidate.useless for entry in entries) or (
            rank == Suitability.SUITS and not any(entry.suffices for entry in entries)
        )
        # Generic features are a guess, so a controller that fails may only need richer ones.
        if not needed and price > allowed and problem.generic_features:
            needed = not any(_serves(entry) for entry in entries)
        if price > allowed and not needed:
            continue
        try:
            with budget() as work:
                entry = _enter(estimator, problem, allowed)
        except InputError as error:
            failure = failure or error
            continue
        limit = 0 if entry.suffices else limit - work.spent
        if not any(_contradicts(entry, earlier) for earlier in entries):
            entries.append(entry)
            if entry.candidate.settled and entry.candidate.explains:
                break
    if not entries:
        raise failure or InputError(
            f"No estimator suits runs of {problem.samples.typical_run} steps on this model, which "
            "is large, has contacts or only goes forward. Pass longer episodes of successive "
            "steps; or if the task has none, its dynamics as model=ioc_gym.Model(...)."
        )
    return entries


def _serves(entry: Entry) -> bool:
    candidate = entry.candidate
    return candidate.settled or (not candidate.useless and entry.attempt.replay.repeats)


def _contradicts(entry: Entry, earlier: Entry) -> bool:
    known, weights = earlier.candidate, entry.candidate.estimate.weights
    return known.settled and known.distance_to(weights) > 2 * TOLERATED_BIAS


def _winner(entries: list[Entry]) -> tuple[Entry, str]:
    """The best entry, and the end of a sentence on why."""
    last = entries[-1].candidate
    if last.settled and last.explains:
        others = "".join(f" {entry.estimator.name} did not." for entry in entries[:-1])
        return entries[-1], f" explains the demonstrations.{others}"
    if settled := [entry for entry in entries if entry.candidate.settled]:
        return settled[0], " pins the weights so closely that more work could not move them much."
    if entries[0].suffices:
        return entries[0], ", which does not show the expert to be exactly optimal."
    if len(entries) == 1:
        return entries[0], ", the only estimator that suits this problem and the budget."
    if last.problem.model.traits.finite:
        return entries[-1], ", since lp found no cost for which every choice is optimal."
    usable = [entry for entry in entries if not entry.candidate.useless]
    suited = [entry for entry in usable if entry.suitability == Suitability.SUITS]
    # A fallback cannot improve much on a controller that repeats the expert closely.
    rivals = suited if any(entry.attempt.replay.close for entry in suited) else usable
    winner = min(rivals, key=_standing, default=entries[0])
    scores = ", ".join(f"{e.estimator.name} {e.attempt.replay.mismatch:.2g}" for e in rivals)
    names = ", ".join(entry.estimator.name for entry in entries)
    replayed = f" Mismatch with the expert in a replay, where 0 is none: {scores}." * bool(rivals)
    return winner, f". None of {names} explains the demonstrations exactly.{replayed}"


def _standing(entry: Entry) -> tuple[bool, bool, float]:
    """A replay that the budget cut short has had no time to go wrong, and that of a controller
    which tracks the demonstration says nothing for a cost that failed by itself."""
    replay = entry.attempt.replay
    return entry.candidate.stands_alone is False, not replay.conclusive, replay.mismatch


def _enter(estimator: Estimator[Any], problem: Problem, limit: float) -> Entry:
    """Fit; and if a few episodes stand in the way of explaining the rest, fit without them."""
    with budget(limit * estimator.patience):
        candidate = estimator.fit(problem)
        entry = Entry(estimator, candidate, np.empty(0, int))
        if candidate.explains or candidate.useless or problem.refine is False or exhausted():
            return entry
        if len(odd := candidate.odd_episodes):
            rest = problem.samples.take(np.flatnonzero(~np.isin(problem.samples.episodes, odd)))
            if (other := estimator.fit(dataclasses.replace(problem, samples=rest))).explains:
                return Entry(estimator, other, odd)
    return entry


def _corrected(choice: Choice) -> Choice:
    """Where the evidence leaves the weights in doubt, let the controller's rollouts repair them."""
    entry, first = choice.entry, choice.entry.attempt
    candidate = entry.candidate
    if candidate.settled or not candidate.correctable or candidate.problem.refine is False:
        return choice
    if (best := correct_weights(entry.candidate.problem, first, entry.allowance)) is first:
        return choice
    corrected = candidate.corrected(best.control)
    # The controller plans without end and without a terminal cost, which the evidence may not need.
    if first.replay.repeats and corrected.suboptimality > FAR_WORSE * candidate.suboptimality:
        return choice
    explanation = (
        f"{choice.explanation} The controller's rollouts then corrected the weights, which took "
        f"its mismatch from {first.replay.mismatch:.2g} to {best.replay.mismatch:.2g}."
    )
    entry = dataclasses.replace(entry, candidate=corrected)
    return Choice(entry, best, explanation)
