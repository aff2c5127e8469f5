"""Steps that were logged outside some of an environment's wrappers."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from ioc_gym.data.records.observations import leaves, map_observations
from ioc_gym.data.records.steps import Steps
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import columns_of
from ioc_gym.problem.views import Chain, View


def in_outer_terms(steps: Steps, view: View) -> Steps:
    return _mapped(steps, view.observations.fixed.outward, view.actions.outward) if view else steps


def readings(steps: Steps, model: Model) -> Iterator[tuple[View, Steps]]:
    """The steps in the model's terms, for each set of wrappers that they may have passed through.

    The likeliest comes first. imitation logs observations further in than it logs actions.
    """
    seen, done = model.view.observations, model.view.actions
    observing = [seen.fixed, *(Chain(seen[:depth]) for depth in range(len(seen), -1, -1))]
    observing = [c for c in observing if _suits(steps, c.outer_space(model.observation_space))]
    acting = [Chain(done[:depth]) for depth in range(len(done), -1, -1)]
    if steps.actions.shape[1] != model.n_actions:
        acting = [Chain()]
    elif len(acting) > 1:
        acting.sort(key=lambda chain: _outside(steps, chain.outer_space(model.action_space)))
    for observed, acted in itertools.product(observing, acting):
        yield View(observed, acted), _mapped(steps, observed.inward, acted.inward)


def _mapped(steps: Steps, observe: Any, act: Any) -> Steps:
    def rows(observations: Any) -> Any:
        return map_observations(lambda leaf: leaf.reshape(len(leaf), -1), observe(observations))

    finals = steps.final_observations
    return dataclasses.replace(
        steps,
        observations=rows(steps.observations),
        actions=act(steps.actions),
        final_observations=None if finals is None else rows(finals),
    )


def _suits(steps: Steps, space: Any) -> bool:
    if isinstance(seen := steps.observations, Mapping) != isinstance(space, spaces.Dict):
        return False
    if isinstance(seen, Mapping):
        return space.keys() <= seen.keys()
    return leaves(seen)[0].shape[1] == columns_of(space)


def _outside(steps: Steps, space: Any) -> bool:
    margin = 1e-6 * (space.high - space.low)
    return bool(
        np.any((steps.actions < space.low - margin) | (steps.actions > space.high + margin))
    )
