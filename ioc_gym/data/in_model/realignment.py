"""Actions that were logged a step late or early. The readings compete on every log."""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym._runtime import TINY, Array, rms
from ioc_gym.data.in_model.samples import to_states
from ioc_gym.data.records.observations import take_rows
from ioc_gym.data.records.steps import Steps, is_unmarked
from ioc_gym.errors import InputError
from ioc_gym.problem.kernel import surprise
from ioc_gym.problem.model import Model
from ioc_gym.problem.states import states_of

TRIED, FEWEST = 512, 8  # steps
TELLING = 0.99  # of the readings' squared difference, which the steps that are tried hold
CLEARLY = 3  # standard errors of the mean gain over those
LEAD = 5  # in log-likelihood, over each of the gains
EXPLAINED = 0.7, 1.3  # how much of the shift's effect the errors must show
GAINS = np.geomspace(0.5, 2, 29)  # A smooth action, a step on, is much like a weaker one.
ROUNDING = 1e-6  # of a state's size


def realigned(steps: Steps, model: Model) -> Steps:
    if steps.actions.shape[1] != model.n_actions:
        return steps
    unmarked = is_unmarked(steps)
    lengths = np.array([len(steps)]) if unmarked else steps.episode_lengths
    ends = np.cumsum(lengths)
    for shift, lacking in ((1, ends - 1), (-1, np.r_[ends - 1, ends - lengths])):
        rows = np.delete(np.arange(len(steps)), lacking)
        if len(rows) >= FEWEST and _wins(steps, model, _telling(steps, rows, shift), shift):
            return _shifted(steps, lengths, shift, unmarked)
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
    try:
        x, following = (to_states(take_rows(steps.observations, rows + i), model) for i in (0, 1))
    except InputError:  # The fit will say that these are not the model's.
        return False

    def errors(actions: Array) -> Array:
        with np.errstate(all="ignore"):
            misses = surprise(model, following, states_of(model).predict(x, actions))
        return np.nan_to_num(misses).clip(-1e100, 1e100)

    floor, taken = ROUNDING * np.abs(following).max(axis=0) + TINY, steps.actions[rows]
    logged, own = errors(taken), errors(steps.actions[rows + shift])
    rivals = (errors(gain * taken) for gain in GAINS if model.actions.amounts(taken).size)
    leads = _leads(own, logged, floor)
    # A few steps may hold all the evidence, as when only each episode's first action differs much.
    enough = min(CLEARLY * leads.std() * np.sqrt(len(leads)), 2 * LEAD)
    return (
        leads.sum() > enough
        and _is_the_cause(logged - own, logged)
        and all(_leads(own, rival, floor).sum() > LEAD for rival in rivals)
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
    return bool(EXPLAINED[0] < share < EXPLAINED[1])


def _shifted(steps: Steps, lengths: Array, shift: int, unmarked: bool) -> Steps:
    """Each episode loses the step whose action was not logged."""
    ends, whole = np.cumsum(lengths), lengths > 1
    rows = np.delete(np.arange(len(steps)), ends - 1 if shift > 0 else ends - lengths)
    finals = steps.final_observations
    finals = take_rows(steps.observations, ends - 1) if shift > 0 else finals
    return dataclasses.replace(
        steps,
        observations=take_rows(steps.observations, rows),
        actions=steps.actions[rows + shift],
        episode_lengths=np.ones(len(rows), int) if unmarked else lengths[whole] - 1,
        final_observations=None if unmarked or finals is None else take_rows(finals, whole),
    ).noting(
        f"The actions were logged one step {'late' if shift > 0 else 'early'}, since the model "
        "predicts clearly better so. They were realigned."
    )
