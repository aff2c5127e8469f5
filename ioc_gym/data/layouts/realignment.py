"""Actions that were logged a step late or early. The readings compete on every log."""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym._runtime import TINY, Array, rms
from ioc_gym.data.checks.diagnosis import CLEAR
from ioc_gym.data.checks.transitions import bounded
from ioc_gym.data.in_model.samples import moves
from ioc_gym.data.records.steps import PRECISION, Steps, is_unmarked, links_of, without_rows
from ioc_gym.problem.kernel import surprise
from ioc_gym.problem.model import Model
from ioc_gym.problem.states import states_of

TRIED, FEWEST = 512, 8  # steps
TELLING = 0.99  # of the readings' squared difference, which the steps that are tried hold
CLEARLY = 3  # standard errors of the mean gain over those
LEEWAY = 0.3  # of the shift's effect, within which the errors must show that effect
GAINS = np.geomspace(0.5, 2, 29)  # A smooth action, a step on, is much like a weaker one.


def realigned(steps: Steps, model: Model) -> Steps:
    """Each episode then loses the step whose action was not logged: its last, or its first."""
    if steps.actions.shape[1] != model.n_actions:
        return steps
    links = links_of(steps)
    for when, shift, rows in (("late", 1, links), ("early", -1, links[1:][np.diff(links) == 1])):
        if len(rows) >= FEWEST and _wins(steps, model, _telling(steps, rows, shift), shift):
            shifted = dataclasses.replace(steps, actions=np.roll(steps.actions, -shift, axis=0))
            lacking = ~np.isin(np.arange(len(steps)) + min(shift, 0), links)
            return without_rows(shifted, lacking, shift > 0 and not is_unmarked(steps)).noting(
                f"The actions were logged one step {when}, since the model predicts clearly "
                "better so. They were realigned."
            )
    return steps


def _telling(steps: Steps, rows: Array, shift: int) -> Array:
    """The steps in which the two readings differ most. Long episodes idle at their goal."""
    changes = (steps.actions[rows + shift] - steps.actions[rows]) / (steps.actions.std(0) + TINY)
    sizes = np.square(changes).sum(axis=1)
    largest = np.flatnonzero(sizes >= np.sort(sizes)[-TRIED:][0])
    order = largest[np.argsort(-sizes[largest], kind="stable")]
    count = np.searchsorted(np.cumsum(sizes[order]), TELLING * sizes.sum()) + 1
    return rows[order[: np.clip(count, 2 * FEWEST, TRIED)]]


def _wins(steps: Steps, model: Model, rows: Array, shift: int) -> bool:
    x, following = moves(steps, model, rows)

    def errors(actions: Array) -> Array:
        with np.errstate(all="ignore"):
            return bounded(surprise(model, following, states_of(model).predict(x, actions)))

    floor, taken = PRECISION * np.abs(following).max(axis=0) + TINY, steps.actions[rows]
    logged, own = errors(taken), errors(steps.actions[rows + shift])
    rivals = (errors(gain * taken) for gain in GAINS if model.actions.amounts(taken).size)
    leads = _leads(own, logged, floor)
    # A few steps may hold all the evidence, as when only each episode's first action differs much.
    enough = min(CLEARLY * leads.std() * np.sqrt(len(leads)), 2 * CLEAR)
    return (
        leads.sum() > enough
        and _is_the_cause(logged - own, logged)
        and all(_leads(own, rival, floor).sum() > CLEAR for rival in rivals)
    )


def _leads(own: Array, rival: Array, floor: Array) -> Array:
    """In each step's log-likelihood. The tails are Cauchy's, since a model that is nearly right
    misses some steps badly."""
    scale = np.maximum(np.median(np.minimum(np.abs(own), np.abs(rival)), axis=0), floor)
    return 2 * (np.log(np.hypot(rival, scale)) - np.log(np.hypot(own, scale))).sum(axis=1)


def _is_the_cause(effects: Array, errors: Array) -> bool:
    """Whether the errors are as large as the shift would make them.

    It is the median over the steps, each weighed by its effect, since a small one drowns in noise.
    """
    units = rms(errors, axis=0) + TINY
    effects, errors = effects / units, errors / units
    sizes = np.square(effects).sum(axis=1)
    shares = (effects * errors).sum(axis=1) / (sizes + TINY)
    order = np.argsort(shares)
    share = shares[order[np.searchsorted(np.cumsum(sizes[order]), sizes.sum() / 2)]]
    return bool(abs(share - 1) < LEEWAY)
