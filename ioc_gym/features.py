"""The named functions of which a cost is a weighted sum."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ioc_gym._batching import Batched
from ioc_gym._runtime import Array
from ioc_gym.errors import InputError
from ioc_gym.expressions import Expression
from ioc_gym.model import Model, probe_points

Definition = str | Callable[[Array, Array], Any]


class Features(Mapping[str, Definition]):
    """A mapping from names to definitions that, called, puts their values on a last axis."""

    def __init__(self, definitions: Mapping[str, Definition], model: Model) -> None:
        if not isinstance(definitions, Mapping) or not all(isinstance(n, str) for n in definitions):
            raise TypeError(
                f"features={definitions!r} is not a dict by name. Pass one like "
                f"{{'effort': '{model.action_names[0]}**2'}}."
            )
        if not definitions:
            raise InputError("features is empty, so there is no cost. Pass at least one.")
        self._definitions = dict(definitions)
        self.functions: list[Callable[[Array, Array], Array]] = [
            Expression(definition, model.state_names, model.action_names)
            if isinstance(definition, str)
            else Batched(definition, probe_points(model), (), f"The feature {name!r}")
            for name, definition in definitions.items()
        ]
        self.rounding = max(getattr(function, "rounding", 0.0) for function in self.functions)

    def __getitem__(self, name: str) -> Definition:
        return self._definitions[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._definitions)

    def __len__(self) -> int:
        return len(self._definitions)

    def __repr__(self) -> str:
        return repr(self._definitions)

    def __call__(self, x: Array, a: Array) -> Array:
        values = np.empty((len(self), *np.broadcast_shapes(x.shape[:-1], a.shape[:-1])))
        for index, function in enumerate(self.functions):
            values[index] = function(x, a)
        return np.moveaxis(values, 0, -1)

    def weighted_sum(self, weights: Array, x: Array, a: Array) -> Array:
        """States are not wrapped here, so that a difference quotient never straddles a seam."""
        total = np.zeros(np.broadcast(x[..., 0], a[..., 0]).shape)
        for weight, function in zip(weights, self.functions, strict=True):
            if weight:
                total += weight * function(x, a)
        return total
