"""Features for any model, by one recipe from the model and the data."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.container.samples import Samples
from ioc_gym.data.container.travel import travel_of
from ioc_gym.kernel import mean_and_offsets
from ioc_gym.model import Model

STILL = 1e-6  # a change, relative to the value, that a float32 log could show by rounding alone
SETTLED = 0.05  # of a coordinate's spread; a centre nearer to zero than this is taken for zero


def auto_features(model: Model, samples: Samples) -> dict[str, str]:
    """The speed along each direction of travel, the distances that the observations point out,
    and the square of every other coordinate about where the expert keeps it.

    Other linear terms are left out: the velocity of a bounded position sums to nothing over time,
    so a weight on it would tell stretches apart and yet mean nothing.
    """
    travel, values = travel_of(model, samples), np.hstack([samples.states, samples.actions])
    terms = [_as_observed(model, index) for index in range(len(model.names))]
    features = {model.names[rate]: terms[rate] for rate in travel.rates} | dict(
        model.traits.distances
    )
    skipped = {*travel.positions, *(rate for rate in travel.rates if rate < model.n_states)}
    for index, centre in enumerate(_centres(model, samples, values)):
        if index not in skipped and terms[index] and _moves(model, samples, index):
            offset = (
                f"{terms[index]} {'-' if centre > 0 else '+'} {abs(centre):.4g}"
                if centre
                else terms[index]
            )
            if index in model.periodic:
                turns = 2 * np.pi / (model.high - model.low)[index]
                offset = (
                    f"wrap({offset})"
                    if np.isclose(turns, 1)
                    else f"wrap({turns:.17g} * ({offset}))"
                )
            features[f"{model.names[index]}^2"] = (
                f"({offset})**2" if " " in offset and offset[-1] != ")" else f"{offset}**2"
            )
    if samples.reach_goal(model):
        features["time"] = "1"
    return features


def _as_observed(model: Model, index: int) -> str:
    """A reward sees only observations, so a feature uses no more of a state than those show."""
    limits, name = model.traits.seen_within, model.names[index]
    if (
        limits is None
        or index >= model.n_states
        or index in model.traits.windings
        or limits[index] == np.inf
    ):
        return name
    return f"clip({name}, {-limits[index]:g}, {limits[index]:g})" if limits[index] else ""


def _moves(model: Model, samples: Samples, index: int) -> bool:
    """A state that no episode changes, such as a target's place, is nothing to aim for."""
    if index >= model.n_states or not (rows := np.flatnonzero(samples.linked)).size:
        return True
    column = samples.states[:, index]
    return bool(np.abs(column[rows + 1] - column[rows]).max() > STILL * np.abs(column).max())


def _centres(model: Model, samples: Samples, values: Array) -> Array:
    """The means at the goal or over the episodes' later halves, or zero where that is near."""
    starts, lengths = samples.runs()
    late = values[np.arange(len(values)) >= np.repeat(starts + lengths // 2, lengths)]
    if samples.reach_goal(model):
        late = values[~samples.linked]
    centre, offsets = mean_and_offsets(model, late)
    scatter = np.maximum(offsets.std(axis=0), SETTLED * values.std(axis=0))
    return np.where(np.abs(centre) > scatter, centre, 0)
