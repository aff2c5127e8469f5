"""Put logged discrete actions into a model's own labels."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import optimize

from ioc_gym._runtime import Array
from ioc_gym.data.in_model.inference import misfits_by_action, move_sizes
from ioc_gym.data.in_model.samples import moves
from ioc_gym.data.records.names import are_names
from ioc_gym.data.records.steps import Steps, links_of
from ioc_gym.errors import InputError, listed
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import Labels

TRIED = 4096  # steps
MOST_COMBINATIONS = 256
CLEAR = 20.0  # the lead in total misfit by which other labels replace valid ones


def with_labels(steps: Steps, model: Model) -> Steps:
    """From one-hot rows, names, or numbers of another convention, such as 1 to n or -1 and 1.

    What a name or a number stands for is read from the moves that followed it.
    """
    labels, actions = model.labels, steps.actions
    if labels is None and are_names(actions):
        raise InputError(
            f"The actions are names, but those of the model are amounts in {model.action_space}. "
            "Log the numbers, or pass the model of this data."
        )
    if labels is None or not actions.shape[1]:
        return steps
    if actions.shape[1] == labels.width != model.n_actions:
        if not np.array_equal(labels.one_hot(actions := labels.best(actions)), steps.actions):
            raise InputError(
                f"The actions have {labels.width} columns, but are not one-hot. If these are "
                "probabilities or scores, log the action that was taken."
            )
        steps = dataclasses.replace(steps, actions=actions).noting("The actions were one-hot rows.")
    if actions.shape[1] != model.n_actions:
        return steps  # The fit will say so.
    logged, kinds = np.unique(actions, axis=0, return_inverse=True)
    given = "names" if are_names(logged) else listed(_shown(logged), 8)
    if (meant := _by_effects(steps, model, labels, logged, kinds.ravel())) is not None:
        note = f"By their effects, the logged actions ({given}) are {listed(_shown(meant), 8)}."
        return dataclasses.replace(steps, actions=meant[kinds.ravel()]).noting(note)
    if not labels.hold(logged).all():
        raise InputError(
            f"The actions are {given}, and the model cannot tell which of {model.action_space} "
            "those stand for. Log the environment's own integers."
        )
    return steps


def _by_effects(
    steps: Steps, model: Model, labels: Labels, logged: Array, kinds: Array
) -> Array | None:
    """The labels for the distinct logged rows; None if the moves give no reason for any change."""
    rows, few = links_of(steps), len(logged) <= len(labels) <= MOST_COMBINATIONS
    if not (model.starts_anywhere and few and len(rows)):
        return None
    rows = rows[:: len(rows) // TRIED + 1]
    try:
        x, following = moves(steps, model, rows)
    except InputError:
        return None
    misfits = misfits_by_action(model, x, following, move_sizes(model, x, following))
    misfits = np.nan_to_num(misfits - misfits.min(axis=0), posinf=CLEAR)
    totals = np.array([misfits[:, kinds[rows] == kind].sum(axis=1) for kind in range(len(logged))])
    order, best = optimize.linear_sum_assignment(totals)
    left, by_chance = totals[order, best].sum(), misfits.mean(axis=0).sum()
    if labels.hold(logged).all() and totals[order, labels.index(logged)].sum() < 2 * left + CLEAR:
        return None
    return labels.all[best] if 2 * left < by_chance else None


def _shown(rows: Array) -> list[str]:
    return [" ".join(f"{value:g}" for value in row) for row in rows]
