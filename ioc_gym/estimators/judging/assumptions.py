"""How far the weights of a close fit would move if what it assumed were otherwise."""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym._runtime import Array, rms
from ioc_gym.budget import budget, exhausted
from ioc_gym.data.checks.agreement import Finding
from ioc_gym.data.checks.drift import mended_models
from ioc_gym.errors import percent
from ioc_gym.estimators.evidence.match import Match
from ioc_gym.estimators.evidence.oracles import TOLERATED_BIAS, smooth_oracle
from ioc_gym.estimators.evidence.refinement import descend
from ioc_gym.estimators.evidence.regression import EXACT
from ioc_gym.wsos.basis import Polynomial

WHAT_IF_BUDGET = 3e7  # model evaluations, for each of the two questions
SAMPLES_PER_STATE = 4  # A linear policy is fixed by one sample a state, and one more.
AS_EXACT = 1e-5  # a misfit, in spreads, that only the planner's own accuracy leaves
OTHER_HORIZONS = (10, 20, 40, 80)  # as MPC is commonly run
LEAST_IMPATIENCE = 0.02  # The other discount doubles 1 - discount, and makes it at least this.


def model_error(match: Match) -> list[Finding]:
    """Carry an error that the transitions show significantly through to the weights."""
    if (transitions := match.problem.transitions) is None:
        return []
    findings: list[tuple[float, str]] = []
    for where, model in mended_models(transitions):
        with budget(WHAT_IF_BUDGET):
            shift = match.shift(descend(match.on(model)))
        if np.isfinite(shift).all():
            findings.append((match.distance_to(match.estimate.weights + shift), where))
    move, where = max(findings, default=(0.0, ""))
    if move <= TOLERATED_BIAS:
        return []
    text = (
        f"The data disagrees with the model: {where}. Mending that would move a weight by up to "
        f"{percent(move)}. Fit the model's parameters with ioc.calibrate."
    )
    return [("approximate", text)]


def untested_horizon(match: Match) -> list[Finding]:
    """Warn where other weights would fit as exactly under another discount or horizon.

    That happens when the policy is linear and has no more gains than the weights have ratios.
    """
    if (response := match.response) is None:
        return []
    problem, template, states = match.problem, match.problem.template, response.samples.states
    linear = Polynomial.fit(states, response.actions, problem.region[: states.shape[1]], degree=1)
    if rms((linear(states) - response.actions) / problem.spread) > EXACT:
        return []
    # The fitted policy stands in for the expert, so that noise cannot hide a difference.
    exact = dataclasses.replace(response.samples, actions=response.actions)
    count = SAMPLES_PER_STATE * (states.shape[1] + 1)
    exact = exact.take(np.arange(0, len(exact), max(len(exact) // count, 1)))

    def refit(**changes: object) -> Array | None:
        other = problem.supposing(exact, None, **changes)
        other = dataclasses.replace(other, nonnegative=np.zeros_like(other.nonnegative))
        found = descend(Match.examine(other, match.estimate, smooth_oracle(other, exact)))
        return found.estimate.weights if found.misfit < AS_EXACT else None

    discount = max(1 - max(2 * (1 - template.discount), LEAST_IMPATIENCE), template.discount / 2)
    with budget(WHAT_IF_BUDGET):
        if (weights := refit(discount=discount)) is None:
            return []
        moves = [f"{percent(match.distance_to(weights))} at discount={discount:g}"]
        for horizon in () if template.horizon else OTHER_HORIZONS:
            if not exhausted() and (weights := refit(horizon=horizon)) is not None:
                moves.append(f"{percent(match.distance_to(weights))} with plans of {horizon} steps")
                break
    horizon_text = f"a horizon of {template.horizon}" if template.horizon else "an endless horizon"
    text = (
        f"The fit has no equations to spare, so it rests on discount={template.discount:g} and "
        f"{horizon_text}, which the data cannot test. Other weights fit as exactly: one would "
        f"move by {', and by '.join(moves)}."
    )
    return [("good", text)]
