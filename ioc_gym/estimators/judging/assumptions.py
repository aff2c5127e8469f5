"""How far the weights of a close fit would move if what it assumed were otherwise."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from ioc_gym._runtime import Array, rms
from ioc_gym._runtime.budget import budget, exhausted
from ioc_gym.data.checks.agreement import Finding
from ioc_gym.data.checks.drift import mended_models
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.errors import percent
from ioc_gym.estimators.evidence.match import MOST_OUTLIERS, Match
from ioc_gym.estimators.evidence.oracles import smooth_oracle
from ioc_gym.estimators.evidence.refinement import descend
from ioc_gym.estimators.evidence.regression import Regression
from ioc_gym.estimators.tolerances import EXACT, SMALL_BUDGET, SOLVED, TOLERATED_BIAS
from ioc_gym.wsos.basis import Polynomial

SAMPLES_PER_STATE = 4  # A linear policy is fixed by one sample a state, and one more.
TRIMMINGS = 4  # rounds of setting aside the samples that a linear policy fits worst
OTHER_HORIZONS = (10, 20, 40, 80)  # as MPC is commonly run
LEAST_IMPATIENCE = 0.02  # The other discount doubles 1 - discount, and makes it at least this.


def model_error(match: Match) -> Iterator[Finding]:
    """Carry an error that the transitions show significantly through to the weights."""
    transitions, moves = match.problem.transitions, [(0.0, "")]
    for where, model in () if transitions is None else mended_models(transitions):
        with budget(SMALL_BUDGET):
            shift = match.shift(descend(match.on(model)))
        if np.isfinite(shift).all():
            moves.append((match.distance_to(match.estimate.weights + shift), where))
    move, where = max(moves)
    if move > TOLERATED_BIAS:
        text = (
            f"The data disagrees with the model: {where}. Mending that would move a weight by up "
            f"to {percent(move)}. Fit the model's parameters with ioc.calibrate."
        )
        yield "approximate", text


def _mostly_linear(r: Regression) -> Samples | None:
    """A few samples with the fitted policy's actions, if that is linear but for a few of them.

    The fitted policy stands in for the expert, so that noise cannot hide a difference.
    """
    problem, actions, samples = r.problem, r.response.actions, r.response.samples
    free = linear = ~r.outliers & ~problem.on_bound(actions).any(axis=1)
    size, box = samples.states.shape[1] + 1, problem.region[: problem.model.n_states]
    if free.sum() <= size:
        return None
    for _ in range(TRIMMINGS):
        policy = Polynomial.fit(samples.states[linear], actions[linear], box, degree=1)
        errors = rms((policy(samples.states) - actions) / problem.spread, axis=1)
        linear = free & (errors <= max(np.quantile(errors[free], 1 - MOST_OUTLIERS), SOLVED))
    if rms(errors[linear]) > EXACT:
        return None
    count, parts = SAMPLES_PER_STATE * size, map(np.flatnonzero, (linear, free & ~linear))
    rows = np.concatenate([part[:: max(len(part) // count, 1)] for part in parts])
    return dataclasses.replace(samples, actions=actions).take(np.sort(rows))


def untested_horizon(match: Match, r: Regression) -> Iterator[Finding]:
    """Warn where other weights would fit as exactly under another discount or horizon.

    That happens when the policy is linear and has no more gains than the weights have ratios.
    """
    problem, template = match.problem, match.problem.template
    if not template.discount or (exact := _mostly_linear(r)) is None:  # At 0 nothing looks ahead.
        return

    def refit(**changes: object) -> Array | None:
        other = problem.supposing(exact, None, **changes)
        other = dataclasses.replace(other, nonnegative=np.zeros_like(other.nonnegative))
        found = descend(Match.examine(other, match.estimate, smooth_oracle(other, exact)))
        return found.estimate.weights if found.misfit < SOLVED else None

    discount = max(1 - max(2 * (1 - template.discount), LEAST_IMPATIENCE), template.discount / 2)
    with budget(SMALL_BUDGET):
        if (weights := refit(discount=discount)) is None:
            return
        moves = [f"{percent(match.distance_to(weights))} at discount={discount:g}"]
        for horizon in (2 * template.horizon,) if template.horizon else OTHER_HORIZONS:
            if not exhausted() and (weights := refit(horizon=horizon)) is not None:
                moves.append(f"{percent(match.distance_to(weights))} with plans of {horizon} steps")
                break
    horizon_text = f"a horizon of {template.horizon}" if template.horizon else "an endless horizon"
    text = (
        f"The fit has no equations to spare, so it rests on discount={template.discount:g} and "
        f"{horizon_text}, which the data cannot test. Other weights fit as exactly: one would "
        f"move by {', and by '.join(moves)}."
    )
    yield "good", text
