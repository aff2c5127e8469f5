"""A cheaper model to practise and plan on, where one is accurate enough."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array, rms
from ioc_gym.control.sampling.reference import Reference
from ioc_gym.problem.kernel import with_step
from ioc_gym.problem.model import Model

# Of any state's typical change in a step. The controller's feedback absorbs that much.
TOLERANCE = 0.2


def coarse_model_of(model: Model, reference: Reference) -> Model:
    """The cheapest one that follows the model along the reference, or else the model itself."""
    if not model.traits.coarse_models:
        return model
    exact = model.step(reference.states, reference.actions)

    def distance(states: Array) -> Array:
        return rms(np.nan_to_num(model.difference(states, exact), nan=np.inf), axis=0)

    for step, price in model.traits.coarse_models:
        coarse_model = with_step(model, step, price)
        miss = distance(coarse_model.step(reference.states, reference.actions))
        if np.all(miss <= TOLERANCE * distance(reference.states)):
            return coarse_model
    return model
