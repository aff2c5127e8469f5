"""Steps that were logged outside some of an environment's wrappers."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ioc_gym.data.records.observations import leaves, map_observations
from ioc_gym.data.records.steps import Steps
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import bounds_of, columns_of, parts_of
from ioc_gym.problem.views import Chain, View


def in_outer_terms(steps: Steps, view: View) -> Steps:
    return _mapped(steps, view.observations.fixed.outward, view.actions.outward) if view else steps


def readings(steps: Steps, model: Model) -> Iterator[tuple[View, Steps]]:
    """The steps in the model's terms, for each set of wrappers that they may have passed through.

    The likeliest comes first. imitation logs observations further in than it logs actions.
    """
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


def _mapped(steps: Steps, observe: Any, act: Any) -> Steps:
    def rows(observations: Any) -> Any:
        return map_observations(lambda leaf: leaf.reshape(len(leaf), -1), observations)

    finals = steps.final_observations
    return dataclasses.replace(
        steps,
        observations=rows(observe(steps.observations)),
        actions=act(steps.actions).reshape(steps.actions.shape),
        final_observations=None if finals is None else rows(observe(finals)),
    )


def _suits(steps: Steps, space: Any) -> bool:
    seen, parts = steps.observations, parts_of(space)
    if isinstance(seen, Mapping) or parts:
        return isinstance(seen, Mapping) and bool(parts and parts.keys() <= seen.keys())
    return leaves(seen)[0].shape[1] == columns_of(space)


def _outside(steps: Steps, space: Any) -> bool:
    low, high = bounds_of(space, "The action space")
    margin = 1e-6 * (high - low)
    return bool(np.any((steps.actions < low - margin) | (steps.actions > high + margin)))
