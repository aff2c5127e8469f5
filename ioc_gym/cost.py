"""A running cost: weights on features, with a discount."""

from __future__ import annotations

import copy
import numbers
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ioc_gym._runtime import Array, PathLike, write_text
from ioc_gym.cost_record import CostRecord
from ioc_gym.errors import InputError, listed
from ioc_gym.features import Definition, Features
from ioc_gym.model import Model, as_vectors, probe_points

Weights = Mapping[str, float] | ArrayLike


class Cost:
    """cost(x, a) = sum of weights[name] * features[name](x, a).

    `weights` is a dict by feature name, or a sequence in the features' order.

    Where terminal states are falls, a fit may set `alive_bonus`. It is then taken off that sum, and
    the result is capped at zero, so that no step is worse than having fallen.
    """

    def __init__(
        self, model: Model, features: Mapping[str, Definition], weights: Weights, discount: float
    ) -> None:
        if not isinstance(model, Model):
            raise TypeError(f"model={model!r} is not a Model. For an environment, use model_of.")
        self.model = model
        self.features = Features(features, model)
        self.vector = _weight_vector(weights, list(self.features))
        self.discount = checked_discount(discount)
        self.horizon: int | None = None  # actions in the expert's plan, if that is not endless
        self.alive_bonus: float | None = None
        # For difference quotients: a size for each state and action, which a fit may lower.
        radius = (model.high - model.low) / 2
        self.coordinate_sizes = np.where(
            radius < 1e4, np.minimum(radius, np.maximum(1, radius / 20)), 1.0
        )

    @property
    def weights(self) -> dict[str, float]:
        return dict(zip(self.features, self.vector.tolist(), strict=True))

    def __repr__(self) -> str:
        return f"Cost(weights={self.weights}, discount={self.discount})"

    def __call__(self, x: ArrayLike, a: ArrayLike) -> Array:
        x, a = as_vectors(self.model, x, a)
        total = self.features.weighted_sum(self.vector, self.model.wrap(x), a)
        return (total if self.alive_bonus is None else np.minimum(total - self.alive_bonus, 0))[()]

    def with_weights(self, weights: Weights) -> Cost:
        return altered(self, vector=_weight_vector(weights, list(self.features)))

    def with_model(self, model: Model) -> Cost:
        """The same cost on other dynamics with the same coordinates."""
        if model is self.model:
            return self
        if not isinstance(model, Model):
            raise TypeError(f"model={model!r} is not a Model. For an environment, use model_of.")
        check_coordinates(model, self.model.state_names, self.model.action_names)
        return altered(self, model=model)

    def save(self, path: PathLike) -> None:
        """Write versioned JSON, atomically. `ioc_gym.load_cost` reads it."""
        write_text(path, record_of(self).to_json())


def altered(cost: Cost, **changes: object) -> Cost:
    """A copy with other values of some attributes, which are not checked."""
    other = copy.copy(cost)
    vars(other).update(changes)
    return other


def record_of(cost: Cost) -> CostRecord:
    model, environment = cost.model, None
    if model.origin is not None:
        x, a = probe_points(model, 3)
        # These transitions show, on loading, whether the id and keywords give the same dynamics.
        sample = {"x": x.tolist(), "a": a.tolist(), "next": model.step(x, a).tolist()}
        environment = {"id": model.origin[0], "keywords": model.origin[1], "transitions": sample}
    return CostRecord(
        weights=cost.weights,
        features={name: d if isinstance(d, str) else None for name, d in cost.features.items()},
        discount=cost.discount,
        states=list(model.state_names),
        actions=list(model.action_names),
        sizes=cost.coordinate_sizes.tolist(),
        environment=environment,
        alive_bonus=cost.alive_bonus,
    )


def rounding_of(cost: Cost) -> float:
    """The relative precision of the step and the features."""
    return max(cost.model.rounding, cost.features.rounding)


def check_coordinates(model: Model, states: tuple[str, ...], actions: tuple[str, ...]) -> None:
    """Features address coordinates by position, so a model must keep their number and order."""
    names = states + actions
    moved = any(name in names and names.index(name) != i for i, name in enumerate(model.names))
    if moved or (model.n_states, model.n_actions) != (len(states), len(actions)):
        raise InputError(
            f"The cost is for the states {listed(states)} and the actions {listed(actions)}, "
            f"which {model} does not have in that order. Pass a model that does."
        )


def checked_discount(discount: object) -> float:
    if isinstance(discount, bool) or not isinstance(discount, numbers.Real):
        raise TypeError(f"discount={discount!r} is not a number. Pass one in (0, 1].")
    if not 0 < float(discount) <= 1:
        raise InputError(
            f"discount={discount} is out of range: it weighs the next step against this one. "
            "Pass a value in (0, 1], such as 0.99."
        )
    return float(discount)


def _weight_vector(weights: Weights, names: list[str]) -> Array:
    complete = not isinstance(weights, Mapping) or set(weights) == set(names)
    try:
        values = [weights[name] for name in names] if isinstance(weights, Mapping) else weights
        vector = np.array(values, dtype=float)
    except (KeyError, TypeError, ValueError, OverflowError):
        vector = np.empty(0)
    if not complete or vector.shape != (len(names),) or not np.isfinite(vector).all():
        raise InputError(
            f"weights={weights!r} do not match the features. Pass one finite number for each of "
            f"{listed(names)}."
        )
    vector.setflags(write=False)
    return vector
