"""Steps in a model's own terms: without wrappers, keys or coordinates that it does not have."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ioc_gym._runtime import FLOAT32_VALUE
from ioc_gym.data.in_model.labelling import with_labels
from ioc_gym.data.records.observations import Observations, leaves, map_observations, named_leaves
from ioc_gym.data.records.steps import Steps
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import bounds_of, columns_of, parts_of
from ioc_gym.problem.states import states_of
from ioc_gym.problem.views import Chain, View


def fits_model(model: Model, width: int, actions: int | None = None) -> bool:
    """Whether steps with this many observed coordinates and actions could be the model's."""
    acted = None, model.n_actions, model.actions.width
    return width in states_of(model).logged_widths and actions in acted


def translations(steps: Steps, model: Model) -> Iterator[tuple[View | None, Steps]]:
    """One for each set of wrappers that the steps may have passed through, the likeliest first."""
    wrapped = model.view and not steps.origin.unwrapped
    found: list[tuple[View | None, Steps]] = list(_unwrapped(steps, model)) if wrapped else []
    for view, each in found or [(None, steps)]:
        plain = _without_empty_coordinates(_without_keys(each, model), model)
        yield view, with_labels(plain, model)


def in_outer_terms(steps: Steps, view: View) -> Steps:
    return _mapped(steps, view.observations.fixed.outward, view.actions.outward) if view else steps


def _unwrapped(steps: Steps, model: Model) -> Iterator[tuple[View, Steps]]:
    """imitation logs observations further in than it logs actions."""
    seen, done = model.view.observations, model.view.actions
    observing = [seen.fixed, *seen.within]
    observing = [c for c in observing if _suits(steps, c.outer_space(model.observation_space))]
    acting = done.within
    if steps.actions.shape[1] != model.n_actions:
        acting = [Chain()]
    elif len(acting) > 1:
        acting.sort(key=lambda chain: _outside(steps, chain.outer_space(model.action_space)))
    for observed, acted in itertools.product(observing, acting):
        yield View(observed, acted), _mapped(steps, observed.inward, acted.inward)


def _mapped(steps: Steps, observe: Callable[..., Any], act: Any = np.asarray) -> Steps:
    def rows(observations: Observations) -> Observations:
        return map_observations(lambda leaf: leaf.reshape(len(leaf), -1), observe(observations))

    seen, done = rows(steps.observations), act(steps.actions).reshape(steps.actions.shape)
    finals = None if steps.final_observations is None else rows(steps.final_observations)
    return dataclasses.replace(steps, observations=seen, actions=done, final_observations=finals)


def _suits(steps: Steps, space: Any) -> bool:
    seen, parts = steps.observations, parts_of(space)
    if isinstance(seen, Mapping) or parts:
        return isinstance(seen, Mapping) and bool(parts and parts.keys() <= seen.keys())
    return leaves(seen)[0].shape[1] == columns_of(space)


def _outside(steps: Steps, space: Any) -> bool:
    low, high = bounds_of(space, "The action space")
    margin = FLOAT32_VALUE * (high - low)
    return bool(np.any((steps.actions < low - margin) | (steps.actions > high + margin)))


def _without_keys(steps: Steps, model: Model) -> Steps:
    """A dict suits a model of arrays if its keys are the states' names, or if one part fits."""
    observes_arrays = getattr(model.observation_space, "shape", None) is not None
    if not isinstance(steps.observations, Mapping) or not observes_arrays:
        return steps
    parts = named_leaves(steps.observations)
    names = [name for name, part in parts.items() if fits_model(model, part.shape[1])]
    if model.observes_state and set(model.state_names) <= set(parts):
        names = list(model.state_names)
    elif len(names) != 1 or (len(parts) > 1 and not states_of(model).say_all):
        return steps
    elif len(parts) > 1:
        steps = steps.noting(f"Of the observations, {names[0]!r} was taken for the state.")
    return _mapped(steps, lambda seen: np.hstack([named_leaves(seen)[name] for name in names]))


def _without_empty_coordinates(steps: Steps, model: Model) -> Steps:
    """An older version of an environment may have observed a coordinate that is always zero."""
    seen = steps.observations
    if isinstance(seen, Mapping) or fits_model(model, seen.shape[1]):
        return steps
    used = states_of(model).telling(seen)
    if used.all() or not fits_model(model, int(used.sum())):
        return steps
    return _mapped(steps, lambda values: values[:, used]).noting(
        f"The observations' coordinates {np.flatnonzero(~used).tolist()} are always zero and the "
        "model has no place for them, so they were dropped."
    )
