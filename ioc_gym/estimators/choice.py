"""Choose among the estimators, from the data and the model alone, and try out the winner."""

from __future__ import annotations

import contextlib
import dataclasses
from functools import cached_property

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym._runtime.budget import budget, exhausted, overdue
from ioc_gym.errors import InputError
from ioc_gym.estimators.evidence.candidate import Candidate, Contested
from ioc_gym.estimators.evidence.correction import REPLAY_BUDGET, correct_weights, look_further
from ioc_gym.estimators.evidence.diagnostics import Diagnostics
from ioc_gym.estimators.evidence.match import Match
from ioc_gym.estimators.evidence.occupation import Replay
from ioc_gym.estimators.evidence.polishing import polished
from ioc_gym.estimators.evidence.replay import replay
from ioc_gym.estimators.inference.estimated import Estimated
from ioc_gym.estimators.inference.scatter import NOISY_GIVEN_THE_LAST, Scatter
from ioc_gym.estimators.methods import ESTIMATORS, LIKELIHOOD
from ioc_gym.estimators.methods.base import Estimator, Suitability
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.estimators.tolerances import SMALL_BUDGET, TOLERATED_BIAS, USUAL_BUDGET

NAMED_BUDGET = 10 * USUAL_BUDGET  # Naming an estimator is the way to ask for more patience.
SLOW_PATIENCE = 6  # times any budget, for a model with slow steps, which run on all cores
CONFIRMING_BUDGET = 8e6  # for the replay of weights that are settled, which it cannot change
FAR_WORSE = 25  # times the suboptimality, or five times the error in the actions


@dataclasses.dataclass(frozen=True)
class Entry:
    """What one estimator found, and which episodes it had to leave out for that."""

    estimator: Estimator
    candidate: Candidate
    left_out: Array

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
        return not self.candidate.problem.model.starts_anywhere or self.replay.repeats

    @property
    def is_suited(self) -> bool:
        return self.estimator.suitability(self.candidate.problem) == Suitability.SUITS

    @property
    def serves(self) -> bool:
        return self.candidate.settled or (not self.candidate.useless and self.replay.repeats)

    @property
    def allowance(self) -> float:
        usual = CONFIRMING_BUDGET if self.candidate.settled else REPLAY_BUDGET
        return usual * _patience(self.candidate.problem)

    @cached_property
    def replay(self) -> Replay:
        problem, control = self.candidate.problem, self.candidate.control
        first = replay(problem, control, self.allowance, explore=not self.candidate.settled)
        return look_further(problem, first, self.allowance)

    def diagnostics(self, problem: Problem, reason: str) -> Diagnostics:
        """A finite system's controller is solved exactly, which shows more than a replay would."""
        candidate, model = self.candidate, problem.model
        noisy = isinstance(candidate, Estimated) and candidate.noisy
        pointless = model.traits.finite or candidate.useless or noisy
        seen = self.replay if model.starts_anywhere and not pointless else None
        method, explanation = self.estimator.name, candidate.description + reason
        return Diagnostics(problem, candidate, method, explanation, self.left_out, seen)


def choose(problem: Problem, named: Estimator | None, hopeless: bool) -> Diagnostics:
    """Fit by the `named` estimator, or else by the best one.

    `hopeless` says that the verdict will be poor whatever the weights, so little is spent.
    The likelihood has the last word where the question needs it, or where the expert is noisy.
    """
    if named is LIKELIHOOD or problem.question.arguments:
        first = _first_fit(problem, None if named is LIKELIHOOD else named, hopeless)
        reason = "." if first is None else f", from the weights of {first.method}."
        return _by_likelihood(problem, first, reason)
    first = _among_others(problem, named, hopeless)
    if named is None and not hopeless and _too_noisy(first):
        with contextlib.suppress(InputError):  # It has no start, and the first result stands.
            second = _by_likelihood(problem, first, ", since much of the expert's action is noise.")
            return first if second.candidate.useless else second
    return first


def _first_fit(problem: Problem, named: Estimator | None, hopeless: bool) -> Diagnostics | None:
    """A start for the likelihood. None where the other estimators have nothing to offer it."""
    if problem.model.traits.finite:
        return None
    if named is not None:
        return _among_others(problem, named, hopeless)
    with contextlib.suppress(InputError):
        return None if Scatter(problem).is_noise() else _among_others(problem, None, hopeless)
    return None


def _too_noisy(first: Diagnostics) -> bool:
    """Whether the expert is too noisy for estimators that take noise to be small or fleeting."""
    problem, candidate = first.problem, first.candidate
    if not isinstance(candidate, Match) or problem.generic_features or problem.needs_sampling:
        return False
    if len(first.left_out):  # A second expert, and no noise.
        return False
    if problem.refine is False or overdue() or candidate.misfit**2 < NOISY_GIVEN_THE_LAST:
        return False
    scatter = Scatter(problem)
    if candidate.useless and not scatter.follows_states:  # There is nothing but noise.
        return False
    return scatter.is_noise(candidate.misfit) and (scatter.lasts or not candidate.explains)


