"""Actions that were logged a step late or early. The readings compete on every log."""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym._runtime import FLOAT32_VALUE, TINY, Array, rms
from ioc_gym.data.checks.diagnosis import CLEAR
from ioc_gym.data.checks.transitions import bounded
from ioc_gym.data.in_model.samples import moves
from ioc_gym.data.layouts.score import DECISIVE
from ioc_gym.data.records.steps import Steps, is_unmarked, links_of, without_rows
from ioc_gym.problem.kernel import surprise
from ioc_gym.problem.model import Model
from ioc_gym.problem.states import states_of

TRIED, FEWEST = 512, 8  # steps
TELLING = 0.99  # of the readings' squared difference, which the steps that are tried hold
GAINS = np.geomspace(0.5, 2, 29)  # A smooth action, a step on, is much like a weaker one.


def realigned(steps: Steps, model: Model) -> Steps:
    """Each episode then loses the step whose action was not logged: its last, or its first."""
    links = links_of(steps)
    late = _lead(steps, model, links, 1)
    early = _lead(steps, model, links[1:][np.diff(links) == 1], -1)
    if max(late, early) <= 2 * CLEAR:
        return steps
    when, shift = ("late", 1) if late >= early else ("early", -1)
    shifted = dataclasses.replace(steps, actions=np.roll(steps.actions, -shift, axis=0))
    lacking = ~np.isin(np.arange(len(steps)) + min(shift, 0), links)
    note = f"The actions were logged one step {when}, as the model shows. They were realigned."
    return without_rows(shifted, lacking, shift > 0 and not is_unmarked(steps)).noting(note)


def _telling(steps: Steps, rows: Array, shift: int) -> Array:
    """The steps in which the two readings differ most. Long episodes idle at their goal."""
    changes = (steps.actions[rows + shift] - steps.actions[rows]) / (steps.actions.std(0) + TINY)
    sizes = np.square(changes).sum(axis=1)
    largest = np.flatnonzero(sizes >= np.sort(sizes)[-TRIED:][0])  # quicker than ranking them all
    order = largest[np.argsort(-sizes[largest], kind="stable")][:TRIED]
    count = np.searchsorted(np.cumsum(sizes[order]), TELLING * sizes.sum()) + 1
    return rows[order[: max(count, 2 * FEWEST)]]


@np.errstate(all="ignore")
def _lead(steps: Steps, model: Model, rows: Array, shift: int) -> float:
    """By how much the shift beats the log at any gain, in the log-likelihood of these rows.

    It is 0 unless the errors are about as large as the shift would make them.
    """
    if len(rows) < FEWEST or steps.actions.shape[1] != model.n_actions:
        return 0
    rows = _telling(steps, rows, shift)
    x, following = moves(steps, model, rows)

    def errors(actions: Array) -> Array:
        return bounded(surprise(model, following, states_of(model).predict(x, actions)))

    taken, floor = steps.actions[rows], FLOAT32_VALUE * np.abs(following).max(axis=0) + TINY
    logged, own = errors(taken), errors(steps.actions[rows + shift])
    effects, misses = np.array([logged - own, logged]) / (rms(logged, 0) + TINY)
    if np.round(np.vdot(effects, misses) / np.vdot(effects, effects)) != 1:
        return 0
    if np.any(rms(own, 0) > DECISIVE * (rms(model.difference(following, x), 0) + floor)):
        return 0  # Standing still would predict far better, so something else is wrong.
    gains = GAINS if model.actions.amounts(taken).size else [1]
    rivals = np.array([errors(gain * taken) for gain in gains])
    # The tails are Cauchy's, since a model that is nearly right misses some steps badly.
    scale = np.fmax(np.median(np.fmin(abs(own), abs(rivals)), axis=1, keepdims=True), floor)
    leads = np.log(np.hypot(rivals, scale)) - np.log(np.hypot(own, scale))
    return 2 * leads.sum(axis=(1, 2)).min()
