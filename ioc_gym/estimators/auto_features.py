"""Features for any model, by one recipe from the model and the data.

The recipe finds *quantities*, such as a height or a speed. Each has smooth features, which every
estimator gets. `rollouts` adds the pieces of a convex curve to them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import FLOAT32_VALUE, Array
from ioc_gym.control.choices.mesh import fits_mesh
from ioc_gym.data.in_model.exogenous import exogenous_columns
from ioc_gym.data.in_model.relations import originals_of, relations_of
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.data.in_model.travel import Travel, travel_of
from ioc_gym.problem.expressions import Expression, as_factor
from ioc_gym.problem.kernel import mean_and_offsets
from ioc_gym.problem.model import Model
from ioc_gym.problem.relations import Relation

STAY = 100  # steps for which an episode that ends counts as staying in its last state
SETTLED = 0.05  # of a coordinate's spread; a centre nearer to zero than this is taken for zero


class Quantity(NamedTuple):
    """A number that a cost may have an opinion on.

    Attributes:
        features: the expressions, by name, that depend on this quantity alone.
        means: whether it is how a task is done, like a joint, an action or a flag, and no aim.
        directed: whether it says how fast the expert gets somewhere, or how far it has to go.
        exogenous: whether no action moves it, so that it can be no aim.
        label: whether it marks a discrete action, which has a price and no curve.
        closing: for a distance, what it means to close it, in words.
    """

    name: str
    expression: str
    features: dict[str, str]
    means: bool = False
    directed: bool = False
    exogenous: bool = False
    label: bool = False
    closing: str = ""


def auto_features(model: Model, samples: Samples) -> tuple[dict[str, str], dict[str, str]]:
    """The speed along each direction of travel, the distances that the observations point out,
    and the square of every other coordinate about where the expert keeps it.

    Other linear terms are left out: the velocity of a bounded position sums to nothing over time,
    so a weight on it would tell stretches apart and yet mean nothing.

    Returns all of them, and those that actions can move.
    """
    ordered = sorted(quantities_of(model, samples), key=lambda quantity: not quantity.directed)
    time = {"time": "1"} if samples.arrivals(model).any() else {}
    features = {name: text for each in ordered for name, text in each.features.items()} | time
    idle = {name for each in ordered if each.exogenous for name in each.features}
    return features, {name: text for name, text in features.items() if name not in idle}


def quantities_of(model: Model, samples: Samples, exogenous: Array | None = None) -> list[Quantity]:
    """Every state that moves without travelling off, every action, and the observed distances."""
    # A mesh has edges, so on one a drift is towards somewhere, and at some speed.
    travel, quantities = Travel([], []) if fits_mesh(model) else travel_of(model, samples), []
    relations, originals = relations_of(model, samples), originals_of(samples.states)
    # Where related points lie depends on the episode, and so says less than their distance.
    placed = np.isin(originals, [originals[i] for each in relations for i in each.own + each.other])
    exogenous = exogenous_columns(model, samples) if exogenous is None else exogenous
    for i, (name, centre) in enumerate(zip(model.names, _centres(model, samples), strict=True)):
        is_action, directed = i >= model.n_states, i in travel.rates
        seen = name if is_action else _as_observed(model, i)
        if is_action and len(model.actions.atoms[i - model.n_states]) > 1:
            quantities += [_use(name, k) for k in range(int(model.low[i]), int(model.high[i]) + 1)]
        elif seen and i not in travel.positions and (is_action or _moves(samples, i)):
            term, offset = _about(model, i, seen, centre)
            features = {name: seen} if directed else {}
            if is_action or not directed:
                features[f"{name}^2"] = f"{as_factor(offset)}**2"
            how = is_action or i in model.traits.driven or placed[i] or _is_flag(samples, i)
            means = how and not directed
            quantities.append(Quantity(name, term, features, means, directed, exogenous[i]))
    return quantities + [_distance(each, model) for each in relations]


def measure_of(expression: str, model: Model) -> Expression:
    """A quantity's expression as a function of the model's states and actions."""
    return Expression(expression, model.state_names, model.action_names)


def _about(model: Model, index: int, term: str, centre: float) -> tuple[str, str]:
    """A coordinate, and its offset from the centre.

    If it is periodic, its seam is moved to the far side, and the offset is in radians.
    """
    offset = offset_from(term, centre)
    if index not in model.periodic:
        return term, offset
    if np.isclose(turns := 2 * np.pi / (model.high - model.low)[index], 1):
        return offset_from(f"wrap({offset})", -centre), f"wrap({offset})"
    angle = f"wrap({turns:.17g} * ({offset}))"
    return offset_from(f"{angle} / {turns:.17g}", -centre), angle


def _distance(relation: Relation, model: Model) -> Quantity:
    name, square = relation.name, relation.squared(model.state_names)
    features = {name: f"sqrt({square})", f"{name}^2": square}
    return Quantity(name, features[name], features, directed=True, closing=relation.words)


def _use(action: str, label: int) -> Quantity:
    """Whether this label is the one chosen."""
    name, expression = f"{action}={label}", f"({action} == {label})"
    return Quantity(name, expression, {name: expression}, means=True, label=True)


def offset_from(term: str, centre: float) -> str:
    """The expression for the term less the centre."""
    return f"{term} {'-' if centre > 0 else '+'} {abs(centre):.4g}" if centre else term


def settled_rows(model: Model, samples: Samples) -> Array:
    """The later half of each run, where one that arrives then stays in its last state; or the
    earlier half of one that ends in a mishap."""
    starts, lengths = samples.runs()
    rows = np.arange(len(samples))
    late = rows >= np.repeat(starts + lengths // 2, lengths)
    late ^= np.repeat(samples.mishaps(model), lengths)
    return np.r_[rows[late], (starts + lengths - 1)[samples.arrivals(model)].repeat(STAY)]


def _as_observed(model: Model, index: int) -> str:
    """A reward sees only observations, so a feature uses no more of a state than those show."""
    limits, name = model.traits.seen_within, model.names[index]
    if limits is None or index in model.traits.windings or limits[index] == np.inf:
        return name
    return f"clip({name}, {-limits[index]:g}, {limits[index]:g})" if limits[index] else ""


def _moves(samples: Samples, index: int) -> bool:
    """A state that no episode changes, such as a target's place, is nothing to aim for."""
    column = samples.states[:, index]
    changes = np.abs(np.diff(column))[samples.linked[:-1]]
    return not changes.size or bool(changes.max() > FLOAT32_VALUE * np.abs(column).max())


def _is_flag(samples: Samples, index: int) -> bool:
    """Whether a state has two values, as a contact does. It would give an agent no slope."""
    column = samples.states[:, index]
    return bool(np.isin(column, (column.min(), column.max())).all())


def _centres(model: Model, samples: Samples) -> Array:
    """The means where the expert settles, or zero where that is near."""
    values = np.hstack([samples.states, samples.actions])
    centre, offsets = mean_and_offsets(model, values[settled_rows(model, samples)])
    scatter = np.maximum(offsets.std(axis=0), SETTLED * values.std(axis=0))
    return np.where(np.abs(centre) > scatter, centre, 0)