def _by_likelihood(problem: Problem, first: Diagnostics | None, reason: str) -> Diagnostics:
    if first is not None:
        problem = dataclasses.replace(problem, first_guess=first.control.task.cost.vector)
    return Entry(LIKELIHOOD, LIKELIHOOD.fit(problem), np.empty(0, int)).diagnostics(problem, reason)


def _among_others(problem: Problem, named: Estimator | None, hopeless: bool) -> Diagnostics:
    limit = SMALL_BUDGET if hopeless else USUAL_BUDGET if named is None else NAMED_BUDGET
    limit *= _patience(problem)
    if named is None:
        winner, reason = _winner(_try_in_turn(problem, limit))
    else:
        winner, reason = _enter(named, problem, limit), ", as asked."
    found = winner.diagnostics(problem, reason)
    return found if hopeless else _corrected(found, winner.allowance)


def _patience(problem: Problem) -> float:
    return problem.budget * (SLOW_PATIENCE if problem.model.traits.slow else 1)


def _try_in_turn(problem: Problem, limit: float) -> list[Entry]:
    """Go from the cheapest on, until one explains the data or the budget cannot pay for more."""
    ranks = [(e.suitability(problem), e) for e in ESTIMATORS if not e.needs(problem.model)]
    offers = [(rank, e.price(problem), e) for rank, e in ranks if rank < Suitability.UNSUITED]
    entries: list[Entry] = []
    failure: InputError | None = None
    for rank, price, estimator in sorted(offers, key=lambda offer: offer[:2]):
        if entries and (overdue() or (entries[0].is_usable_formula and not estimator.can_be_exact)):
            continue
        allowed = max(limit, SMALL_BUDGET)  # A costly failure does not shut out a cheap success.
        if price > allowed and not _needs_more(problem, entries, rank):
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


def _needs_more(problem: Problem, entries: list[Entry], rank: Suitability) -> bool:
    """Whether an estimator of this rank is worth any price, after these."""
    if all(entry.candidate.useless for entry in entries):
        return True
    if rank == Suitability.SUITS and not any(entry.suffices for entry in entries):
        return True
    # Generic features are a guess, so a controller that fails may only need richer ones.
    return problem.generic_features and not any(entry.serves for entry in entries)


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
    suited = [entry for entry in usable if entry.is_suited]
    # A fallback cannot improve much on a controller that repeats the expert closely.
    rivals = suited if any(entry.replay.close for entry in suited) else usable
    winner = min(rivals, key=_standing, default=entries[0])
    scores = ", ".join(f"{e.estimator.name} {e.replay.mismatch:.2g}" for e in rivals)
    names = ", ".join(entry.estimator.name for entry in entries)
    replayed = f" Mismatch with the expert in a replay, where 0 is none: {scores}." * bool(rivals)
    return winner, f". None of {names} explains the demonstrations exactly.{replayed}"


def _standing(entry: Entry) -> tuple[bool, bool, float]:
    """A replay that the budget cut short has had no time to go wrong, and that of a controller
    which tracks the demonstration says nothing for a cost that failed by itself."""
    failed = isinstance(entry.candidate, Contested) and not entry.candidate.stands_alone
    return failed, not entry.replay.conclusive, entry.replay.mismatch


def _enter(estimator: Estimator, problem: Problem, limit: float) -> Entry:
    """Fit; and if a few episodes stand in the way of explaining the rest, fit without them."""
    with budget(limit * estimator.patience):
        candidate = polished(problem, estimator.fit(problem))
        entry = Entry(estimator, candidate, np.empty(0, int))
        if candidate.explains or candidate.useless or problem.refine is False or exhausted():
            return entry
        if len(odd := candidate.odd_episodes):
            rows = np.flatnonzero(~np.isin(problem.samples.episodes, odd))
            rest = dataclasses.replace(problem, samples=problem.samples.take(rows))
            if (other := polished(rest, estimator.fit(rest))).explains:
                return Entry(estimator, other, odd)
    return entry


def _corrected(found: Diagnostics, allowance: float) -> Diagnostics:
    """Where an oracle leaves the weights in doubt, let the controller's rollouts repair them."""
    match, first = found.candidate, found.replay
    if first is None or not isinstance(match, Match):
        return found
    if match.settled or match.problem.refine is False:
        return found
    if (best := correct_weights(match.problem, first, allowance)) is first:
        return found
    estimate = Estimate(best.cost.vector, match.estimate.description)
    corrected = Match.examine(match.problem, estimate, match.oracle)
    # The controller plans without end and without a terminal cost, which the evidence may not need.
    if first.repeats and corrected.suboptimality > FAR_WORSE * match.suboptimality:
        return found
    explanation = (
        f"{found.explanation} The controller's rollouts then corrected the weights, which took "
        f"its mismatch from {first.mismatch:.2g} to {best.mismatch:.2g}."
    )
    return dataclasses.replace(found, candidate=corrected, explanation=explanation, replay=best)
