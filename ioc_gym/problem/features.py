"""Named functions of a state and an action: a cost's features, and a model's constraints."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ioc_gym._runtime import Array, chunks
from ioc_gym.errors import InputError, listed
from ioc_gym.problem.batching import Batched
from ioc_gym.problem.expressions import Expression

Definition = str | Callable[[Array, Array], Any]
Definitions = Mapping[str, Definition]
FAR = 100  # times the probes' actions, at which a penalty on large ones shows too
ROWS_AT_ONCE = 2**16


class Function:
    """A user's function, which is shown the model's own states and not any previous action."""

    remembers = False

    def __init__(self, function: Callable[..., Any], probes: Sequence[Array], label: str) -> None:
        self._batched, (x, a) = Batched(function, probes, (), label), probes
        self.rounding, self.gives_flags = self._batched.rounding, self._batched.gives_flags
        self._n_states = x.shape[-1]
        with np.errstate(all="ignore"):
            usual, *others = (self(x, each) for each in (a, a[::-1], FAR * a, -FAR * a))
        self.takes_action = not all(np.array_equal(usual, o, equal_nan=True) for o in others)

    def __call__(self, x: Array, a: Array) -> Array:
        return self._batched(x[..., : self._n_states], a)


class Features(Mapping[str, Definition]):
    """A mapping from names to definitions that, called, puts their values on a last axis.

    Those named in `final_only` belong to a terminal cost, and are zero at every step.
    """

    def __init__(
        self,
        definitions: Definitions,
        names: tuple[Sequence[str], Sequence[str]],
        probes: Sequence[Array],
        kind: str = "feature",
        final_only: Sequence[str] = (),
    ) -> None:
        """`names` are those of the states and of the actions, and `probes` some values of each."""
        check_definitions(definitions, f"{kind}s", names[1][0])
        self._definitions = dict(definitions)
        self.functions: list[Expression | Function] = [
            Expression(definition, *names)
            if isinstance(definition, str)
            else Function(definition, probes, f"The {kind} {name!r}")
            for name, definition in definitions.items()
        ]
        self.rounding = max(function.rounding for function in self.functions)
        self.take_action = np.array([function.takes_action for function in self.functions])
        self.remember = any(function.remembers for function in self.functions)
        flags = [name for name, each in zip(self, self.functions, strict=True) if each.gives_flags]
        if flags and kind == "constraint":
            raise InputError(
                f"The constraint {listed(flags)} gives True or False. Make it give a number that "
                "is at most zero where it holds, such as abs(v) - 2."
            )
        self.running = ~np.isin(list(definitions), final_only)

    def __getitem__(self, name: str) -> Definition:
        return self._definitions[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._definitions)

    def __len__(self) -> int:
        return len(self._definitions)

    def __repr__(self) -> str:
        return repr(self._definitions)

    def __call__(self, x: Array, a: Array, counted: Array | bool | None = None) -> Array:
        """The values (..., features). Those not `counted` are 0; by default the running count."""
        values = np.zeros((len(self), *np.broadcast_shapes(x.shape[:-1], a.shape[:-1])))
        counted = self.running if counted is None else np.broadcast_to(counted, len(self))
        for index in np.flatnonzero(counted):
            values[index] = self.functions[index](x, a)
        return np.moveaxis(values, 0, -1)

    def weighted_sum(
        self, weights: Array, x: Array, a: Array, counted: Array | None = None
    ) -> Array:
        """The `counted` features times their weights, with the leading axes of `x` and `a`.

        States are not wrapped here, so that a difference quotient never straddles a seam.
        """
        total = np.zeros(np.broadcast(x[..., 0], a[..., 0]).shape)
        weights = weights * (self.running if counted is None else counted)
        for weight, function in zip(weights.tolist(), self.functions, strict=True):
            if weight:
                total += weight * function(x, a)
        return total

    def check_finite(self, x: Array, a: Array) -> None:
        """Refuse features that are not finite at the expert's states and actions, a row each."""
        for part in chunks(len(x), ROWS_AT_ONCE):
            with np.errstate(all="ignore"):
                values = self(x[part], a[part], True)
            if not np.isfinite(values).all():
                row, column = np.argwhere(~np.isfinite(values))[0]
                raise InputError(
                    f"The feature {list(self)[column]!r} is {values[row, column]} at the state "
                    f"{x[part][row]} and the action {a[part][row]}. Make it finite wherever the "
                    "expert goes."
                )


def check_definitions(definitions: object, argument: str, example: str) -> None:
    if not isinstance(definitions, Mapping) or not all(isinstance(n, str) for n in definitions):
        raise TypeError(
            f"{argument}={definitions!r} is not a dict by name. Pass one like "
            f"{{'name': '{example}**2'}}."
        )
    if not definitions:
        raise InputError(f"{argument} is empty. Pass at least one.")
