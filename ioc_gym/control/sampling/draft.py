"""A cheaper model to practise and plan on, where one is accurate enough."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array, rms
from ioc_gym.control.sampling.track import Track
from ioc_gym.problem.kernel import with_step
from ioc_gym.problem.model import Model

# Of any state's typical change in a step. The controller's feedback absorbs that much.
TOLERANCE = 0.2


def draft_of(model: Model, track: Track) -> Model:
    """The cheapest of a model's drafts that follows it along the track, or the model itself."""
    if not model.traits.drafts:
        return model
    exact = model.step(track.states, track.actions)

    def distance(states: Array) -> Array:
        return rms(np.nan_to_num(model.difference(states, exact), nan=np.inf), axis=0)

    for step, price in model.traits.drafts:
        draft = with_step(model, step, price)
        if np.all(
            distance(draft.step(track.states, track.actions)) <= TOLERANCE * distance(track.states)
        ):
            return draft
    return model
