"""The choice among the estimators, made from the data and the model alone."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.table import fits_table
from ioc_gym.errors import InputError
from ioc_gym.estimators import kkt, routes, sos
from ioc_gym.estimators.candidate import Candidate, regret
from ioc_gym.estimators.problem import Problem

ROUTES = {"sos": routes.by_sos, "kkt": routes.by_kkt, "grid": routes.by_grid}
HELD_OUT = 0.2
FEWEST_TO_SPLIT = 40
JUDGED_SAMPLES = 2048
# Between fixed ends actions have little freedom, so kkt must win by this factor.
LOCAL_HANDICAP = 10
DECISIVE = 0.05  # a possible bias of the importances
# The grid's own error is of a few percent, so a smaller regret than this is not evidence.
TABLE_RESOLUTION = 0.02


def choose(problem: Problem, method: str, refine: bool | None) -> tuple[Candidate, str]:
    """The best candidate, and a sentence or two on how it was chosen."""
    if method != "auto":
        candidate = ROUTES[method](problem, refine)
        return candidate, f"{_name(candidate)}, as asked."
    candidates: list[Candidate] = []
    failures = []
    for name in _worth_trying(problem):
        try:
            candidate = ROUTES[name](problem, refine)
        except InputError as error:
            failures.append(error)
            continue
        # Fragments can leave open what whole episodes would settle.
        if candidate.explains and not (candidate.local and candidate.has_free_directions):
            others = "".join(f" {_name(other)} did not." for other in candidates)
            return candidate, f"{_name(candidate)} explains the demonstrations.{others}"
        candidates.append(candidate)
    if not candidates:
        raise failures[0]
    if len(candidates) == 1:
        return candidates[0], f"{_name(candidates[0])}; no other estimator suits this problem."
    return _contest(problem, candidates, refine)


def _worth_trying(problem: Problem) -> list[str]:
    model, names = problem.model, []
    if sos.possible(problem):
        names.append("sos")
    if not names or kkt.Fragments.cut(problem, problem.samples) is not None:
        # An undiscounted task usually has a finite horizon, which only kkt can serve.
        first = problem.blank.discount == 1 or not sos.affordable(problem)
        names.insert(0 if first else len(names), "kkt")
    # With a closed form, refinement has already searched every cost that the grid could.
    kinked = model.n_states <= 2 or problem.saturation > 0.05
    possible = fits_table(model) and problem.blank.discount < 1
    if problem.needs_table or (possible and kinked and not problem.linear_quadratic):
        names.append("grid")
    return names


def _contest(
    problem: Problem, candidates: list[Candidate], refine: bool | None
) -> tuple[Candidate, str]:
    """Fit each again without some demonstrations, and keep the one that predicts those best."""
    if len(problem.samples) < FEWEST_TO_SPLIT:
        regrets, where = [candidate.regret for candidate in candidates], "these few"
    else:
        held = _held_out(problem)
        training, testing = problem.on(np.flatnonzero(~held)), problem.on(np.flatnonzero(held))
        regrets = [_held_out_regret(c, training, testing, refine) for c in candidates]
        where = "held-out"
    winner = min(zip(candidates, regrets, strict=True), key=lambda pair: _score(*pair))[0]
    figures = ", ".join(_figure(c, r) for c, r in zip(candidates, regrets, strict=True))
    return winner, (
        f"{_name(winner)}. No estimator explains the demonstrations exactly, and this one comes "
        f"closest. Regret on {where} ones, from 0 (optimal) to 1 (chance): {figures}."
    )


def _figure(candidate: Candidate, held_out: float) -> str:
    method = candidate.estimate.method
    if _last_resort(candidate):
        return f"{method} ruled out"
    return f"{method} {held_out:.2g}" + f" (counted {LOCAL_HANDICAP} times)" * candidate.local


def _score(candidate: Candidate, held_out: float) -> tuple[bool, float]:
    # One held-out episode is a noisy judge, so the fit to all of them has an equal say.
    both = (held_out + candidate.regret) / 2
    if not candidate.local:
        return _last_resort(candidate), both + TABLE_RESOLUTION * candidate.tabular
    return _last_resort(candidate), LOCAL_HANDICAP * both


def _last_resort(candidate: Candidate) -> bool:
    """Whether it explains nothing, or only fragments that many other weights would fit too."""
    return candidate.useless or (candidate.local and candidate.possible_bias.max() > DECISIVE)


def _held_out(problem: Problem) -> Array:
    """Whole episodes where there are enough, and otherwise the last steps of each."""
    starts, lengths = problem.samples.runs()
    if len(starts) >= 1 / HELD_OUT:
        return np.repeat(problem.rng.permutation(len(starts)) < HELD_OUT * len(starts), lengths)
    return np.arange(lengths.sum()) >= np.repeat(starts + (1 - HELD_OUT) * lengths, lengths)


def _held_out_regret(
    candidate: Candidate, training: Problem, testing: Problem, refine: bool | None
) -> float:
    if _last_resort(candidate):
        return candidate.regret
    refine = refine if candidate.covariance is not None else False
    try:
        refit = ROUTES[candidate.estimate.method](training, refine, candidate.estimate)
    except InputError:
        return candidate.regret
    samples = testing.samples
    if not candidate.local:
        count = JUDGED_SAMPLES if refit.tabular else JUDGED_SAMPLES // 8
        samples = samples.take(testing.uniform_rows(count))
    response = refit.oracle(refit.estimate.weights, samples)
    return candidate.regret if response is None else regret(training, response)


def _name(candidate: Candidate) -> str:
    refined = candidate.covariance is not None
    return candidate.estimate.description + (" with refinement" if refined else "")
